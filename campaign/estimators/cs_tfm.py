"""The compressive-sensing Taylor-Fourier model."""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup, check_size, join_phases
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.taylor import Model, check_model, from_taylor, taylor_filters
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.keys import NonNegative, Whole
from campaign.quantities import Complexes, Floats, Integers, Measurements

_GRID_POINTS_PER_BIN = 11
_CACHED_SAMPLES = 2**20
_GATHERED_SAMPLES = 2**16


class CsTfm(Algorithm):
    """Compressive-sensing Taylor-Fourier model: finds the tones on a fine grid, then fits them all.

    The defaults are the class P form. The class M form is cycles = 5 with interharmonic = true.
    The fit has the fundamental, its harmonics 2 to 4, and the out-of-band tone if one was found.
    The window is even, as the sliding DFT of the study needs, so its centre lies between two samples.
    """

    cycles: Cycles = 3
    """Window length in nominal cycles."""
    interharmonic: bool = False
    """Look for one out-of-band tone."""
    threshold: NonNegative = 0.05
    """Smallest out-of-band tone to model, relative to the fundamental."""
    window: Window = "rectangular"
    """Window of the fit. The search always uses Hann."""
    harmonic_order: Annotated[Whole, Field(ge=0, le=3)] = 2
    """Taylor order of the harmonics."""

    def _model(self, fundamental: float, other: float | None = None) -> Model:
        """List the frequency (Hz) and Taylor order of the fundamental, its harmonics, and any `other` tone to fit."""
        model = [(fundamental, 2)]
        model += [(harmonic * fundamental, self.harmonic_order) for harmonic in (2, 3, 4)]
        if other is not None:
            model.append((other, 2))
        return model

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator, which searches each window for its tones and then fits a Taylor model of them."""
        half = setup.half_window(self.cycles)
        t = (np.arange(-half, half) + 0.5) / setup.sampling_rate
        window = window_weights(self.window, len(t), self.cycles)
        # The fundamental is sought up to 5 Hz from nominal.
        check_model(t, window, self._model(setup.nominal_frequency + 5), setup.sampling_rate)
        search = _ToneSearch(self, setup, t)

        @lru_cache(maxsize=max(16, _CACHED_SAMPLES // len(t)))
        def filters(support: int) -> Floats:
            """Return the filters for the fundamental's Taylor coefficients p0, p1 and p2, as six real rows.

            Each coefficient has a row for its real part and one for its imaginary part. `support` is the integer that
            encodes the frequencies of the tones to fit.
            """
            model = self._model(*search.frequencies(support))
            return np.ascontiguousarray(taylor_filters(t, window, model)).view(float).T.copy()

        def estimate(x: Floats, centres: Integers) -> Measurements:
            """Find the tones in each report's window, and fit together all the windows that have the same tones."""
            rows = x.reshape(-1, x.shape[-1])
            starts = centres - half
            supports = search.supports(rows, starts)
            windows = sliding_window_view(rows, len(t), axis=-1)
            p = np.empty((*supports.shape, 6))
            for support in np.unique(supports):
                places = np.argwhere(supports == support)
                part_count = math.ceil(len(places) * len(t) / _GATHERED_SAMPLES)
                for part in np.array_split(places, part_count):
                    row, report = part.T
                    p[row, report] = np.matvec(filters(support), windows[row, starts[report]])
            shape = (*x.shape[:2], len(centres))
            coefficients = np.moveaxis(p.view(complex), -1, 0).reshape(3, *shape)
            return join_phases(from_taylor(coefficients, search.fundamentals(supports).reshape(shape)))

        return Estimator(estimate=estimate, before=half, after=half - 1, offset=-0.5, trusted_latency=True)


class _ToneSearch:
    """The search of a grid of frequencies for each window's fundamental and strongest out-of-band tone.

    The two grid points that it finds are the window's support, which is coded as one integer.
    """

    def __init__(self, keys: CsTfm, setup: Setup, t: Floats) -> None:
        """Lay out the grid of frequencies to search, and make a Hann-windowed DFT filter for each.

        `keys` are the estimator's settings, and `t` has the time (s) of each sample from the window's centre. The
        fundamental is sought within 5 Hz of nominal, which is class M's range.
        """
        nominal = setup.nominal_frequency
        step = nominal / keys.cycles / _GRID_POINTS_PER_BIN
        reach = math.ceil(nominal / step)
        grid = nominal + step * np.arange(-reach, reach + 1)
        distance = np.abs(grid - nominal)
        self._fundamental_grid = grid[distance <= 5 + 1e-9]
        # The outer bands include the grid point just inside their edge, which may be the one nearest a tone.
        outside = (distance > max(setup.reporting_rate / 2 - step, 5)) & (grid >= 5) & (distance <= nominal)
        self._out_of_band_grid = grid[outside] if keys.interharmonic else grid[:0]
        if keys.interharmonic and not self._out_of_band_grid.size:
            raise BadKeyError("interharmonic", "this reporting rate leaves no band to search; turn it off")
        self._threshold, self._step = keys.threshold, step

        check_size(len(t), len(self._fundamental_grid) + len(self._out_of_band_grid))
        hann = np.cos(np.pi * t * setup.sampling_rate / len(t)) ** 2
        waves = np.exp(-2j * np.pi * np.outer(t, np.concatenate([self._fundamental_grid, self._out_of_band_grid])))
        analysis = hann[:, None] / hann.sum() * waves
        self._bank = FilterBank(analysis)
        # Leakage of a unit fundamental and its image into each out-of-band point. It is real, as Hann is symmetric.
        main, others = waves[:, : len(self._fundamental_grid)], analysis[:, len(self._fundamental_grid) :]
        self._leak, self._image_leak = (main.conj().T @ others).real, (main.T @ others).real

    def supports(self, rows: Floats, starts: Integers) -> Integers:
        """Find the fundamental and any out-of-band tone in each window, and encode their frequencies as an integer.

        `rows` has the shape (rows, samples), and the windows begin at the samples `starts`. The result has the shape
        (rows, reports). `frequencies` decodes it.
        """
        return np.stack([self._supports_in_spectra(self._bank.by_report(row, starts)) for row in rows])

    def _supports_in_spectra(self, spectrum: Complexes) -> Integers:
        """Pick the fundamental and any out-of-band tone in each row of a spectrum, and code both as one integer.

        The tone is the largest peak once the fundamental's leakage is taken out. It counts only if it is at least
        `threshold` times the fundamental, and lies over 1.5 grid steps from the second harmonic.
        """
        count = len(self._fundamental_grid)
        reports = np.arange(len(spectrum))
        main = np.argmax(np.abs(spectrum[:, :count]), axis=1)
        if not self._out_of_band_grid.size:
            return np.asarray(main)
        peak = spectrum[reports, main, None]
        residual = np.abs(spectrum[:, count:] - peak * self._leak[main] - peak.conj() * self._image_leak[main])
        other = np.argmax(residual, axis=1)
        is_strong = residual[reports, other] >= self._threshold * np.abs(peak[:, 0])
        is_not_harmonic = np.abs(self._out_of_band_grid[other] - 2 * self._fundamental_grid[main]) > 1.5 * self._step
        return np.asarray(main + count * np.where(is_strong & is_not_harmonic, other + 1, 0))

    def fundamentals(self, supports: Integers) -> Floats:
        """Decode the fundamental's frequency (Hz) from each integer code of a window's tones."""
        return np.asarray(self._fundamental_grid[supports % len(self._fundamental_grid)])

    def frequencies(self, support: int) -> tuple[float, float | None]:
        """Decode a window's integer code into the frequencies (Hz) of its fundamental and any out-of-band tone."""
        other, main = divmod(support, len(self._fundamental_grid))
        return self._fundamental_grid[main], self._out_of_band_grid[other - 1] if other else None

"""The tuned lightweight Taylor-Fourier transform."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup, join_phases
from campaign.estimators.kernels.filter_bank import FilterBank, Reals
from campaign.estimators.kernels.taylor import Model, check_model, from_taylor, taylor_filters
from campaign.estimators.kernels.tuned_bank import TunedBank
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.keys import Whole, one_of
from campaign.quantities import Complexes, Floats, Integers, Measurements

MEMORY_CYCLES = 40
"""The band-pass filter's impulse response is kept for this long: 0.8 s at 50 Hz."""
_GAIN, _ZERO = 0.2452687437402217, 4.783507786044779
_POLES = (-1.7142718776383197, (-0.7345015669490512 + 1.6535817383897993j), (-0.7345015669490512 - 1.6535817383897993j))
"""The elliptic low-pass of order 3 with 0.009 dB of ripple and 34 dB of rejection, as SciPy's `ellipap` gives it."""


class Tltft(Algorithm):
    """Tuned lightweight Taylor-Fourier transform: an interpolated DFT tunes a least-squares fit.

    1. An elliptic filter passes nominal +-10 %.
    2. Three DFT bins of the filtered samples, under the MIR window, give the frequency.
    3. The unfiltered samples are fitted with order 2 at that frequency and order 0 at its harmonics.
    """

    cycles: Cycles = 4
    """Window length in nominal cycles, at least 2."""
    window: Window = "mir"
    """Window of the fit. The tuning always uses mir."""
    harmonics: Annotated[Whole, Field(ge=1, le=50)] | None = None
    """Highest harmonic in the model. Default: 4 for 2 cycles, 3 for 3 and 4 cycles, then 2."""
    precision: Annotated[str, one_of("double", "single", float32="single", float64="double")] = "double"
    """double, or single to round the samples, filters and sums to 32 bits."""

    @model_validator(mode="after")
    def _default_harmonics(self) -> Self:
        """Choose the highest harmonic in the model from the window's length, if the spec leaves it out."""
        if self.harmonics is not None:
            return self
        if self.cycles < 3:
            highest = 4
        elif self.cycles < 5:
            highest = 3
        else:
            highest = 2
        object.__setattr__(self, "harmonics", highest)
        return self

    def _model(self, frequency: float) -> Model:
        """List the frequency (Hz) and Taylor order of each tone to fit: 2 for the fundamental, 0 for its harmonics."""
        harmonics = range(2, (self.harmonics or 1) + 1)
        return [(frequency, 2)] + [(harmonic * frequency, 0) for harmonic in harmonics]

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator: three band-passed DFT bins give the frequency, and a Taylor fit is tuned to it."""
        if self.cycles < 2:
            raise BadKeyError("cycles", f"{self.cycles:g} is too short to tune the model; use at least 2")
        half = setup.half_window(self.cycles)
        t = setup.times(half)
        window = window_weights(self.window, 2 * half + 1, self.cycles)
        # The model must still hold 10 % above the nominal frequency, at the top of class M's range.
        check_model(t, window, self._model(1.1 * setup.nominal_frequency), setup.sampling_rate)
        dtype = np.float32 if self.precision == "single" else np.float64
        bin_width = setup.sampling_rate / len(t)
        centre = self.cycles * bin_width

        # The filter and the DFT are both linear, so together they are three long fixed filters.
        bins = _band_passed(_mir_bins(self.cycles, half), setup)
        bin_bank = FilterBank(bins, dtype, tail=len(bins) - len(t))
        before = len(bins) - half - 1

        def design(offset: float) -> Complexes:
            """Return the filters for the three Taylor coefficients of a tone `offset` bins from the centre bin."""
            return taylor_filters(t, window, self._model(centre + offset * bin_width))

        fit = TunedBank(design, width=1 / 8, dtype=dtype)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            magnitudes = np.abs(bin_bank(x, centres - before)).astype(float)
            offset = bin_offset(magnitudes, self.cycles)
            coefficients = fit(x, centres - half, offset)
            return join_phases(from_taylor(coefficients, centre + offset * bin_width))

        return Estimator(estimate=estimate, before=before, after=half, window_length=len(t), trusted_latency=True)


def bin_offset(magnitudes: Reals, cycles: float) -> Reals:
    """Return a tone's distance in bins from DFT bin C = `cycles`, given the magnitudes of bins C - 1, C and C + 1.

    The bins are under the window of maximum image rejection (MIR).

    This is equation 11 of the paper on the TLTFT, with two corrections. First, `alpha` is always the middle bin divided
    by its larger neighbour. Second, `u` keeps its sign. Without that, the result is wrong beyond half a bin, and class
    M's range reaches so far with windows of 6 and 7 cycles.
    """
    below, peak, above = magnitudes
    side = np.where(above > below, 1.0, -1.0)
    alpha = peak / np.maximum(below, above)
    square = (alpha + 1) ** 2
    p = (12 * cycles**2 + 4) / 9 - alpha / (9 * square)
    u = (alpha - 1) * (square * (144 * cycles**2 - 16) + alpha) / (54 * square * (alpha + 1))
    root = np.sqrt(p)
    offset = (alpha + 2) / (3 * (alpha + 1)) - 2 * root * np.cos(np.pi / 3 + np.arccos(u / (p * root)) / 3)
    return np.where(np.abs(offset) <= 2, side * offset, 0.0)  # an all-zero input has no peak


def _mir_bins(cycles: float, half: int) -> Complexes:
    """Return DFT filters, as columns, for the bin numbered `cycles` and its two neighbours.

    Each has 2 * half + 1 taps, under the window of maximum image rejection (MIR).
    """
    n = np.arange(-half, half + 1)[:, None]
    window = window_weights("mir", len(n), cycles)[:, None]
    return np.asarray(window * np.exp(-2j * np.pi * (cycles + np.arange(-1, 2)) * n / len(n)) / len(n), complex)


def band_pass_gain(frequency: Floats, setup: Setup) -> Complexes:
    """Return the complex gain at each frequency (Hz) of the order-6 elliptic filter that passes nominal +-10 %.

    It is the low-pass prototype's gain, under the bilinear and the band-pass transforms.
    """
    low = np.tan(np.pi * (0.9 * setup.nominal_frequency) / setup.sampling_rate)
    high = np.tan(np.pi * (1.1 * setup.nominal_frequency) / setup.sampling_rate)
    warped = np.tan(np.pi * frequency / setup.sampling_rate)
    top, bottom = 1j * (warped**2 - low * high), warped * (high - low)  # the prototype's s, which is infinite at 0 Hz
    zeros = bottom * (top**2 + (_ZERO * bottom) ** 2)
    return np.asarray(_GAIN * zeros / np.prod([top - pole * bottom for pole in _POLES], axis=0))


def _band_passed(filters: Complexes, setup: Setup) -> Complexes:
    """Convolve each column of `filters` with the band-pass filter. The longer results apply to unfiltered samples."""
    length = len(filters) + round(MEMORY_CYCLES * setup.sampling_rate / setup.nominal_frequency)
    size = 2 ** (3 * length).bit_length()  # what wraps around has decayed to below rounding
    gain = band_pass_gain(np.fft.fftfreq(size, 1 / setup.sampling_rate).astype(float), setup)
    return np.asarray(np.fft.ifft(np.fft.fft(filters[::-1], size, axis=0) * gain[:, None], axis=0)[:length][::-1])

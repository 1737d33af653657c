"""The two-point interpolated DFT."""

import math
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup
from campaign.estimators.kernels.bins import centred_bins
from campaign.estimators.kernels.differences import frequency_from_angle, rate_of_change
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.keys import one_of
from campaign.quantities import Complexes, Floats, Integers, Measurements, positive_sequence

Interpolator = Callable[[Floats, Floats], tuple[Floats, Complexes | Floats]]
"""Maps the ratio neighbour / peak and the neighbour's side to the tone's offset in bins and the window's gain there."""


class Ipdft(Algorithm):
    """Interpolated DFT: the peak bin and its larger neighbour place the tone between them.

    The window is even and periodic. ROCOF is the difference between reports. With three phases, frequency
    is the change in the positive sequence's angle between reports.
    """

    cycles: Cycles = 2
    """Window length in nominal cycles, at least 1."""
    window: Window = "hann"
    """Hann has a closed form; other windows are inverted numerically."""
    time_tag: Annotated[str, one_of("centre", "start", center="centre")] = "centre"
    """centre, or start to tag the report at the window's first sample."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator: DFT filters for the bins near nominal, and interpolation between the two largest."""
        if self.cycles < 1:
            raise BadKeyError("cycles", f"{self.cycles:g} is too short to interpolate; use at least 1")
        half = setup.half_window(self.cycles)
        window = window_weights(self.window, 2 * half, self.cycles, periodic=True)
        bin_width = setup.sampling_rate / len(window)
        # The peak is sought among the bins nearest to nominal +-10 %.
        low, high = (max(1, round(share * setup.nominal_frequency / bin_width)) for share in (0.9, 1.1))
        bank = FilterBank(centred_bins(window, range(low - 1, high + 2), setup))
        interpolate = _interpolate_hann if self.window == "hann" else _tabulated_interpolator(window)
        before = half if self.time_tag == "centre" else 0

        def estimate(x: Floats, centres: Integers) -> Measurements:
            """Find the peak bin in each report's window, and place the tone between it and its larger neighbour."""
            bins = bank(x, centres - before)
            magnitudes = np.abs(bins)
            peak = 1 + np.argmax(magnitudes[1:-1], axis=0, keepdims=True)
            below, top, above = (np.take_along_axis(magnitudes, peak + k, 0)[0] for k in (-1, 0, 1))
            peak_bin = peak[0] + low - 1
            upward = (above >= below) | (peak_bin == 1)  # bin 0 holds as much of the image as of the tone
            neighbour = np.where(upward, above, below)
            side = np.where(upward, 1.0, -1.0)
            offset, gain = interpolate(neighbour / top, side)
            by_phase = math.sqrt(2) * np.take_along_axis(bins, peak, 0)[0] / gain
            if self.time_tag == "start":
                by_phase *= np.exp(-1j * np.pi * (peak_bin + offset))
            phasor = positive_sequence(by_phase)
            if x.shape[1] == 1:
                frequency = (peak_bin + offset)[:, 0] * bin_width
            else:
                frequency = frequency_from_angle(phasor, centres, setup)
            return Measurements(phasor, frequency, rate_of_change(frequency, centres, setup))

        return Estimator(
            estimate=estimate, before=before, after=len(window) - 1 - before, warm_up=2, trusted_latency=True
        )


def _interpolate_hann(ratio: Floats, side: Floats) -> tuple[Floats, Floats]:
    """Return a tone's offset from the peak DFT bin (in bins), and a Hann window's gain at that offset.

    `ratio` is the larger neighbour's magnitude over the peak's. `side` is 1 if that bin is above the peak, or else -1.
    """
    offset = side * (2 * ratio - 1) / (1 + ratio)
    return offset, np.sinc(offset) / (1 - offset**2)


def _tabulated_interpolator(window: Floats) -> Interpolator:
    """Make a function that places a tone between two DFT bins from the ratio of their magnitudes, for any window.

    For a tone d bins from the peak, the ratio is |W(1 - d)| / |W(d)|, where W is the window's transform. Splines
    through a table of it give d, and the gain W(d).
    """
    position = np.arange(len(window)) / len(window) - 0.5

    def transform(offsets: Floats) -> Complexes:
        """Return the window's complex gain for tones that lie these numbers of bins from a bin."""
        sums = [window @ np.exp(2j * np.pi * offset * position) for offset in offsets]
        return np.asarray(np.array(sums) / window.sum())

    offsets = np.arange(-100, 361) / 400  # from -0.25 to 0.9 bins, which leaves room beyond the usual 0 to 0.5
    gains = transform(offsets)
    ratios = np.abs(transform(1 - offsets) / gains)
    rising_from = np.flatnonzero(np.diff(ratios) <= 0).max(initial=-1) + 1
    if offsets[rising_from] > 0:
        raise BadKeyError("window", "this window cannot be interpolated (its bin ratio is not monotonic); use another")

    @cache
    def splines() -> tuple[Any, Any]:
        """Return two splines: from the ratio of two bins to the tone's offset, and from that to the gain."""
        from scipy.interpolate import CubicSpline  # late, so that a submitter need not import it

        return CubicSpline(ratios[rising_from:], offsets[rising_from:]), CubicSpline(offsets, gains)

    def interpolate(ratio: Floats, side: Floats) -> tuple[Floats, Complexes]:
        """Return the tone's offset in bins and the window's gain, from the neighbour's ratio and side (+-1)."""
        offset_of, gain_of = splines()
        offset = offset_of(np.clip(ratio, ratios[rising_from], ratios[-1]))
        gain = gain_of(offset)
        return side * offset, gain.real + 1j * side * gain.imag

    return interpolate

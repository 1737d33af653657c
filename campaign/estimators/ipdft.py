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
        if self.cycles < 1:
            raise BadKeyError("cycles", f"{self.cycles:g} is too short to interpolate; use at least 1")
        half = setup.half_window(self.cycles)
        window = window_weights(self.window, 2 * half, self.cycles, periodic=True)
        bin_width = setup.sampling_rate / len(window)
        # The peak is sought among the bins nearest to nominal +-10 %.
        low, high = (max(1, round(share * setup.nominal_frequency / bin_width)) for share in (0.9, 1.1))
        bank = FilterBank(centred_bins(window, range(low - 1, high + 2), setup))
        interpolate = _hann if self.window == "hann" else _tabulated(window)
        before = half if self.time_tag == "centre" else 0

        def estimate(x: Floats, centres: Integers) -> Measurements:
            bins = bank(x, centres - before)
            size = np.abs(bins)
            peak = 1 + np.argmax(size[1:-1], axis=0, keepdims=True)
            below, top, above = (np.take_along_axis(size, peak + k, 0)[0] for k in (-1, 0, 1))
            peak_bin = peak[0] + low - 1
            upward = (above >= below) | (peak_bin == 1)  # bin 0 holds as much of the image as of the tone
            offset, gain = interpolate(np.where(upward, above, below) / top, np.where(upward, 1.0, -1.0))
            each = math.sqrt(2) * np.take_along_axis(bins, peak, 0)[0] / gain
            if self.time_tag == "start":
                each *= np.exp(-1j * np.pi * (peak_bin + offset))
            phasor = positive_sequence(each)
            if x.shape[1] == 1:
                frequency = (peak_bin + offset)[:, 0] * bin_width
            else:
                frequency = frequency_from_angle(phasor, centres, setup)
            return Measurements(phasor, frequency, rate_of_change(frequency, centres, setup))

        return Estimator(
            estimate=estimate, before=before, after=len(window) - 1 - before, warm_up=2, trusted_latency=True
        )


def _hann(ratio: Floats, side: Floats) -> tuple[Floats, Floats]:
    offset = side * (2 * ratio - 1) / (1 + ratio)
    return offset, np.sinc(offset) / (1 - offset**2)


def _tabulated(window: Floats) -> Interpolator:
    """Invert |W(1 - d)| / |W(d)| with splines through the window's own transform W."""
    position = np.arange(len(window)) / len(window) - 0.5

    def transform(offsets: Floats) -> Complexes:
        return np.asarray(
            np.array([window @ np.exp(2j * np.pi * offset * position) for offset in offsets]) / window.sum()
        )

    offsets = np.arange(-100, 361) / 400
    gains = transform(offsets)
    ratios = np.abs(transform(1 - offsets) / gains)
    first = np.flatnonzero(np.diff(ratios) <= 0).max(initial=-1) + 1
    if offsets[first] > 0:
        raise BadKeyError("window", "this window cannot be interpolated (its bin ratio is not monotonic); use another")

    @cache
    def splines() -> tuple[Any, Any]:
        from scipy.interpolate import CubicSpline  # late, so that a submitter need not import it

        return CubicSpline(ratios[first:], offsets[first:]), CubicSpline(offsets, gains)

    def interpolate(ratio: Floats, side: Floats) -> tuple[Floats, Complexes]:
        offset_of, gain_of = splines()
        offset = offset_of(np.clip(ratio, ratios[first], ratios[-1]))
        gain = gain_of(offset)
        return side * offset, gain.real + 1j * side * gain.imag

    return interpolate

"""Demodulation at the nominal frequency and a fixed low-pass filter: the core of the FIR methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.quantities import Complexes, Floats, Integers, Measurements


@dataclass(frozen=True)
class Differences:
    """Finite-difference weights for the angle's first and second derivative, by sample offset from the report.

    Each set sums to zero with the weight of sample 0, which is left out: angles are relative to that sample.
    """

    first: Mapping[int, float]
    second: Mapping[int, float]


def demodulator(taps: Floats, setup: Setup) -> Complexes:
    """Turn low-pass taps into the complex weights of a window's samples that give the RMS phasor at its centre."""
    t = (np.arange(len(taps)) - (len(taps) - 1) / 2) / setup.sampling_rate
    return np.asarray(np.sqrt(2) * taps / taps.sum() * np.exp(-2j * np.pi * setup.nominal_frequency * t))


def demodulating_estimator(
    taps: Floats, differences: Differences, setup: Setup, gain: Callable[[Floats], Floats] | None = None
) -> Estimator:
    """Build an estimator that demodulates at the nominal frequency and low-passes with these taps.

    It filters at the report's sample and at those next to it, and `differences` of the angle give frequency and ROCOF.

    `taps` weigh a window's samples from oldest to newest. `gain` is the filter's gain at a deviation from
    nominal, to divide the magnitude by. An even window's centre lies half a sample before the report's sample.
    """
    shifts = sorted({*differences.first, *differences.second})
    back, ahead = max(0, -shifts[0]), max(0, shifts[-1])
    half = len(taps) // 2
    later_half = len(taps) - 1 - half
    phasor_filter = demodulator(taps, setup)
    rate = setup.sampling_rate
    turn = -2j * np.pi * setup.nominal_frequency / rate
    shifted_filters = [
        np.pad(phasor_filter, (back + shift, ahead - shift)) * np.exp(turn * shift) for shift in (0, *shifts)
    ]
    bank = FilterBank(np.stack(shifted_filters, axis=1))

    def estimate(x: Floats, centres: Integers) -> Measurements:
        """Filter out each report's phasor, and take frequency and ROCOF from its angle at the samples nearby."""
        outputs = bank.positive_sequence(x, centres - half - back)
        phasor = outputs[0]
        turns = dict(zip(shifts, np.angle(phasor.conj() * outputs[1:]) / (2 * np.pi), strict=True))
        deviation = rate * np.asarray(sum(weight * turns[shift] for shift, weight in differences.first.items()))
        rocof = rate**2 * np.asarray(sum(weight * turns[shift] for shift, weight in differences.second.items()))
        if gain:
            phasor = phasor / gain(deviation)
        return Measurements(phasor, setup.nominal_frequency + deviation, rocof)

    return Estimator(
        estimate=estimate,
        before=half + back,
        after=later_half + ahead,
        offset=(later_half - half) / 2,
        window_length=len(taps),
        phasor_filter=phasor_filter,
        trusted_latency=True,
    )


def windowed_sinc(window: Floats, reference_frequency: float, setup: Setup) -> Floats:
    """Return the taps of a low-pass filter: sin(a n) / (a n) times the window, with n counted from its centre.

    Here a = 2 pi * 2 * reference_frequency / sampling_rate.
    """
    return window * np.sinc(4 * reference_frequency * setup.times(len(window) // 2))

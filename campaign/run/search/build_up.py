"""Analysing the errors of a trial that lasts minutes, for steady growth or for a resonance at a nearby frequency.

The errors here are arrays with a value for each report, divided by the error's limit.
"""

from typing import NamedTuple

import numpy as np

from campaign.quantities import Complexes, Floats

_BLOCKS = 20
_STANDARD_ERRORS = 5.0
"""A slope counts if it is this many times its own standard error. Noise alone does that once in 20,000 runs."""
_STEEPEST_FIT = 1.5
"""A line that is fitted to values rises by at most this many times their spread."""
_DETUNINGS = (np.arange(-200, 200) + 0.5) * 1e-4
"""The distances (Hz) from the run's frequency at which a resonance is sought."""
_MEANS = 600
"""The number of block means to which a run's errors are reduced before a resonance is fitted."""
_WORTH_A_RUN = 0.25
"""A resonance must promise an error of this share of the limit."""
_MORE_THAN_SEEN = 1.1
"""A resonance must also promise this many times the error that was seen."""


class Trend(NamedTuple):
    """A rising error in a long run, as a share of its limit: where it ended, and how fast it was growing."""

    value: float
    """The error at the end of the run."""
    per_second: float


def trend_at_the_end(times: Floats, sizes: Floats, spread: float) -> Trend | None:
    """Fit a line to the peaks of an error in the second half of a run. Return None unless it clearly rises.

    `times` (s) and the error's `sizes` have one value for each report. `spread` is how much the peaks can differ even
    if the error does not grow. A rise must be clearly larger than that.
    """
    blocks = np.array_split(np.arange(len(times) // 2, len(times)), _BLOCKS)
    if not (len(blocks[-1]) and np.isfinite(sizes).all()):
        return None
    middles = np.array([times[block].mean() for block in blocks])
    peaks = np.array([sizes[block].max() for block in blocks])
    (slope, _), covariance = np.polyfit(middles, peaks, 1, cov=True)
    is_significant = slope > _STANDARD_ERRORS * np.sqrt(covariance[0, 0])
    if not (is_significant and slope * np.ptp(middles) > _STEEPEST_FIT * spread):
        return None
    return Trend(float(peaks[-1]), float(slope))


def resonance(times: Floats, phasor_errors: Complexes) -> float | None:
    """Return the distance (Hz) from a long run's frequency to a resonance of the estimator, or None.

    `phasor_errors` are divided by their limit, with one for each of the `times` (s). A resonance counts only if it
    promises errors large enough to be worth a run of its own.

    A recursion whose pole lies d Hz from the signal has the relative error b (exp(2j pi d t) - 1). With the signal
    on the pole, that grows as 2 pi d b t.
    """
    blocks = np.array_split(np.arange(len(times)), min(_MEANS, len(times)))
    t = np.array([times[block].mean() for block in blocks])
    means = np.array([phasor_errors[block].mean() for block in blocks])
    beats = np.exp(2j * np.pi * np.outer(_DETUNINGS, t))
    beats -= beats.mean(axis=1, keepdims=True)
    energies = (abs(beats) ** 2).sum(axis=1)
    amplitudes = abs(beats.conj() @ means) / energies
    best = int(np.argmax(amplitudes**2 * energies))
    on_the_pole = abs(means[0]) + 2 * np.pi * abs(_DETUNINGS[best]) * amplitudes[best] * t[-1]
    if on_the_pole > max(_WORTH_A_RUN, _MORE_THAN_SEEN * abs(means).max()):
        return float(_DETUNINGS[best])
    return None

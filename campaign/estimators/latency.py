"""An estimator's latency: the time from a report's instant to the last sample that it depends on."""

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Floats, Integers, Mask

ROUNDING = (1e-9, 1e-7, 1e-5)
"""Changes of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) that rounding in an FFT convolution can cause."""


def declared_latency(estimator: Estimator, setup: Setup) -> float:
    return (estimator.after - estimator.offset) / setup.sampling_rate


def latency(estimator: Estimator, setup: Setup, phases: int) -> float:
    """The latency (s): as declared if the estimator has `trusted_latency`, and otherwise measured on one tone.

    This is the grid's figure. `campaign.run.latency` measures it again, across the suite's signals.
    """
    if estimator.trusted_latency:
        return declared_latency(estimator, setup)
    return max(0.0, _Probe(estimator, setup, phases).look_ahead() - estimator.offset) / setup.sampling_rate


class _Probe:
    """Replaces a record's later samples with another signal, and sees which reports change."""

    def __init__(self, estimator: Estimator, setup: Setup, phases: int) -> None:
        self._estimator, self._setup = estimator, setup
        self._reports = range(setup.reporting_rate + 1)
        samples = estimator.samples(setup, self._reports)
        self._n = np.arange(samples.start, samples.stop)
        turn = 2 * np.pi * (setup.nominal_frequency + 0.3) * self._n / setup.sampling_rate
        turn = turn - 2 * np.pi / 3 * np.arange(phases)[:, None]
        noise = np.random.default_rng(0).standard_normal((2, *turn.shape))
        self._x = np.sqrt(2) * np.cos(turn) + 1e-3 * noise[0]
        self._other = 3 * np.sin(1.02 * turn) + 5 + noise[1]
        self._undisturbed = self._estimate(self._x[None])

    def _estimate(self, x: Floats) -> list[Floats]:
        found = self._estimator.run(self._setup, self._reports, x, self._n[0])
        return [np.asarray(0 if values is None else values) for values in found]

    def _changed(self, cuts: Integers) -> Mask:
        """Whether each report depends on a sample at or after each cut, with shape (cuts, reports)."""
        disturbed = self._estimate(np.where(self._n >= cuts[:, None, None], self._other, self._x))
        changed = np.zeros((len(cuts), len(self._reports)), bool)
        for new, old, rounding in zip(disturbed, self._undisturbed, ROUNDING, strict=True):
            changed |= ~np.isclose(new, old, rtol=0, atol=rounding, equal_nan=True)
        return changed

    def look_ahead(self) -> int:
        """Measure how many samples after a report affect it. Over 1 s of them if the method reads the whole record."""
        centres = self._setup.centres(self._reports)
        # A method that works in blocks looks further ahead at some reports than at others. The earliest
        # report that a cut disturbs is one of those that look furthest.
        cuts = np.linspace(centres[0] + 1, self._n[-1], 6).astype(np.int64)
        reports = np.unique(self._changed(cuts).argmax(axis=1))
        reached, clear = 0, int(self._n[-1] - centres[0]) + 1
        ahead = 1  # most methods are causal, and then one try is enough
        while clear - reached > 1:
            if self._changed(centres[reports] + ahead)[np.arange(len(reports)), reports].any():
                reached = ahead
            else:
                clear = ahead
            ahead = (reached + clear) // 2
        return reached

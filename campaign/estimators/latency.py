"""An estimator's look-ahead: the most samples from a report's time tag to the last sample that it depends on.

It is no whole number where tags fall between samples.
"""

from fractions import Fraction

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Floats, Integers, Mask

ROUNDING = (1e-9, 1e-7, 1e-5)
"""Changes of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) that rounding in an FFT convolution can cause."""
LABORATORY_REPORTS = range(1000)
"""The reports over which a laboratory takes the greatest latency."""


def slips(setup: Setup, reports: range) -> Floats:
    """For each report, how far its nearest sample lies after its tag, in samples."""
    return setup.centres(reports) - setup.tags(reports)


def last_samples(setup: Setup, reports: range, look_ahead: float) -> Integers:
    """For each report, the number of the last sample that lies within this look-ahead."""
    return np.floor(setup.tags(reports) + look_ahead + 1e-6).astype(np.int64)


def declared_look_ahead(estimator: Estimator, setup: Setup) -> float:
    """The look-ahead of an estimator that reads all the samples that it is given."""
    return estimator.after + float(slips(setup, LABORATORY_REPORTS).max())


def look_ahead(estimator: Estimator, setup: Setup, phases: int) -> float:
    """The look-ahead as declared if the estimator has `trusted_latency`, and otherwise as measured on one tone.

    This is the grid's figure. `campaign.run.latency` measures it again, across the suite's signals.
    """
    if estimator.trusted_latency:
        return declared_look_ahead(estimator, setup)
    return _Probe(estimator, setup, phases).look_ahead()


def longest_wait(estimator: Estimator, setup: Setup, look_ahead: float, lateness: Floats | float = 0.0) -> Fraction:
    """The longest time (s) from a tag to its report's last sample. It is exact, so that one at the limit passes.

    `lateness` is how late the clock takes the last sample of each of the LABORATORY_REPORTS (s). An estimate that
    refers to an instant whole samples from its tag is counted as if it had been made that much earlier or later.
    """
    last = last_samples(setup, LABORATORY_REPORTS, look_ahead) - round(estimator.offset)
    lateness = np.broadcast_to(lateness, last.shape)
    report = int(np.argmax((last - setup.tags(LABORATORY_REPORTS)) / setup.sampling_rate + lateness))
    sampled_at = int(last[report]) / Fraction(str(setup.sampling_rate)) + Fraction(str(lateness[report]))
    return max(Fraction(0), sampled_at - Fraction(report, setup.reporting_rate))


def declared_latency(estimator: Estimator, setup: Setup) -> float:
    """The latency (s) that follows from an estimator's window, with an ideal clock and no time to compute."""
    return float(longest_wait(estimator, setup, declared_look_ahead(estimator, setup)))


class _Probe:
    """Replaces a record's later samples with another signal, and sees which reports change."""

    def __init__(self, estimator: Estimator, setup: Setup, phases: int) -> None:
        self._estimator, self._setup = estimator, setup
        self._reports = range(setup.reporting_rate + 1)
        samples = estimator.samples(setup, self._reports)
        self._n = np.arange(samples.start, samples.stop)
        turn = 2 * np.pi * (setup.nominal_frequency + 0.3) * self._n / setup.sampling_rate
        turn = turn - 2 * np.pi / 3 * np.arange(phases)[:, None]
        noise = np.random.Generator(np.random.PCG64(0)).standard_normal((2, *turn.shape))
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

    def look_ahead(self) -> float:
        """Measure the look-ahead. It is over 1 s of samples if the method reads the whole record."""
        centres, slip = self._setup.centres(self._reports), slips(self._setup, self._reports)
        # A method that works in blocks looks further ahead at some reports than at others. The earliest
        # report that a cut disturbs is one of those that look furthest.
        cuts = np.linspace(centres[0] + 1, self._n[-1], 6).astype(np.int64)
        reports = np.unique(self._changed(cuts).argmax(axis=1))
        if slip.any():
            reports = np.union1d(reports, [slip.argmax(), slip.argmin()])

        def depending_on(ahead: int) -> Integers:
            """Those of the reports that depend on a sample which lies at least this far after their nearest."""
            return np.asarray(reports[self._changed(centres[reports] + ahead)[np.arange(len(reports)), reports]])

        reached, clear = 0, int(self._n[-1] - centres[0]) + 1
        furthest = depending_on(0) if slip.any() else reports
        ahead = 1  # most methods are causal, and then one try is enough
        while clear - reached > 1:
            if (found := depending_on(ahead)).size:
                reached, furthest = ahead, found
            else:
                clear = ahead
            ahead = (reached + clear) // 2
        return max(0.0, reached + float(slip[furthest].max(initial=-1.0)))

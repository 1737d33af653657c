"""An estimator's look-ahead: the most samples from a report's time tag to the last sample that it depends on.

It need not be a whole number, since a time tag may fall between two samples.
"""

from fractions import Fraction

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Floats, Integers, Mask

ROUNDING = (1e-9, 1e-7, 1e-5)
"""Changes of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) that rounding in an FFT convolution can cause."""
LABORATORY_REPORTS = range(1000)
"""The consecutive reports over which a test laboratory takes the greatest latency."""


def slips(setup: Setup, reports: range) -> Floats:
    """Return, for each report, how far the nearest sample lies after the report's time tag, in samples."""
    return setup.centres(reports) - setup.tags(reports)


def last_samples(setup: Setup, reports: range, look_ahead: float) -> Integers:
    """Return, for each report, the number of the last sample within `look_ahead` samples after its time tag."""
    return np.floor(setup.tags(reports) + look_ahead + 1e-6).astype(np.int64)


def declared_look_ahead(estimator: Estimator, setup: Setup) -> float:
    """Return the most samples by which an estimator's declared window reaches beyond a report's time tag."""
    return estimator.after + float(slips(setup, LABORATORY_REPORTS).max())


def look_ahead(estimator: Estimator, setup: Setup, phases: int) -> float:
    """Return the most samples after a report's time tag that an estimator's result depends on.

    It is as declared if the estimator has `trusted_latency`, and otherwise it is measured on one tone.

    This is the first figure that a campaign stores. `campaign.run.latency` later measures it under all the standard's
    test signals.
    """
    if estimator.trusted_latency:
        return declared_look_ahead(estimator, setup)
    return _LookAheadProbe(estimator, setup, phases).look_ahead()


def longest_wait(estimator: Estimator, setup: Setup, look_ahead: float, lateness: Floats | float = 0.0) -> Fraction:
    """Return the longest time (s) from a report's time tag to the last sample that the report needs.

    It is an exact fraction, so that a latency at the limit passes. `look_ahead` is in samples.

    The first 1000 reports are considered, and `lateness` says how late (s) the clock takes the last sample of each. If
    the estimator's `offset` puts its estimates some whole samples off their tags, the wait is counted from there.
    """
    last = last_samples(setup, LABORATORY_REPORTS, look_ahead) - round(estimator.offset)
    lateness = np.broadcast_to(lateness, last.shape)
    report = int(np.argmax((last - setup.tags(LABORATORY_REPORTS)) / setup.sampling_rate + lateness))
    sampled_at = int(last[report]) / Fraction(str(setup.sampling_rate)) + Fraction(str(lateness[report]))
    return max(Fraction(0), sampled_at - Fraction(report, setup.reporting_rate))


def declared_latency(estimator: Estimator, setup: Setup) -> float:
    """Return the latency (s) that follows from an estimator's window, with an ideal clock and no time to compute."""
    return float(longest_wait(estimator, setup, declared_look_ahead(estimator, setup)))


class _LookAheadProbe:
    """A measurement of how far beyond its time tags an estimator reads.

    It replaces a record's later samples with another signal, and sees which reports change.
    """

    def __init__(self, estimator: Estimator, setup: Setup, phases: int) -> None:
        """Make one second of a noisy tone on `phases` phases, and run the estimator on it.

        A very different signal is made too, to replace the tone's later samples. The tone is a little off nominal, and
        the exact numbers in either signal do not matter.
        """
        self._estimator, self._setup = estimator, setup
        self._reports = range(setup.reporting_rate + 1)
        samples = estimator.samples(setup, self._reports)
        self._sample_numbers = np.arange(samples.start, samples.stop)
        turn = 2 * np.pi * (setup.nominal_frequency + 0.3) * self._sample_numbers / setup.sampling_rate
        turn = turn - 2 * np.pi / 3 * np.arange(phases)[:, None]
        noise = np.random.Generator(np.random.PCG64(0)).standard_normal((2, *turn.shape))
        self._tone = np.sqrt(2) * np.cos(turn) + 1e-3 * noise[0]
        self._disturbance = 3 * np.sin(1.02 * turn) + 5 + noise[1]
        self._undisturbed = self._estimate(self._tone[None])

    def _estimate(self, x: Floats) -> list[Floats]:
        """Run the estimator on the records `x`. Return its phasors, frequencies and ROCOFs, or 0 for any it lacks."""
        estimates = self._estimator.run(self._setup, self._reports, x, self._sample_numbers[0])
        return [np.asarray(0 if values is None else values) for values in estimates]

    def _changed_reports(self, cuts: Integers) -> Mask:
        """Tell which reports change when the samples from each number in `cuts` onwards are replaced.

        The result has the shape (cuts, reports).
        """
        disturbed = self._estimate(np.where(self._sample_numbers >= cuts[:, None, None], self._disturbance, self._tone))
        changed = np.zeros((len(cuts), len(self._reports)), bool)
        for new, old, rounding in zip(disturbed, self._undisturbed, ROUNDING, strict=True):
            changed |= ~np.isclose(new, old, rtol=0, atol=rounding, equal_nan=True)
        return changed

    def look_ahead(self) -> float:
        """Find by bisection the most samples after its time tag that any report depends on.

        If the method reads the whole record, the result is more than one second of samples.
        """
        centres = self._setup.centres(self._reports)
        slip = slips(self._setup, self._reports)
        # A method that works in blocks looks further ahead at some reports than at others. The earliest
        # report that a cut disturbs is one of those that look furthest.
        cuts = np.linspace(centres[0] + 1, self._sample_numbers[-1], 6).astype(np.int64)
        reports = np.unique(self._changed_reports(cuts).argmax(axis=1))
        if slip.any():
            reports = np.union1d(reports, [slip.argmax(), slip.argmin()])

        def depending_on(ahead: int) -> Integers:
            """Select the reports that depend on a sample at least `ahead` samples after the one nearest their tag."""
            changed = self._changed_reports(centres[reports] + ahead)
            changed_by_own_cut = changed[np.arange(len(reports)), reports]
            return np.asarray(reports[changed_by_own_cut])

        reached = 0  # the look-ahead is at least this
        clear = int(self._sample_numbers[-1] - centres[0]) + 1  # and less than this
        furthest = depending_on(0) if slip.any() else reports
        ahead = 1  # most methods are causal, and then one try is enough
        while clear - reached > 1:
            dependent = depending_on(ahead)
            if dependent.size:
                reached, furthest = ahead, dependent
            else:
                clear = ahead
            ahead = (reached + clear) // 2
        return max(0.0, reached + float(slip[furthest].max(initial=-1.0)))

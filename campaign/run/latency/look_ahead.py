"""Measuring how far an estimator reads beyond a report's time tag, in few calls of its code.

A report depends on a sample if its value changes when that sample is disturbed. The furthest such sample so far is
known, so each further report needs only one test: does it depend on a still later sample?

One call tests many reports, by disturbing a few samples after each of them. A report that keeps its value reads no
further. A report that changes is tested again alone, because the cause may have been the samples that were disturbed
for an earlier report.
"""

import math

import numpy as np

from campaign.estimators.latency import ROUNDING, declared_look_ahead, last_samples, slips
from campaign.quantities import Floats, Integers
from campaign.run.latency.record import Disturbance, Record
from campaign.run.search.cell import Cell

STEP = Disturbance(tone=0.1, noise=0.03)
"""A disturbance as large as the standard's steps and interferers."""
GENTLE = Disturbance(tone=2e-3, noise=1e-3)
"""A disturbance small enough to pass code that rejects outliers."""
REVERSAL = Disturbance(gain=-1.0, noise=0.1)
"""A disturbance that shows a filter's last weights through coarse arithmetic. No signal of the suite is like it."""

_DITHERS = 8
"""The number of minute disturbances that are tried, to tell rounding from dependence."""
_DITHER_RATIO = 100
"""How many times smaller a minute disturbance is than the real one."""
_ROUNDING_SPREAD = 8
"""A change counts as rounding if it is at most this many times the largest that the dithers cause."""
_MOST_ROUNDING = (1e-3, 5e-3, 0.1)
"""Changes of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) over which none is put down to rounding."""


class LookAhead:
    """Measures an estimator's look-ahead: the most samples after its time tag that any report depends on."""

    def __init__(self, cell: Cell) -> None:
        """Prepare to measure the cell's estimator, starting from a look-ahead of 0 samples."""
        self.samples = 0.0
        self.record: Record | None = None
        """The signal under which the look-ahead in `samples` was first seen."""
        self._setup = cell.setup
        self._samples_given = declared_look_ahead(cell.estimator, cell.setup)
        """The number of samples that a record has after its last report's tag."""
        self._samples_per_report = math.ceil(cell.setup.sampling_rate / cell.setup.reporting_rate)
        self._samples_allowed = math.ceil(cell.test.rules.latency_limits["latency"] * cell.setup.sampling_rate)
        """The standard's limit on latency, in samples."""
        self._rounding = np.array(ROUNDING)
        """The changes of phasor, frequency and ROCOF that are ignored as rounding."""
        self._memory = 1
        """The number of reports to skip after some disturbed samples, so that the code can forget them."""

    @property
    def unbounded(self) -> bool:
        """Whether the code reads to the end of its record, so that there is nothing further to find."""
        return self.samples >= self._samples_given - 1e-6

    def scan(self, record: Record, disturbance: Disturbance, calls: int, reports: range | None = None) -> bool:
        """Disturb the samples beyond each report's known look-ahead, and tell whether any report depends on them.

        If one does, `self.samples` is raised to its look-ahead. All the record's reports are tried, unless `reports`
        names some. Each call of the estimator tries many reports at once, and `calls` limits the number of such calls.
        So some reports stay untried if the code remembers a disturbance for long.
        """
        samples_before = self.samples
        reports = reports or record.reports
        waiting = np.random.Generator(np.random.PCG64(0)).permutation(reports)
        while calls and waiting.size and not self.unbounded:
            tried, stretches = self._spaced_stretches(record, waiting)
            # A value over 1 is a greater change than rounding can explain.
            moved = (record.changes(disturbance, stretches) / self._rounding).max(axis=1)
            # The reports before the first stretch have nothing to remember, and may depend on samples far ahead.
            judged = np.union1d(np.arange(record.reports.start, tried[0]), tried)
            moved = moved[judged - record.reports.start]
            cleared = judged[moved <= 1]
            waiting = waiting[~np.isin(waiting, cleared)]
            if moved.max() > 1:
                suspect = int(judged[moved.argmax()])
                waiting = waiting[waiting != suspect]
                rounding_before = self._rounding
                looks_further = self._measure_report(record, disturbance, suspect)
                if looks_further or self._rounding is not rounding_before:
                    continue  # a call that showed something new is not counted
                if suspect > tried[0] and self._memory < len(reports):  # the report remembered an earlier stretch
                    self._memory *= 2
            calls -= 1
        return self.samples > samples_before

    def _spaced_stretches(self, record: Record, waiting: Integers) -> tuple[Integers, list[range]]:
        """Choose reports that are far enough apart to be tested in one call, among the untested ones in `waiting`.

        Return their numbers, and for each the range of samples to disturb, which begins just beyond its known
        look-ahead. The last range runs to the end of the record.
        """
        width = max(0, self._samples_allowed - math.floor(self.samples)) + self._samples_per_report
        spacing = math.ceil((self.samples + width) / self._samples_per_report) + self._memory
        reports = np.sort(waiting[(waiting - waiting[0]) % spacing == 0])
        *starts, last_start = [self._last_known_sample(report) + 1 for report in reports]
        stretches = [range(start, start + width) for start in starts]
        return reports, [*stretches, _samples_from(record, last_start)]

    def _last_known_sample(self, report: int) -> int:
        """Return the number of the last sample that a report reads, by the look-ahead that has been found so far."""
        return int(last_samples(self._setup, range(report, report + 1), self.samples)[0])

    def _measure_report(self, whole: Record, disturbance: Disturbance, report: int) -> bool:
        """Find the last sample that one report depends on. If that is the furthest yet, keep it and return True.

        The samples of the record `whole` are changed by `disturbance`, to see which of them affect the report.
        """
        record = whole.until(report + self._setup.reporting_rate + 1)
        centre = record.centre(report)
        row = report - record.reports.start
        is_rounding = True
        while is_rounding:
            ahead, change = self._furthest_change(record, disturbance, report)
            if change is None:
                return False
            is_rounding = self._learn_rounding(record, self._dither(record, disturbance), row, centre + ahead, change)
        if disturbance is REVERSAL and ahead >= record.cell.estimator.after:
            return False  # the reversal switched the code's mode for the whole record, as no real test would
        self.samples = ahead + float(slips(self._setup, range(report, report + 1))[0])
        self.record = whole
        return True

    def _furthest_change(self, record: Record, disturbance: Disturbance, report: int) -> tuple[int, Floats | None]:
        """Find how many samples after a report's centre a disturbance can begin and still change the report.

        Return that number, and the change of phasor, frequency and ROCOF. The change is None if nothing beyond the
        known look-ahead moves the report. The search takes ever longer steps until the report no longer changes, and
        then bisects.
        """
        centre = record.centre(report)
        row = report - record.reports.start
        depends_on = self._last_known_sample(report) - centre
        clear_from = record.samples.stop - centre
        stride = 1
        furthest_change = None
        while clear_from - depends_on > 1:
            ahead = min(depends_on + stride, (depends_on + clear_from) // 2)
            change = np.asarray(record.changes(disturbance, [_samples_from(record, centre + ahead)])[row])
            if (change > self._rounding).any():
                depends_on = ahead
                furthest_change = change
                stride *= 4
            else:
                clear_from = ahead
        return depends_on, furthest_change

    def _dither(self, record: Record, disturbance: Disturbance) -> float:
        """Choose the RMS of a minute noise, with which to tell the code's rounding from a real dependence on samples.

        It is far smaller than `disturbance`, but large enough to change some samples after the A/D converter.
        """
        if disturbance is GENTLE and (self._rounding == ROUNDING).all():  # STEP has shown no rounding to tell apart
            return GENTLE.noise / _DITHER_RATIO
        converter = record.cell.setup.converter
        return max(STEP.noise / _DITHER_RATIO, converter.step / 2 / record.magnitude if converter else 0.0)

    def _learn_rounding(self, record: Record, dither: float, row: int, cut: int, moved: Floats) -> bool:
        """Tell whether a report's change is only rounding, and if so ignore changes of that size from now on.

        The report in `row` changed by `moved` when the samples from `cut` on were disturbed. Noise of the RMS `dither`
        is now added there instead.

        An FFT spreads its rounding over the whole record. Unlike a true dependence, that does not shrink with the
        disturbance, so a minute one from the same sample on moves this report and earlier ones just as far.
        """
        counted = moved > self._rounding
        if (moved > _MOST_ROUNDING).any():
            return False
        dithered = np.zeros(len(moved))
        for seed in range(_DITHERS):
            changes = record.changes(Disturbance(noise=dither, seed=seed), [_samples_from(record, cut)])
            dithered = np.maximum(dithered, changes[: row + 1].max(axis=0))
            if (moved <= _ROUNDING_SPREAD * dithered)[counted].all():
                seen = np.where(dithered <= _MOST_ROUNDING, np.maximum(moved, dithered), moved)
                self._rounding = np.maximum(self._rounding, np.minimum(2 * seen, _MOST_ROUNDING))
                return True
        return False


def _samples_from(record: Record, sample: int) -> range:
    """Return the sample numbers from `sample` to the end of a record."""
    return range(sample, record.samples.stop)

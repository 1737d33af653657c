"""Finding the report that looks furthest ahead, in few calls of the code.

The furthest look-ahead so far is known, so each report needs only one question: does it depend on a later sample
than that? One call asks it of many reports, by disturbing a short stretch after each. A report that stays as it was
is cleared. One that moves may only remember an earlier stretch, so it is tried again by itself before it counts.
"""

import math

import numpy as np

from campaign.estimators.latency import ROUNDING, declared_look_ahead, last_samples, slips
from campaign.quantities import Floats
from campaign.run.latency.record import Disturbance, Record
from campaign.run.search.cell import Cell

STEP = Disturbance(tone=0.1, noise=0.03)
"""A disturbance as large as the standard's steps and interferers."""
GENTLE = Disturbance(tone=2e-3, noise=1e-3)
"""A disturbance small enough to pass code that rejects outliers."""
REVERSAL = Disturbance(gain=-1.0, noise=0.1)
"""A disturbance that shows a filter's last weights through coarse arithmetic. No signal of the suite is like it."""

_DITHERS, _DITHER_RATIO = 8, 100
"""How many minute disturbances tell rounding from dependence, and how much smaller they are than the real one."""
_ROUNDING_SPREAD = 8
"""A change counts as rounding if it is at most this many times the largest that the dithers cause."""
_MOST_ROUNDING = (1e-3, 5e-3, 0.1)
"""Changes of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) over which none is put down to rounding."""


class LookAhead:
    """The most samples after its tag that any report has been seen to depend on."""

    def __init__(self, cell: Cell) -> None:
        self.samples = 0.0
        self.record: Record | None = None
        """The signal under which that was first seen."""
        self._setup, self._room = cell.setup, declared_look_ahead(cell.estimator, cell.setup)
        self._stride = math.ceil(cell.setup.sampling_rate / cell.setup.reporting_rate)
        self._allowed = math.ceil(cell.test.rules.latency_limits["latency"] * cell.setup.sampling_rate)
        self._rounding = np.array(ROUNDING)
        self._memory = 1
        """The reports that are left after a disturbed stretch for the code to forget it."""

    @property
    def unbounded(self) -> bool:
        """Whether the code reads to the end of its record, so that there is nothing further to find."""
        return self.samples >= self._room - 1e-6

    def scan(self, record: Record, disturbance: Disturbance, calls: int, reports: range | None = None) -> bool:
        """Try the record's reports, or those given, and return whether one of them looks further ahead.

        `calls` bounds the calls that try many reports at once. Code with a long memory leaves some reports untried.
        """
        before, reports = self.samples, reports or record.reports
        waiting = np.random.Generator(np.random.PCG64(0)).permutation(reports)
        while calls and waiting.size and not self.unbounded:
            width = max(0, self._allowed - math.floor(self.samples)) + self._stride
            spacing = math.ceil((self.samples + width) / self._stride) + self._memory
            tried = np.sort(waiting[(waiting - waiting[0]) % spacing == 0])
            starts = [self._last_known(report) + 1 for report in tried]
            stretches = [range(start, start + width) for start in starts[:-1]] + [_from(record, starts[-1])]
            moved = (record.changes(disturbance, stretches) / self._rounding).max(axis=1)
            # The reports before the first stretch have nothing to remember, and may depend on samples far ahead.
            judged = np.union1d(np.arange(record.reports.start, tried[0]), tried)
            moved = moved[judged - record.reports.start]
            waiting = waiting[~np.isin(waiting, judged[moved <= 1])]
            if moved.max() > 1:
                suspect, rounding = int(judged[moved.argmax()]), self._rounding
                waiting = waiting[waiting != suspect]
                if self._follow(record, disturbance, suspect) or self._rounding is not rounding:
                    continue
                if suspect > tried[0] and self._memory < len(reports):
                    self._memory *= 2
            calls -= 1
        return self.samples > before

    def _last_known(self, report: int) -> int:
        """Return the number of a report's last sample within the look-ahead so far."""
        return int(last_samples(self._setup, range(report, report + 1), self.samples)[0])

    def _follow(self, whole: Record, disturbance: Disturbance, report: int) -> bool:
        """Measure one report's look-ahead if it is further than any so far, and return whether it is."""
        record = whole.until(report + self._setup.reporting_rate + 1)
        centre, row = record.centre(report), report - record.reports.start

        def change(ahead: int) -> Floats:
            return np.asarray(record.changes(disturbance, [_from(record, centre + ahead)])[row])

        while True:
            # Lengthen the stride until the report no longer moves, then bisect.
            reached, clear, stride, last = self._last_known(report) - centre, record.samples.stop - centre, 1, None
            while clear - reached > 1:
                ahead = min(reached + stride, (reached + clear) // 2)
                if ((moved := change(ahead)) > self._rounding).any():
                    reached, last, stride = ahead, moved, 4 * stride
                else:
                    clear = ahead
            if last is None:
                return False
            if not self._learn_rounding(record, self._dither(record, disturbance), row, centre + reached, last):
                break
        if disturbance is REVERSAL and reached >= record.cell.estimator.after:
            return False  # a mode for the whole record, which no test selects
        self.samples, self.record = reached + float(slips(self._setup, range(report, report + 1))[0]), whole
        return True

    def _dither(self, record: Record, disturbance: Disturbance) -> float:
        """Return the RMS of noise that is far below a disturbance, and yet changes some quantised samples."""
        if disturbance is GENTLE and (self._rounding == ROUNDING).all():  # STEP has shown no rounding to tell apart
            return GENTLE.noise / _DITHER_RATIO
        converter = record.cell.setup.converter
        return max(STEP.noise / _DITHER_RATIO, converter.step / 2 / record.magnitude if converter else 0.0)

    def _learn_rounding(self, record: Record, dither: float, row: int, cut: int, moved: Floats) -> bool:
        """Return whether a report's change is only rounding, and if so ignore changes of that size from now on.

        An FFT spreads its rounding over the whole record. Unlike a true dependence, that does not shrink with the
        disturbance, so a minute one from the same sample on moves this report and earlier ones just as far.
        """
        counted = moved > self._rounding
        if (moved > _MOST_ROUNDING).any():
            return False
        dithered = np.zeros(len(moved))
        for seed in range(_DITHERS):
            changes = record.changes(Disturbance(noise=dither, seed=seed), [_from(record, cut)])
            dithered = np.maximum(dithered, changes[: row + 1].max(axis=0))
            if (moved <= _ROUNDING_SPREAD * dithered)[counted].all():
                seen = np.where(dithered <= _MOST_ROUNDING, np.maximum(moved, dithered), moved)
                self._rounding = np.maximum(self._rounding, np.minimum(2 * seen, _MOST_ROUNDING))
                return True
        return False


def _from(record: Record, sample: int) -> range:
    return range(sample, record.samples.stop)

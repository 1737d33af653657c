"""One configuration in one test, ready to be tried at any point."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby, islice

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Floats, measurement_rows
from campaign.run.search.batches import Batch, ShortRecords, WholeTrials
from campaign.run.search.checkpoints import Checkpoints
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.signals.channel_delay import ChannelDelay
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Phases
from campaign.spec.schema import MAX_TRIALS
from campaign.standard.kind import Point, Run, Scores
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.registry import Test
from campaign.standard.rules import Limits

_BATCH_SAMPLES = 2**18
_FEWEST_REPORTS, _MOST_REPORTS = 6, 16


@dataclass(frozen=True)
class Cell:
    test: Test
    limits: Limits
    conditions: Conditions
    acquisition: Acquisition
    setup: Setup
    estimator: Estimator
    checkpoints: Checkpoints | None = None
    """The results so far, or None if the search may not be cut into tasks."""
    hardware: Hardware | None = None
    """The errors of the clock and the channels. If None, each trial draws its own within the tolerances."""

    def with_ideal_hardware(self) -> "Cell":
        """This cell with no error of the clock or the channels, whatever its tolerances."""
        return replace(self, hardware=Hardware.ideal(self.conditions.phases)) if self.acquisition.tolerances else self

    def hardware_in(self, point: Point, trial: int) -> Hardware:
        """The errors of the clock and the channels in one trial."""
        return self.hardware or self.conditions.hardware(self.acquisition, point, self.setup.sampling_rate, trial)

    def whole_trials(self, point: Point, trials: range, phases: Phases | None = None) -> WholeTrials:
        return WholeTrials(self.test, self.conditions, self.acquisition, [point], phases, trials, self._builds(1))

    def search_trials(self, point: Point, trials: range, phases: tuple[float, ...] | None = None) -> WholeTrials:
        """The search's own trials of a point. Their numbers lie beyond any grid's, so they draw other noise."""
        numbers = range(MAX_TRIALS + trials.start, MAX_TRIALS + trials.stop)
        return self.whole_trials(point, numbers, Phases.repeated(phases, len(trials)) if phases else None)

    def _builds(self, count: int) -> list[Hardware]:
        return [self.hardware] * count if self.hardware else []

    def expect(self, batches: Iterable[Batch]) -> None:
        """Name batches that are all needed next, so that several workers can compute them at once."""
        if self.checkpoints:
            self.checkpoints.expect(list(batches))

    def runs(self, batch: Batch) -> list[Run]:
        if self.checkpoints:
            return self.checkpoints.runs(batch, self.estimator)
        return batch.estimate(self.setup, self.estimator, range(batch.rows))

    def trials(self, point: Point, trials: range, phases: Phases | None = None) -> Scores:
        """Score whole trials, just as the grid and a replay do."""
        return self.test.kind.score(self.test.rules, point, self.runs(self.whole_trials(point, trials, phases)))

    def ratios_to_limits(self, point: Point, scores: Scores) -> dict[str, Floats]:
        return self.test.kind.ratios_to_limits(self.test.rules, point, scores, self.limits)

    def try_short_records(
        self, points: Sequence[Point], phases: Phases, builds: Sequence[Hardware] = (), *, one_report: bool = False
    ) -> dict[str, Floats]:
        """Try each point without noise, and return its ratio to each limit, and its other headline values.

        In a steady or modulation test, only a few reports are taken. Other initial phases stand in for the rest. With
        `one_report` only that at t = 0 is, so that phases which are aligned stay so as the frequency moves. `builds`
        gives each point hardware of its own.
        """
        batches, parts = list(self.short_records(points, phases, builds, one_report=one_report)), []
        self.expect(batches)
        for batch in batches:
            (together,), first = self.runs(batch), batch.points[0]
            if self.test.kind.dwells:  # then there is one run, and the scoring does not depend on the point
                parts.append(self._values(first, [together]))
                continue
            runs, each = (_row(together, row) for row in count()), len(self.test.scenario(first).runs)
            parts += [self._values(point, list(islice(runs, each))) for point in batch.points]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def samples_per_short_record(self, point: Point, *, one_report: bool = False) -> int:
        """The number of samples in one short record, over all its phases and runs."""
        return self._samples_in(point, self._short_reports(point, one_report=one_report))

    def _samples_in(self, point: Point, reports: range) -> int:
        samples = self.estimator.samples(self.setup, reports)
        return len(samples) * self.conditions.phases * len(self.test.scenario(point).runs)

    def angle_errors(self, points: Sequence[Point], phases: Phases) -> Floats:
        """The signed error (rad) of each point's phasor at t = 0, without noise. It is NaN if there is no phasor."""
        (run,) = self.runs(self._batch(points, phases, range(1), self._builds(len(points))))
        if run.estimates.phasor is None or run.truth.phasor is None:
            return np.full(len(points), np.nan)
        with np.errstate(all="ignore"):
            return np.asarray(np.angle(run.estimates.phasor / run.truth.phasor)[:, 0])

    def _batch(
        self, points: Sequence[Point], phases: Phases, reports: range, builds: Sequence[Hardware]
    ) -> ShortRecords:
        return ShortRecords(self.test, self.conditions, self.acquisition, points, phases, reports, builds)

    def _short_reports(self, point: Point, *, one_report: bool, drifting: bool = False) -> range:
        reports, rate = self.test.kind.reports(self.test.rules, point), self.setup.reporting_rate
        if not self.test.kind.dwells:
            return reports
        offsets = self.test.scenario(point).runs[0].offsets
        if one_report and all(math.isinf(offset.time_constant) for offset in offsets):
            return reports[:1]
        # Where the lead-in is long, more reports cost next to nothing.
        lead_in = len(self.estimator.samples(self.setup, range(1))) * rate / self.setup.sampling_rate
        count = int(np.clip(lead_in, _FEWEST_REPORTS, _MOST_REPORTS))
        if not drifting:
            return reports[:count]
        # A drifting clock is furthest off just before a whole second, and then jumps.
        first, stop = rate - count // 2 - 1, rate + count // 2 + 1
        return reports[:stop] if offsets or len(reports) < stop else reports[first:stop]

    def short_records(
        self, points: Sequence[Point], phases: Phases, builds: Sequence[Hardware] = (), *, one_report: bool = False
    ) -> Iterator[ShortRecords]:
        """Batch neighbours that have the same reports. Dips of different lengths, for example, do not."""
        start, builds = 0, builds or self._builds(len(points))
        drifting = any(build.clock_drift[0] for build in builds)
        for _, neighbours in groupby(points, self._batch_of):
            stop = start + len(list(neighbours))
            reports = self._short_reports(points[start], one_report=one_report, drifting=drifting)
            size = max(1, _BATCH_SAMPLES // self._samples_in(points[start], reports))
            for first in range(start, stop, size):
                rows = slice(first, min(first + size, stop))
                yield self._batch(points[rows], phases.rows(rows), reports, builds[rows])
            start = stop

    def _batch_of(self, point: Point) -> object:
        """Return what two points must have in common for their signals to be made together."""
        kind = self.test.kind
        if kind.runs_own_code:
            return point
        return kind.dwells or kind.reports(self.test.rules, point)

    def _values(self, point: Point, runs: Sequence[Run]) -> dict[str, Floats]:
        kind = self.test.kind
        scores = kind.score(self.test.rules, point, runs)
        return {name: scores.values[name] for name in (*MAIN_ERRORS, *kind.headline)} | self.ratios_to_limits(
            point, scores
        )

    def on_one_phase(self, delay: float) -> "Cell":
        """This cell with one phase that is sampled so late (s), and only the phasor's limits.

        A PMU reports one frequency for all phases.
        """
        limits = {metric: limit for metric, limit in self.limits.items() if self.test.kind.needs(metric) == "phasor"}
        conditions = replace(self.conditions, phases=1, channel_delay=ChannelDelay(a=delay) if delay else None)
        return replace(self, conditions=conditions, limits=limits).with_ideal_hardware()


def _row(run: Run, row: int) -> Run:
    return Run(run.times, *(measurement_rows(values, slice(row, row + 1)) for values in (run.estimates, run.truth)))

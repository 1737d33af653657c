"""One configuration in one test, ready to be tried at any point."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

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
_FEWEST_REPORTS = 6
"""The fewest reports in a short record of a steady signal, unless just one is asked for."""
_MOST_REPORTS = 16


@dataclass(frozen=True)
class Cell:
    """One configured estimator in one test, which a worst-case search can run at any point, phases and hardware."""

    test: Test
    limits: Limits
    conditions: Conditions
    acquisition: Acquisition
    setup: Setup
    estimator: Estimator
    checkpoints: Checkpoints | None = None
    """The search's results so far, or None if its work may not be shared among workers."""
    hardware: Hardware | None = None
    """The errors of the clock and the channels. If None, each trial draws its own within the tolerances."""

    def with_ideal_hardware(self) -> "Cell":
        """Return a copy of the cell with no error of the clock or the channels, whatever its tolerances."""
        return replace(self, hardware=Hardware.ideal(self.conditions.phases)) if self.acquisition.tolerances else self

    def hardware_in(self, point: Point, trial: int) -> Hardware:
        """Return the errors of the clock and the channels in one trial: the cell's fixed ones, or those drawn."""
        return self.hardware or self.conditions.hardware(self.acquisition, point, self.setup.sampling_rate, trial)

    def whole_trials(self, point: Point, trials: range, phases: Phases | None = None) -> WholeTrials:
        """Describe a batch of full trials of one point, without running it. `phases` replace the random ones."""
        return WholeTrials(self.test, self.conditions, self.acquisition, [point], phases, trials, self._builds(1))

    def search_trials(self, point: Point, trials: range, phases: tuple[float, ...] | None = None) -> WholeTrials:
        """Describe a batch of the search's own trials of one point, without running it.

        Their numbers lie beyond any grid's, so they draw other noise. `phases`, if given, are the initial phases of
        every trial.
        """
        numbers = range(MAX_TRIALS + trials.start, MAX_TRIALS + trials.stop)
        return self.whole_trials(point, numbers, Phases.repeated(phases, len(trials)) if phases else None)

    def _builds(self, count: int) -> list[Hardware]:
        """Return the cell's fixed hardware `count` times, or an empty list if each trial draws its own."""
        return [self.hardware] * count if self.hardware else []

    def expect(self, batches: Iterable[Batch]) -> None:
        """Announce batches that are all needed next, so that several workers can compute them at once.

        This may raise `Pause`, which stops the search until other workers have computed the batches.
        """
        if self.checkpoints:
            self.checkpoints.expect(list(batches))

    def runs(self, batch: Batch) -> list[Run]:
        """Return the estimator's results for a batch, from the search's checkpoints if they are there."""
        if self.checkpoints:
            return self.checkpoints.runs(batch, self.estimator)
        return batch.estimate(self.setup, self.estimator, range(batch.rows))

    def trials(self, point: Point, trials: range, phases: Phases | None = None) -> Scores:
        """Run and score full trials of one point, just as the grid and a replay do."""
        return self.test.kind.score(self.test.rules, point, self.runs(self.whole_trials(point, trials, phases)))

    def ratios_to_limits(self, point: Point, scores: Scores) -> dict[str, Floats]:
        return self.test.kind.ratios_to_limits(self.test.rules, point, scores, self.limits)

    def try_short_records(
        self, points: Sequence[Point], phases: Phases, builds: Sequence[Hardware] = (), *, one_report: bool = False
    ) -> dict[str, Floats]:
        """Run a short signal without noise at each point, and return each metric's value at each point.

        A metric that has a limit is divided by it. In a steady or modulation test only a few reports are taken, since
        trying other initial phases has the same effect as taking later reports. With `one_report` only the report at t
        = 0 is taken, so that tones whose phases are aligned there stay aligned when the search changes the frequency.
        `builds` gives each point its own errors of the clock and the channels.
        """
        batches = list(self.short_records(points, phases, builds, one_report=one_report))
        self.expect(batches)
        parts = []
        for batch in batches:
            (all_rows,) = self.runs(batch)
            first_point = batch.points[0]
            if self.test.kind.dwells:  # then a point has one row, and the scoring does not depend on the point
                parts.append(self._objectives(first_point, [all_rows]))
                continue
            rows_per_point = len(self.test.scenario(first_point).runs)
            for index, point in enumerate(batch.points):
                rows = range(index * rows_per_point, (index + 1) * rows_per_point)
                parts.append(self._objectives(point, [_row(all_rows, row) for row in rows]))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def samples_per_short_record(self, point: Point, *, one_report: bool = False) -> int:
        """Count the samples that it takes to try one point briefly, over all phases and all of the point's signals.

        With `one_report`, a steady signal is tried for a single report.
        """
        return self._samples_in(point, self._short_reports(point, one_report=one_report))

    def _samples_in(self, point: Point, reports: range) -> int:
        """Count the samples that the estimator needs for some reports of a point, over all its phases and runs."""
        samples = self.estimator.samples(self.setup, reports)
        return len(samples) * self.conditions.phases * len(self.test.scenario(point).runs)

    def angle_errors(self, points: Sequence[Point], phases: Phases) -> Floats:
        """Return the angle error (rad) of each point's phasor at t = 0, without noise; NaN if there is no phasor."""
        (run,) = self.runs(self._batch(points, phases, range(1), self._builds(len(points))))
        if run.estimates.phasor is None or run.truth.phasor is None:
            return np.full(len(points), np.nan)
        with np.errstate(all="ignore"):
            return np.asarray(np.angle(run.estimates.phasor / run.truth.phasor)[:, 0])

    def _batch(
        self, points: Sequence[Point], phases: Phases, reports: range, builds: Sequence[Hardware]
    ) -> ShortRecords:
        """Describe a batch of short signals without noise. `builds` has each point's hardware errors, or is empty."""
        return ShortRecords(self.test, self.conditions, self.acquisition, points, phases, reports, builds)

    def _short_reports(self, point: Point, *, one_report: bool, drifting: bool = False) -> range:
        """Choose the reports with which a search tries a point: all those of a transient, or a few of a steady signal.

        `one_report` asks for just the first report. It is ignored if the signal has a decaying DC offset. `drifting`
        says that the sampling clock drifts, and is corrected at each whole second.
        """
        reports = self.test.kind.reports(self.test.rules, point)
        if not self.test.kind.dwells:
            return reports
        offsets = self.test.scenario(point).runs[0].offsets
        if one_report and all(math.isinf(offset.time_constant) for offset in offsets):
            return reports[:1]
        # Where the lead-in is long, more reports cost next to nothing.
        per_second = self.setup.reporting_rate
        lead_in = len(self.estimator.samples(self.setup, range(1))) * per_second / self.setup.sampling_rate
        count = int(np.clip(lead_in, _FEWEST_REPORTS, _MOST_REPORTS))
        if not drifting:
            return reports[:count]
        # A drifting clock is furthest off just before a whole second, and then jumps.
        first = per_second - count // 2 - 1
        stop = per_second + count // 2 + 1
        if offsets or len(reports) < stop:
            return reports[:stop]
        return reports[first:stop]

    def short_records(
        self, points: Sequence[Point], phases: Phases, builds: Sequence[Hardware] = (), *, one_report: bool = False
    ) -> Iterator[ShortRecords]:
        """Yield batches of short signals without noise for the points, in order, without running them.

        Neighbouring points share a batch if they have the same reports. Dips of different lengths, for example, do not.

        `builds` gives each point its own hardware errors. `one_report` asks for a single report of a steady signal.
        """
        builds = builds or self._builds(len(points))
        start = 0
        drifting = any(build.clock_drift[0] for build in builds)
        for _, neighbours in groupby(points, self._batching_key):
            stop = start + len(list(neighbours))
            reports = self._short_reports(points[start], one_report=one_report, drifting=drifting)
            size = max(1, _BATCH_SAMPLES // self._samples_in(points[start], reports))
            for first in range(start, stop, size):
                rows = slice(first, min(first + size, stop))
                yield self._batch(points[rows], phases.rows(rows), reports, builds[rows])
            start = stop

    def _batching_key(self, point: Point) -> object:
        """Return what two points must have in common for their signals to be made together."""
        kind = self.test.kind
        if kind.runs_own_code:
            return point
        return kind.dwells or kind.reports(self.test.rules, point)

    def _objectives(self, point: Point, runs: Sequence[Run]) -> dict[str, Floats]:
        """Score runs into the values that a search maximises: the main metrics, each divided by its limit if any."""
        kind = self.test.kind
        scores = kind.score(self.test.rules, point, runs)
        values = {name: scores.values[name] for name in (*MAIN_ERRORS, *kind.headline)}
        return values | self.ratios_to_limits(point, scores)

    def on_one_phase(self, delay: float) -> "Cell":
        """Return a single-phase copy of the cell, with ideal hardware, whose channel is sampled `delay` seconds late.

        Only the phasor's limits are kept, since a PMU reports one frequency for all phases.
        """
        limits = {metric: limit for metric, limit in self.limits.items() if self.test.kind.needs(metric) == "phasor"}
        conditions = replace(self.conditions, phases=1, channel_delay=ChannelDelay(a=delay) if delay else None)
        return replace(self, conditions=conditions, limits=limits).with_ideal_hardware()


def _row(run: Run, row: int) -> Run:
    """Return one row of a run's estimates and truth, as a run of its own."""
    rows = slice(row, row + 1)
    return Run(run.times, measurement_rows(run.estimates, rows), measurement_rows(run.truth, rows))

"""One configuration in one test, ready to be tried at any point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, groupby, islice
from typing import Any

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Floats, Measurements
from campaign.run.trials import Trials, as_estimator_error
from campaign.signals.acquisition import Acquisition, Conditions, convert
from campaign.signals.stacked import stacked, waveforms
from campaign.signals.waveforms import Phases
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

    def trials(self, point: Point, trials: range, phases: Phases | None = None) -> Scores:
        """Whole trials, just as the grid and a replay run them."""
        prepared = Trials(self.test, point, self.conditions, self.acquisition, self.setup, trials, phases)
        (outcome,) = prepared.estimate([self.estimator])
        if outcome.error:
            raise outcome.error
        return self.test.kind.score(self.test.rules, point, outcome.runs)

    def nearness(self, point: Point, scores: Scores) -> dict[str, Floats]:
        return self.test.kind.nearness(self.test.rules, point, scores, self.limits)

    def probe(self, points: Sequence[Point], phases: Phases, *, one_report: bool = False) -> dict[str, Floats]:
        """A quick trial of each point, without noise: its nearness to each limit, and its other headline values.

        Of a test that dwells, only the first few reports are taken. Other initial phases stand in for the later ones.
        With `one_report` only that at t = 0 is, so that phases which are aligned stay so as the frequency moves.
        """
        if self.test.kind.dwells:
            return self._probe_alike(points, phases, one_report=one_report)
        parts, first = [], 0
        for _, neighbours in groupby(points, partial(self.test.kind.reports, self.test.rules)):
            rows = slice(first, first + len(list(neighbours)))
            parts.append(self._probe_alike(points[rows], Phases(*(column[rows] for column in phases))))
            first = rows.stop
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def probe_samples(self, point: Point, *, one_report: bool = False) -> int:
        """The number of samples in one probe, over all its phases and runs."""
        samples = self.estimator.samples(self.setup, self._probed_reports(point, one_report=one_report))
        return len(samples) * self.conditions.phases * len(self.test.scenario(point).runs)

    def angle_errors(self, points: Sequence[Point], phases: Phases) -> Floats:
        """The signed error (rad) of each point's phasor at t = 0, without noise. It is NaN if there is no phasor."""
        run = self._run(points, phases, range(1))
        if run.estimates.phasor is None or run.truth.phasor is None:
            return np.full(len(points), np.nan)
        with np.errstate(all="ignore"):
            return np.asarray(np.angle(run.estimates.phasor / run.truth.phasor)[:, 0])

    def _probed_reports(self, point: Point, *, one_report: bool) -> range:
        reports = self.test.kind.reports(self.test.rules, point)
        if one_report:
            return reports[:1]
        if not self.test.kind.dwells:
            return reports
        # Where the lead-in is long, more reports cost next to nothing.
        lead_in = len(self.estimator.samples(self.setup, range(1))) * self.setup.reporting_rate
        return reports[: int(np.clip(lead_in / self.setup.sampling_rate, _FEWEST_REPORTS, _MOST_REPORTS))]

    def _probe_alike(self, points: Sequence[Point], phases: Phases, *, one_report: bool = False) -> dict[str, Floats]:
        """Probes points that have the same reports. Dips of different lengths, for example, do not."""
        scenario, reports = self.test.scenario(points[0]), self._probed_reports(points[0], one_report=one_report)
        size = max(1, _BATCH_SAMPLES // self.probe_samples(points[0], one_report=one_report))
        parts = []
        for first in range(0, len(points), size):
            rows = slice(first, first + size)
            together = self._run(points[rows], Phases(*(column[rows] for column in phases)), reports)
            if self.test.kind.dwells:  # then there is one run, and the scoring does not depend on the point
                parts.append(self._heights(points[first], [together]))
                continue
            runs = (_row(together, row) for row in count())
            parts += [self._heights(point, list(islice(runs, len(scenario.runs)))) for point in points[rows]]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _run(self, points: Sequence[Point], phases: Phases, reports: range) -> Run:
        """Estimates the points together, with a row for each run of each point."""
        samples, times = self.estimator.samples(self.setup, reports), self.estimator.instants(self.setup, reports)
        signals = [signal for point in points for signal in self.test.scenario(point).runs]
        phases = Phases(*(np.repeat(column, len(signals) // len(points), axis=0) for column in phases))
        x = waveforms(signals, phases, self.conditions, self.setup.sampling_rate, samples)
        convert(x, self.conditions, self.acquisition)
        try:
            estimates = self.estimator.run(self.setup, reports, x, samples.start)
        except Exception as error:
            raise as_estimator_error(error) from None
        return Run(times, estimates, stacked(signals).truth(times, phases, self.conditions.phases))

    def _heights(self, point: Point, runs: Sequence[Run]) -> dict[str, Floats]:
        kind = self.test.kind
        scores = kind.score(self.test.rules, point, runs)
        return {name: scores.values[name] for name in (*MAIN_ERRORS, *kind.headline)} | self.nearness(point, scores)

    def on_one_phase(self) -> "Cell":
        """This cell with one phase, and only the phasor's limits: a PMU reports one frequency for all phases."""
        limits = {metric: limit for metric, limit in self.limits.items() if self.test.kind.needs(metric) == "phasor"}
        return replace(self, conditions=replace(self.conditions, phases=1), limits=limits)


def _row(run: Run, row: int) -> Run:
    def only(values: Measurements) -> Measurements:
        parts: list[Any] = [None if quantity is None else quantity[row : row + 1] for quantity in values]
        return Measurements(*parts)

    return Run(run.times, only(run.estimates), only(run.truth))

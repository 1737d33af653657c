"""The batches of signals on which a worst-case search runs an estimator. Workers can share a batch's rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import measurement_rows
from campaign.run.trials import Trials, as_estimator_error
from campaign.signals.acquisition import Acquisition, Conditions, convert
from campaign.signals.hardware import Hardware
from campaign.signals.stacked import stacked, waveforms
from campaign.signals.stacked_hardware import waveforms_through
from campaign.signals.waveforms import Phases
from campaign.spec.estimator import digest
from campaign.standard.kind import Point, Run
from campaign.standard.registry import Test


@dataclass(frozen=True)
class Batch(ABC):
    """Signals that a worst-case search needs an estimator run on. Its rows can be computed apart, on any worker."""

    test: Test
    conditions: Conditions
    acquisition: Acquisition
    points: Sequence[Point]
    phases: Phases | None
    numbers: range
    """The numbers of the trials or, for short records, of the reports."""
    builds: Sequence[Hardware]
    """The hardware of each point. Without any, trials draw their own, and short records have ideal hardware."""

    stored_name: ClassVar[str]
    """The name that stands for the class in `key`. Checkpoints are stored under that key, so it never changes."""
    axis: ClassVar[int] = 0
    """The axis of the results along which the rows lie."""
    seconds_kept_whole: ClassVar[float] = 0.0
    """A batch that takes no longer than this (s) is not divided among workers."""

    @cached_property
    def key(self) -> str:
        """A hash of the batch's signals.

        It tells the batch from the others of its search, and names its checkpoints.
        """
        tables: list[Any] = [[list(point.values()) for point in self.points], *(self.phases or ())]
        tables.append(self.test.kind.given_events)
        tables.append([sum(build, ()) for build in self.builds])
        text = repr((self.stored_name, self.test.kind, self.conditions, self.acquisition, self.numbers))
        return digest(text.encode() + b"".join(np.array(table, float).tobytes() for table in tables))[:24]

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of rows, which are the smallest parts of the batch that can be computed apart."""

    @abstractmethod
    def periods_per_row(self, setup: Setup, estimator: Estimator) -> float:
        """Return the length of one row's signal in reporting periods. The row's cost is in proportion to that."""

    @abstractmethod
    def estimate(self, setup: Setup, estimator: Estimator, rows: range) -> list[Run]:
        """Run the estimator on the signals in some of the batch's rows, and return its estimates with the truth.

        Each row's result is the same to the last bit, whichever other rows are computed with it.

        Each row's result is the same to the last bit, whichever others come with it.
        """


def _periods(setup: Setup, estimator: Estimator, reports: range) -> float:
    """Return the length, in reporting periods, of the signal that an estimator needs for the given reports."""
    return len(estimator.samples(setup, reports)) * setup.reporting_rate / setup.sampling_rate


class ShortRecords(Batch):
    """A batch of short signals without noise, which score a search's candidates cheaply.

    The result is one `Run`, with a row for each signal of each point.
    """

    stored_name = "Probes"

    @cached_property
    def rows(self) -> int:
        return len(self.points) * len(self.test.scenario(self.points[0]).runs)

    def periods_per_row(self, setup: Setup, estimator: Estimator) -> float:
        return _periods(setup, estimator, self.numbers)

    def estimate(self, setup: Setup, estimator: Estimator, rows: range) -> list[Run]:
        """Run the estimator on some of the batch's short signals, and return one `Run` with a row for each.

        The signals of all rows are synthesised, even those that are not wanted. They are made together, and leaving
        some out could change the rounding of the others.
        """
        assert self.phases
        reports = self.numbers
        wanted = slice(rows.start, rows.stop)
        samples = estimator.samples(setup, reports)
        times = estimator.instants(setup, reports)
        signals = [signal for point in self.points for signal in self.test.scenario(point).runs]
        runs_per_point = len(signals) // len(self.points)
        phases = Phases(*(np.repeat(column, runs_per_point, axis=0) for column in self.phases))
        if all(build.is_ideal for build in self.builds) and not self.conditions.channel_delay:
            x = waveforms(signals, phases, self.conditions, setup.sampling_rate, samples)[wanted]
        else:
            point_builds = self.builds or [Hardware.ideal(self.conditions.phases)] * len(self.points)
            builds = [build for build in point_builds for _ in range(runs_per_point)]
            x = waveforms_through(builds, signals, phases, self.conditions, setup.sampling_rate, samples)[wanted]
        convert(x, self.conditions, self.acquisition)
        try:
            estimates = estimator.run(setup, reports, x, samples.start)
        except Exception as error:
            raise as_estimator_error(error) from None
        truth = stacked(signals).truth(times, phases, self.conditions.phases)
        return [Run(times, estimates, measurement_rows(truth, wanted))]


class WholeTrials(Batch):
    """A batch of full trials of one point, just as the grid and a replay run them, with a row for each trial."""

    stored_name = "WholeTrials"

    @property
    def rows(self) -> int:
        return len(self.numbers)

    @property
    def hardware(self) -> Hardware | None:
        return self.builds[0] if self.builds else None

    def periods_per_row(self, setup: Setup, estimator: Estimator) -> float:
        scenario = self.test.scenario(self.points[0])
        return len(scenario.runs) * _periods(setup, estimator, scenario.reports)

    def estimate(self, setup: Setup, estimator: Estimator, rows: range) -> list[Run]:
        return _runs(self._trials(setup, slice(rows.start, rows.stop)), estimator)

    def _trials(self, setup: Setup, rows: slice) -> Trials:
        phases = self.phases.rows(rows) if self.phases else None
        (point,) = self.points
        trials = self.numbers[rows]
        return Trials(self.test, point, self.conditions, self.acquisition, setup, trials, phases, self.hardware)


class LongTrial(WholeTrials):
    """A batch that is one long trial, with a row for each report, so that workers can share the trial.

    It is only for a user's code that takes one window at a time, and has been found to keep no state between calls.
    """

    stored_name = "LongTrial"
    axis = 1
    seconds_kept_whole = 5.0  # in one process, it may yet show state that takes minutes of signal to matter

    @property
    def rows(self) -> int:
        return len(self.test.scenario(self.points[0]).reports)

    def periods_per_row(self, setup: Setup, estimator: Estimator) -> float:
        return 1.0

    def estimate(self, setup: Setup, estimator: Estimator, rows: range) -> list[Run]:
        trial = self._trials(setup, slice(None))
        trial.scenario = replace(trial.scenario, reports=trial.scenario.reports[rows.start : rows.stop])
        return _runs(trial, estimator)


def _runs(trials: Trials, estimator: Estimator) -> list[Run]:
    """Run one estimator on trials, and return its runs or raise its error."""
    (outcome,) = trials.estimate([estimator])
    if outcome.error:
        raise outcome.error
    return outcome.runs

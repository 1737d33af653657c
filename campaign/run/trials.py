"""Running trials: make the waveforms once, and hand them to each estimator."""

import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from campaign.errors import WorkError
from campaign.estimators.interface import Estimator, Setup
from campaign.plugins.code import EstimatorError
from campaign.plugins.process.pool import plugin_seconds
from campaign.quantities import Floats, Measurements, concatenated
from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.formula import SignalError
from campaign.signals.hardware import Hardware
from campaign.signals.stacked import stacked_truth
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases
from campaign.standard.kind import Point, Run
from campaign.standard.registry import Test

_BATCH_SAMPLES = 2**19
"""Large enough that Python's overhead is small, and small enough to stay near the processor's cache."""
_MOST_SAMPLES = 2**22
"""The size at which batches stop being joined for an estimator that asks for many trials at once."""


@dataclass
class Estimates:
    """One estimator's results for some trials, or its error."""

    runs: list[Run] = field(default_factory=list)
    error: EstimatorError | None = None
    plugin_seconds: float = 0.0
    """The CPU time inside a plug-in's code."""
    seconds: float = 0.0
    """The wall time of the estimator's calls."""


def as_estimator_error(error: Exception) -> EstimatorError:
    if isinstance(error, EstimatorError):
        return error
    if isinstance(error, WorkError | SignalError):
        return EstimatorError(str(error))
    where = traceback.format_list(traceback.extract_tb(error.__traceback__)[-2:])
    return EstimatorError("".join([*traceback.format_exception_only(error), *where]).rstrip())


class Trials:
    """Some trials of one point."""

    def __init__(
        self,
        test: Test,
        point: Point,
        conditions: Conditions,
        acquisition: Acquisition,
        setup: Setup,
        trials: range,
        phases: Phases | None = None,
        hardware: Hardware | None = None,
    ) -> None:
        """`phases` and `hardware` replace those that the trials would draw."""
        self._hardware = hardware
        self.scenario = test.scenario(point)
        self.setup = setup
        self.conditions, self._acquisition, self._trials = conditions, acquisition, trials
        self._streams = Streams(conditions.seed, point, setup.sampling_rate)
        self.phases = phases or conditions.initial_phases(self._streams, trials, len(self.scenario.runs[0].tones))

    def batches(self, run: int, samples: range) -> Iterator[Floats]:
        """The records of one run, a few trials at a time."""
        sampler = Sampler(
            self.scenario.runs[run],
            self.conditions,
            self._acquisition,
            sampling_rate=self.setup.sampling_rate,
            samples=samples,
            streams=self._streams,
            run=self.scenario.noise_of[run] if self.scenario.noise_of else run,
            hardware=self._hardware,
        )
        size = max(1, _BATCH_SAMPLES // (len(samples) * self.conditions.phases))
        for first in range(0, len(self._trials), size):
            rows = slice(first, first + size)
            phases = self.phases if len(self._trials) <= size else self.phases.rows(rows)
            yield sampler.records(self._trials[rows], phases)

    def estimate(self, estimators: Sequence[Estimator]) -> list[Estimates]:
        return estimate_together([self], estimators)


def estimate_together(points: Sequence[Trials], estimators: Sequence[Estimator]) -> list[Estimates]:
    """The trials of several points as the rows of one outcome, so that they share each estimator's calls.

    The points have the same setup, the same reports and the same number of runs.
    """
    setup, scenario = points[0].setup, points[0].scenario
    reports = scenario.reports
    needs = [estimator.samples(setup, reports) for estimator in estimators]
    samples = range(min(need.start for need in needs), max(need.stop for need in needs))
    outcomes = [Estimates() for _ in estimators]
    batch_trials = max(estimator.batch_trials for estimator in estimators)
    for run in range(len(scenario.runs)):
        parts: list[list[Measurements]] = [[] for _ in estimators]
        shapes = []
        for x in _filled((batch for trials in points for batch in trials.batches(run, samples)), batch_trials):
            shapes.append((len(x), len(reports)))
            for estimator, outcome, found in zip(estimators, outcomes, parts, strict=True):
                if outcome.error is None:
                    began, plugin_began = time.perf_counter(), plugin_seconds()
                    try:
                        found.append(estimator.run(setup, reports, x, samples.start))
                    except Exception as error:  # any error affects only this estimator's records
                        outcome.error = as_estimator_error(error)
                    outcome.seconds += time.perf_counter() - began
                    outcome.plugin_seconds += plugin_seconds() - plugin_began
            if all(outcome.error for outcome in outcomes):
                return outcomes
        signals, phases = [trials.scenario.runs[run] for trials in points], [trials.phases for trials in points]
        truths: dict[bytes, Measurements] = {}
        for estimator, outcome, found in zip(estimators, outcomes, parts, strict=True):
            if outcome.error is None:
                times = estimator.instants(setup, reports)
                if (key := times.tobytes()) not in truths:
                    truths[key] = stacked_truth(signals, times, phases, points[0].conditions.phases)
                outcome.runs.append(Run(times, concatenated(found, shapes), truths[key]))
    return outcomes


def _filled(batches: Iterable[Floats], trials: int) -> Iterator[Floats]:
    """The same records in the same order, with batches joined until they are half full and hold so many trials."""
    waiting: list[Floats] = []
    size = 0
    for batch in batches:
        waiting.append(batch)
        size += batch.size
        has_enough_trials = size >= min(trials * batch[0].size, _MOST_SAMPLES)
        if 2 * size >= _BATCH_SAMPLES and has_enough_trials:
            yield _as_one(waiting)
            waiting, size = [], 0
    if waiting:
        yield _as_one(waiting)


def _as_one(batches: Sequence[Floats]) -> Floats:
    x = batches[0] if len(batches) == 1 else np.concatenate(batches)
    x.flags.writeable = False  # the next estimator gets the same array
    return x

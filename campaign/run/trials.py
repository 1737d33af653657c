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
    """Convert any exception to an `EstimatorError`. An unexpected one keeps the last two frames of its traceback."""
    if isinstance(error, EstimatorError):
        return error
    if isinstance(error, WorkError | SignalError):
        return EstimatorError(str(error))
    where = traceback.format_list(traceback.extract_tb(error.__traceback__)[-2:])
    return EstimatorError("".join([*traceback.format_exception_only(error), *where]).rstrip())


class Trials:
    """A range of trials of one test point. It makes their sampled waveforms, and runs estimators on them."""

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
        """Prepare the trials with the numbers in `trials`, at one point of a test, and draw their initial phases.

        If `phases` or `hardware` is given, it replaces the initial phases or the hardware errors that each trial would
        draw.
        """
        self._hardware = hardware
        self.scenario = test.scenario(point)
        self.setup = setup
        self.conditions = conditions
        self._acquisition = acquisition
        self._trials = trials
        self._streams = Streams(conditions.seed, point, setup.sampling_rate)
        self.phases = phases or conditions.initial_phases(self._streams, trials, len(self.scenario.runs[0].tones))

    def batches(self, run: int, samples: range) -> Iterator[Floats]:
        """Yield the sampled waveforms, a few trials at a time, in arrays of shape (trials, phases, samples).

        `run` chooses among the point's signals, such as the shifts of a step. `samples` are the sample numbers to make.
        """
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
        """Run each estimator on the trials, and return the estimates or the error of each."""
        return estimate_together([self], estimators)


def estimate_together(points: Sequence[Trials], estimators: Sequence[Estimator]) -> list[Estimates]:
    """Run each estimator on the trials of several points at once, and return the estimates or the error of each.

    The estimates have a row for each trial of each point, in order. The points must have the same setup, the same
    reports and the same number of runs.
    """
    setup = points[0].setup
    scenario = points[0].scenario
    reports = scenario.reports
    needs = [estimator.samples(setup, reports) for estimator in estimators]
    samples = range(min(need.start for need in needs), max(need.stop for need in needs))
    batch_trials = max(estimator.batch_trials for estimator in estimators)
    outcomes = [Estimates() for _ in estimators]

    for run in range(len(scenario.runs)):
        by_estimator: list[list[Measurements]] = [[] for _ in estimators]
        shapes = []
        batches = (batch for trials in points for batch in trials.batches(run, samples))
        for x in _join_small_batches(batches, batch_trials):
            shapes.append((len(x), len(reports)))
            for estimator, outcome, estimates in zip(estimators, outcomes, by_estimator, strict=True):
                if outcome.error is None:
                    began = time.perf_counter()
                    plugin_began = plugin_seconds()
                    try:
                        estimates.append(estimator.run(setup, reports, x, samples.start))
                    except Exception as error:  # any error affects only this estimator's records
                        outcome.error = as_estimator_error(error)
                    outcome.seconds += time.perf_counter() - began
                    outcome.plugin_seconds += plugin_seconds() - plugin_began
            if all(outcome.error for outcome in outcomes):
                return outcomes

        signals = [trials.scenario.runs[run] for trials in points]
        phases = [trials.phases for trials in points]
        truth_by_times: dict[bytes, Measurements] = {}  # most estimators report at the same instants
        for estimator, outcome, estimates in zip(estimators, outcomes, by_estimator, strict=True):
            if outcome.error is None:
                times = estimator.instants(setup, reports)
                key = times.tobytes()
                if key not in truth_by_times:
                    truth_by_times[key] = stacked_truth(signals, times, phases, points[0].conditions.phases)
                outcome.runs.append(Run(times, concatenated(estimates, shapes), truth_by_times[key]))
    return outcomes


def _join_small_batches(batches: Iterable[Floats], trials: int) -> Iterator[Floats]:
    """Join consecutive batches of waveforms until each is at least half the usual size and has `trials` trials.

    The waveforms keep their order. A very large batch is not joined further just to reach `trials`.
    """
    waiting: list[Floats] = []
    size = 0
    for batch in batches:
        waiting.append(batch)
        size += batch.size
        has_enough_trials = size >= min(trials * batch[0].size, _MOST_SAMPLES)
        if 2 * size >= _BATCH_SAMPLES and has_enough_trials:
            yield _read_only_concatenation(waiting)
            waiting = []
            size = 0
    if waiting:
        yield _read_only_concatenation(waiting)


def _read_only_concatenation(batches: Sequence[Floats]) -> Floats:
    x = batches[0] if len(batches) == 1 else np.concatenate(batches)
    x.flags.writeable = False  # the next estimator gets the same array
    return x

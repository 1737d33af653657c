"""Counting what code costs on its target, under the signals that may make it work hardest.

Those are the signals of the class's whole suite, and of any other test in the spec. Some points of each test are always
counted, and the rest while a budget of instructions lasts. The code's start-up is not counted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from campaign.estimators.latency import declared_look_ahead
from campaign.plugins.adapter import Plugin
from campaign.plugins.c.target.processor import Processor
from campaign.plugins.code import EstimatorError
from campaign.plugins.counting import Calls, CountingBundle
from campaign.run.latency.suite import reports_to_try, suite_test
from campaign.run.search.unit import SearchUnit, cell_of
from campaign.run.trials import Trials, as_estimator_error
from campaign.standard.kind import Point
from campaign.standard.registry import Test
from campaign.standard.steady import Frequency
from campaign.store.format.findings import Case, Cost, Finding, SuiteSignal

_BUDGET = 100_000_000
"""The instructions to count for the points that are always tried, and then as many again for the others."""
_FEWEST_REPORTS, _MOST_REPORTS = 2, 1000
_STEADY_SECONDS = 2
"""The nominal tone runs this long, since code may have work that comes once a second."""


@dataclass(frozen=True)
class CostUnit(SearchUnit):
    """The count for one configuration. Its own test is that of latency."""

    others: Sequence[tuple[Test, Sequence[Point]]] = ()
    """The spec's other tests, with their points."""


class _Signal(NamedTuple):
    test: Test
    point: Point
    reports: range

    def named(self) -> SuiteSignal:
        return SuiteSignal(kind=self.test.kind.name, point=dict(self.point))


def count_cost(unit: CostUnit) -> Finding:
    try:
        count = _Count(unit)
        count.run()
        return unit.blank.model_copy(update={"cost": count.cost(), "worst": count.latency()})
    except Exception as error:  # any error affects only this count
        return unit.failed(str(as_estimator_error(error)))


def longest_wait(calls: Calls, processor: Processor, sampling_rate: float) -> float:
    """Return the longest time (s) from a report's last sample to the end of its call, after the first report.

    A call begins once its last sample has come and the call before it has ended.
    """
    first, is_read = calls.completing[0] + 1, set(calls.completing.tolist())
    longest = busy_until = 0.0
    for number in range(first, len(calls.starts)):
        ready = (calls.starts[number] - calls.starts[first]) / sampling_rate
        busy_until = max(ready, busy_until) + processor.seconds_for(calls.instructions[number])
        if number in is_read:
            longest = max(longest, busy_until - ready)
    return float(longest)


class _Count:
    def __init__(self, unit: CostUnit) -> None:
        spec = unit.estimator_spec
        assert spec.code and spec.processor
        self._unit, self._cell, self._processor = unit, cell_of(unit), spec.processor
        self._bundle = CountingBundle(spec.code, spec.files, spec.version)
        self._estimator = Plugin.model_validate(spec.parameters).calling(self._bundle, self._cell.setup, spec.code)
        self._most: dict[str, tuple[float, _Signal]] = {}
        """The greatest value of each figure so far, with its signal."""
        self._spent = self._counted = self._in_double_library = 0.0

    def run(self) -> None:
        rules = self._unit.test.rules
        tone = {"frequency": rules.nominal_frequency, "magnitude": 1.0}
        self._count(_Signal(suite_test(rules, Frequency.name), tone, range(_STEADY_SECONDS * rules.reporting_rate)))
        chosen, others = list(self._signals(only_chosen=True)), list(self._signals(only_chosen=False))
        affordable = int(_BUDGET / len(chosen) / max(1.0, self._most["instructions"][0]))
        reports = min(max(affordable, _FEWEST_REPORTS), _MOST_REPORTS)
        for signal in chosen:
            self._count(_shortened(signal, reports))
        self._spent = 0
        for k in np.random.Generator(np.random.PCG64(0)).permutation(len(others)):
            if self._spent < _BUDGET and others[k] not in chosen:
                self._count(_shortened(others[k], reports))

    def _signals(self, *, only_chosen: bool) -> Iterator[_Signal]:
        rules, cell = self._unit.test.rules, self._cell
        suite = [suite_test(rules, name) for name in rules.suite if name != self._unit.test.kind.name]
        tests = [(test, test.kind.points(rules)) for test in suite]
        tests += [(test, list(points)) for test, points in self._unit.others if (test, list(points)) not in tests]
        for test, points in tests:
            if only_chosen:
                points = test.kind.some_of(points, cell.conditions, cell.setup.sampling_rate)
            for point in points:
                yield _Signal(test, point, reports_to_try(test, point))

    def _count(self, signal: _Signal) -> None:
        calls = self._calls(signal)
        self._spent += calls.instructions.sum()
        self._note("stack", calls.stack, signal)
        self._note("heap", calls.heap, signal)
        if not len(calls.completing):  # one call takes the whole record
            samples = len(self._estimator.samples(self._cell.setup, _with_one_before(signal.reports)))
            intervals = samples / self._cell.setup.sampling_rate * self._cell.setup.reporting_rate
            self._note("instructions", calls.instructions.sum() / intervals, signal)
            scored = slice(None)
        else:
            so_far = np.cumsum(calls.instructions)[calls.completing]
            self._note("instructions", np.diff(so_far).max(), signal)
            scored = slice(calls.completing[0] + 1, None)
        self._counted += calls.instructions[scored].sum()
        self._in_double_library += calls.in_double_library[scored].sum()
        if self._processor.clock:
            self._note("wait", longest_wait(calls, self._processor, self._cell.setup.sampling_rate), signal)

    def _calls(self, signal: _Signal) -> Calls:
        """Run a signal's reports, and the one before them, at which the first interval begins."""
        cell, reports = self._cell, _with_one_before(signal.reports)
        samples = self._estimator.samples(cell.setup, reports)
        trials = Trials(signal.test, signal.point, cell.conditions, cell.acquisition, cell.setup, range(1))
        self._estimator.run(cell.setup, reports, next(trials.batches(0, samples)), samples.start)
        calls = self._bundle.calls
        return calls._replace(completing=calls.completing[-len(reports) :])  # the others are of the lead-in

    def _note(self, figure: str, value: float, signal: _Signal) -> None:
        if figure not in self._most or value > self._most[figure][0]:
            self._most[figure] = float(value), signal

    def cost(self) -> Cost:
        if not self._counted:
            raise EstimatorError("build.measure: the code calls none of those functions once it has started; add one")
        (instructions, hardest), footprint = self._most["instructions"], self._bundle.calls.footprint
        return Cost(
            instructions=round(instructions),
            hardest=hardest.named(),
            share_in_double_library=self._in_double_library / self._counted,
            time_to_compute=self._most["wait"][0] if self._processor.clock else None,
            flash=footprint.flash,
            ram=footprint.variables + int(self._most["heap"][0]),
            stack=int(self._most["stack"][0]),
            compiler=footprint.compiler,
        )

    def latency(self) -> dict[str, Case]:
        """With a clock, return the latency that includes the time to compute, as a finding's worst case."""
        if not self._processor.clock:
            return {}
        cell, (wait, signal) = self._cell, self._most["wait"]
        declared = declared_look_ahead(cell.estimator, cell.setup)
        values = cell.test.kind.estimator_values(
            cell.estimator, cell.setup, cell.conditions, cell.acquisition, lambda: declared
        )
        return {"latency": Case(value=values["latency"] + wait, point={}, trial=0, fine=True, signal=signal.named())}


def _with_one_before(reports: range) -> range:
    return range(reports.start - 1, reports.stop)


def _shortened(signal: _Signal, most: int) -> _Signal:
    """Keep the reports around a signal's middle, where a step has its event."""
    first = max(0, (len(signal.reports) - most) // 2)
    return signal._replace(reports=signal.reports[first : first + most])

"""Counting the instructions and memory that C code needs on its emulated processor, under its hardest signals.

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
"""The instructions to emulate for each test's main points. As many again are allowed for the other points."""
_FEWEST_REPORTS = 2
_MOST_REPORTS = 1000
_STEADY_SECONDS = 2
"""The nominal tone runs this long, since code may have work that comes once a second."""


@dataclass(frozen=True)
class CostUnit(SearchUnit):
    """The work of counting one configuration's cost on its target processor. Its `test` is the latency test."""

    others: Sequence[tuple[Test, Sequence[Point]]] = ()
    """The spec's other tests, with their points."""


class _Signal(NamedTuple):
    """A test signal to count under: one point of a test, and the reports to run."""

    test: Test
    point: Point
    reports: range

    def named(self) -> SuiteSignal:
        """Return the test's kind and the point, in the form that a finding stores."""
        return SuiteSignal(kind=self.test.kind.name, point=dict(self.point))


class _Peak(NamedTuple):
    """The greatest value of one figure so far, such as the stack's size, and the signal that caused it."""

    value: float
    signal: _Signal


def count_cost(unit: CostUnit) -> Finding:
    """Count a configuration's instructions and memory on its target. An error is returned in the finding."""
    try:
        count = _Count(unit)
        count.run()
        return unit.blank.model_copy(update={"cost": count.cost(), "worst": count.latency()})
    except Exception as error:  # any error affects only this count
        return unit.failed(str(as_estimator_error(error)))


def longest_wait(calls: Calls, processor: Processor, sampling_rate: float) -> float:
    """Return the longest time (s) from the arrival of a report's last sample until the processor has computed it.

    `calls` has the emulator's counts for each call of the C code. A call begins once its last sample has come and the
    call before it has ended. Calls up to the first report are left out, as the code's start-up.
    """
    first_call = calls.completing[0] + 1
    completes_a_report = set(calls.completing.tolist())
    longest = 0.0
    busy_until = 0.0
    for call in range(first_call, len(calls.starts)):
        ready = (calls.starts[call] - calls.starts[first_call]) / sampling_rate
        busy_until = max(ready, busy_until) + processor.seconds_for(calls.instructions[call])
        if call in completes_a_report:
            longest = max(longest, busy_until - ready)
    return float(longest)


class _Count:
    """Runs one configuration's code on the emulator under many signals, and keeps the greatest cost of each sort."""

    def __init__(self, unit: CostUnit) -> None:
        """Set up the unit's C code to run on an emulator that counts its instructions and memory."""
        spec = unit.estimator_spec
        assert spec.code and spec.processor
        self._unit = unit
        self._cell = cell_of(unit)
        self._processor = spec.processor
        self._bundle = CountingBundle(spec.code, spec.files, spec.version)
        self._estimator = Plugin.model_validate(spec.parameters).calling(self._bundle, self._cell.setup, spec.code)
        self._peaks: dict[str, _Peak] = {}
        """The greatest value so far of "instructions", "stack", "heap" and "wait"."""
        self._spent = 0.0
        """The instructions that have been charged to the budget."""
        self._counted = 0.0
        """All instructions so far, without the code's start-up."""
        self._in_double_library = 0.0
        """The part of `_counted` that was spent in software routines for double precision."""

    def run(self) -> None:
        """Count the code's cost under a nominal tone, and then at each test's main points.

        The other points follow in random order, until a fixed number of instructions (`_BUDGET`) has been emulated.
        """
        rules = self._unit.test.rules
        tone = {"frequency": rules.nominal_frequency, "magnitude": 1.0}
        self._count(_Signal(suite_test(rules, Frequency.name), tone, range(_STEADY_SECONDS * rules.reporting_rate)))

        main_signals = list(self._signals(only_main=True))
        all_signals = list(self._signals(only_main=False))
        affordable = int(_BUDGET / len(main_signals) / max(1.0, self._peaks["instructions"].value))
        reports = min(max(affordable, _FEWEST_REPORTS), _MOST_REPORTS)
        for signal in main_signals:
            self._count(_shortened(signal, reports))

        self._spent = 0
        for index in np.random.Generator(np.random.PCG64(0)).permutation(len(all_signals)):
            if self._spent < _BUDGET and all_signals[index] not in main_signals:
                self._count(_shortened(all_signals[index], reports))

    def _signals(self, *, only_main: bool) -> Iterator[_Signal]:
        """Yield the signals of the standard's suite and of the spec's other tests. With `only_main`, a few of each."""
        rules = self._unit.test.rules
        cell = self._cell
        suite = [suite_test(rules, name) for name in rules.suite if name != self._unit.test.kind.name]
        tests = [(test, test.kind.points(rules)) for test in suite]
        tests += [(test, list(points)) for test, points in self._unit.others if (test, list(points)) not in tests]
        for test, points in tests:
            if only_main:
                points = test.kind.some_of(points, cell.conditions, cell.setup.sampling_rate)
            for point in points:
                yield _Signal(test, point, reports_to_try(test, point))

    def _count(self, signal: _Signal) -> None:
        """Run one signal on the emulator, and note what it costs.

        The figures are the stack, the heap, the instructions per reporting interval, and the longest wait from a
        report's last sample to its result.
        """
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
        """Run the code on a signal, and return the emulator's counts for each call.

        One more report is run before the signal's first, since the first reporting interval begins there.
        """
        cell = self._cell
        reports = _with_one_before(signal.reports)
        samples = self._estimator.samples(cell.setup, reports)
        trials = Trials(signal.test, signal.point, cell.conditions, cell.acquisition, cell.setup, range(1))
        self._estimator.run(cell.setup, reports, next(trials.batches(0, samples)), samples.start)
        calls = self._bundle.calls
        return calls._replace(completing=calls.completing[-len(reports) :])  # the others are of the lead-in

    def _note(self, figure: str, value: float, signal: _Signal) -> None:
        """Keep a figure's value, with its signal, if it is the greatest so far."""
        if figure not in self._peaks or value > self._peaks[figure].value:
            self._peaks[figure] = _Peak(float(value), signal)

    def cost(self) -> Cost:
        """Return the greatest instructions, time and memory over all the signals that were run."""
        if not self._counted:
            raise EstimatorError("build.measure: the code calls none of those functions once it has started; add one")
        instructions, hardest = self._peaks["instructions"]
        footprint = self._bundle.calls.footprint
        return Cost(
            instructions=round(instructions),
            hardest=hardest.named(),
            share_in_double_library=self._in_double_library / self._counted,
            time_to_compute=self._peaks["wait"].value if self._processor.clock else None,
            flash=footprint.flash,
            ram=footprint.variables + int(self._peaks["heap"].value),
            stack=int(self._peaks["stack"].value),
            compiler=footprint.compiler,
        )

    def latency(self) -> dict[str, Case]:
        """Return the latency with the longest time to compute added, as a finding's worst case.

        The result is empty if the processor's clock rate is not given.
        """
        if not self._processor.clock:
            return {}
        cell = self._cell
        wait, signal = self._peaks["wait"]
        declared = declared_look_ahead(cell.estimator, cell.setup)
        values = cell.test.kind.estimator_values(
            cell.estimator, cell.setup, cell.conditions, cell.acquisition, lambda: declared
        )
        return {"latency": Case(value=values["latency"] + wait, point={}, trial=0, fine=True, signal=signal.named())}


def _with_one_before(reports: range) -> range:
    """Extend a range of report numbers by one report at its start."""
    return range(reports.start - 1, reports.stop)


def _shortened(signal: _Signal, most: int) -> _Signal:
    """Cut a signal to at most `most` reports around its middle, where a step has its event."""
    first = max(0, (len(signal.reports) - most) // 2)
    return signal._replace(reports=signal.reports[first : first + most])

"""The worst latency over the suite's signals, the hardware's tolerances, and a laboratory's run of reports."""

from collections.abc import Iterator
from dataclasses import replace

from campaign.estimators.latency import LABORATORY_REPORTS
from campaign.run.latency.look_ahead import GENTLE, REVERSAL, STEP, LookAhead
from campaign.run.latency.record import Record
from campaign.run.search.cell import Cell
from campaign.signals.hardware import Hardware, most_unbalanced
from campaign.standard.kind import Point
from campaign.standard.registry import KINDS, Test
from campaign.standard.rules import Rules
from campaign.standard.steady import Frequency
from campaign.store.format.findings import Case, SuiteSignal

_FIRST_REPORTS, _STEADY_REPORTS = 32, 8
_REPORTS_AROUND_A_STEP = 10
_FEW_CALLS, _MANY_CALLS = 16, 128


def worst_latency(cell: Cell) -> Case:
    """Measure the latency (s) of a cell's estimator. The result depends on the cell alone."""
    cell, found = cell.with_ideal_hardware(), worst_look_ahead(cell)
    values = cell.test.kind.estimator_values(
        cell.estimator, cell.setup, cell.conditions, cell.acquisition, lambda: found.samples
    )
    worst = found.record or _nominal_tone(cell, _FIRST_REPORTS)
    signal = SuiteSignal(kind=worst.test.name, point=dict(worst.point))
    return Case(value=values["latency"], point={}, trial=0, signal=signal, hardware=worst.cell.hardware)


def worst_look_ahead(cell: Cell) -> LookAhead:
    """Find how far a cell's estimator looks ahead, with ideal hardware and at the corners of the tolerances."""
    cell, found = cell.with_ideal_hardware(), LookAhead(cell)
    _scan_suite(found, cell)
    if tolerances := cell.acquisition.tolerances:
        corners = Hardware.corners(tolerances, cell.conditions.phases)
        for corner in corners:
            _scan_briefly(found, _nominal_tone(replace(cell, hardware=corner), _STEADY_REPORTS))
        for corner in dict.fromkeys([corners[0], corners[-1], most_unbalanced(corners)]):
            _scan_suite(found, replace(cell, hardware=corner))
    return found


def _nominal_tone(cell: Cell, reports: int) -> Record:
    rules = cell.test.rules
    tone = {"frequency": rules.nominal_frequency, "magnitude": 1.0}
    return Record(cell, suite_test(rules, Frequency.name), tone, range(reports))


def _scan_suite(found: LookAhead, cell: Cell) -> None:
    _scan_alignments(found, _nominal_tone(cell, _FIRST_REPORTS))
    for record in _suite_records(cell):
        _scan_briefly(found, record)


def _scan_briefly(found: LookAhead, record: Record) -> None:
    """Try a signal in few calls, and then closely if it makes the code look further ahead."""
    further = found.scan(record, STEP, 1 if record.test.kind.is_steady else _FEW_CALLS)
    if found.scan(record, GENTLE, 1) or further:
        _scan_closely(found, record)


def _scan_closely(found: LookAhead, record: Record) -> None:
    """Try every alignment under a signal that makes the code look further ahead than the others do."""
    if record.test.kind.dwells:
        _scan_alignments(found, record)
    else:
        for run in range(len(record.test.scenario(record.point).runs)):
            found.scan(replace(record, run=run), STEP, _MANY_CALLS)


def _scan_alignments(found: LookAhead, record: Record) -> None:
    """Try a laboratory's run of reports. Short records come first, since they find most at little cost."""
    first = replace(record, reports=range(_FIRST_REPORTS))
    found.scan(first, STEP, 1, range(1))
    varies = found.scan(first, STEP, _FIRST_REPORTS)
    for disturbance in (GENTLE, REVERSAL):
        if found.scan(first, disturbance, 2):
            found.scan(first, disturbance, _FIRST_REPORTS)
    whole = replace(record, reports=LABORATORY_REPORTS)
    if not varies:
        varies = found.scan(whole, STEP, _FEW_CALLS)
    if varies:  # the code works in blocks, so it is worth many calls to leave no report out
        found.scan(whole, STEP, _MANY_CALLS)


def suite_test(rules: Rules, kind: str) -> Test:
    """Return the test of this kind with the standard's settings."""
    return Test(kind, rules, KINDS[kind].model_construct().resolved(rules))


def _suite_records(cell: Cell) -> Iterator[Record]:
    """Yield signals from across the range of each of the suite's tests."""
    rules = cell.test.rules
    for test in (suite_test(rules, name) for name in rules.suite if name != cell.test.kind.name):
        for point in test.kind.some_of(test.kind.points(rules), cell.conditions, cell.setup.sampling_rate):
            yield Record(cell, test, point, reports_to_try(test, point))


def reports_to_try(test: Test, point: Point) -> range:
    """Choose as few of a point's reports as show all that its signal does."""
    kind, reports = test.kind, test.kind.reports(test.rules, point)
    if kind.is_steady:
        return reports[:_STEADY_REPORTS]
    if kind.has_event:
        middle = len(reports) // 2
        return reports[middle - _REPORTS_AROUND_A_STEP : middle + _REPORTS_AROUND_A_STEP]
    if kind.dwells:  # a modulation: one second, which is at least a cycle of the fastest
        return reports[: test.rules.reporting_rate]
    return reports

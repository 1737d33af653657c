"""Measuring an estimator's worst latency, over the standard's test signals and the hardware's tolerances.

It covers as many consecutive reports as a test laboratory would record, since they may differ in latency.
"""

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

_FIRST_REPORTS = 32
"""The number of reports in the short record that is tried before one of full length."""
_STEADY_REPORTS = 8
_REPORTS_AROUND_A_STEP = 10
_FEW_CALLS = 16
_MANY_CALLS = 128


def worst_latency(cell: Cell) -> Case:
    """Measure the worst latency (s) of a cell's estimator, and name the signal and hardware that cause it.

    The result depends on the cell alone.
    """
    look_ahead = worst_look_ahead(cell)
    cell = cell.with_ideal_hardware()
    values = cell.test.kind.estimator_values(
        cell.estimator, cell.setup, cell.conditions, cell.acquisition, lambda: look_ahead.samples
    )
    worst = look_ahead.record or _nominal_tone(cell, _FIRST_REPORTS)
    signal = SuiteSignal(kind=worst.test.name, point=dict(worst.point))
    return Case(value=values["latency"], point={}, trial=0, signal=signal, hardware=worst.cell.hardware)


def worst_look_ahead(cell: Cell) -> LookAhead:
    """Find how many samples after a report's time tag a cell's estimator reads, at most.

    It is tried with ideal hardware, and with the errors of the clock and the channels at the ends of their tolerances.
    """
    look_ahead = LookAhead(cell)
    cell = cell.with_ideal_hardware()
    _scan_suite(look_ahead, cell)
    if tolerances := cell.acquisition.tolerances:
        corners = Hardware.corners(tolerances, cell.conditions.phases)
        for corner in corners:
            _scan_briefly(look_ahead, _nominal_tone(replace(cell, hardware=corner), _STEADY_REPORTS))
        for corner in dict.fromkeys([corners[0], corners[-1], most_unbalanced(corners)]):
            _scan_suite(look_ahead, replace(cell, hardware=corner))
    return look_ahead


def _nominal_tone(cell: Cell, reports: int) -> Record:
    """Return a record of a steady tone at the nominal frequency and magnitude, with the given number of reports."""
    rules = cell.test.rules
    tone = {"frequency": rules.nominal_frequency, "magnitude": 1.0}
    return Record(cell, suite_test(rules, Frequency.name), tone, range(reports))


def _scan_suite(look_ahead: LookAhead, cell: Cell) -> None:
    """Raise `look_ahead` to the furthest that a cell's estimator reads past a time tag in the standard's tests."""
    _scan_every_report(look_ahead, _nominal_tone(cell, _FIRST_REPORTS))
    for record in _suite_records(cell):
        _scan_briefly(look_ahead, record)


def _scan_briefly(look_ahead: LookAhead, record: Record) -> None:
    """Check in a few calls whether one signal makes the estimator read further ahead than `look_ahead` says.

    If it does, measure that signal closely. The signal's samples are disturbed by a large amount (STEP), and by one so
    small that code which rejects outliers lets it through (GENTLE).
    """
    further_by_step = look_ahead.scan(record, STEP, calls=1 if record.test.kind.is_steady else _FEW_CALLS)
    further_by_gentle = look_ahead.scan(record, GENTLE, calls=1)
    if further_by_step or further_by_gentle:
        _scan_closely(look_ahead, record)


def _scan_closely(look_ahead: LookAhead, record: Record) -> None:
    """Measure how far ahead the estimator reads under one signal, in many calls, and update `look_ahead`.

    Every report is tried. A step is tried at each of the times at which the test applies it.
    """
    if record.test.kind.dwells:
        _scan_every_report(look_ahead, record)
    else:
        for run in range(len(record.test.scenario(record.point).runs)):
            look_ahead.scan(replace(record, run=run), STEP, _MANY_CALLS)


def _scan_every_report(look_ahead: LookAhead, record: Record) -> None:
    """Raise `look_ahead` to the furthest that any of a long series of reports reads past its time tag.

    Reports may differ in this, as when code processes its samples in blocks. So the series is as long as a test
    laboratory would record. A short series is tried first, since it finds most at little cost.

    A report reads a sample if disturbing that sample changes it. STEP is a large disturbance. GENTLE is small enough to
    pass code that rejects outliers. REVERSAL inverts the signal, which shows even through coarse arithmetic.
    """
    first = replace(record, reports=range(_FIRST_REPORTS))
    look_ahead.scan(first, STEP, calls=1, reports=range(1))
    varies_by_report = look_ahead.scan(first, STEP, calls=_FIRST_REPORTS)
    for disturbance in (GENTLE, REVERSAL):
        if look_ahead.scan(first, disturbance, calls=2):
            look_ahead.scan(first, disturbance, calls=_FIRST_REPORTS)
    whole = replace(record, reports=LABORATORY_REPORTS)
    if not varies_by_report:
        varies_by_report = look_ahead.scan(whole, STEP, calls=_FEW_CALLS)
    if varies_by_report:  # the code works in blocks, so it is worth many calls to leave no report out
        look_ahead.scan(whole, STEP, calls=_MANY_CALLS)


def suite_test(rules: Rules, kind: str) -> Test:
    """Return the test of the named kind, with the standard's settings."""
    return Test(kind, rules, KINDS[kind].model_construct().resolved(rules))


def _suite_records(cell: Cell) -> Iterator[Record]:
    """Yield signals from across the range of each of the suite's tests."""
    rules = cell.test.rules
    for name in rules.suite:
        if name == cell.test.kind.name:
            continue
        test = suite_test(rules, name)
        for point in test.kind.some_of(test.kind.points(rules), cell.conditions, cell.setup.sampling_rate):
            yield Record(cell, test, point, reports_to_try(test, point))


def reports_to_try(test: Test, point: Point) -> range:
    """Choose a short range of a test point's reports that still covers all that its signal does."""
    kind = test.kind
    reports = kind.reports(test.rules, point)
    if kind.is_steady:
        return reports[:_STEADY_REPORTS]
    if kind.has_event:
        middle = len(reports) // 2
        return reports[middle - _REPORTS_AROUND_A_STEP : middle + _REPORTS_AROUND_A_STEP]
    if kind.dwells:  # a modulation: one second, which is at least a cycle of the fastest
        return reports[: test.rules.reporting_rate]
    return reports

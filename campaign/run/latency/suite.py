"""The worst latency over the signals of the standard's suite, and over a laboratory's run of reports."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from campaign.estimators.latency import LABORATORY_REPORTS
from campaign.run.latency.look_ahead import GENTLE, REVERSAL, STEP, LookAhead
from campaign.run.latency.probe import Probe
from campaign.run.search.cell import Cell
from campaign.standard.equivalent_time import Event
from campaign.standard.kind import Dwelling, Point
from campaign.standard.latency import Latency
from campaign.standard.registry import KINDS, Test
from campaign.standard.rules import Rules
from campaign.standard.steady import Frequency, Harmonic, Magnitude, OutOfBand, Phase
from campaign.store.format.findings import Case, SuiteSignal

_FIRST_REPORTS, _STEADY_REPORTS = 32, 8
_REPORTS_AROUND_A_STEP = 10
_POINTS = {Frequency: 9, Magnitude: 3, Phase: 4, Harmonic: 7, OutOfBand: 8}
"""How many of a steady test's points are tried. Of any other test, the two ends are."""
_FEW_CALLS, _MANY_CALLS = 16, 128


def worst_latency(cell: Cell) -> Case:
    """Measure the latency (s) of a cell's estimator. The result depends on the cell alone."""
    rules, found = cell.test.rules, LookAhead(cell)
    tone = {"frequency": rules.nominal_frequency, "magnitude": 1.0}
    nominal = Probe(cell, suite_test(rules, Frequency.name), tone, range(_FIRST_REPORTS))
    _scan_alignments(found, nominal)
    for probe in _probes(cell):
        steady = type(probe.test.kind) in _POINTS
        further = found.scan(probe, STEP, 1 if steady else _FEW_CALLS)
        if found.scan(probe, GENTLE, 1) or further:
            _scan_closely(found, probe)
    worst = found.probe or nominal
    assert isinstance(cell.test.kind, Latency)
    seconds = cell.test.kind.seconds(cell.estimator, cell.setup, found.samples, cell.acquisition)
    return Case(value=seconds, point={}, trial=0, signal=SuiteSignal(kind=worst.test.name, point=dict(worst.point)))


def _scan_closely(found: LookAhead, probe: Probe) -> None:
    """Try every alignment under a signal that makes the code look further ahead than the others do."""
    if isinstance(probe.test.kind, Dwelling):
        _scan_alignments(found, probe)
    else:
        for run in range(len(probe.test.scenario(probe.point).runs)):
            found.scan(replace(probe, run=run), STEP, _MANY_CALLS)


def _scan_alignments(found: LookAhead, probe: Probe) -> None:
    """Try a laboratory's run of reports. Short records come first, since they find most at little cost."""
    first = replace(probe, reports=range(_FIRST_REPORTS))
    found.scan(first, STEP, 1, range(1))
    varies = found.scan(first, STEP, _FIRST_REPORTS)
    for disturbance in (GENTLE, REVERSAL):
        if found.scan(first, disturbance, 2):
            found.scan(first, disturbance, _FIRST_REPORTS)
    whole = replace(probe, reports=LABORATORY_REPORTS)
    if not varies:
        varies = found.scan(whole, STEP, _FEW_CALLS)
    if varies:  # the code works in blocks, so it is worth many calls to leave no report out
        found.scan(whole, STEP, _MANY_CALLS)


def suite_test(rules: Rules, kind: str) -> Test:
    """Return the test of this kind with the standard's settings."""
    return Test(kind, rules, KINDS[kind].model_construct().resolved(rules))


def _probes(cell: Cell) -> Iterator[Probe]:
    """Yield signals from across the range of each of the suite's tests."""
    rules = cell.test.rules
    for test in (suite_test(rules, name) for name in rules.suite if name != cell.test.kind.name):
        kind = test.kind
        for point in _points(cell, test):
            reports = kind.reports(rules, point)
            if type(kind) in _POINTS:
                reports = reports[:_STEADY_REPORTS]
            elif isinstance(kind, Event):
                middle = len(reports) // 2
                reports = reports[middle - _REPORTS_AROUND_A_STEP : middle + _REPORTS_AROUND_A_STEP]
            elif isinstance(kind, Dwelling):  # a modulation: one second, which is at least a cycle of the fastest
                reports = reports[: rules.reporting_rate]
            yield Probe(cell, test, point, reports)


def _points(cell: Cell, test: Test) -> list[Point]:
    points = test.kind.points(test.rules)
    if isinstance(test.kind, Harmonic):
        tones = test.kind.tones
        points = [point for point in points if not cell.conditions.drops(tones(point)[0], cell.setup.sampling_rate)]
    count = min(len(points), _POINTS.get(type(test.kind), 2))
    # Low orders of harmonic matter most, so those are spaced by ratio.
    spaced = np.geomspace if isinstance(test.kind, Harmonic) and points else np.linspace
    return [points[k - 1] for k in np.unique(np.rint(spaced(1, len(points), count)).astype(int))]

"""Comparing a designed filter with the standard's reference model, in a table."""

import math
from dataclasses import replace

import numpy as np

from campaign.design.files import TAPS_FILE, conditions_table, taps_table
from campaign.design.prove import Candidate
from campaign.design.target import Target
from campaign.estimators.latency import declared_latency
from campaign.judge.verdicts import tightest
from campaign.report.wording import against_limit, ratio_text, value_text
from campaign.run.compute import configured
from campaign.run.search.cell import Cell
from campaign.run.search.local_maxima import local_maxima
from campaign.signals.acquisition import Acquisition
from campaign.signals.waveforms import Phases
from campaign.spec.load import load_spec
from campaign.spec.resolved import Group, Spec
from campaign.standard.metrics import METRICS

_STRESS_TESTS = ("unbalance", "distortion")
_DESIGN, _MODEL = 0, 1
"""The positions of the design and of the reference model among the estimators."""


def comparison(target: Target, proven: Candidate) -> list[list[str]]:
    """Return the rows of a table that compares a designed filter's size, cost and errors with the reference model's.

    `proven` is the design, which has passed its tests. The standard's reference model is run only at the tests' listed
    points, with no worst-case search. It gets the same noise and hardware errors, but no `channel_delay`, since it
    cannot correct for that.
    """
    rules, phases = target.rules, target.conditions.phases
    reference = f"reference_{rules.performance_class.lower()}"
    tables = [taps_table(proven.design.taps, str(proven.folder / TAPS_FILE)), {"algorithm": reference}]
    stress = [{"kind": kind} for kind in _STRESS_TESTS if phases == 3 or kind != "unbalance"]
    on_time = replace(target, conditions=replace(target.conditions, channel_delay=None))
    spec = load_spec(conditions_table(on_time) | {"estimator": tables, "test": stress, "suite": True})
    estimator_specs = spec.groups[0].estimators
    setup, designed = estimator_specs[_DESIGN].configure_under(rules)
    _, model = estimator_specs[_MODEL].configure_under(rules)
    model_taps = model.window_length or 0
    # The model's filter runs at the report's sample and at its neighbours, for the differences of the angle.
    # Its symmetry is taken to halve the multiplications, as in the design's code.
    model_filters = model.before + model.after + 2 - model_taps
    model_multiplications = model_filters * (2 if phases == 1 else 4) * (model_taps // 2 + 1)
    multiplications = (proven.firmware.multiplications, model_multiplications)
    model_latency = declared_latency(model, setup) + target.processing_time + max(target.conditions.channel_delays)
    row = tightest(row for verdict in proven.verdicts for row in verdict.rows)
    assert row
    table = [
        ["", "this design", reference],
        ["taps", str(designed.window_length), str(model_taps)],
        ["latency (ms)", *(f"{1e3 * seconds:.1f}" for seconds in (proven.latency, model_latency))],
        ["multiplications/s", *(f"{rules.reporting_rate * count:,}" for count in multiplications)],
        ["tightest test", against_limit(row), _tightest_on_the_grid(spec)],
    ]
    for group in spec.groups:
        if group.test.name in _STRESS_TESTS:
            errors = [_worst_fe(spec, group, estimator) for estimator in (_DESIGN, _MODEL)]
            table.append([f"FE under {group.test.name} (mHz)", *(value_text(error, power=3) for error in errors)])
    return table


def _cell(spec: Spec, group: Group, estimator: int, acquisition: Acquisition) -> Cell:
    """Set up an estimator to run trials of one test, under one setting of the noise and hardware (`acquisition`).

    `estimator` is its position in `group.estimators`.
    """
    built = configured(group.estimators[estimator], group.test.rules, spec.conditions, acquisition)
    return Cell(group.test, group.limits, spec.conditions, acquisition, built.setup, built.estimator)


def _tightest_on_the_grid(spec: Spec) -> str:
    """Run one trial of the reference model at each test point, and describe its largest error relative to a limit."""
    ratios = []
    for group in spec.groups:
        if not group.limits or group.test.name == "latency":
            continue
        for acquisition in spec.acquisitions:
            cell = _cell(spec, group, _MODEL, acquisition)
            for point in group.points:
                values = cell.trials(point, range(1)).values
                for metric, limit in group.limits.items():
                    ratios.append((values[metric][0] / limit, group.test.name, metric))
    ratio, test, metric = max(ratios)
    if math.isinf(ratio):
        return f"{test} {METRICS[metric].title}: never settles"
    return f"{test} {METRICS[metric].title} at {ratio_text(ratio, failed=ratio > 1)} times its limit"


def _worst_fe(spec: Spec, group: Group, estimator: int) -> float:
    """Search a test without noise for the largest frequency error (Hz) of `group.estimators[estimator]`."""
    cell = _cell(spec, group, estimator, Acquisition())
    maxima = local_maxima(cell, group.test.kind.bands(group.test.rules, group.points), thorough=True)
    errors = []
    for maximum in maxima:
        trial = cell.trials(maximum.point, range(1), Phases.repeated(maximum.phases, trials=1))
        errors.append(trial.values["fe"])
    return float(np.max(errors))

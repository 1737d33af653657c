"""What the store does not hold, from running trials again: RMS errors, and the estimates through a step."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from campaign.judge.row import Place
from campaign.quantities import Floats, Measurements
from campaign.report.figures.bounds import cramer_rao
from campaign.report.figures.cells import Cell
from campaign.report.figures.chart import Question
from campaign.report.figures.lines import Part
from campaign.report.figures.values import picked, point_sets
from campaign.run.replay import replay
from campaign.run.rms import rms_errors
from campaign.standard.kind import Point, Run
from campaign.standard.rules import Rules
from campaign.store.reader import Store


def rms_parts(store: Store, cell: Cell, question: Question, axes: Sequence[str]) -> list[Part]:
    group, row = cell.group, cell.row
    found = rms_errors(store, row, group.points, group.trials[: question.trials].tolist())
    noise = row.keys["sampling_rate"], row.subject.acquisition.snr_db, group.conditions.phases
    bounds = [cramer_rao(found.samples, *noise, point.get("magnitude", 1.0)) for point in group.points]
    table = pd.DataFrame(
        {
            "x": [(cell.axes | dict(point))[question.x] for point in group.points],
            "value": found.by_point,
            "bound": [bound.get(row.metric, math.nan) for bound in bounds],
            "fails": False,
            "incomplete": False,
        }
    )
    return [Part(cell, picked(group.points[own[0]], axes), table.iloc[own]) for own in point_sets(group, axes)]


def _level(run: Run, values: Measurements, quantity: str, rules: Rules) -> Floats:
    """The angle is counted from the true one at the first report. What is absent or not finite is inf."""
    assert run.truth.phasor is not None
    given = {"frequency": values.frequency, "rocof": values.rocof}.get(quantity, values.phasor)
    if given is None:
        return np.full(len(run.times), np.inf)
    clock = run.truth.phasor[0, 0] * np.exp(2j * np.pi * rules.nominal_frequency * (run.times - run.times[0]))
    with np.errstate(invalid="ignore"):
        of_phasor = {"magnitude": np.abs(given[0]), "angle": np.angle(given[0] / clock)}
    return np.where(np.isfinite(given[0]), of_phasor.get(quantity, given[0].real), np.inf)


def step_part(store: Store, cell: Cell, point: Point, quantity: str, axes: Sequence[str]) -> Part:
    """One estimated quantity in the first trial."""
    vector = replay(store, replace(cell.row, worst=Place(point, int(cell.group.trials[0]))))
    rules, runs = vector.test.rules, vector.runs[::-1]  # the latest step comes first on the test's time axis

    def level(by_run: Sequence[Measurements]) -> Floats:
        levels = [_level(run, values, quantity, rules) for run, values in zip(runs, by_run, strict=True)]
        return np.stack(levels, axis=-1).ravel()

    # A report that falls between samples is up to half a sample from its place on that axis.
    late = runs[0].times - np.array(vector.test.scenario(point).reports) / rules.reporting_rate
    table = pd.DataFrame(
        {
            "x": np.round(vector.test.kind.times(rules, point) + np.repeat(late, len(runs)), 9),
            "value": level([run.estimates for run in runs]),
            "truth": level([run.truth for run in runs]),
            "fails": False,
            "incomplete": False,
        }
    )
    return Part(cell, picked(point, axes), table)

"""Worst values and their spread, from what the store holds. It is read in slabs."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from campaign.judge.envelopes import envelope
from campaign.judge.group_results import GroupResults, median
from campaign.quantities import Floats
from campaign.report.figures.cells import Cell
from campaign.report.figures.chart import SPREAD, Question
from campaign.report.figures.lines import Part
from campaign.standard.kind import Point


def _quantile(values: Floats, share: float) -> Floats:
    """Along the last axis, of the trials that were computed. But for the median, it is one trial's value."""
    if share == SPREAD["median"]:
        return median(values)
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    rank = np.maximum(np.ceil(share * count - 1e-9).astype(int) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=-1), rank, -1)[..., 0]


def _by_point(group: GroupResults, cells: Sequence[Cell], question: Question) -> Iterator[tuple[Cell, pd.DataFrame]]:
    """For each cell, a row per point of the grid."""
    wanted = {(cell.row.subject.label, cell.row.subject.acquisition): cell for cell in cells}
    for slab in group.slabs(question.metric):
        pieces = []
        for points in slab.parts:
            values = group.read(question.metric, slab, points)
            piece = {"value": np.fmax.reduce(values, axis=2), "incomplete": np.isnan(values).any(axis=2)}
            if question.spread:
                piece |= {name: _quantile(values, share) for name, share in SPREAD.items()}
            pieces.append(piece)
        columns = {name: np.hstack([piece[name] for piece in pieces]) for name in pieces[0]}
        for k, keys in enumerate(group.estimators[slab.estimators]):
            if cell := wanted.get((keys["label"], group.acquisitions[slab.acquisition])):
                yield cell, pd.DataFrame({name: values[k] for name, values in columns.items()})


def _judged(cell: Cell, table: pd.DataFrame, question: Question) -> pd.DataFrame:
    row = cell.row
    limit = row.limit if row.comparable else math.nan
    fails = (table["value"] > limit) | (row.broken & np.isinf(table["value"]))
    # Trials that no spec has asked for are NaN too, and are not missing.
    lacking = table["incomplete"] & (not row.whole)
    table = table.assign(limit=limit, fails=fails, incomplete=lacking | bool(row.search.error) | (not row.comparable))
    if question.relative:
        for name in {"value", "grid_value", "limit", *SPREAD}.intersection(table.columns):
            table[name] /= limit
    first = ["x", "value", "limit", "fails", "incomplete", "found_by"]
    return table[[*first, *(name for name in table if name not in first)]]


def _on_grid(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(grid_value=table["value"], found_by=np.where(table["value"].isna(), "", "grid"), on_grid=True)


def _found(cell: Cell, question: Question, axes: Sequence[str]) -> Iterator[Part]:
    """What the search found, if that is worse than the whole grid."""
    if cell.row.worst and (case := cell.row.worst.case):
        x = (cell.axes | case.point | {"time": case.time or 0.0})[question.x]
        found = {"x": [x], "value": case.value, "found_by": "search", "incomplete": False, "on_grid": False}
        yield Part(cell, picked(case.point, axes), _judged(cell, pd.DataFrame(found), question))


def picked(point: Point, axes: Sequence[str]) -> dict[str, float]:
    return {axis: point[axis] for axis in axes if axis in point}


def point_sets(group: GroupResults, axes: Sequence[str]) -> list[list[int]]:
    """The positions of the points, sorted into those that share a line."""
    sets: dict[tuple[float, ...], list[int]] = {}
    for k, point in enumerate(group.points):
        sets.setdefault(tuple(picked(point, axes).values()), []).append(k)
    return list(sets.values())


def against_axis(group: GroupResults, cells: Sequence[Cell], question: Question, axes: Sequence[str]) -> Iterator[Part]:
    sets, swept = point_sets(group, axes), [point.get(question.x) for point in group.points]
    for cell, table in _by_point(group, cells, question):
        x = swept if question.x in group.kind.axes else cell.axes[question.x]
        judged = _judged(cell, _on_grid(table.assign(x=x)), question)
        for positions in sets:
            yield Part(cell, picked(group.points[positions[0]], axes), judged.iloc[positions])
        yield from _found(cell, question, axes)


def against_time(group: GroupResults, cells: Sequence[Cell], question: Question, axes: Sequence[str]) -> Iterator[Part]:
    labels, sets = [keys["label"] for keys in group.estimators], point_sets(group, axes)
    for positions in sets:
        dataset = group.dataset.isel({group.dataset["duration"].dims[0]: positions}) if sets[1:] else group.dataset
        found = envelope(dataset, "time")
        names = {"value": question.metric} | ({"median": f"{question.metric}_median"} if question.spread else {})
        for cell in cells:
            place = labels.index(cell.row.subject.label), group.acquisitions.index(cell.row.subject.acquisition)
            columns = {key: found[name].values.reshape(*group.shape[:2], -1)[place] for key, name in names.items()}
            table = _on_grid(pd.DataFrame({"x": found["time"].values, "incomplete": True} | columns))
            yield Part(cell, picked(group.points[positions[0]], axes), _judged(cell, table, question))
    for cell in cells:
        yield from _found(cell, question, axes)

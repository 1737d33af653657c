"""The numbers that a plot shows: stored worst values, errors from trials that are run again, and bounds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from campaign.judge.doubt import measured_value
from campaign.judge.envelopes import envelope_of
from campaign.judge.group_results import GroupResults, median
from campaign.judge.limits import exceeds
from campaign.judge.row import Place
from campaign.quantities import Floats, Measurements
from campaign.report.figures.chart import SPREAD, PlotCell, PlotOptions
from campaign.report.figures.lines import LinePart
from campaign.run.replay import replay, rms_errors
from campaign.standard.kind import Point, Run
from campaign.standard.rules import Rules
from campaign.store.reader import Store

_FEWEST_SAMPLES = 3


def cramer_rao(samples: int, sampling_rate: float, snr_db: float, phases: int, magnitude: float) -> dict[str, float]:
    """Bound each RMS error for a tone of unknown magnitude, angle, frequency and ROCOF, at the centre of N samples.

    With s = phases * magnitude^2 * 10^(snr_db / 10), the diagonal of the inverse Fisher matrix is

        var(magnitude) / magnitude^2 = 1 / (s N)
        var(angle)     = 3 (3 N^2 - 7) / (4 (N^2 - 4) s N)
        var(frequency) = 3 fs^2 / (pi^2 s N (N^2 - 1))
        var(ROCOF)     = 180 fs^4 / (pi^2 s N (N^2 - 1) (N^2 - 4))

    That is exact for three phases. For one, it neglects the negative frequency's image. Without noise there is none.
    """
    n, fs = samples, sampling_rate
    if n < _FEWEST_SAMPLES or not math.isfinite(snr_db) or not magnitude:
        return {}
    relative = 1 / (phases * magnitude**2 * 10 ** (snr_db / 10) * n)
    angle = relative * 3 * (3 * n**2 - 7) / (4 * (n**2 - 4))
    variances = {
        "tve": 100**2 * (relative + angle),
        "magnitude_error": magnitude**2 * relative,
        "phase_error": angle,
        "fe": relative * 3 * fs**2 / (math.pi**2 * (n**2 - 1)),
        "rfe": relative * 180 * fs**4 / (math.pi**2 * (n**2 - 1) * (n**2 - 4)),
    }
    return {name: math.sqrt(variance) for name, variance in variances.items()}


def rms_parts(store: Store, cell: PlotCell, options: PlotOptions, axes: Sequence[str]) -> list[LinePart]:
    group, row = cell.group, cell.row
    found = rms_errors(store, row, group.points, group.trials[: options.trials].tolist())
    noise = row.keys["sampling_rate"], row.configuration.acquisition.snr_db, group.conditions.phases
    bounds = [cramer_rao(found.window, *noise, point.get("magnitude", 1.0)) for point in group.points]
    table = pd.DataFrame(
        {
            "x": [(cell.axes | dict(point))[options.x] for point in group.points],
            "value": found.by_point,
            "bound": [bound.get(row.metric, math.nan) for bound in bounds],
            "bound_cycles": row.keys["cycles"] if found.window else math.nan,
            "fails": False,
            "incomplete": False,
        }
    )
    return [LinePart(cell, picked(group.points[own[0]], axes), table.iloc[own]) for own in point_sets(group, axes)]


def _level(run: Run, values: Measurements, quantity: str, rules: Rules) -> Floats:
    """Return a quantity at each report, inf if absent or not finite. Angles count from the first true one."""
    assert run.truth.phasor is not None
    given = {"frequency": values.frequency, "rocof": values.rocof}.get(quantity, values.phasor)
    if given is None:
        return np.full(len(run.times), np.inf)
    clock = run.truth.phasor[0, 0] * np.exp(2j * np.pi * rules.nominal_frequency * (run.times - run.times[0]))
    with np.errstate(invalid="ignore"):
        of_phasor = {"magnitude": np.abs(given[0]), "angle": np.angle(given[0] / clock)}
    return np.where(np.isfinite(given[0]), of_phasor.get(quantity, given[0].real), np.inf)


def estimate_part(store: Store, cell: PlotCell, point: Point, quantity: str, axes: Sequence[str]) -> LinePart:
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
    if quantity == "angle":
        table = _unwrapped(_from_one_start(table, runs, rules))
    return LinePart(cell, picked(point, axes), table)


def _from_one_start(angles: pd.DataFrame, runs: Sequence[Run], rules: Rules) -> pd.DataFrame:
    """Count all runs' angles from the first time on the axis. Off nominal, the angle turns until a later run begins."""
    assert runs[0].truth.frequency is not None
    deviation = runs[0].truth.frequency[0, 0] - rules.nominal_frequency
    starts = angles["x"].to_numpy()[: len(runs)]
    turned = np.tile(2 * np.pi * deviation * (starts - starts[0]), len(runs[0].times))
    return angles.assign(truth=angles["truth"] + turned, value=angles["value"] + turned)


def _unwrapped(angles: pd.DataFrame) -> pd.DataFrame:
    """Let the true angle run on beyond half a turn, and put each estimate in the turn that is nearest to it."""
    truth, value = np.unwrap(angles["truth"]), angles["value"].to_numpy()
    turns = np.where(np.isfinite(value), np.rint((truth - value) / (2 * np.pi)), 0)
    return angles.assign(truth=truth, value=value + 2 * np.pi * turns)


def _quantile(values: Floats, share: float) -> Floats:
    """Take a quantile of the computed trials, along the last axis. All but the median are one trial's value."""
    if share == SPREAD["median"]:
        return median(values)
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    rank = np.maximum(np.ceil(share * count - 1e-9).astype(int) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=-1), rank, -1)[..., 0]


def _by_point(
    group: GroupResults, cells: Sequence[PlotCell], options: PlotOptions
) -> Iterator[tuple[PlotCell, pd.DataFrame]]:
    """For each cell, a row per point of the grid."""
    wanted = {(cell.row.configuration.label, cell.row.configuration.acquisition): cell for cell in cells}
    for slab in group.slabs(options.metric):
        pieces = []
        for points in slab.parts:
            values = group.read(options.metric, slab, points)
            piece = {"value": np.fmax.reduce(values, axis=2), "incomplete": np.isnan(values).any(axis=2)}
            if options.spread:
                piece |= {name: _quantile(values, share) for name, share in SPREAD.items()}
            pieces.append(piece)
        columns = {name: np.hstack([piece[name] for piece in pieces]) for name in pieces[0]}
        for k, keys in enumerate(group.estimators[slab.estimators]):
            if cell := wanted.get((keys["label"], group.acquisitions[slab.acquisition])):
                yield cell, pd.DataFrame({name: values[k] for name, values in columns.items()})


def _judged(cell: PlotCell, table: pd.DataFrame, options: PlotOptions) -> pd.DataFrame:
    row = cell.row
    limit = row.limit if row.comparable else math.nan
    fails = exceeds(table["value"].to_numpy(), limit) | (row.broken & np.isinf(table["value"]))
    # Trials that no spec has asked for are NaN too, and are not missing.
    lacking = table["incomplete"] & (not row.whole)
    table = table.assign(limit=limit, fails=fails, incomplete=lacking | bool(row.search.error) | (not row.comparable))
    if options.relative:
        for name in {"value", "grid_value", "limit", *SPREAD}.intersection(table.columns):
            table[name] /= limit
    first = ["x", "value", "limit", "fails", "incomplete", "found_by"]
    return table[[*first, *(name for name in table if name not in first)]]


def _on_grid(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(grid_value=table["value"], found_by=np.where(table["value"].isna(), "", "grid"), on_grid=True)


def _measured(cell: PlotCell, group: GroupResults, table: pd.DataFrame) -> pd.DataFrame:
    """Replace each point's coarse value by its fine one, where a measurement has been made."""
    row = cell.row
    for k, point in enumerate(group.points if row.search.measurements else ()):
        if (fine := measured_value(row.search, row.metric, point, table["value"].iloc[k])) is not None:
            table.loc[table.index[k], "value"] = fine
    return table


def _found(cell: PlotCell, options: PlotOptions, axes: Sequence[str]) -> Iterator[LinePart]:
    """What the search found, if that is worse than the whole grid."""
    if cell.row.worst and (case := cell.row.worst.case):
        x = (cell.axes | case.point | {"time": case.time or 0.0})[options.x]
        found = {"x": [x], "value": case.value, "found_by": "search", "incomplete": False, "on_grid": False}
        yield LinePart(cell, picked(case.point, axes), _judged(cell, pd.DataFrame(found), options))


def picked(point: Point, axes: Sequence[str]) -> dict[str, float]:
    return {axis: point[axis] for axis in axes if axis in point}


def point_sets(group: GroupResults, axes: Sequence[str]) -> list[list[int]]:
    """The positions of the points, sorted into those that share a line."""
    sets: dict[tuple[float, ...], list[int]] = {}
    for k, point in enumerate(group.points):
        sets.setdefault(tuple(picked(point, axes).values()), []).append(k)
    return list(sets.values())


def against_axis(
    group: GroupResults, cells: Sequence[PlotCell], options: PlotOptions, axes: Sequence[str]
) -> Iterator[LinePart]:
    sets, swept = point_sets(group, axes), [point.get(options.x) for point in group.points]
    for cell, table in _by_point(group, cells, options):
        x = swept if options.x in group.kind.axes else cell.axes[options.x]
        judged = _judged(cell, _measured(cell, group, _on_grid(table.assign(x=x))), options)
        for positions in sets:
            yield LinePart(cell, picked(group.points[positions[0]], axes), judged.iloc[positions])
        yield from _found(cell, options, axes)


def against_time(
    group: GroupResults, cells: Sequence[PlotCell], options: PlotOptions, axes: Sequence[str]
) -> Iterator[LinePart]:
    labels, sets = [keys["label"] for keys in group.estimators], point_sets(group, axes)
    for positions in sets:
        part = group
        if len(sets) > 1:
            part = GroupResults(group.dataset.isel({group.dataset["duration"].dims[0]: positions}))
        found = envelope_of(part, "time")
        names = {"value": options.metric} | ({"median": f"{options.metric}_median"} if options.spread else {})
        for cell in cells:
            place = (
                labels.index(cell.row.configuration.label),
                group.acquisitions.index(cell.row.configuration.acquisition),
            )
            columns = {key: found[name].values.reshape(*group.shape[:2], -1)[place] for key, name in names.items()}
            table = _on_grid(pd.DataFrame({"x": found["time"].values, "incomplete": True} | columns))
            yield LinePart(cell, picked(group.points[positions[0]], axes), _judged(cell, table, options))
    for cell in cells:
        yield from _found(cell, options, axes)

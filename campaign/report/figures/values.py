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
    """Return the Cramér-Rao lower bound on each RMS error, by metric, for a window of N `samples` in white noise.

    The signal is a tone of unknown magnitude, angle, frequency and ROCOF, estimated at the window's centre.
    With s = phases * magnitude^2 * 10^(snr_db / 10), the diagonal of the inverse Fisher matrix is

        var(magnitude) / magnitude^2 = 1 / (s N)
        var(angle)     = 3 (3 N^2 - 7) / (4 (N^2 - 4) s N)
        var(frequency) = 3 fs^2 / (pi^2 s N (N^2 - 1))
        var(ROCOF)     = 180 fs^4 / (pi^2 s N (N^2 - 1) (N^2 - 4))

    That is exact for three phases. For one, it neglects the negative frequency's image. Without noise there is no
    bound, and the result is empty.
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
    """Run a configuration's trials again, and return lines of its RMS error and Cramér-Rao bound at each point.

    `axes` are the axes whose values tell the lines apart.
    """
    group = cell.group
    row = cell.row
    errors = rms_errors(store, row, group.points, group.trials[: options.trials].tolist())
    bounds = [
        cramer_rao(
            samples=errors.window,
            sampling_rate=row.keys["sampling_rate"],
            snr_db=row.configuration.acquisition.snr_db,
            phases=group.conditions.phases,
            magnitude=point.get("magnitude", 1.0),
        )
        for point in group.points
    ]
    table = pd.DataFrame(
        {
            "x": [(cell.axes | dict(point))[options.x] for point in group.points],
            "value": errors.by_point,
            "bound": [bound.get(row.metric, math.nan) for bound in bounds],
            "bound_cycles": row.keys["cycles"] if errors.window else math.nan,
            "fails": False,
            "incomplete": False,
        }
    )
    parts = []
    for positions in point_sets(group, axes):
        parts.append(LinePart(cell, picked(group.points[positions[0]], axes), table.iloc[positions]))
    return parts


def _quantity_at_reports(run: Run, values: Measurements, quantity: str, rules: Rules) -> Floats:
    """Return the magnitude, angle, frequency or ROCOF in `values` at each report of a run's first trial.

    It is inf where the quantity is absent or not finite. An angle (rad) is relative to a phasor that starts at the
    first true angle and turns at the nominal frequency.
    """
    assert run.truth.phasor is not None
    given = {"frequency": values.frequency, "rocof": values.rocof}.get(quantity, values.phasor)
    if given is None:
        return np.full(len(run.times), np.inf)
    clock = run.truth.phasor[0, 0] * np.exp(2j * np.pi * rules.nominal_frequency * (run.times - run.times[0]))
    first_trial = given[0]
    with np.errstate(invalid="ignore"):
        of_phasor = {"magnitude": np.abs(first_trial), "angle": np.angle(first_trial / clock)}
    return np.where(np.isfinite(first_trial), of_phasor.get(quantity, first_trial.real), np.inf)


def estimate_part(store: Store, cell: PlotCell, point: Point, quantity: str, axes: Sequence[str]) -> LinePart:
    """Run a configuration's first trial at `point` again. Return a quantity's estimate and truth against time."""
    vector = replay(store, replace(cell.row, worst=Place(point, int(cell.group.trials[0]))))
    rules = vector.test.rules
    runs = vector.runs[::-1]  # the latest step comes first on the test's time axis

    def interleaved(by_run: Sequence[Measurements]) -> Floats:
        """Return the quantity at the reports of all runs, interleaved in the order of the test's time axis."""
        levels = [_quantity_at_reports(run, values, quantity, rules) for run, values in zip(runs, by_run, strict=True)]
        return np.stack(levels, axis=-1).ravel()

    # A report that falls between samples is up to half a sample from its place on that axis.
    late = runs[0].times - np.array(vector.test.scenario(point).reports) / rules.reporting_rate
    table = pd.DataFrame(
        {
            "x": np.round(vector.test.kind.times(rules, point) + np.repeat(late, len(runs)), 9),
            "value": interleaved([run.estimates for run in runs]),
            "truth": interleaved([run.truth for run in runs]),
            "fails": False,
            "incomplete": False,
        }
    )
    if quantity == "angle":
        table = _unwrapped(_from_one_start(table, runs, rules))
    return LinePart(cell, picked(point, axes), table)


def _from_one_start(angles: pd.DataFrame, runs: Sequence[Run], rules: Rules) -> pd.DataFrame:
    """Shift the angles of a step test's runs, so that all are measured from the same instant.

    A step test repeats its signal in several runs, with the step at different times, and the table `angles` interleaves
    their reports. Each run's angles start from 0 at its own first report. Off the nominal frequency, the phasor turns
    between those first reports, so that turn is added.
    """
    assert runs[0].truth.frequency is not None
    deviation = runs[0].truth.frequency[0, 0] - rules.nominal_frequency
    starts = angles["x"].to_numpy()[: len(runs)]
    turned = np.tile(2 * np.pi * deviation * (starts - starts[0]), len(runs[0].times))
    return angles.assign(truth=angles["truth"] + turned, value=angles["value"] + turned)


def _unwrapped(angles: pd.DataFrame) -> pd.DataFrame:
    """Unwrap the column of true angles, and move each estimated angle by whole turns to lie nearest the true one."""
    truth = np.unwrap(angles["truth"])
    value = angles["value"].to_numpy()
    turns = np.where(np.isfinite(value), np.rint((truth - value) / (2 * np.pi)), 0)
    return angles.assign(truth=truth, value=value + 2 * np.pi * turns)


def _quantile(values: Floats, share: float) -> Floats:
    """Return the quantile `share` of the trials along the last axis, ignoring NaN.

    Only the median is interpolated. Any other quantile is the value of one trial.
    """
    if share == SPREAD["median"]:
        return median(values)
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    rank = np.maximum(np.ceil(share * count - 1e-9).astype(int) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=-1), rank, -1)[..., 0]


def _by_point(
    group: GroupResults, cells: Sequence[PlotCell], options: PlotOptions
) -> Iterator[tuple[PlotCell, pd.DataFrame]]:
    """Yield each configuration of a test with a table of its results, which has a row for each point of the grid.

    The columns are the worst value over the trials, whether any trial is missing, and with `options.spread` the
    quantiles.
    """
    wanted = {(cell.row.configuration.label, cell.row.configuration.acquisition): cell for cell in cells}
    for slab in group.slabs(options.metric):  # a few estimators at one acquisition at a time, to limit memory
        pieces = []
        for points in slab.parts:
            values = group.read(options.metric, slab, points)
            piece = {"value": np.fmax.reduce(values, axis=2), "incomplete": np.isnan(values).any(axis=2)}
            if options.spread:
                piece |= {name: _quantile(values, share) for name, share in SPREAD.items()}
            pieces.append(piece)
        columns = {name: np.hstack([piece[name] for piece in pieces]) for name in pieces[0]}
        for index, keys in enumerate(group.estimators[slab.estimators]):
            if cell := wanted.get((keys["label"], group.acquisitions[slab.acquisition])):
                yield cell, pd.DataFrame({name: values[index] for name, values in columns.items()})


def _with_verdicts(cell: PlotCell, table: pd.DataFrame, options: PlotOptions) -> pd.DataFrame:
    """Add to a configuration's table of values its limit, and whether each row fails or is incomplete.

    With `options.relative`, the values are divided by the limit.
    """
    row = cell.row
    limit = row.limit if row.comparable else math.nan
    fails = exceeds(table["value"].to_numpy(), limit) | (row.broken & np.isinf(table["value"]))
    # Trials that no spec has asked for are NaN too, and are not missing.
    lacking = table["incomplete"] & (not row.whole)
    incomplete = lacking | bool(row.search.error) | (not row.comparable)
    table = table.assign(limit=limit, fails=fails, incomplete=incomplete)
    if options.relative:
        for name in {"value", "grid_value", "limit", *SPREAD}.intersection(table.columns):
            table[name] /= limit
    first_columns = ["x", "value", "limit", "fails", "incomplete", "found_by"]
    other_columns = [name for name in table if name not in first_columns]
    return table[first_columns + other_columns]


def _marked_as_grid(table: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that say that a table's values come from the grid, and not from the search."""
    return table.assign(grid_value=table["value"], found_by=np.where(table["value"].isna(), "", "grid"), on_grid=True)


def _with_fine_values(cell: PlotCell, group: GroupResults, table: pd.DataFrame) -> pd.DataFrame:
    """Replace each point's coarse value in a table of results by the finer measurement of it, where there is one."""
    row = cell.row
    if not row.search.measurements:
        return table
    for index, point in enumerate(group.points):
        fine = measured_value(row.search, row.metric, point, table["value"].iloc[index])
        if fine is not None:
            table.loc[table.index[index], "value"] = fine
    return table


def _search_parts(cell: PlotCell, options: PlotOptions, axes: Sequence[str]) -> Iterator[LinePart]:
    """Yield the worst case of a configuration's search as one point of a line, if it is worse than the grid's.

    `axes` are the axes whose values tell the chart's lines apart.
    """
    if cell.row.worst and (case := cell.row.worst.case):
        x = (cell.axes | case.point | {"time": case.time or 0.0})[options.x]
        found = {"x": [x], "value": case.value, "found_by": "search", "incomplete": False, "on_grid": False}
        yield LinePart(cell, picked(case.point, axes), _with_verdicts(cell, pd.DataFrame(found), options))


def picked(point: Point, axes: Sequence[str]) -> dict[str, float]:
    """Return a point's values on those of `axes` that it has."""
    return {axis: point[axis] for axis in axes if axis in point}


def point_sets(group: GroupResults, axes: Sequence[str]) -> list[list[int]]:
    """Group the positions of a test's points by their values on `axes`. Each group is one line of a chart."""
    sets: dict[tuple[float, ...], list[int]] = {}
    for index, point in enumerate(group.points):
        sets.setdefault(tuple(picked(point, axes).values()), []).append(index)
    return list(sets.values())


def against_axis(
    group: GroupResults, cells: Sequence[PlotCell], options: PlotOptions, axes: Sequence[str]
) -> Iterator[LinePart]:
    """Yield the data for plotting each configuration's worst values in one test against an axis other than time.

    `axes` are the axes whose values tell the lines apart. What the search found is yielded as a part of its own.
    """
    sets = point_sets(group, axes)
    swept = [point.get(options.x) for point in group.points]
    for cell, table in _by_point(group, cells, options):
        x = swept if options.x in group.kind.axes else cell.axes[options.x]
        on_grid = _marked_as_grid(table.assign(x=x))
        measured = _with_fine_values(cell, group, on_grid)
        judged = _with_verdicts(cell, measured, options)
        for positions in sets:
            yield LinePart(cell, picked(group.points[positions[0]], axes), judged.iloc[positions])
        yield from _search_parts(cell, options, axes)


def against_time(
    group: GroupResults, cells: Sequence[PlotCell], options: PlotOptions, axes: Sequence[str]
) -> Iterator[LinePart]:
    """Yield the data for plotting one test's errors against time, each the worst over the trials.

    Each of the `cells` is one configuration's results in that test. `axes` are the axes whose values tell the lines
    apart. Parts with the same values are later joined into one line. The search's worst case is a part of its own.
    """
    labels = [keys["label"] for keys in group.estimators]
    variables = {"value": options.metric}
    if options.spread:
        variables["median"] = f"{options.metric}_median"
    sets = point_sets(group, axes)
    for positions in sets:
        selected = group
        if len(sets) > 1:
            point_dimension = group.dataset["duration"].dims[0]
            selected = GroupResults(group.dataset.isel({point_dimension: positions}))
        envelope = envelope_of(selected, "time")
        for cell in cells:
            estimator = labels.index(cell.row.configuration.label)
            acquisition = group.acquisitions.index(cell.row.configuration.acquisition)
            columns = {"x": envelope["time"].values, "incomplete": True}
            for column, variable in variables.items():
                by_cell = envelope[variable].values.reshape(*group.shape[:2], -1)
                columns[column] = by_cell[estimator, acquisition]
            table = _marked_as_grid(pd.DataFrame(columns))
            yield LinePart(cell, picked(group.points[positions[0]], axes), _with_verdicts(cell, table, options))
    for cell in cells:
        yield from _search_parts(cell, options, axes)

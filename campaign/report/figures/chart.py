"""What a plot is asked for, and what it then shows. Numbers are in the summary's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from campaign.errors import InputError, option, suggest
from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.judge.searches import NOT_SEARCHED
from campaign.judge.summary import rows_of
from campaign.keys import plain
from campaign.report.styles import Style
from campaign.report.unjudged import UNJUDGED, row_metric, with_unjudged
from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.standard.metrics import MAIN_ERRORS

DEFAULT_RMS_TRIALS = 20
SPREAD = {"p05": 0.05, "median": 0.5, "p95": 0.95}
"""Quantiles over the trials, by column."""


@dataclass(frozen=True)
class PlotOptions:
    x: str
    metrics: Sequence[str]
    by: Sequence[str] = ()
    relative: bool = False
    spread: bool = False
    rms: bool = False
    trials: int = DEFAULT_RMS_TRIALS
    """The most that are recomputed for an RMS error."""

    @property
    def metric(self) -> str:
        """The metric, in the options of a single chart."""
        (only,) = self.metrics
        return only


class Axis(NamedTuple):
    name: str
    title: str
    unit: str


LineKey = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Line:
    name: str
    axes: Mapping[str, Any]
    """The values that tell it from the other lines."""
    style: Style
    points: pd.DataFrame
    """A row for each `x`, with `value`, `fails` and `incomplete`. Worst values also have `limit`, `grid_value`,
    `found_by` and `on_grid`, and may have the SPREAD. RMS errors have `bound` and `bound_cycles`, and estimates
    `truth`."""

    @property
    def key(self) -> LineKey:
        """What identifies the line in each panel of a figure."""
        return tuple(self.axes.items())


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    lines: Sequence[Line]
    notes: Sequence[str] = ()
    """What a caption should say."""
    logarithmic: bool = True
    limit: float = math.nan
    """The limit, if all points have the same."""
    limit_title: str = "limit"
    bound_title: str = ""
    zoom: tuple[float, float] | None = None
    gap: float | None = None
    """An x across which no line is drawn, as between the two out-of-band ranges."""
    has_event: bool = False
    """Whether the truth is that of a step or a dip, which is drawn with sharp edges."""

    def table(self) -> pd.DataFrame:
        parts = []
        for line in self.lines:
            points = line.points.drop(columns="on_grid", errors="ignore").rename(columns={"x": self.x.name})
            axes = {name: value for name, value in line.axes.items() if name != self.x.name}
            # A user's own key may have the name of one of these columns.
            axes = {f"estimator_{name}" if name in points else name: value for name, value in axes.items()}
            parts.append(pd.concat([pd.DataFrame(axes, index=points.index), points], axis=1))
        return pd.concat(parts, ignore_index=True).assign(metric=self.y.name, unit=self.y.unit)


_GROUP_AXES = ("class", "reporting_rate", "test")
_OTHER_NAMES = {"label": "estimator", "snr": "snr_db"}
_TITLES = {
    "cycles": ("window length", "cycles"),
    "length": ("window length", "samples"),
    "sampling_rate": ("sampling rate", "samples/s"),
    "reporting_rate": ("reporting rate", "frames/s"),
    "look_ahead": ("look-ahead", "s"),
    **{name: (axis.title, axis.unit) for name, axis in ACQUISITION_AXES.items()},
}


@dataclass(frozen=True, eq=False)
class PlotCell:
    group: GroupResults
    row: Row

    @cached_property
    def axes(self) -> dict[str, Any]:
        """The cell's value on each axis but the test's own. A key that its estimator does not have is left out."""
        configuration = self.row.configuration
        keys = {name: value for name, value in self.row.keys.items() if name != "label" and _applies(value)}
        where = {
            "class": configuration.performance_class,
            "reporting_rate": configuration.reporting_rate,
            "test": self.row.test,
        }
        return keys | {"estimator": configuration.label} | asdict(configuration.acquisition) | where

    def has(self, axis: str) -> bool:
        return axis in self.axes or axis in swept_axes(self.group)


def _applies(value: Any) -> bool:
    return value != "" and not (isinstance(value, float) and math.isnan(value))


def swept_axes(group: GroupResults) -> list[str]:
    """List the axes that vary within a cell."""
    return [*group.kind.axes, "time"] if group.kind.traced else list(group.kind.axes)


def _all_axes(group: GroupResults) -> list[str]:
    keys = [name for name in group.facts.estimator_keys if name != "label"]
    return ["estimator", *keys, *ACQUISITION_AXES, *swept_axes(group), *_GROUP_AXES]


def axis_named(argument: str, name: str, groups: Sequence[GroupResults]) -> str:
    known = list(dict.fromkeys(axis for group in groups for axis in _all_axes(group)))
    for spelling in (name, plain(name), _OTHER_NAMES.get(plain(name))):
        if spelling in known:
            return spelling
    if plain(name) == "time":
        raise InputError(
            f"{option(argument, 'time')}: only ramps, steps and recordings are kept against time; choose such a test, "
            f"or show the estimate itself with {option('metric', 'magnitude')}, angle, frequency or rocof"
        )
    raise InputError(f"{option(argument, name)}: these results have no such axis; {suggest(name, known)}")


def axis_of(name: str, cells: Sequence[PlotCell]) -> Axis:
    if name == "time":
        titles = {cell.group.kind.time_title for cell in cells}
        return Axis(name, titles.pop() if len(titles) == 1 else name, "s")
    units = {cell.group.kind.axes[name]: cell.row.test for cell in cells if name in cell.group.kind.axes}
    if len(units) > 1:
        raise InputError(
            f"{option('x', name)}: it has different units in {' and '.join(units.values())}; "
            f"choose with {option('test')}"
        )
    if name == "length" and units:  # a dip's, not a filter's
        if not all(name in cell.group.kind.axes for cell in cells):
            raise InputError(
                f"{option('x', name)}: both a dip and a filter have one here; choose with {option('test')}"
            )
        return Axis(name, "length of the dip", "s")
    title, unit = _TITLES.get(name, (name.replace("_", " "), next(iter(units), "")))
    return Axis(name, title, unit)


def tests_for(groups: Sequence[GroupResults], metric: str, axes: Sequence[str]) -> list[GroupResults]:
    """Select the tests with the metric and the axes. As in the tables, a step's own TVE is left out."""
    judged = row_metric(metric)
    if not (scored := [group for group in groups if judged in group.kind.metrics]):
        known = with_unjudged([name for group in groups for name in group.kind.metrics])
        raise InputError(f"{option('metric', metric)}: these tests have no such metric; {suggest(metric, known)}")
    if "time" in axes and metric not in MAIN_ERRORS:
        raise InputError(
            f"{option('metric', metric)}: against time, choose from tve, fe, rfe, magnitude, angle, frequency, rocof"
        )
    if not (found := [group for group in scored if set(axes) <= set(_all_axes(group))]):
        raise InputError(f"no test has all of {', '.join([metric, *axes])}; choose another axis or metric")
    if "time" in axes or "test" in axes:
        return found
    return [group for group in found if judged in group.limits or judged in group.kind.headline] or found


def cells_of(groups: Sequence[GroupResults], metric: str) -> list[PlotCell]:
    """Return the cells of these tests. An unjudged variable has the rows beside it, without limit and search."""
    cells = [PlotCell(group, row) for group in groups for row in rows_of(group) if row.metric == row_metric(metric)]
    if metric in UNJUDGED:
        cells = [PlotCell(c.group, replace(c.row, limit=math.nan, worst=None, search=NOT_SEARCHED)) for c in cells]
    if not cells:
        raise InputError("the store holds no results for this; check the options, or submit its spec again")
    return cells

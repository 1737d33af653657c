"""A plot's options, the chart that holds its lines, and the choice of its tests and axes.

Numbers are in the summary's units.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import chain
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
    """What a plot is asked to show: the x axis, the metrics, the axes that tell its lines apart, and its variant."""

    x: str
    metrics: Sequence[str]
    by: Sequence[str] = ()
    relative: bool = False
    spread: bool = False
    rms: bool = False
    trials: int = DEFAULT_RMS_TRIALS
    """The most trials that are run again for an RMS error."""

    @property
    def metric(self) -> str:
        """The one metric of options that describe a single chart. Raises ValueError if there are several."""
        (only,) = self.metrics
        return only


class Axis(NamedTuple):
    name: str
    title: str
    unit: str


LineKey = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Line:
    """One line of a chart: its name in the legend, its style, and its points."""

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
        """The line's (axis, value) pairs, which identify it in each panel of a figure."""
        return tuple(self.axes.items())


@dataclass(frozen=True)
class Chart:
    """All that is needed to draw one metric against one axis: the lines, the axes' titles, the limit and notes."""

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
        """Return the plotted numbers as one table, with a row for each point of each line."""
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
    """One configuration's results for one metric in one test, as the source of a plot's points."""

    group: GroupResults
    row: Row

    @cached_property
    def axes(self) -> dict[str, Any]:
        """The cell's settings by name: its estimator's keys, its acquisition, class, reporting rate and test.

        A key that its estimator does not have is left out, and so are the axes that the test sweeps.
        """
        configuration = self.row.configuration
        keys = {name: value for name, value in self.row.keys.items() if name != "label" and _applies(value)}
        where = {
            "class": configuration.performance_class,
            "reporting_rate": configuration.reporting_rate,
            "test": self.row.test,
        }
        return keys | {"estimator": configuration.label} | asdict(configuration.acquisition) | where

    def has(self, axis: str) -> bool:
        """Tell whether an axis is one of the cell's settings, or one that its test sweeps."""
        return axis in self.axes or axis in swept_axes(self.group)


def _applies(value: Any) -> bool:
    """Tell whether a key has a value. Empty text and NaN stand for a key that the estimator does not have."""
    return value != "" and not (isinstance(value, float) and math.isnan(value))


def swept_axes(group: GroupResults) -> list[str]:
    """List the axes that a test sweeps, and "time" if it keeps its errors against time."""
    return [*group.kind.axes, "time"] if group.kind.traced else list(group.kind.axes)


def _all_axes(group: GroupResults) -> list[str]:
    keys = [name for name in group.facts.estimator_keys if name != "label"]
    return ["estimator", *keys, *ACQUISITION_AXES, *swept_axes(group), *_GROUP_AXES]


def axis_named(argument: str, name: str, groups: Sequence[GroupResults]) -> str:
    """Return the proper name of the axis that a user gave for the option `argument`, allowing for other spellings.

    Raises InputError if none of the tests has that axis.
    """
    known = list(dict.fromkeys(chain.from_iterable(map(_all_axes, groups))))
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
    """Return the title and unit of the x axis called `name`. Raises InputError if the tests disagree on it."""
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
                f"{option('x', name)}: it means a dip's length in some of these tests, and a filter's in others; "
                f"choose with {option('test')}"
            )
        return Axis(name, "length of the dip", "s")
    unit_in_tests = next(iter(units), "")
    title, unit = _TITLES.get(name, (name.replace("_", " "), unit_in_tests))
    return Axis(name, title, unit)


def tests_for(groups: Sequence[GroupResults], metric: str, axes: Sequence[str]) -> list[GroupResults]:
    """Select the tests to plot, which have the metric and all the axes. Raises InputError if there are none.

    As in the tables, a test is left out if the metric has no limit in it and is not one of its main results, as with
    TVE in a step test. Such a test is kept if no other remains, or if "time" or "test" is among the axes.
    """
    judged = row_metric(metric)
    scored = [group for group in groups if judged in group.kind.metrics]
    if not scored:
        known = with_unjudged(list(chain.from_iterable(group.kind.metrics for group in groups)))
        raise InputError(f"{option('metric', metric)}: these tests have no such metric; {suggest(metric, known)}")
    if "time" in axes and metric not in MAIN_ERRORS:
        raise InputError(
            f"{option('metric', metric)}: against time, choose from tve, fe, rfe, magnitude, angle, frequency, rocof"
        )
    with_axes = [group for group in scored if set(axes) <= set(_all_axes(group))]
    if not with_axes:
        raise InputError(f"no test has all of {', '.join([metric, *axes])}; choose another axis or metric")
    if "time" in axes or "test" in axes:
        return with_axes
    featuring = [group for group in with_axes if judged in group.limits or judged in group.kind.headline]
    return featuring or with_axes


def cells_of(groups: Sequence[GroupResults], metric: str) -> list[PlotCell]:
    """Return a cell for each configuration's results of a metric in each test. Raises InputError if there are none.

    A variable such as "tve_mean" has no row of its own in the summary. Its cell gets the row of "tve", with the limit
    and the search's result removed.
    """
    cells = []
    for group in groups:
        rows = [row for row in rows_of(group) if row.metric == row_metric(metric)]
        if metric in UNJUDGED:
            rows = [replace(row, limit=math.nan, worst=None, search=NOT_SEARCHED) for row in rows]
        cells += [PlotCell(group, row) for row in rows]
    if not cells:
        raise InputError("the store holds no results for this; check the options, or submit its spec again")
    return cells

"""The cells that a plot is about, and the axes that they have."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from campaign.errors import InputError, suggest
from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.judge.summary import rows_of
from campaign.keys import plain
from campaign.report.figures.chart import Axis
from campaign.standard.metrics import MAIN_ERRORS
from campaign.store.format.coordinates import ACQUISITION_AXES

_GROUP_AXES = ("class", "reporting_rate", "test")
_OTHER_NAMES = {"label": "estimator", "snr": "snr_db"}
_TITLES = {
    "cycles": ("window length", "cycles"),
    "length": ("window length", "samples"),
    "sampling_rate": ("sampling rate", "samples/s"),
    "reporting_rate": ("reporting rate", "frames/s"),
    "look_ahead": ("look-ahead", "s"),
    "snr_db": ("SNR", "dB"),
    "adc_bits": ("ADC resolution", "bits"),
    "jitter": ("jitter", "s"),
}


@dataclass(frozen=True, eq=False)
class Cell:
    group: GroupResults
    row: Row

    @cached_property
    def axes(self) -> dict[str, Any]:
        """All but the test's own. A key that its estimator does not have is left out."""
        subject = self.row.subject
        keys = {name: value for name, value in self.row.keys.items() if name != "label" and _applies(value)}
        where = {"class": subject.performance_class, "reporting_rate": subject.reporting_rate, "test": self.row.test}
        return keys | {"estimator": subject.label} | asdict(subject.acquisition) | where

    def has(self, axis: str) -> bool:
        return axis in self.axes or axis in swept_axes(self.group)


def _applies(value: Any) -> bool:
    return value != "" and not (isinstance(value, float) and math.isnan(value))


def swept_axes(group: GroupResults) -> list[str]:
    """Those that vary within a cell."""
    return [*group.kind.axes, "time"] if group.kind.traced else list(group.kind.axes)


def _all_axes(group: GroupResults) -> list[str]:
    keys = [name for name in group.dataset.attrs["estimator_keys"] if name != "label"]
    return ["estimator", *keys, *ACQUISITION_AXES, *swept_axes(group), *_GROUP_AXES]


def axis_named(option: str, name: str, groups: Sequence[GroupResults]) -> str:
    known = list(dict.fromkeys(axis for group in groups for axis in _all_axes(group)))
    for spelling in (name, plain(name), _OTHER_NAMES.get(plain(name))):
        if spelling in known:
            return spelling
    if plain(name) == "time":
        raise InputError(f"{option} time: only ramps, steps and recordings are kept against time; choose such a test")
    raise InputError(f"{option} {name}: these results have no such axis; {suggest(name, known)}")


def axis_of(name: str, cells: Sequence[Cell]) -> Axis:
    if name == "time":
        titles = {cell.group.kind.time_title for cell in cells}
        return Axis(name, titles.pop() if len(titles) == 1 else name, "s")
    units = {cell.group.kind.axes[name]: cell.row.test for cell in cells if name in cell.group.kind.axes}
    if len(units) > 1:
        raise InputError(f"--x {name}: it has different units in {' and '.join(units.values())}; choose with --test")
    if name == "length" and units:  # a dip's, not a filter's
        if not all(name in cell.group.kind.axes for cell in cells):
            raise InputError("--x length: both a dip and a filter have one here; choose with --test")
        return Axis(name, "length of the dip", "s")
    title, unit = _TITLES.get(name, (name.replace("_", " "), next(iter(units), "")))
    return Axis(name, title, unit)


def tests_for(groups: Sequence[GroupResults], metric: str, axes: Sequence[str]) -> list[GroupResults]:
    """Those that have the metric and the axes. As in the tables, a step's own TVE is not among the worst errors."""
    if not (scored := [group for group in groups if metric in group.kind.metrics]):
        known = dict.fromkeys(name for group in groups for name in group.kind.metrics)
        raise InputError(f"--metric {metric}: these tests have no such metric; {suggest(metric, known)}")
    if "time" in axes and metric not in MAIN_ERRORS:
        raise InputError(
            f"--metric {metric}: against time, choose from tve, fe, rfe, magnitude, angle, frequency, rocof"
        )
    if not (found := [group for group in scored if set(axes) <= set(_all_axes(group))]):
        raise InputError(f"no test has all of {', '.join([metric, *axes])}; choose another axis or metric")
    if "time" in axes or "test" in axes:
        return found
    return [group for group in found if metric in group.limits or metric in group.kind.headline] or found


def cells_of(groups: Sequence[GroupResults], metric: str) -> list[Cell]:
    cells = [Cell(group, row) for group in groups for row in rows_of(group) if row.metric == metric]
    if not cells:
        raise InputError("the store holds no results for this; check the options, or submit its spec again")
    return cells

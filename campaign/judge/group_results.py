"""One test's results, read a part at a time so that a store of any size fits in memory."""

import json
import math
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from campaign.errors import InputError
from campaign.quantities import Floats
from campaign.signals.acquisition import ACQUISITION_AXES, ADDED_AXES, Acquisition
from campaign.standard.band import Band, covered
from campaign.standard.kind import Point
from campaign.standard.rules import Limits, Rules
from campaign.store.outdated import UpdatedFinding
from campaign.tree.facts import findings_in, group_facts, tests_in

_SLAB_VALUES = 2**21
_ESTIMATORS_TOGETHER = 8
"""The number of estimators that share a chunk of the store."""


def median(values: NDArray[Any], axis: int = -1) -> Floats:
    """Return the median of the values that are not NaN, or NaN if there are none."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, -1)[..., 0]
    high = np.take_along_axis(ordered, count // 2, -1)[..., 0]
    return np.asarray(low / 2 + high / 2, float)


class Slab(NamedTuple):
    """A part of a test's results that is read together: some estimators under one acquisition.

    `parts` are the slices of points in which it is read, each small enough for memory.
    """

    estimators: slice
    acquisition: int
    parts: Sequence[slice]


def _with_added_axes(dataset: xr.Dataset, listed: Container[str]) -> xr.Dataset:
    """Add, at its default value, each acquisition axis that a dataset lacks because an earlier release saved it.

    `listed` names the axes that the dataset's attributes know.
    """
    absent = [name for name in ADDED_AXES if name not in listed and name not in dataset.variables]
    return dataset.assign_coords({name: ACQUISITION_AXES[name].default for name in absent}) if absent else dataset


class GroupResults:
    """One test's results in one class and at one reporting rate, with the labels and facts read out of its dataset.

    The dataset may have been narrowed with sel or isel.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        """Read the labels and facts of one test's `dataset`, but none of its stored values."""
        self.facts = facts = group_facts(dataset)
        self.dataset = dataset = _with_added_axes(dataset, facts.listed_axes)
        self.name = facts.name
        self.kind = facts.kind
        self.rules = facts.rules
        self.as_run = facts.as_run
        """The kind of test with the settings that it ran with."""
        self.limits = facts.limits
        self.conditions = facts.conditions

        self.dimensions = self._record_dimensions()
        self.shape = tuple(dataset.sizes[dim] if dim else 1 for dim in self.dimensions)
        """The numbers of estimators, acquisitions, points and trials."""
        self.estimators = self._labels(facts.estimator_keys, self.shape[0])
        """Each estimator's coordinates, such as label, algorithm and cycles."""
        self.acquisitions = [Acquisition(**axes) for axes in self._labels(list(ACQUISITION_AXES), self.shape[1])]
        self.points: Sequence[Point] = self._labels(list(self.kind.axes), self.shape[2])
        self.durations = np.atleast_1d(dataset.variables["duration"].values)
        self.trials = np.atleast_1d(dataset.variables["trial"].values)

    @cached_property
    def test_settings(self) -> str:
        """The settings that make the test easier or harder, as JSON, apart from its limits, points and acquisition.

        That is the test's own settings, the campaign's conditions, and the least and most seconds scored at a point.
        """
        scored = [float(self.durations.min()), float(self.durations.max())] if len(self.durations) else []
        stated = {**self.facts.settings, **self.facts.stated_conditions}
        given = {name: value for name, value in stated.items() if value is not None}
        return json.dumps(given | {"scored": scored})

    @property
    def thresholds(self) -> Limits:
        """The error thresholds that define a step's response times. Other tests have none."""
        return self.as_run.response_thresholds(self.rules)

    @cached_property
    def findings(self) -> list[UpdatedFinding]:
        return findings_in(self.dataset)

    @cached_property
    def _bands(self) -> list[Band]:
        return self.as_run.bands(self.rules, self.points)

    def includes(self, point: Point, *, anywhere: bool = False) -> bool:
        """Tell whether a result at a point, such as a search's worst case, belongs to the points that are selected.

        It does if it lies within their ranges. If all the test's points are selected, it also does if it lies in a gap
        between this test and another, which this test's search covers. With `anywhere`, it may then lie anywhere. But
        if an axis was selected by its value, the point must still have that value.
        """
        if covered(self.as_run.on_axes(point), self._bands):
            return True
        unlisted = self.facts.unlisted
        if unlisted is None or len(self.points) < unlisted.points:
            return False
        for axis in self.kind.axes:
            is_fixed = axis in self.facts.selected_axes or not self.dataset.variables[axis].ndim
            if is_fixed and point[axis] != self.points[0][axis]:
                return False
        return anywhere or unlisted.in_a_gap(point)

    def _record_dimensions(self) -> tuple[Any, ...]:
        """Return the current names of the estimator, acquisition, point and trial dimensions; None if dropped."""
        variables = self.dataset.variables
        markers = "label", "duration", "trial"  # a coordinate along each of the estimators, the points and the trials
        needed = [*markers, *ACQUISITION_AXES, *self.kind.axes, "status", *self.kind.metrics]
        if any(name not in variables for name in needed) or any(variables[name].ndim > 1 for name in markers):
            raise InputError("these results are reduced or unstacked; pass open_results' tree, or a selection of it")
        estimator, point, trial = (next(iter(variables[name].dims), None) for name in markers)
        others = [dim for dim in variables["status"].dims if dim not in (estimator, point, trial)]
        acquisition = others[0] if others else None
        return estimator, acquisition, point, trial

    def _labels(self, names: Sequence[str], count: int) -> list[dict[str, Any]]:
        """Read the named coordinates of a dimension of length `count`, into a dict for each position.

        The -inf that an index holds where a key does not apply becomes NaN.
        """
        rows: list[dict[str, Any]] = [{} for _ in range(count)]
        for name in names:
            values = np.broadcast_to(self.dataset.variables[name].values, count).tolist()
            for row, value in zip(rows, values, strict=True):
                row[name] = math.nan if value == -math.inf else value
        return rows

    def read(self, name: str, slab: Slab, points: slice) -> NDArray[Any]:
        """Read the variable `name` for the estimators and the one acquisition in `slab`, at a slice of the points.

        The shape is (estimators, points, the variable's other dimensions).
        """
        dims = self.dimensions[:3]
        picks = (slab.estimators, slice(slab.acquisition, slab.acquisition + 1), points)
        present = {dim: pick for dim, pick in zip(dims, picks, strict=True) if dim}
        values = self.dataset.variables[name].isel(present).transpose(*present, ...).values
        estimator_count = len(self.estimators[slab.estimators])
        point_count = len(self.points[points])
        inner = values.shape[len(present) :] or (1,)
        return values.reshape(estimator_count, point_count, *inner)

    def slabs(self, name: str = "status") -> Iterator[Slab]:
        """Split the test's results into parts, each small enough to read the variable `name` into memory.

        Each `Slab` has some estimators under one acquisition, with the slices of points in which to read them.
        """
        estimators, acquisitions, points, _ = self.shape
        if not all(self.shape):
            return
        values_per_point = self.dataset.variables[name].size // (estimators * acquisitions * points)
        room = max(1, _SLAB_VALUES // values_per_point)  # in pairs of an estimator and a point
        whole_chunks = max(1, room // (_ESTIMATORS_TOGETHER * points))
        estimators_at_once = min(estimators, room, _ESTIMATORS_TOGETHER * whole_chunks)
        points_at_once = room // estimators_at_once
        parts = [slice(start, min(start + points_at_once, points)) for start in range(0, points, points_at_once)]
        for first in range(0, estimators, estimators_at_once):
            for acquisition in range(acquisitions):
                yield Slab(slice(first, min(first + estimators_at_once, estimators)), acquisition, parts)


def groups_in(results: xr.DataTree | xr.Dataset) -> list[GroupResults]:
    """Return the results of each test, in the spec's order."""
    return [GroupResults(test) for test in tests_in(results)]


def by_rules(groups: Iterable[GroupResults]) -> dict[Rules, list[GroupResults]]:
    """Group the tests by class and reporting rate."""
    grouped: dict[Rules, list[GroupResults]] = {}
    for group in groups:
        grouped.setdefault(group.rules, []).append(group)
    return grouped

"""One group's results, read in slabs so that a store of any size fits in memory."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import BaseModel

from campaign.errors import InputError
from campaign.quantities import Floats
from campaign.signals.acquisition import ACQUISITION_AXES, Acquisition, Conditions
from campaign.standard.band import Band, covered
from campaign.standard.kind import Kind, Point
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.registry import KINDS
from campaign.standard.rules import Limits, Rules
from campaign.store.format.findings import Case, Finding, parse_findings
from campaign.store.format.manifest import Loss, conditions_from
from campaign.tree.saving import with_decoded_attributes
from campaign.tree.unlisted import UNLISTED, Unlisted

_SLAB_VALUES = 2**21
_ESTIMATORS_TOGETHER = 8
"""The number of estimators that share a chunk of the store."""


def tests_in(results: xr.DataTree | xr.Dataset) -> list[xr.Dataset]:
    """Return each test's dataset, in the spec's order."""
    if not isinstance(results, xr.DataTree | xr.Dataset):
        raise InputError(f"expected the tree that open_results gives, or a group of it; got {type(results).__name__}")
    datasets = [node.to_dataset() for node in results.subtree] if isinstance(results, xr.DataTree) else [results]
    return [with_decoded_attributes(dataset) for dataset in datasets if "kind" in dataset.attrs]


def median(values: NDArray[Any], axis: int = -1) -> Floats:
    """Return the median of the values that are not NaN, or NaN if there are none."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, k, -1)[..., 0] for k in (np.maximum(count - 1, 0) // 2, count // 2))
    return np.asarray(low / 2 + high / 2, float)


class Slab(NamedTuple):
    """Some estimators under one acquisition, and the slices of points in which to read them."""

    estimators: slice
    acquisition: int
    parts: Sequence[slice]


class DeviceResults(BaseModel):
    """What a device was scored on in a group, and what was wrong with its reports."""

    acquisitions: list[Acquisition]
    trials: int
    losses: list[Loss]
    remarks: list[str]
    distrusted: bool


class GroupResults:
    """A group's dataset with its labels and attributes read out. It may have been narrowed with sel or isel."""

    def __init__(self, dataset: xr.Dataset) -> None:
        attrs = dataset.attrs
        self.dataset = dataset
        self.name: str = attrs["test"]
        self.kind = KINDS[attrs["kind"]]
        self.settings: Mapping[str, Any] = attrs["settings"]
        self.limits: Limits = attrs["limits"]
        self.not_comparable: Sequence[str] = attrs.get("not_comparable", ())
        """The metrics that were measured under the conditions of an edition other than that of `rules`."""
        self.conditions: Conditions = conditions_from(attrs)
        self.rules = Rules(attrs["standard"], attrs["class"], attrs["nominal_frequency"], attrs["reporting_rate"])

        self.devices = {
            label: DeviceResults.model_validate(run) for label, run in attrs["latest"].get("devices", {}).items()
        }

        self._dims = self._record_dimensions()
        self.shape = tuple(dataset.sizes[dim] if dim else 1 for dim in self._dims)
        self.estimators = self._labels(attrs["estimator_keys"], self.shape[0])
        """Each estimator's coordinates, such as label, algorithm and cycles."""
        self.acquisitions = [Acquisition(**axes) for axes in self._labels(list(ACQUISITION_AXES), self.shape[1])]
        self.points: Sequence[Point] = self._labels(list(self.kind.axes), self.shape[2])
        self.durations = np.atleast_1d(dataset.variables["duration"].values)
        self.trials = np.atleast_1d(dataset.variables["trial"].values)

    @cached_property
    def as_run(self) -> Kind:
        return self.kind.model_validate(self.settings)

    @cached_property
    def test_settings(self) -> str:
        """All but the limits, points and acquisition that makes the test easier or harder, as JSON.

        That is the test's own settings, the campaign's conditions, and the least and most seconds scored at a point.
        """
        attrs = self.dataset.attrs
        conditions = {name: attrs[name] for name in ("phases", "initial_phase", "anti_alias", "adc_range")}
        scored = [float(self.durations.min()), float(self.durations.max())] if len(self.durations) else []
        given = {name: value for name, value in {**self.settings, **conditions}.items() if value is not None}
        return json.dumps(given | {"scored": scored})

    @property
    def thresholds(self) -> Limits:
        """The error thresholds that define a step's response times. Other tests have none."""
        return dict(zip(MAIN_ERRORS, self.settings.get("thresholds", ()), strict=False))

    @cached_property
    def unlisted(self) -> Unlisted | None:
        """The gaps and the stored failures that count for this test, if there are any."""
        text = self.dataset.attrs.get(UNLISTED)
        return Unlisted.model_validate_json(text) if text else None

    @cached_property
    def _bands(self) -> list[Band]:
        return self.as_run.bands(self.rules, self.points)

    def includes(self, point: Point, *, anywhere: bool = False) -> bool:
        """Tell whether a result at this point belongs to the selected points.

        While all the test's points are selected, so does one in a gap that the test was given, or with `anywhere` any
        other. An axis that was selected by its value still has to have that value.
        """
        if covered(self.as_run.on_axes(point), self._bands):
            return True
        if self.unlisted is None or len(self.points) < self.unlisted.points:
            return False
        named = self.dataset.attrs.get("selected_axes", ())
        fixed = [axis for axis in self.kind.axes if axis in named or not self.dataset.variables[axis].ndim]
        if any(point[axis] != self.points[0][axis] for axis in fixed):
            return False
        return anywhere or self.unlisted.in_a_gap(point)

    def _record_dimensions(self) -> tuple[Any, ...]:
        """Return the current names of the estimator, acquisition, point and trial dimensions; None if dropped."""
        dataset, markers = self.dataset, ("label", "duration", "trial")
        needed = [*markers, *ACQUISITION_AXES, *self.kind.axes, "status", *self.kind.metrics]
        if any(name not in dataset.variables for name in needed) or any(dataset.variables[n].ndim > 1 for n in markers):
            raise InputError("these results are reduced or unstacked; pass open_results' tree, or a selection of it")
        estimator, point, trial = (next(iter(dataset.variables[name].dims), None) for name in markers)
        acquisition = next(
            (dim for dim in dataset.variables["status"].dims if dim not in (estimator, point, trial)), None
        )
        return estimator, acquisition, point, trial

    def _labels(self, names: Sequence[str], count: int) -> list[dict[str, Any]]:
        columns = {name: np.broadcast_to(self.dataset.variables[name].values, count).tolist() for name in names}
        return [
            {name: math.nan if values[k] == -math.inf else values[k] for name, values in columns.items()}
            for k in range(count)
        ]

    def read(self, name: str, slab: Slab, points: slice) -> NDArray[Any]:
        """Read part of a variable, with the shape (estimators, points, the variable's other dimensions)."""
        dims = self._dims[:3]
        picks = (slab.estimators, slice(slab.acquisition, slab.acquisition + 1), points)
        present = {dim: pick for dim, pick in zip(dims, picks, strict=True) if dim}
        values = self.dataset.variables[name].isel(present).transpose(*present, ...).values
        estimator_count, point_count = len(self.estimators[slab.estimators]), len(self.points[points])
        inner = values.shape[len(present) :] or (1,)
        return values.reshape(estimator_count, point_count, *inner)

    def slabs(self, name: str = "status") -> Iterator[Slab]:
        """Split the group into slabs in which the variable `name` fits in memory."""
        estimators, acquisitions, points, _ = self.shape
        if not all(self.shape):
            return
        values_per_point = self.dataset.variables[name].size // (estimators * acquisitions * points)
        room = max(1, _SLAB_VALUES // values_per_point)  # in pairs of an estimator and a point
        whole_chunks = max(1, room // (_ESTIMATORS_TOGETHER * points))
        height = min(estimators, room, _ESTIMATORS_TOGETHER * whole_chunks)
        width = room // height
        parts = [slice(k, min(k + width, points)) for k in range(0, points, width)]
        for first in range(0, estimators, height):
            for acquisition in range(acquisitions):
                yield Slab(slice(first, min(first + height, estimators)), acquisition, parts)


def by_rules(groups: Iterable[GroupResults]) -> dict[Rules, list[GroupResults]]:
    """Group the tests by class and reporting rate."""
    found: dict[Rules, list[GroupResults]] = {}
    for group in groups:
        found.setdefault(group.rules, []).append(group)
    return found


class CellSearch(NamedTuple):
    """The results of the worst-case searches of one configuration in one test."""

    worst: dict[str, Case]
    """Each metric's worst case, over all the searches."""
    findings: list[Finding]
    """Finished searches whose limits still apply."""
    error: str
    cases: Mapping[str, Sequence[Case]] = {}
    """Each metric's cases, from all the searches and measurements."""
    measurements: Sequence[Finding] = ()
    """Finished measurements."""
    chance: float | None = None
    """Under noise, a bound on the chance that a run of the test fails, here or under any narrower tolerances."""


NOT_SEARCHED = CellSearch({}, [], "")
_Searches = dict[tuple[str, Acquisition], CellSearch]


def searches_of(group: GroupResults, *, only_measurements: bool = False) -> _Searches:
    """Return the search results by label and acquisition. A selection of only some trials has none."""
    attrs = group.dataset.attrs
    if "findings" not in attrs or len(group.trials) < attrs["latest"]["trials"] or not group.points:
        return {}
    by_cell: dict[tuple[str, Acquisition], list[Finding]] = defaultdict(list)
    for finding in parse_findings(attrs["findings"]):
        if finding.request.coarse or not only_measurements:
            by_cell[finding.estimator, finding.acquisition].append(finding)

    searches = {}
    for cell, findings in by_cell.items():
        cases = [pair for finding in findings for pair in finding.worst.items() if group.includes(pair[1].point)]
        worst = dict(sorted(cases, key=lambda pair: pair[1].value))
        by_metric = {metric: [case for name, case in cases if name == metric] for metric in worst}
        measurements = [finding for finding in findings if finding.request.coarse and not finding.error]
        if attrs["search"] == "off":  # a failure that was found still stands
            findings = []
        error = next((finding.error for finding in findings if finding.error), "")
        finished = [finding for finding in findings if finding.is_finished_search and _still_applies(finding, group)]
        finished = [finding for finding in finished if not _stopped_in_doubt(finding, measurements)]
        chances = [finding.chance for finding in finished if finding.chance is not None]
        searches[cell] = CellSearch(worst, finished, error, by_metric, measurements, chances[-1] if chances else None)
    return _with_narrower_chances(searches)


def _with_narrower_chances(searches: _Searches) -> _Searches:
    """Raise each cell's chance of failing to the greatest under narrower tolerances, whose hardware it contains."""
    by_label: dict[str, list[tuple[Acquisition, float]]] = defaultdict(list)
    for (label, acquisition), search in searches.items():
        if search.chance is not None:
            by_label[label].append((acquisition, search.chance))
    raised = {}
    for label, chances in by_label.items():
        for acquisition, own in (pair for pair in chances if pair[0].tolerances):
            greatest = max([own, *(chance for other, chance in chances if acquisition.contains(other))])
            raised[label, acquisition] = searches[label, acquisition]._replace(chance=greatest)
    return searches | raised


def _stopped_in_doubt(search: Finding, measurements: Sequence[Finding]) -> bool:
    """Tell whether an earlier release's search stopped at a coarse failure that has since been measured."""
    return any(
        case.value > search.request.limits.get(metric, math.inf) and case in finding.request.coarse.get(metric, ())
        for metric, case in search.worst.items()
        for finding in measurements
    )


def _still_applies(finding: Finding, group: GroupResults) -> bool:
    """Tell whether a search was against limits no looser than the group's, and did all that these need."""
    searched_to = finding.request.limits
    as_tight = all(searched_to.get(metric, math.inf) <= limit for metric, limit in group.limits.items())
    # A search stops at its first failure, so under a looser limit it may have left work undone.
    cut_short = any(case.value > searched_to.get(metric, math.inf) for metric, case in finding.worst.items())
    return as_tight and (searched_to == group.limits or not cut_short)

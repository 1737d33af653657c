"""Selection by labels on flat dimensions, each of which has several coordinates in no order."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from campaign.errors import suggest
from campaign.store.format.coordinates import NOT_APPLICABLE

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
Labels = Mapping[Hashable, Any]


def select(data: Data, labels: Labels, method: str | None, tolerance: Any, drop: bool) -> Data:
    """Select from plain xarray `data` as `sel` does, but by values, lists and slices of any coordinates at once."""
    labels = with_estimator_as_label(data, labels)
    usual = {name: label for name, label in labels.items() if _xarray_handles(data, name, label)}
    by_dimension: dict[tuple[Hashable, ...], dict[Hashable, Any]] = {}
    for name, label in labels.items():
        if name not in usual:
            by_dimension.setdefault(data[name].dims, {})[name] = label
    for name in [name for name in usual if method and not _can_be_inexact(data, name, usual[name])]:
        data = data.sel({name: usual.pop(name)}, drop=drop)
    if usual:
        data = data.sel(usual, method, tolerance, drop)
    for together in by_dimension.values():
        data = _select_along(data, together, method, tolerance, drop)
    return data


def with_estimator_as_label(data: xr.Dataset | xr.DataArray, labels: Labels) -> Labels:
    """Rename the key `estimator` to `label` if it holds labels, or to `algorithm` if it names an algorithm."""
    wanted: Any = labels.get("estimator")
    if "label" not in data.coords or "label" in labels:
        return labels
    if isinstance(wanted, slice):
        is_text = isinstance(wanted.start, str) or isinstance(wanted.stop, str)
    else:
        is_text = isinstance(wanted, str) or (is_list(wanted) and all(isinstance(item, str) for item in wanted))
    if not is_text or (isinstance(wanted, tuple) and not np.isin(wanted, data["label"].values).all()):
        return labels
    key = "label"
    if "algorithm" in data.coords and isinstance(wanted, str):
        by_label, by_algorithm = data["label"].values == wanted, data["algorithm"].values == wanted
        if np.any(by_algorithm) and (not np.any(by_label) or np.all(by_label == by_algorithm)):
            key = "label" if "algorithm" in labels else "algorithm"
    return {key if name == "estimator" else name: label for name, label in labels.items()}


def is_list(label: Any) -> bool:
    return bool(pd.api.types.is_list_like(label)) and not isinstance(label, Mapping) and getattr(label, "ndim", 1) == 1


def _xarray_handles(data: xr.Dataset | xr.DataArray, name: Hashable, label: Any) -> bool:
    """Tell whether plain `sel` will do: for positions, masks, pointwise indexers, tuples and sorted dimensions."""
    if name not in data.coords:
        if name in data.dims:
            return True
        raise KeyError(f"there is no coordinate {name}; {suggest(str(name), [str(c) for c in data.coords])}")
    index = data.indexes.get(name)
    if isinstance(index, pd.MultiIndex):
        return name in data.dims
    if isinstance(label, xr.DataArray | xr.Variable) and label.ndim > 0:
        return True
    if is_list(label) and np.asarray(label).dtype == bool and data[name].dtype != bool:
        return True
    if index is not None and name in data.dims and (data[name].dtype.kind in "iuf" or isinstance(label, slice)):
        return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)
    return data[name].ndim > 1


def _can_be_inexact(data: xr.Dataset | xr.DataArray, name: Hashable, label: Any) -> bool:
    """Tell whether xarray accepts a `method` for this label. It does not for a slice, a position or text."""
    return name in data.coords and data[name].dtype.kind in "iuf" and not isinstance(label, slice)


def _select_along(data: Data, labels: Labels, method: str | None, tolerance: Any, drop: bool) -> Data:
    """Select by coordinates that share a dimension, or that an earlier selection has made scalar."""
    columns = {name: np.atleast_1d(data[name].values) for name in labels}
    first = next(iter(labels))
    positions = np.arange(len(columns[first]))
    values = {}

    def inexact_last(name: Hashable) -> tuple[bool, bool]:
        """Sort inexact labels last, so that the nearest value is sought among the exact labels' matches."""
        label = labels[name]
        return not isinstance(label, slice) and not np.isin(label, columns[name]).all(), is_list(label)

    lists = {}
    for name in sorted(labels, key=inexact_last):
        label, column = labels[name], columns[name][positions]
        if isinstance(label, slice):
            positions = positions[_within(column, label)]
            continue
        found = _find(name, column, list(np.atleast_1d(label).tolist()), method, tolerance)
        if is_list(label):
            lists[name] = found
        else:
            values[name] = found[0]
            positions = positions[pd.Index(column).isin(found)]
    for name in reversed([name for name in labels if name in lists]):  # so that the first list leads the order
        positions = positions[_in_order(columns[name][positions], lists[name])]
    if not len(positions) and (values or not data[first].dims):
        raise KeyError(f"nothing has all of {dict(labels)}")
    if len(values) < len(labels) and data[first].dims:
        data = data.isel({data[first].dims[0]: positions})
    return _select_values(data, values, drop)


def _select_values(data: Data, values: Labels, drop: bool) -> Data:
    """Select single values: first the levels of an index together, then the other coordinates one by one."""
    levels = {name: value for name, value in values.items() if isinstance(data.indexes.get(name), pd.MultiIndex)}
    if levels:
        data = data.sel(levels, drop=drop)
    for name, value in values.items():
        if name in data.coords and data[name].dims:
            data = data.sel({name: value}, drop=drop)
    return data


def _in_order(column: NDArray[Any], wanted: list[Any]) -> list[int]:
    """Return the positions of the first wanted value, then those of the second, and so on."""
    index = pd.Index(column)
    return [int(position) for value in wanted for position in np.flatnonzero(index.isin([value]))]


def _within(column: NDArray[Any], bounds: slice) -> NDArray[np.bool_]:
    """Mark the values within a slice. Both ends are included, in either order, and a step counts distinct values."""
    distinct = pd.Index(column).unique()
    low, high = bounds.start, bounds.stop
    if column.dtype.kind not in "iuf" and all(end is None or end in distinct for end in (low, high)):
        ordered = distinct  # from one name to another, as they stand
    else:
        ordered = _applicable(column)
        if low is not None and high is not None:
            low, high = sorted([low, high])
    return np.asarray(pd.Index(column).isin(ordered[ordered.slice_indexer(low, high, bounds.step)]))


def _applicable(column: NDArray[Any]) -> pd.Index:
    """Return the distinct values, sorted, without those that mean that a key does not apply."""
    distinct = pd.Index(column).unique().dropna()
    return distinct[distinct != NOT_APPLICABLE].sort_values()


def _find(name: Hashable, column: NDArray[Any], wanted: list[Any], method: str | None, tolerance: Any) -> list[Any]:
    """Return the column's match for each wanted value. Text must match exactly, whatever the method."""
    distinct, found = pd.Index(column).unique(), []
    for value in wanted:
        if value not in distinct and method and column.dtype.kind in "iuf" and not isinstance(value, str):
            candidates = _applicable(column)
            position = candidates.get_indexer([value], method=method, tolerance=tolerance)[0]
            if position >= 0:
                value = candidates[position]
        if value not in distinct:
            raise KeyError(f"there is no {name} {value!r} here; {_hint(value, distinct)}")
        found.append(value)
    return found


def _hint(value: Any, distinct: pd.Index) -> str:
    if isinstance(value, str) or distinct.dtype.kind not in "iuf":
        return suggest(str(value), [str(other) for other in distinct])
    known = _applicable(distinct.to_numpy())
    return f'the values run from {known.min():g} to {known.max():g}, and method="nearest" takes the closest'

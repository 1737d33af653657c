"""Selecting results by coordinate values along a dimension, such as `estimator`, with several unsorted coordinates."""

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
    for_xarray = {}
    by_dimension: dict[tuple[Hashable, ...], dict[Hashable, Any]] = {}
    for name, label in labels.items():
        if _xarray_handles(data, name, label):
            for_xarray[name] = label
        else:
            by_dimension.setdefault(data[name].dims, {})[name] = label
    if method:  # which xarray refuses for some labels, so those are selected first and without it
        exact_names = [name for name, label in for_xarray.items() if not _can_be_inexact(data, name, label)]
        for name in exact_names:
            data = data.sel({name: for_xarray.pop(name)}, drop=drop)
    if for_xarray:
        data = data.sel(for_xarray, method, tolerance, drop)
    for labels_of_dimension in by_dimension.values():
        data = _select_along(data, labels_of_dimension, method, tolerance, drop)
    return data


def with_estimator_as_label(data: xr.Dataset | xr.DataArray, labels: Labels) -> Labels:
    """Rewrite a selection such as `estimator="tft"` to use the coordinate that holds the text: `label` or `algorithm`.

    `labels` are the arguments of `sel`. They are returned unchanged if `estimator` is not given as text.
    """
    wanted: Any = labels.get("estimator")
    if "label" not in data.coords or "label" in labels:
        return labels
    if isinstance(wanted, slice):
        is_text = isinstance(wanted.start, str) or isinstance(wanted.stop, str)
    else:
        is_text = isinstance(wanted, str) or (is_list(wanted) and all(isinstance(item, str) for item in wanted))
    if not is_text:
        return labels
    if isinstance(wanted, tuple) and not np.isin(wanted, data["label"].values).all():
        return labels  # it is an entry of the MultiIndex, not several labels
    key = "label"
    if "algorithm" in data.coords and isinstance(wanted, str):
        by_label = data["label"].values == wanted
        by_algorithm = data["algorithm"].values == wanted
        names_an_algorithm = np.any(by_algorithm) and (not np.any(by_label) or np.all(by_label == by_algorithm))
        if names_an_algorithm and "algorithm" not in labels:
            key = "algorithm"
    return {key if name == "estimator" else name: label for name, label in labels.items()}


def is_list(label: Any) -> bool:
    """Tell whether an argument of `sel` is a one-dimensional collection of values, such as a list or an array."""
    return bool(pd.api.types.is_list_like(label)) and not isinstance(label, Mapping) and getattr(label, "ndim", 1) == 1


def _xarray_handles(data: xr.Dataset | xr.DataArray, name: Hashable, label: Any) -> bool:
    """Tell whether xarray's own `sel` can select `label` on the coordinate `name`. KeyError for an unknown name.

    It can for positions, masks, pointwise indexers, tuples of a MultiIndex, and sorted dimensions.
    """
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
    """Tell whether `sel` accepts a `method` such as "nearest" for a label: for numbers, but not for a slice."""
    return name in data.coords and data[name].dtype.kind in "iuf" and not isinstance(label, slice)


def _select_along(data: Data, labels: Labels, method: str | None, tolerance: Any, drop: bool) -> Data:
    """Select by several coordinates of the same dimension at once, keeping the entries that match all the `labels`.

    Each label is a value, a list or a slice. The coordinates may also be scalars that an earlier selection left. Raises
    KeyError if a value is absent.
    """
    columns = {name: np.atleast_1d(data[name].values) for name in labels}
    first = next(iter(labels))
    positions = np.arange(len(columns[first]))
    single_values = {}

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
        matches = _find(name, column, list(np.atleast_1d(label).tolist()), method, tolerance)
        if is_list(label):
            lists[name] = matches
        else:
            single_values[name] = matches[0]
            positions = positions[pd.Index(column).isin(matches)]
    for name in reversed([name for name in labels if name in lists]):  # so that the first list leads the order
        positions = positions[_in_order(columns[name][positions], lists[name])]
    if not len(positions) and (single_values or not data[first].dims):
        raise KeyError(f"nothing has all of {dict(labels)}")
    if len(single_values) < len(labels) and data[first].dims:
        data = data.isel({data[first].dims[0]: positions})
    return _select_values(data, single_values, drop)


def _select_values(data: Data, values: Labels, drop: bool) -> Data:
    """Select one value of each of several coordinates: the levels of a MultiIndex together, and then the others."""
    levels = {name: value for name, value in values.items() if isinstance(data.indexes.get(name), pd.MultiIndex)}
    if levels:
        data = data.sel(levels, drop=drop)
    for name, value in values.items():
        if name in data.coords and data[name].dims:
            data = data.sel({name: value}, drop=drop)
    return data


def _in_order(column: NDArray[Any], wanted: list[Any]) -> list[int]:
    """Return the positions in `column` that hold the first wanted value, then those that hold the second, and so on."""
    index = pd.Index(column)
    return [int(position) for value in wanted for position in np.flatnonzero(index.isin([value]))]


def _within(column: NDArray[Any], bounds: slice) -> NDArray[np.bool_]:
    """Mark the values of a coordinate that lie within a slice of labels.

    Both ends are included, and numbers may come in either order. A step counts distinct values.
    """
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
    """Return a coordinate's distinct values, sorted, without NaN and -inf, which mark a key that does not apply."""
    distinct = pd.Index(column).unique().dropna()
    return distinct[distinct != NOT_APPLICABLE].sort_values()


def _find(name: Hashable, column: NDArray[Any], wanted: list[Any], method: str | None, tolerance: Any) -> list[Any]:
    """Return the value of the coordinate `column` that matches each wanted value. Raises KeyError if one has no match.

    `method` and `tolerance` allow an inexact match of numbers, as in `sel`. Text must always match exactly.
    """
    distinct = pd.Index(column).unique()
    matches = []
    for value in wanted:
        if value not in distinct and method and column.dtype.kind in "iuf" and not isinstance(value, str):
            candidates = _applicable(column)
            position = candidates.get_indexer([value], method=method, tolerance=tolerance)[0]
            if position >= 0:
                value = candidates[position]
        if value not in distinct:
            raise KeyError(f"there is no {name} {value!r} here; {_hint(value, distinct)}")
        matches.append(value)
    return matches


def _hint(value: Any, distinct: pd.Index) -> str:
    """Advise a user whose value is not among a coordinate's `distinct` values, with a similar name or the range."""
    if isinstance(value, str) or distinct.dtype.kind not in "iuf":
        return suggest(str(value), [str(other) for other in distinct])
    known = _applicable(distinct.to_numpy())
    return f'the values run from {known.min():g} to {known.max():g}, and method="nearest" takes the closest'

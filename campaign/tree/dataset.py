"""xarray's Dataset and DataArray, taught to select, group and save along flat dimensions.

They hold nothing of their own. Each method prepares plain xarray data and hands the work to xarray.
"""

import json
import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from campaign.store.format.coordinates import FLAT_DIMENSIONS, NOT_APPLICABLE
from campaign.tree.select import Data, select

JSON_ATTRIBUTES = "json_attributes"
"""The attribute that names those which a netCDF file holds as JSON text."""


def without_levels(data: Data, dimensions: Collection[Hashable]) -> Data:
    """The axes of these flat dimensions become ordinary coordinates, with no index."""
    for dimension in dimensions:
        indexed = [name for name in data.xindexes if data[name].dims == (dimension,)]
        levels = {name: (dimension, data[name].values, data[name].attrs) for name in indexed if name != dimension}
        if levels:
            data = data.drop_vars(indexed).assign_coords(levels)
    return data


def for_zarr(dataset: xr.Dataset) -> xr.Dataset:
    """With the coordinates that plain xarray finds in a store."""
    dataset = without_levels(dataset, list(dataset.dims))
    for name, coordinate in dict(dataset.coords).items():
        values = coordinate.values
        if name in FLAT_DIMENSIONS and not values.ndim and isinstance(values.item(), tuple):
            dataset = dataset.drop_vars([name])  # it only repeats the levels
        elif values.dtype.kind == "U":
            dataset = dataset.assign_coords({name: (coordinate.dims, values.astype(object), coordinate.attrs)})
        elif values.dtype.kind == "f" and NOT_APPLICABLE in values:
            values = np.where(values == NOT_APPLICABLE, np.nan, values)
            dataset = dataset.assign_coords({name: (coordinate.dims, values, coordinate.attrs)})
    return dataset


def for_netcdf(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF has no nested attributes, so they become JSON text."""
    dataset = for_zarr(dataset).copy()
    attrs = with_decoded_attributes(dataset).attrs
    texts = {name: json.dumps(value) for name, value in attrs.items() if _needs_json(value)}
    dataset.attrs = attrs | texts
    if texts:
        dataset.attrs[JSON_ATTRIBUTES] = json.dumps(list(texts))
    return dataset


def _needs_json(value: Any) -> bool:
    if isinstance(value, int):
        return isinstance(value, bool) or value.bit_length() > 63
    return value is None or isinstance(value, dict | list | tuple)


def with_decoded_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset from a netCDF file gets its attributes back as they were. Any other stays as it is."""
    if JSON_ATTRIBUTES not in dataset.attrs:
        return dataset
    attrs = {name: value.item() if isinstance(value, np.generic) else value for name, value in dataset.attrs.items()}
    for name in json.loads(attrs.pop(JSON_ATTRIBUTES)):
        attrs[name] = json.loads(attrs[name])
    return dataset.drop_attrs(deep=False).assign_attrs(attrs)


@contextmanager
def consolidating_quietly() -> Iterator[None]:
    """Zarr warns of the consolidated metadata that xarray writes, and xarray warns where it is missing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        yield


def as_results(data: Any) -> Any:
    """A dataset or an array as one of the classes here, sharing its variables. Anything else stays as it is."""
    return _recast(data, ResultsDataset, ResultsArray)


def as_plain(data: Any) -> Any:
    return _recast(data, xr.Dataset, xr.DataArray)


def _recast(data: Any, dataset_type: type[xr.Dataset], array_type: type[xr.DataArray]) -> Any:
    if isinstance(data, xr.DataArray):
        array = data.copy(deep=False)
        array.__class__ = array_type
        return array
    if isinstance(data, xr.Dataset):
        dataset = data.copy(deep=False)
        dataset.__class__ = dataset_type
        return dataset
    return data


def _keeping_class(name: str) -> Callable[..., Any]:
    """For a method of xarray's that would return a plain object."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return as_results(getattr(super(FlatDimensions, self), name)(*args, **kwargs))

    method.__name__, method.__doc__ = name, getattr(xr.Dataset, name).__doc__
    return method


class FlatDimensions:
    """What datasets and arrays share."""

    __slots__ = ()

    def sel(
        self,
        indexers: Mapping[Any, Any] | None = None,
        method: str | None = None,
        tolerance: Any = None,
        drop: bool = False,
        **indexers_kwargs: Any,
    ) -> Any:
        """Select by a value, a list or a slice of any coordinates. `estimator` takes labels."""
        labels = {**(indexers or {}), **indexers_kwargs}
        return as_results(select(as_plain(self), labels, method, tolerance, drop))

    def groupby(self, group: Any = None, **options: Any) -> Any:
        """Group by one coordinate or by several, of the same dimension or not."""
        data = as_plain(self)
        keys: list[Hashable] = list(group) if isinstance(group, list | tuple | Mapping) else list(options)
        keys = [key for key in keys if key in data.coords or key in data.dims]
        if len(keys) > 1:
            by_label = "estimator" in keys and isinstance(data.indexes.get("estimator"), pd.MultiIndex)
            data = without_levels(data, {dimension for key in keys for dimension in data[key].dims})
            if by_label:
                data = data.assign_coords(estimator=data["label"].values)
        return super(FlatDimensions, as_results(data)).groupby(group, **options)  # type: ignore[misc]

    __array_ufunc__ = _keeping_class("__array_ufunc__")
    astype = _keeping_class("astype")
    clip = _keeping_class("clip")
    fillna = _keeping_class("fillna")
    isin = _keeping_class("isin")
    isnull = _keeping_class("isnull")
    notnull = _keeping_class("notnull")
    where = _keeping_class("where")


class ResultsArray(FlatDimensions, xr.DataArray):  # type: ignore[no-untyped-call]
    __slots__ = ()

    def to_dataset(self, *args: Any, **kwargs: Any) -> Any:
        return as_results(super().to_dataset(*args, **kwargs))

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        return self._plain(for_netcdf).to_netcdf(*args, **kwargs)

    def to_zarr(self, *args: Any, **kwargs: Any) -> Any:
        with consolidating_quietly():
            return self._plain(for_zarr).to_zarr(*args, **kwargs)

    def _plain(self, change: Callable[[xr.Dataset], xr.Dataset]) -> xr.DataArray:
        dataset = change(as_plain(self).to_dataset(name="values"))
        return dataset["values"].rename(self.name)


class ResultsDataset(FlatDimensions, xr.Dataset):  # type: ignore[no-untyped-call]
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        if isinstance(found, xr.DataArray):
            found.__class__ = ResultsArray  # a copy would not pass changes of its attributes on to the dataset
        return found

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        return for_netcdf(as_plain(self)).to_netcdf(*args, **kwargs)

    def to_zarr(self, *args: Any, **kwargs: Any) -> Any:
        with consolidating_quietly():
            return for_zarr(as_plain(self)).to_zarr(*args, **kwargs)

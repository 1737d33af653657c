"""Subclasses of xarray's Dataset and DataArray that select, group and save along flat dimensions.

A flat dimension, such as `estimator`, is a list of combinations of several coordinates. The subclasses have no
state. Each method prepares plain xarray data and calls xarray.

An `xarray.Index` cannot replace them, because it has no say in grouping or saving. For an array of results `fe`,
`fe["estimator"]` holds the tuples of a MultiIndex, and a plain array with such a coordinate refuses
`fe.groupby(["algorithm", "cycles"])` and `fe.to_netcdf()`. The price is that `xr.testing`, which compares types,
tells `fe` from `xr.where(True, fe, fe)`.
"""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar, cast

import pandas as pd
import xarray as xr

from campaign.tree.saving import for_netcdf, for_zarr, without_levels
from campaign.tree.select import select

T = TypeVar("T")
Conversion = Callable[[xr.Dataset], xr.Dataset]


def as_results(data: T) -> T:
    """Return a Dataset as a `ResultsDataset`, or a DataArray as a `ResultsArray`, sharing its variables.

    Any other value is returned unchanged.
    """
    return _recast(data, ResultsDataset, ResultsArray)


def as_plain(data: Any) -> Any:
    """Return a dataset or an array as xarray's own class, sharing its variables. Any other value is unchanged."""
    return _recast(data, xr.Dataset, xr.DataArray)


def _recast(data: T, dataset_type: type[xr.Dataset], array_type: type[xr.DataArray]) -> T:
    """Return a shallow copy of a Dataset or DataArray whose class is the given subclass. Other values are unchanged."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    copy: Any = data.copy(deep=False)
    copy.__class__ = array_type if isinstance(data, xr.DataArray) else dataset_type
    return cast(T, copy)


def keeping_class(name: str, base: type = xr.Dataset, recast: Callable[[Any], Any] = as_results) -> Callable[..., Any]:
    """Build a method that calls xarray's method `name`, and converts its plain result back to our subclass.

    `base` is the xarray class whose docstring the method gets, and `recast` does the conversion.
    """

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return recast(getattr(super(Savable, self), name)(*args, **kwargs))

    method.__name__, method.__doc__ = name, getattr(base, name, method).__doc__
    return method


class Savable:
    """A mixin that lets results be saved with `to_netcdf` and `to_zarr`, by first converting what those cannot hold."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        return self._converted(for_netcdf).to_netcdf(*args, **kwargs)

    def to_zarr(self, *args: Any, **kwargs: Any) -> Any:
        with warnings.catch_warnings():  # Zarr warns of consolidated metadata, and xarray warns if it is missing
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            return self._converted(for_zarr).to_zarr(*args, **kwargs)

    def _converted(self, convert: Conversion) -> Any:
        """Return the data as a plain xarray object, with `convert` applied to make it fit a file format."""
        return convert(as_plain(self))


class FlatDimensions(Savable):
    """A mixin that lets a dataset or an array be selected and grouped by any coordinates of its flat dimensions.

    A flat dimension, such as `estimator`, is a list of combinations of several coordinates, and not a full grid.
    """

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

    __array_ufunc__ = keeping_class("__array_ufunc__")
    astype = keeping_class("astype")
    clip = keeping_class("clip")
    fillna = keeping_class("fillna")
    isin = keeping_class("isin")
    isnull = keeping_class("isnull")
    notnull = keeping_class("notnull")
    where = keeping_class("where")


class ResultsArray(FlatDimensions, xr.DataArray):  # type: ignore[no-untyped-call]
    """A DataArray of results, such as one metric, that can be selected and grouped by any coordinate, and saved."""

    __slots__ = ()

    def to_dataset(self, *args: Any, **kwargs: Any) -> Any:
        return as_results(super().to_dataset(*args, **kwargs))

    def _converted(self, convert: Conversion) -> xr.DataArray:
        """Return a plain array that fits a file format, by applying `convert` to it as a one-variable dataset."""
        dataset = convert(as_plain(self).to_dataset(name="values"))
        return dataset["values"].rename(self.name)


class ResultsDataset(FlatDimensions, xr.Dataset):  # type: ignore[no-untyped-call]
    """A Dataset of one test's results that can be selected and grouped by any coordinate, and saved."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if isinstance(item, xr.DataArray):
            item.__class__ = ResultsArray  # a copy would not pass changes of its attributes on to the dataset
        return item

"""Results in the plain form that netCDF and Zarr files can hold."""

import json
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from campaign.store.format.coordinates import FLAT_DIMENSIONS, NOT_APPLICABLE
from campaign.tree.select import Data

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

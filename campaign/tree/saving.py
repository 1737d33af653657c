"""Converting a dataset to what Zarr and netCDF can hold, and its attributes back again."""

import json
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from campaign.store.format.coordinates import FLAT_DIMENSIONS, NOT_APPLICABLE
from campaign.tree.select import Data

JSON_ATTRIBUTES = "json_attributes"
"""The attribute that lists the attributes which a netCDF file holds as JSON text."""


def without_levels(data: Data, dimensions: Collection[Hashable]) -> Data:
    """Remove the indexes of the given dimensions, keeping their levels as ordinary coordinates."""
    for dimension in dimensions:
        indexed = [name for name in data.xindexes if data[name].dims == (dimension,)]
        levels = {name: (dimension, data[name].values, data[name].attrs) for name in indexed if name != dimension}
        if levels:
            data = data.drop_vars(indexed).assign_coords(levels)
    return data


def for_zarr(dataset: xr.Dataset) -> xr.Dataset:
    """Give a dataset the coordinates that Zarr can hold: no MultiIndex, and NaN where a key does not apply."""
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
    """Convert the dataset as for Zarr, and turn nested attributes, which netCDF lacks, into JSON text."""
    dataset = for_zarr(dataset).copy()
    attrs = decoded_attributes(dataset.attrs)
    texts = {name: json.dumps(value) for name, value in attrs.items() if _needs_json(value)}
    dataset.attrs = attrs | texts
    if texts:
        dataset.attrs[JSON_ATTRIBUTES] = json.dumps(list(texts))
    return dataset


def _needs_json(value: Any) -> bool:
    """Tell whether netCDF cannot hold a value as an attribute: None, a bool, a container, or a huge integer."""
    if isinstance(value, int):
        return isinstance(value, bool) or value.bit_length() > 63
    return value is None or isinstance(value, dict | list | tuple)


def decoded_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Decode the attributes that `for_netcdf` turned into JSON text, if there are any."""
    if JSON_ATTRIBUTES not in attrs:
        return dict(attrs)
    decoded = {name: value.item() if isinstance(value, np.generic) else value for name, value in attrs.items()}
    for name in json.loads(decoded.pop(JSON_ATTRIBUTES)):
        decoded[name] = json.loads(decoded[name])
    return decoded


def with_decoded_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset with the attributes restored that were saved as JSON text in a netCDF file, if it has any."""
    if JSON_ATTRIBUTES not in dataset.attrs:
        return dataset
    return dataset.drop_attrs(deep=False).assign_attrs(decoded_attributes(dataset.attrs))

"""Building xarray variables: quickly from an array in memory, and lazily from a stored one.

Both ways need parts of xarray that are outside its public interface, so each has a slower, public fallback.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray

from campaign.store.array import StoredArray


def variable_of(dimensions: tuple[str, ...], values: Any, attrs: Mapping[str, Any] | None = None) -> xr.Variable:
    """Wrap an array as an xarray Variable, skipping the type checks whose imports take half a second.

    Those checks import dask.array and SciPy.
    """
    try:
        return xr.Variable(dimensions, values, attrs, fastpath=True)
    except TypeError:
        return xr.Variable(dimensions, values, attrs)


def lazy_variable(array: StoredArray) -> xr.Variable:
    """Wrap a stored array so that only the selected values are read, as xarray's guide for backends describes."""
    layout = array.layout
    try:
        from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter
    except ImportError:
        warnings.warn(
            f"with xarray {xr.__version__}, results are read whole into memory; upgrade pmu-campaign", stacklevel=1
        )
        return variable_of(layout.dimensions, array.read((slice(None),) * len(layout.shape)), layout.attributes)
    reader = _ArrayReader(array, explicit_indexing_adapter, IndexingSupport.OUTER)
    return variable_of(layout.dimensions, LazilyIndexedArray(reader), layout.attributes)


class _ArrayReader(BackendArray):
    """Lets xarray read parts of a stored array on demand.

    `adapter` reduces xarray's indexing keys to the simpler kind that `support` names.
    """

    def __init__(self, array: StoredArray, adapter: Callable[..., Any], support: Any) -> None:
        """Wrap a stored array for xarray to index lazily.

        `adapter` is xarray's `explicit_indexing_adapter`. `support` tells it which kind of index the array can take.
        """
        self.shape = array.layout.shape
        self.dtype = np.dtype(array.layout.data_type)
        self._array = array
        self._adapter = adapter
        self._support = support

    def __getitem__(self, key: Any) -> Any:
        return self._adapter(key, self.shape, self._support, self._array.read)

"""xarray's DataTree, taught to select, group, unstack and save as its datasets do."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core.datatree import DatasetView

from campaign.errors import suggest
from campaign.tree.dataset import ResultsDataset, as_plain, as_results, consolidating_quietly, for_netcdf, for_zarr
from campaign.tree.select import Labels, is_list, with_estimator_as_label


class _ResultsView(ResultsDataset, DatasetView):  # type: ignore[no-untyped-call]
    """A group's `dataset`, which is read-only."""

    __slots__ = ()


def _keeping_class(name: str) -> Callable[..., Any]:
    """For a method of xarray's that would return a plain tree."""

    def method(self: xr.DataTree, *args: Any, **kwargs: Any) -> Any:
        result = getattr(xr.DataTree, name)(self, *args, **kwargs)
        if isinstance(result, xr.DataTree):
            for node in result.subtree:
                node.__class__ = Results
        return result

    method.__name__, method.__doc__ = name, getattr(xr.DataTree, name).__doc__
    return method


class Results(xr.DataTree):  # type: ignore[no-untyped-call]
    """The tree that `open_results` gives, and each group of it."""

    __slots__ = ()

    def to_dataset(self, inherit: Any = True) -> xr.Dataset:
        dataset: xr.Dataset = as_results(super().to_dataset(inherit))
        return dataset

    @property
    def dataset(self) -> DatasetView:
        view = super().dataset
        view.__class__ = _ResultsView
        return view

    @dataset.setter
    def dataset(self, data: xr.Dataset | None = None) -> None:
        xr.DataTree.dataset.fset(self, data)  # type: ignore[attr-defined]

    ds = dataset

    _binary_op = _keeping_class("_binary_op")
    filter = _keeping_class("filter")
    map_over_datasets = _keeping_class("map_over_datasets")
    match = _keeping_class("match")

    def sel(
        self,
        indexers: Mapping[Any, Any] | None = None,
        method: str | None = None,
        tolerance: Any = None,
        drop: bool = False,
        **indexers_kwargs: Any,
    ) -> Self:
        """Each group takes the labels that it has coordinates for. A group with none of the values is left out."""
        labels = {**(indexers or {}), **indexers_kwargs}
        datasets = self._datasets()
        known = list(dict.fromkeys(str(name) for dataset in datasets.values() for name in _names(dataset)))
        for name in labels.keys() - set(known):
            raise KeyError(f"there is no coordinate {name}; {suggest(name, known)}")
        own = {
            path: with_estimator_as_label(dataset, {k: v for k, v in labels.items() if k in _names(dataset)})
            for path, dataset in datasets.items()
        }
        if method is None:
            own = _share_out_lists(datasets, own)
        selected, misses = {}, {}
        for path, dataset in datasets.items():
            try:
                selected[path] = dataset.sel(own[path], method, tolerance, drop)
            except KeyError as error:
                misses[path] = error
        for path, miss in misses.items():
            if not any(own[path].keys() <= own[other].keys() for other in selected):
                raise miss
        return self.from_dict(selected, name=self.name)

    def groupby(self, group: Any = None, **options: Any) -> Any:
        """A test's results in groups. On more of the tree, every test that has all the keys."""
        if self.is_leaf:
            return self.to_dataset().groupby(group, **options)
        keys = [group] if isinstance(group, str) else list(group or options)
        tests = {path: data for path, data in self._datasets().items() if _names(data).issuperset(keys)}
        if not tests:
            raise KeyError(f"no test has all of the coordinates {keys}")
        return _GroupedTree(self, {path: test.groupby(group, **options) for path, test in tests.items()})

    def unstack(self, dim: Any = None, **options: Any) -> Self:
        nodes = {
            path: dataset.unstack(dim, **options) if dataset.data_vars else dataset
            for path, dataset in self._datasets().items()
        }
        return self.from_dict(nodes, name=self.name)

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        return self._plain(for_netcdf).to_netcdf(*args, **kwargs)

    def to_zarr(self, *args: Any, **kwargs: Any) -> Any:
        with consolidating_quietly():
            return self._plain(for_zarr).to_zarr(*args, **kwargs)

    def _datasets(self) -> dict[str, xr.Dataset]:
        return {path: node.to_dataset() for path, node in self.subtree_with_keys}

    def _plain(self, change: Callable[[xr.Dataset], xr.Dataset]) -> xr.DataTree:
        return xr.DataTree.from_dict({path: change(as_plain(data)) for path, data in self._datasets().items()})


def _names(dataset: xr.Dataset) -> set[Any]:
    """All that it can be selected by."""
    names = {*dataset.coords, *dataset.dims}
    return names | {"estimator"} if "label" in names else names


def _share_out_lists(datasets: Mapping[str, xr.Dataset], labels: Mapping[str, Labels]) -> dict[str, Labels]:
    """Take from each group's lists the values that only other groups have, unless that would leave none."""
    shared = {path: dict(own) for path, own in labels.items()}
    for path, dataset in datasets.items():
        for name, wanted in labels[path].items():
            if not is_list(wanted) or name not in dataset.coords or name in dataset.dims:
                continue
            here = np.isin(wanted, dataset[name].values)
            anywhere = np.any([np.isin(wanted, d[name].values) for d in datasets.values() if name in d.coords], axis=0)
            if here.any() and not here.all() and np.asarray(wanted).dtype != bool:
                shared[path][name] = np.asarray(wanted)[here | ~anywhere]
    return dict(shared)


class _GroupedTree:
    """Several tests, each grouped. A reduction such as `max` gives a tree again."""

    def __init__(self, tree: Results, tests: Mapping[str, Any]) -> None:
        self._tree, self._tests = tree, tests

    def __getattr__(self, name: str) -> Callable[..., Results]:
        methods = {path: getattr(grouped, name) for path, grouped in self._tests.items()}

        def reduce(*args: Any, **kwargs: Any) -> Results:
            nodes = {path: method(*args, **kwargs) for path, method in methods.items()}
            return Results.from_dict({".": xr.Dataset(attrs=self._tree.attrs)} | nodes, name=self._tree.name)

        return reduce

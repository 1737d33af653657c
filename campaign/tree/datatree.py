"""A subclass of DataTree that selects, groups, unstacks and saves as `ResultsDataset` does."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr

from campaign.errors import suggest
from campaign.tree.dataset import Conversion, ResultsDataset, Savable, as_plain, as_results, keeping_class
from campaign.tree.select import Labels, is_list, with_estimator_as_label

T = TypeVar("T")
_DatasetView: Any = type(xr.DataTree().dataset)


class _ResultsView(ResultsDataset, _DatasetView):  # type: ignore[misc, no-untyped-call]
    """The read-only view of a tree node's data that `node.dataset` gives, with the selection of `ResultsDataset`."""

    __slots__ = ()


def as_results_tree(tree: T) -> T:
    """Change every node of a tree into a `Results`, in place. Anything else stays as it is."""
    if isinstance(tree, xr.DataTree):
        for node in tree.subtree:
            node.__class__ = Results  # type: ignore[assignment]
    return tree


class Results(Savable, xr.DataTree):  # type: ignore[no-untyped-call]
    """A campaign's results as an xarray DataTree, as `open_results` returns it, or any node of that tree.

    Unlike a plain DataTree, it can be selected and grouped by any coordinate across all its tests, and saved.
    """

    __slots__ = ()

    def to_dataset(self, inherit: Any = True) -> xr.Dataset:
        return as_results(super().to_dataset(inherit))

    @property
    def dataset(self) -> Any:
        view = super().dataset
        view.__class__ = _ResultsView
        return view

    @dataset.setter
    def dataset(self, data: xr.Dataset | None = None) -> None:
        xr.DataTree.dataset.fset(self, data)  # type: ignore[attr-defined]

    ds = dataset

    # `_binary_op` is private. If xarray renames it, arithmetic gives a plain tree.
    _binary_op = keeping_class("_binary_op", xr.DataTree, as_results_tree)
    filter = keeping_class("filter", xr.DataTree, as_results_tree)
    map_over_datasets = keeping_class("map_over_datasets", xr.DataTree, as_results_tree)
    match = keeping_class("match", xr.DataTree, as_results_tree)

    def sel(
        self,
        indexers: Mapping[Any, Any] | None = None,
        method: str | None = None,
        tolerance: Any = None,
        drop: bool = False,
        **indexers_kwargs: Any,
    ) -> Self:
        """Select by coordinate values in every group of the tree, each by those of the coordinates that it has.

        A group that has the coordinates but none of the values is left out. Raises KeyError if no group has the values.
        """
        labels = {**(indexers or {}), **indexers_kwargs}
        datasets = self._datasets()
        known = list(dict.fromkeys(str(name) for dataset in datasets.values() for name in _names(dataset)))
        for name in labels.keys() - set(known):
            raise KeyError(f"there is no coordinate {name}; {suggest(name, known)}")
        labels_by_path = {}
        for path, dataset in datasets.items():
            names = _names(dataset)
            applicable = {name: label for name, label in labels.items() if name in names}
            labels_by_path[path] = with_estimator_as_label(dataset, applicable)
        if method is None:
            labels_by_path = _without_absent_values(datasets, labels_by_path)
        selected = {}
        misses = {}
        for path, dataset in datasets.items():
            try:
                selected[path] = dataset.sel(labels_by_path[path], method, tolerance, drop)
            except KeyError as error:
                misses[path] = error
        # A miss is forgiven only if another group was selected by at least the same coordinates.
        for path, miss in misses.items():
            if not any(labels_by_path[path].keys() <= labels_by_path[other].keys() for other in selected):
                raise miss
        return self.from_dict(selected, name=self.name)

    def groupby(self, group: Any = None, **options: Any) -> Any:
        """Group one test's results or, higher in the tree, those of every test that has all the keys."""
        if self.is_leaf:
            return self.to_dataset().groupby(group, **options)
        keys = [group] if isinstance(group, str) else list(group or options)
        tests = {path: data for path, data in self._datasets().items() if _names(data).issuperset(keys)}
        if not tests:
            raise KeyError(f"no test has all of the coordinates {keys}")
        return _GroupedTree(self, {path: test.groupby(group, **options) for path, test in tests.items()})

    def unstack(self, dim: Any = None, **options: Any) -> Self:
        """Unstack the flat dimensions of every test in the tree into one dimension for each of their coordinates."""
        nodes = {
            path: dataset.unstack(dim, **options) if dataset.data_vars else dataset
            for path, dataset in self._datasets().items()
        }
        return self.from_dict(nodes, name=self.name)

    def _datasets(self) -> dict[str, xr.Dataset]:
        """Return the dataset of this node and of each node below it, by relative path."""
        return {path: node.to_dataset() for path, node in self.subtree_with_keys}

    def _converted(self, convert: Conversion) -> xr.DataTree:
        """Return a plain DataTree with `convert` applied to each node's dataset, to make it fit a file format."""
        return xr.DataTree.from_dict({path: convert(as_plain(data)) for path, data in self._datasets().items()})


def _names(dataset: xr.Dataset) -> set[Any]:
    """Return the names that `sel` accepts for this dataset."""
    names = {*dataset.coords, *dataset.dims}
    return names | {"estimator"} if "label" in names else names


def _without_absent_values(datasets: Mapping[str, xr.Dataset], labels: Mapping[str, Labels]) -> dict[str, Labels]:
    """Trim the lists of values to select in each group of a tree, dropping those that only other groups have.

    Both arguments are keyed by the group's path. A value that no group has stays, so that selecting it raises
    KeyError. A list of which the group has no value stays whole.
    """
    trimmed = {path: dict(group_labels) for path, group_labels in labels.items()}
    for path, dataset in datasets.items():
        for name, wanted in labels[path].items():
            if not is_list(wanted) or name not in dataset.coords or name in dataset.dims:
                continue
            here = np.isin(wanted, dataset[name].values)
            in_each_group = [np.isin(wanted, other[name].values) for other in datasets.values() if name in other.coords]
            anywhere = np.any(in_each_group, axis=0)
            if here.any() and not here.all() and np.asarray(wanted).dtype != bool:
                trimmed[path][name] = np.asarray(wanted)[here | ~anywhere]
    return dict(trimmed)


class _GroupedTree:
    """What `groupby` returns for a tree of several tests. A reduction such as `max` runs on each, and gives a tree."""

    def __init__(self, tree: Results, tests: Mapping[str, Any]) -> None:
        """Keep the `tree` that was grouped, and in `tests` xarray's GroupBy object for each of its tests, by path."""
        self._tree = tree
        self._tests = tests

    def __getattr__(self, name: str) -> Callable[..., Results]:
        """Return a function that calls the method `name` on each grouped test, and gathers the results in a tree."""
        methods = {path: getattr(grouped, name) for path, grouped in self._tests.items()}

        def reduce(*args: Any, **kwargs: Any) -> Results:
            nodes = {path: method(*args, **kwargs) for path, method in methods.items()}
            return Results.from_dict({".": xr.Dataset(attrs=self._tree.attrs)} | nodes, name=self._tree.name)

        return reduce

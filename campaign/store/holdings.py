"""Whether a store holds any results of a group or of an estimator."""

from collections.abc import Iterable

import numpy as np

from campaign.store.reader import Store
from campaign.store.source import DamagedError


def position_of(store: Store, path: str, key: str | None) -> int | None:
    """Return the position of the estimator with the given key in the group at `path`, or None if `key` is None."""
    if key is None:
        return None
    return store.manifest.groups[path].estimator_keys.index(key)


def holds_results(store: Store, paths: Iterable[str], key: str | None = None) -> bool:
    """Tell whether any of the groups at `paths` holds a computed value, of one estimator if its `key` is given.

    A value counts even if its record is not marked as done, because reports show such values too.
    """
    return any(_group_holds_results(store, path, key) for path in paths)


def _group_holds_results(store: Store, path: str, key: str | None) -> bool:
    """Tell whether a group holds a computed value, of one estimator if its `key` is given. A damaged chunk counts."""
    estimator = position_of(store, path, key)
    for metric in store.manifest.groups[path].kind_type.metrics:
        array = store.arrays(path)[metric]
        for chunk in array.stored_chunks():
            rows, *other_dimensions = array.layout.region(chunk)
            if estimator is not None and not rows.start <= estimator < rows.stop:
                continue
            try:
                values = array.read((rows if estimator is None else estimator, *other_dimensions))
            except DamagedError:
                return True
            if not np.isnan(values).all():
                return True
    return False

"""Whether a store holds any results of a group or of an estimator."""

from collections.abc import Iterable

import numpy as np

from campaign.store.reader import Store
from campaign.store.source import DamagedError


def position_of(store: Store, path: str, key: str | None) -> int | None:
    """Return the position in a group of the estimator with this key."""
    return None if key is None else [estimator.key for estimator in store.manifest.groups[path].estimators].index(key)


def holds_results(store: Store, paths: Iterable[str], key: str | None = None) -> bool:
    """Tell whether these groups hold any value, of one estimator if its key is given.

    The status is ignored, because reports show values whatever it says.
    """
    return any(_group_holds_results(store, path, key) for path in paths)


def _group_holds_results(store: Store, path: str, key: str | None) -> bool:
    estimator = position_of(store, path, key)
    for metric in store.manifest.groups[path].kind_type.metrics:
        array = store.arrays(path)[metric]
        for chunk in array.stored_chunks():
            rows, *rest = array.layout.region(chunk)
            if estimator is None or rows.start <= estimator < rows.stop:
                try:
                    if not np.isnan(array.read((rows if estimator is None else estimator, *rest))).all():
                        return True
                except DamagedError:
                    return True
    return False

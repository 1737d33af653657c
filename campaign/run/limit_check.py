"""Checking a block of results against the limits as it arrives, before the store is judged."""

import math
import sys
from functools import cache

import numpy as np

from campaign.judge.limits import exceeds, fails
from campaign.quantities import Floats
from campaign.store.format.manifest import StoredGroup
from campaign.store.format.variables import Block, Status, record_variables
from campaign.store.reader import Store


class LimitCheck:
    """Finds the results that fail a limit beyond doubt, as blocks of them arrive from the workers.

    All of a block's variables are compared in one step, since a large cluster sends many thousand blocks a second.
    """

    def __init__(self, store: Store) -> None:
        """Prepare to check results against the limits of the tests in `store`."""
        self._store = store
        self._test = cache(store.test)
        self._largest: dict[tuple[str, int, Status], Floats] = {}
        """Each variable's largest value that does not fail, by test's path, estimator's position and records' status.
        """

    def failing_metric(self, group: StoredGroup, block: Block) -> str | None:
        """Return the first metric in a block of results that fails beyond doubt, or None if there is none."""
        if block.values is None:
            return None
        key = block.group, block.estimator, block.status
        if key not in self._largest:
            self._largest[key] = self._largest_values(group, block)
        over = exceeds(block.values.max(axis=1), self._largest[key])
        if not over.any():
            return None
        return list(record_variables(group.kind_type))[over.argmax()]

    def _largest_values(self, group: StoredGroup, block: Block) -> Floats:
        """Return each variable's largest value that passes, or that a finer measurement might let pass."""
        largest = {name: _largest_allowed(group, name, block.status) for name in record_variables(group.kind_type)}
        test = self._test(block.group)
        estimator = self._store.manifest.estimators[group.estimators[block.estimator].key]
        own_code = not estimator.is_built_in
        for metric, limit in group.limits.items():
            if doubt := test.kind.doubt(test.rules, metric, limit, estimator.sampling_rate, own_code=own_code):
                largest[metric] = max(limit, doubt.high)
        return np.array(list(largest.values()))


def _largest_allowed(group: StoredGroup, variable: str, status: Status) -> float:
    """Return the largest value of a stored variable that does not fail. It is infinite if no value fails.

    `status` is the records' status, which says whether the estimator gives the quantity that the variable needs.
    """
    kind = group.kind_type
    if variable not in kind.metrics:
        return math.inf
    quantity = kind.needs(variable)
    provided = not (quantity and status & Status.lacking(quantity))
    must_be_finite = fails(math.inf, kind, variable, group.limits, provided=provided)
    return group.limits.get(variable, sys.float_info.max if must_be_finite else math.inf)

"""Checking a block of results against the limits as it arrives, before the store is judged."""

import math
import sys

import numpy as np

from campaign.judge.limits import exceeds, fails
from campaign.quantities import Floats
from campaign.store.format.manifest import StoredGroup
from campaign.store.format.variables import Block, Status, record_variables


class LimitCheck:
    """Compares all of a block's variables in one step, since a large cluster sends many thousand blocks a second."""

    def __init__(self) -> None:
        self._largest: dict[tuple[str, Status], Floats] = {}

    def failing_metric(self, group: StoredGroup, block: Block) -> str | None:
        """The first metric of a block that fails its configuration, if any does."""
        if block.values is None:
            return None
        if (key := (block.group, block.status)) not in self._largest:
            names = record_variables(group.kind_type)
            self._largest[key] = np.array([_largest_allowed(group, name, block.status) for name in names])
        over = exceeds(block.values.max(axis=1), self._largest[key])
        return list(record_variables(group.kind_type))[over.argmax()] if over.any() else None


def _largest_allowed(group: StoredGroup, variable: str, status: Status) -> float:
    """The largest value of a variable that does not fail."""
    kind = group.kind_type
    if variable not in kind.metrics:
        return math.inf
    quantity = kind.needs(variable)
    provided = not (quantity and status & Status.lacking(quantity))
    must_be_finite = fails(math.inf, kind, variable, group.limits, provided=provided)
    return group.limits.get(variable, sys.float_info.max if must_be_finite else math.inf)

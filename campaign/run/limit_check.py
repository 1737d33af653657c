"""Telling from a block of results, as it arrives, that the judge will fail its configuration."""

import math
import sys

import numpy as np

from campaign.quantities import Floats
from campaign.standard.metrics import METRICS
from campaign.store.format.manifest import StoredGroup
from campaign.store.format.variables import Block, Status, record_variables


class Ceilings:
    def __init__(self) -> None:
        self._known: dict[tuple[str, Status], Floats] = {}

    def exceeded(self, group: StoredGroup, block: Block) -> str | None:
        """The first metric that fails, if any does."""
        if block.values is None:
            return None
        if (key := (block.group, block.status)) not in self._known:
            self._known[key] = _ceilings(group, block.status)
        over = block.values.max(axis=1) > self._known[key]
        return list(record_variables(group.kind_type))[over.argmax()] if over.any() else None


def _ceilings(group: StoredGroup, status: Status) -> Floats:
    """For each variable, the most that does not fail. An error that is provided must be finite, even with no limit."""
    ceilings, judged = [], group.kind_type.is_judged(group.limits)
    for name in record_variables(group.kind_type):
        strict = judged and group.kind_type.must_be_finite(name)
        must_be_finite = strict and not status & Status.lacking(str(METRICS[name].needs))
        ceilings.append(min(group.limits.get(name, math.inf), sys.float_info.max if must_be_finite else math.inf))
    return np.array(ceilings)

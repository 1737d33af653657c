"""Running code on its target to count what each call costs, in place of taking its estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from campaign.plugins.convention import Returned
from campaign.plugins.process.pool import Bundle, latest_binding
from campaign.plugins.wire import Call, Footprint
from campaign.quantities import Floats, Integers


class Calls(NamedTuple):
    """The calls of one trial, in order. Code that takes one phase at a time has the sum of its phases."""

    instructions: Floats
    in_double_library: Floats
    starts: Integers
    """The number of each call's first sample."""
    completing: Integers
    """For each report, the number of the call that gives it. It is empty if one call takes the whole record."""
    stack: int
    heap: int
    footprint: Footprint


class CountingBundle(Bundle):
    """Gives no estimates, and keeps the `Calls` of the latest trial."""

    calls: Calls

    def call(self, call: Call, rows: Floats, starts: Integers) -> Returned:
        every_start = _first_samples(call, starts)
        answers = self.answers(replace(call, counts=True), rows, every_start)
        instructions, in_double_library, stack, heap = np.concatenate([answer.values for answer in answers]).T
        footprint = latest_binding().footprint
        assert footprint
        self.calls = Calls(
            instructions=instructions.sum(axis=1),
            in_double_library=in_double_library.sum(axis=1),
            starts=every_start,
            completing=np.searchsorted(every_start, starts[:0] if call.gets_whole_record else starts),
            stack=int(stack.max()),
            heap=int(heap.max()),
            footprint=footprint,
        )
        return Returned(phasor=None, polar=False, frequency=None, rocof=None)


def _first_samples(call: Call, read_at: Integers) -> Integers:
    """List the first sample of every call of a trial, given those of the calls whose results are read."""
    if call.gets_whole_record:
        return np.zeros(1, np.int64)
    if call.form == "window":
        return np.unique(read_at)
    return np.arange(0, read_at[-1] + 1, call.length or 1)

"""Running a user's code on an emulated processor to count what each call costs, in place of taking its estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from campaign.plugins.convention import Returned
from campaign.plugins.process.pool import Bundle, latest_binding
from campaign.plugins.wire import Call, Footprint
from campaign.quantities import Floats, Integers


class Calls(NamedTuple):
    """The cost of each call of a user's code in one trial, in order, and the memory (bytes) that the code needs.

    For code that takes one phase at a time, a call's instructions are summed over the phases.
    """

    instructions: Floats
    in_double_library: Floats
    """How many of each call's instructions were in the software routines for double precision."""
    starts: Integers
    """The number of each call's first sample."""
    completing: Integers
    """For each report, the number of the call that gives it. It is empty if one call takes the whole record."""
    stack: int
    heap: int
    footprint: Footprint


class CountingBundle(Bundle):
    """A user's code and its files, run to count what each call costs and not to get its estimates.

    The attribute `calls` holds the costs from the latest trial.
    """

    calls: Calls

    def call(self, call: Call, rows: Floats, starts: Integers) -> Returned:
        """Run the code on one trial's samples, keep the cost of each call in `self.calls`, and return no estimates.

        `rows` has a row of samples for each run of the code, such as one per phase. `starts` has, for each report, the
        first sample of the call that gives it.
        """
        every_start = _first_samples(call, starts)
        answers = self.answers(replace(call, counts=True), rows, every_start)
        counts = np.concatenate([answer.values for answer in answers])
        instructions, in_double_library, stack, heap = counts.T
        reporting_starts = starts[:0] if call.gets_whole_record else starts
        footprint = latest_binding().footprint
        assert footprint
        self.calls = Calls(
            instructions=instructions.sum(axis=1),
            in_double_library=in_double_library.sum(axis=1),
            starts=every_start,
            completing=np.searchsorted(every_start, reporting_starts),
            stack=int(stack.max()),
            heap=int(heap.max()),
            footprint=footprint,
        )
        return Returned(phasor=None, polar=False, frequency=None, rocof=None)


def _first_samples(call: Call, read_at: Integers) -> Integers:
    """List the number of the first sample of every call of the user's code in a trial.

    `read_at` has the first sample of only those calls that give a report. Code that takes a stream of samples or blocks
    is called between the reports too.
    """
    if call.gets_whole_record:
        return np.zeros(1, np.int64)
    if call.form == "window":
        return np.unique(read_at)
    return np.arange(0, read_at[-1] + 1, call.length or 1)

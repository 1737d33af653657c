"""What a design's code costs on its processor, and whether that processor is fast enough."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from campaign.design.firmware.options import FirmwareOptions
from campaign.judge.cost import MOST_LOAD
from campaign.judge.row import TargetCost
from campaign.judge.verdicts import Verdict


class Timing(NamedTuple):
    """The time that a design's C code takes on its processor, with the standard's limit on latency (s)."""

    cost: TargetCost
    waiting: float
    """The latency (s) without the time to compute."""
    computing: float
    """The time (s) from a report's last sample until it is ready. It is 0 without a clock."""
    latency_limit: float

    @property
    def latency(self) -> float:
        return self.waiting + self.computing

    @property
    def is_too_slow(self) -> bool:
        """Whether the processor is overloaded, or its time to compute is what takes the latency over the limit."""
        return self.cost.load > MOST_LOAD or self.waiting < self.latency_limit < self.latency

    @property
    def advice(self) -> str:
        """The sentences that say how the processor is too slow, and name a clock frequency that would do."""
        processor = self.cost.processor
        assert processor.clock
        # An overloaded processor falls ever further behind. One that keeps up has at most an interval's work to do.
        computing = min(self.computing, processor.seconds_for(self.cost.counted.instructions))
        times_too_slow = max(self.cost.load / MOST_LOAD, computing / (self.latency_limit - self.waiting))
        fault = f"its load is {self.cost.load:.3g}"
        if self.cost.load <= MOST_LOAD:
            fault = f"latency is {1e3 * self.latency:.1f} ms, where {1e3 * self.latency_limit:.4g} are allowed"
        return (
            f"a {processor.core.title} at {processor.clock / 1e6:g} MHz is too slow: {fault}. "
            f"That code needs at least --clock {math.ceil(processor.clock * times_too_slow / 1e6)}e6."
        )


def timing_of(verdicts: Sequence[Verdict], options: FirmwareOptions) -> Timing | None:
    """Return the timing of a design's C code on its microcontroller, or None if it ran only on this computer.

    There is a verdict for each setting of noise and hardware errors. The timing is that of the slowest.
    """
    timings = [_timing(verdict, verdict.cost, options.clock) for verdict in verdicts if verdict.cost]
    return max(timings, key=lambda timing: (timing.is_too_slow, timing.cost.counted.instructions), default=None)


def _timing(verdict: Verdict, cost: TargetCost, clock: float | None) -> Timing:
    """Split a verdict's latency into the wait for samples and the time to compute, at this `clock` (Hz)."""
    limit = min(row.limit for row in verdict.rows if row.metric == "latency")
    computing = cost.counted.time_to_compute
    if computing is not None:
        return Timing(cost, waiting=verdict.latency - computing, computing=computing, latency_limit=limit)
    # No time to compute was measured, as for code that gets whole records. One reporting interval's work bounds it.
    cost = cost._replace(processor=replace(cost.processor, clock=clock))
    computing = cost.processor.seconds_for(cost.counted.instructions) if clock else 0.0
    return Timing(cost, waiting=verdict.latency, computing=computing, latency_limit=limit)

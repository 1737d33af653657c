"""What a report says of code that ran on an emulated processor: which one, the cost there, and what was assumed."""

from collections.abc import Iterator

from campaign.judge.row import TargetCost
from campaign.judge.verdicts import Verdict
from campaign.report.advice import AdvisedNote
from campaign.report.wording import milliseconds, percent, signal_text, value_text


def target_sentences(verdict: Verdict) -> Iterator[str]:
    """Yield sentences on the emulated processor that a configuration's code ran on, and on its cost there.

    There are none if the code did not run on one. They appear among the conditions of a compliant verdict, and among
    the remarks on any other.
    """
    if (cost := verdict.cost) is None:
        return
    counted = cost.counted
    core = cost.processor.core
    yield f"Run in an emulator as a {core.title}, compiled with {counted.compiler}."
    yield (
        f"It takes at most {counted.instructions:,} instructions in a reporting interval, counted under "
        f"{signal_text(counted.hardest)}. Its start-up is not counted."
    )
    yield from _timing_sentences(cost)
    if core.floating_point == "single" and counted.share_in_double_library:
        yield AdvisedNote(
            f"A {core.title} has no double precision, and {percent(counted.share_in_double_library)} of the "
            "instructions are in the library that emulates it.",
            "Write float, 1.0f and sinf; or if that is the wrapper's work, name your own functions in build.measure.",
        )


def _timing_sentences(cost: TargetCost) -> Iterator[str]:
    """Say what load and computing time follow from the counted instructions, and whether the processor keeps up."""
    clock = cost.processor.clock
    cycles = cost.processor.cycles_per_instruction
    if not clock or cost.counted.time_to_compute is None:
        yield "Latency leaves out the time to compute, since the build gives no clock."
        return
    yield AdvisedNote(
        f"Instructions are counted, but cycles are assumed: {cycles:g} for each. At {clock / 1e6:g} MHz that is a load "
        f"of {value_text(cost.load, 1.0)}, and latency includes {milliseconds(cost.counted.time_to_compute)} to "
        "compute.",
        "On a board, divide the cycles of one interval by its instructions, and give that as "
        "build.cycles_per_instruction.",
    )
    if cost.load > 1:
        yield f"It cannot keep up with the samples. That needs a clock over {value_text(clock * cost.load / 1e6)} MHz."

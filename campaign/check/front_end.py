"""Finding that code takes its samples as a microcontroller gets them: as unsigned codes, or block by block."""

from collections.abc import Iterator

from campaign.check import memory, window
from campaign.check.accuracy import CLEARLY_BETTER, GOOD_ENOUGH, share_of_limits
from campaign.check.probe import CodeMistake, Probe, scored_errors
from campaign.check.roles import FoundCall, with_roles
from campaign.plugins.blocks import aligned_lengths
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import SKIPPED

USUAL_BITS = (16, 14, 12, 10)
"""The converters to try. Code that takes unsigned codes works only with its own, whose mid-scale it subtracts."""

_NEAR_A_LIMIT = 0.5
"""The share of the limits above which a modest gain from unsigned codes matters."""
_SOMEWHAT_BETTER = 3
"""If unsigned codes make the errors this many times smaller, the code may take either signed or unsigned ones."""


def as_firmware(shape: Probe, call: FoundCall | None) -> FoundCall | None:
    """Try feeding the code as firmware is fed, in blocks or with unsigned converter codes, and return the best call.

    `call` is the result of calling the code as `shape` says, or None if that fails. It is returned if nothing is
    better.
    """
    call = _or_in_blocks(shape, call)
    if shape.convention.scale != "codes":
        return call
    if call and _works(call):
        return _or_unsigned(call)
    unsigned = shape.with_convention(scale="unsigned_codes")
    return _better(call, _or_in_blocks(unsigned, with_roles(unsigned, has_rival=False)))


def _works(call: FoundCall) -> bool:
    """Tell whether the code's estimates are right under a call, without skipping an output that may be its phasor."""
    return call.fit.is_sound and ("tve" in call.fit.right or SKIPPED not in call.probe.convention.roles)


def _better(call: FoundCall | None, other: FoundCall | None) -> FoundCall | None:
    """Choose between two ways of calling the code, either of which is None if it does not run.

    `other` wins if it drops no quantity, and either makes more of them right or removes nearly all the error.
    """
    if other is None:
        return call
    right_in_other = other.fit.right - {"rfe"}
    if call is None:
        return other if right_in_other else None
    drops_nothing = scored_errors(other.fit.probe) >= scored_errors(call.fit.probe)
    if drops_nothing and right_in_other > call.fit.right - {"rfe"}:
        return other
    is_far_more_accurate = CLEARLY_BETTER * share_of_limits(other.fit.probe) < share_of_limits(call.fit.probe)
    if other.fit.is_sound and other.fit.right >= call.fit.right and is_far_more_accurate:
        return other
    return call


def _or_unsigned(call: FoundCall) -> FoundCall:
    """Return a call that works with signed converter codes, or the one with unsigned codes if it is clearly better.

    Code that subtracts mid-scale sees a DC offset in signed codes. If unsigned ones are only somewhat better, the call
    gets a mistake that asks the user to choose.
    """
    share = share_of_limits(call.fit.probe)
    if share <= GOOD_ENOUGH:
        return call
    unsigned = call.fit.probe.with_convention(scale="unsigned_codes")
    try:
        unsigned_share = share_of_limits(unsigned)
    except EstimatorError:
        return call
    if CLEARLY_BETTER * unsigned_share < share:
        unsigned_call = with_roles(call.probe.with_convention(scale="unsigned_codes"), has_rival=False)
        return _better(call, unsigned_call) or call
    if share > _NEAR_A_LIMIT and _SOMEWHAT_BETTER * unsigned_share < share:
        seen = f"its errors are {share / unsigned_share:.2g} times smaller with unsigned ones"
        cure = f"choose as its converter has it:\n{call.fit.probe.convention_line()}\n{unsigned.convention_line()}"
        choice = CodeMistake("the code may take signed or unsigned codes", seen, cure, kind="choice")
        return call._replace(mistakes=[*call.mistakes, choice])
    return call


def _or_in_blocks(shape: Probe, call: FoundCall | None) -> FoundCall | None:
    """Return `call`, or a call that feeds the code consecutive blocks of samples if that is better.

    Blocks help code that fails with gaps between its windows, or whose output is stale at some samples. `call` is the
    result of calling the code as `shape` says, or None if that fails.
    """
    lengths = _block_lengths(shape)
    if not lengths or (call and _works(call) and share_of_limits(call.fit.probe) <= 1):
        return call
    *shorter_lengths, whole_interval = lengths
    form = call.probe.form if call else shape.form
    if form == "sample":
        if not window.takes_any_number(shape.in_form("sample"), in_blocks(shape, whole_interval)):
            return call
        length = whole_interval
    elif shape.form == "window" and shape.window_length in shorter_lengths and _has_memory(shape):
        length = shape.window_length
    else:
        return call
    return _better(call, with_roles(in_blocks(shape, length), has_rival=False))


def block_shapes(shape: Probe) -> Iterator[Probe]:
    """Yield a probe in the block form for each block length that the code may be written for.

    If the code runs on the window of `shape`, that is the number of samples that it reads from the window's start. If
    it refuses the window, it is each length that it accepts.
    """
    lengths = [length for length in _block_lengths(shape) if length > 1]
    failure = shape.failure()
    if failure is None:
        if _has_memory(shape):
            taken = window.samples_taken(memory.with_hidden_state(shape))
            if taken in lengths:
                yield in_blocks(shape, taken)
    elif failure.about != "outputs":
        for length in lengths:
            refusal = in_blocks(shape, length).failure()
            if refusal is None:
                yield in_blocks(shape, length)
            elif refusal.cause != "error":  # a crash takes long, and a longer block does not cure it
                return


def in_blocks(probe: Probe, length: int) -> Probe:
    """Return a probe that feeds the code consecutive blocks of `length` samples."""
    return probe.in_form("block").with_keys(length=length)


def _block_lengths(probe: Probe) -> list[int]:
    """List the block lengths (in samples) that divide the reporting interval, in ascending order."""
    return aligned_lengths(probe.estimator_spec.sampling_rate, probe.rules.reporting_rate)


def _has_memory(shape: Probe) -> bool:
    """Tell whether the code runs, and its estimates depend on earlier calls as well as on the present window."""
    try:
        return not shape.failure() and memory.with_least_lead_in(memory.with_hidden_state(shape)).has_memory
    except EstimatorError:
        return False

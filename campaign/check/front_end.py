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
"""The converter resolutions to try. Code that takes unsigned codes subtracts one mid-scale, so only one can work."""

_NEAR_A_LIMIT = 0.5
"""The share of the limits above which a modest gain from unsigned codes matters."""
_SOMEWHAT_BETTER = 3
"""If unsigned codes make the errors this many times smaller, the code may take either signed or unsigned ones."""


def as_firmware(probe: Probe, call: FoundCall | None) -> FoundCall | None:
    """Try feeding the code as firmware is fed, in consecutive blocks of samples or with unsigned converter codes.

    `probe` has one way of passing the samples. `call` is the result of examining that way, or None if the code fails
    with it. Returns the best way of calling the code, which is `call` if nothing is better.
    """
    call = _or_in_blocks(probe, call)
    if probe.convention.scale != "codes":
        return call
    if call and _works(call):
        return _or_unsigned(call)
    unsigned = probe.with_convention(scale="unsigned_codes")
    return _better(call, _or_in_blocks(unsigned, with_roles(unsigned, has_rival=False)))


def _works(call: FoundCall) -> bool:
    """Tell whether a way of calling the code gives right estimates, and skips no output that may be the phasor."""
    return call.fit.is_sound and ("tve" in call.fit.right or SKIPPED not in call.probe.convention.roles)


def _better(call: FoundCall | None, other: FoundCall | None) -> FoundCall | None:
    """Return the better of two ways of calling the code. Either is None if the code does not run with it.

    `other` wins if it loses none of the quantities that `call` gives, and either makes more of them right or removes
    nearly all the error.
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
    """Take a way of calling the code that works with signed converter codes, and see if unsigned ones are better.

    Code that is written for unsigned codes subtracts mid-scale, so it sees a DC offset in signed ones, and may still
    nearly work. If unsigned codes are clearly better, the way that uses them is returned. If they are only somewhat
    better, `call` is returned with a mistake that asks the user to choose.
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


def _or_in_blocks(probe: Probe, call: FoundCall | None) -> FoundCall | None:
    """Try giving the code the signal in consecutive blocks of samples, and return the better way of calling it.

    `probe` has the present way of passing the samples. `call` is the result of examining that way, or None if the code
    fails with it. `call` is returned unless blocks do better.

    Blocks help two kinds of code. One keeps its own history, and so goes wrong if there are gaps between its windows.
    The other takes single samples, but updates its output only now and then.
    """
    lengths = _block_lengths(probe)
    if not lengths or (call and _works(call) and share_of_limits(call.fit.probe) <= 1):
        return call
    *shorter_lengths, whole_interval = lengths
    form = call.probe.form if call else probe.form
    if form == "sample":
        if not window.takes_any_number(probe.in_form("sample"), in_blocks(probe, whole_interval)):
            return call
        length = whole_interval
    elif probe.form == "window" and probe.window_length in shorter_lengths and _has_memory(probe):
        length = probe.window_length
    else:
        return call
    return _better(call, with_roles(in_blocks(probe, length), has_rival=False))


def block_shapes(probe: Probe) -> Iterator[Probe]:
    """Yield a probe that feeds the code consecutive blocks of samples, for each block length that it may expect.

    `probe` passes the code a window. If the code runs on that and keeps state, the only length is the number of samples
    that it reads from the window's start. If the code fails on the window, every length that it accepts is yielded. A
    length must divide the reporting interval.
    """
    lengths = [length for length in _block_lengths(probe) if length > 1]
    failure = probe.failure()
    if failure is None:
        if _has_memory(probe):
            taken = window.samples_taken(memory.with_hidden_state(probe))
            if taken in lengths:
                yield in_blocks(probe, taken)
    elif failure.about != "outputs":
        for length in lengths:
            refusal = in_blocks(probe, length).failure()
            if refusal is None:
                yield in_blocks(probe, length)
            elif refusal.cause != "error":  # a crash takes long, and a longer block does not cure it
                return


def in_blocks(probe: Probe, length: int) -> Probe:
    """Return a probe that feeds the code consecutive blocks of `length` samples."""
    return probe.in_form("block").with_keys(length=length)


def _block_lengths(probe: Probe) -> list[int]:
    """List the block lengths (in samples) that divide the reporting interval, in ascending order."""
    return aligned_lengths(probe.estimator_spec.sampling_rate, probe.rules.reporting_rate)


def _has_memory(probe: Probe) -> bool:
    """Tell whether the code runs, and its estimates depend on earlier calls as well as on the present window."""
    try:
        return not probe.failure() and memory.with_least_lead_in(memory.with_hidden_state(probe)).has_memory
    except EstimatorError:
        return False

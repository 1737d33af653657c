"""Finding that code takes its samples as a microcontroller gets them: as unsigned codes, or block by block."""

from collections.abc import Iterator

from campaign.check import memory, window
from campaign.check.accuracy import CLEARLY_BETTER, GOOD_ENOUGH, share_of_limits
from campaign.check.probe import CodeMistake, Probe
from campaign.check.roles import FoundCall, with_roles
from campaign.plugins.blocks import aligned_lengths
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import SKIPPED

USUAL_BITS = (16, 14, 12, 10)
"""The converters to try. Code that takes unsigned codes works only with its own, whose mid-scale it subtracts."""

_NEAR_A_LIMIT, _SOMEWHAT_BETTER = 0.5, 3
"""Code whose errors are this share of the limits, and this much smaller with unsigned codes, may take either."""


def as_firmware(shape: Probe, call: FoundCall | None) -> FoundCall | None:
    """Return the shape's own `call`, or one in blocks or with unsigned codes if that mends it."""
    call = _or_in_blocks(shape, call)
    if shape.convention.scale != "codes":
        return call
    if call and _works(call):
        return _or_without_offset(call)
    unsigned = shape.with_convention(scale="unsigned_codes")
    return _better(call, _or_in_blocks(unsigned, with_roles(unsigned, has_rival=False)))


def _works(call: FoundCall) -> bool:
    """Tell whether a call is sound, and not by leaving out an output that may be its phasor."""
    return call.fit.is_sound and ("tve" in call.fit.right or SKIPPED not in call.probe.convention.roles)


def _better(call: FoundCall | None, other: FoundCall | None) -> FoundCall | None:
    """Prefer the other call if it drops no quantity, and makes more of them right or removes nearly all the error."""
    if other is None:
        return call
    right = other.fit.right - {"rfe"}
    if call is None:
        return other if right else None
    if _scored(other) >= _scored(call) and right > call.fit.right - {"rfe"}:
        return other
    is_exact = CLEARLY_BETTER * share_of_limits(other.fit.probe) < share_of_limits(call.fit.probe)
    return other if other.fit.is_sound and other.fit.right >= call.fit.right and is_exact else call


def _scored(call: FoundCall) -> set[str]:
    phasor, frequency, _ = call.fit.probe.tone(0).estimates
    return {name for name, values in (("phasor", phasor), ("frequency", frequency)) if values is not None}


def _or_without_offset(call: FoundCall) -> FoundCall:
    """Try unsigned codes on code that works with signed ones. If it subtracts mid-scale, those leave it an offset."""
    share = share_of_limits(call.fit.probe)
    if share <= GOOD_ENOUGH:
        return call
    unsigned = call.fit.probe.with_convention(scale="unsigned_codes")
    try:
        other_share = share_of_limits(unsigned)
    except EstimatorError:
        return call
    if CLEARLY_BETTER * other_share < share:
        return _better(call, with_roles(call.probe.with_convention(scale="unsigned_codes"), has_rival=False)) or call
    if share > _NEAR_A_LIMIT and _SOMEWHAT_BETTER * other_share < share:
        seen = f"its errors are {share / other_share:.2g} times smaller with unsigned ones"
        cure = f"choose as its converter has it:\n{call.fit.probe.convention_line()}\n{unsigned.convention_line()}"
        choice = CodeMistake("the code may take signed or unsigned codes", seen, cure, kind="choice")
        return call._replace(mistakes=[*call.mistakes, choice])
    return call


def _or_in_blocks(shape: Probe, call: FoundCall | None) -> FoundCall | None:
    """Try blocks on code that fails with gaps between its windows, or whose output is stale at some samples."""
    lengths = _lengths(shape)
    if not lengths or (call and _works(call) and share_of_limits(call.fit.probe) <= 1):
        return call
    if (call.probe if call else shape).form == "sample":
        length = (
            lengths[-1] if window.takes_any_number(shape.in_form("sample"), in_blocks(shape, lengths[-1])) else None
        )
    elif shape.form == "window" and shape.window_length in lengths[:-1] and _has_memory(shape):
        length = shape.window_length
    else:
        length = None
    return _better(call, with_roles(in_blocks(shape, length), has_rival=False)) if length else call


def block_shapes(shape: Probe) -> Iterator[Probe]:
    """Yield the blocks that code may be written for, if it refuses this window or reads only the start of it."""
    lengths = _lengths(shape)[1:]
    failure = shape.failure()
    if failure is None:
        if _has_memory(shape) and (taken := window.samples_taken(memory.with_hidden_state(shape))) in lengths:
            yield in_blocks(shape, taken)
    elif failure.about != "outputs":
        for length in lengths:
            refusal = in_blocks(shape, length).failure()
            if refusal is None:
                yield in_blocks(shape, length)
            elif refusal.cause != "error":  # a crash takes long, and a longer block does not cure it
                return


def in_blocks(probe: Probe, length: int) -> Probe:
    return probe.in_form("block").with_keys(length=length)


def _lengths(probe: Probe) -> list[int]:
    return aligned_lengths(probe.estimator_spec.sampling_rate, probe.rules.reporting_rate)


def _has_memory(shape: Probe) -> bool:
    try:
        return not shape.failure() and memory.with_least_lead_in(memory.with_hidden_state(shape)).has_memory
    except EstimatorError:
        return False

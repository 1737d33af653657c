"""Finding the counts per unit of integer outputs, and an angle in turns.

A scale that is read off the code's own outputs could hide an error of gain. So counts are proposed only for an output
that is always a whole number, only from the usual powers of two and ten, and never in place of the spec's own.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from campaign.check.frequency import ramp_through_nominal
from campaign.check.phasor import relative_phasor
from campaign.check.probe import ALL_ANGLES, CodeMistake, Fix, Probe, near, typical
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import FULL_TURNS, Convention
from campaign.plugins.outputs import SKIPPED
from campaign.quantities import Floats
from campaign.signals.fundamentals import Steady

USUAL_COUNTS = (*(2**power for power in range(4, 33)), *(10**power for power in range(1, 7)))
"""A factor of 2, 4 or 8 is more often a mistake than a format."""

_SAME_GAIN = 0.05
_SAME_ROCOF_GAIN = 0.1
_SAME_FREQUENCY = 0.01
_SAME_TURN = 0.01
_ODD_LEVEL, _ODD_RAMP = 0.91371, 0.73719
"""A magnitude (p.u.) and a ROCOF (Hz/s) that no usual count makes a whole number."""
_UNWRAPPED = 2.0**50
"""Counts per radian at which any integer angle is too small to wrap, and so can be read back."""


def are_whole(values: Any) -> bool:
    """Tell whether the finite values are whole numbers, or the means of three, as of three phases."""
    tripled = 3 * values[np.isfinite(values)]
    return bool(tripled.size and np.abs(tripled - np.round(tripled)).max() < 1e-4)


def _usual(gain: float, share: float) -> int | None:
    """Return the usual count that is nearest to a gain, if it is within this share of it."""
    nearest = min(USUAL_COUNTS, key=lambda count: abs(gain / count - 1))
    return nearest if near(gain, nearest, share) else None


def _counts_key(probe: Probe, **counts: float) -> dict[str, Any]:
    return {"counts": probe.convention.counts.model_dump() | counts}


def _unconverted(probe: Probe) -> Probe:
    """Read the first phase's outputs with no key that turns, scales or combines its phasor."""
    roles, returns = probe.convention.roles, []
    for position, (role, entry) in enumerate(zip(roles, probe.convention.returns, strict=True)):
        if role not in roles[:position]:
            returns.append(entry)
        else:
            returns += [SKIPPED] * (2 if role == "phasor" and probe.language.fills_an_array else 1)
    return probe.one_phase().with_convention(returns=returns, magnitude="rms", phase_at="centre", reference="cosine")


def _on_an_odd_signal(probe: Probe, quantity: str) -> Any:
    return getattr(ramp_through_nominal(replace(_unconverted(probe), level=_ODD_LEVEL), _ODD_RAMP).estimates, quantity)


def frequency_counts(probe: Probe) -> Iterator[Fix]:
    convention, nominal = probe.convention, probe.rules.nominal_frequency
    low, high = probe.tone(-1).estimates.frequency, probe.tone(1).estimates.frequency
    if low is None or high is None or convention.frequency != "absolute" or convention.counts.frequency != 1:
        return
    below, above = typical(low), typical(high)
    slope, centre = (above - below) / 2, (above + below) / 2
    unit, count = "absolute", _usual(centre / nominal, _SAME_FREQUENCY)
    if abs(centre) < _SAME_FREQUENCY * nominal * slope:
        unit, count = "deviation", _usual(slope, _SAME_GAIN)
    if count is None or not near(slope, count, 0.3) or (unit, count) == ("deviation", 1000):  # that is deviation_mhz
        return
    if are_whole(_on_an_odd_signal(probe, "frequency")):
        name = f"frequency{' deviation' if unit == 'deviation' else ''} in counts, {count} to the Hz"
        seen = f"tones at {nominal - 1:g} and {nominal + 1:g} Hz read as {below:.0f} and {above:.0f}"
        yield Fix({"frequency": unit} | _counts_key(probe, frequency=count), CodeMistake(name, seen))


def rocof_counts(probe: Probe) -> Iterator[Fix]:
    convention, on_a_tone = probe.convention, probe.tone(1).estimates.rocof
    if on_a_tone is None or convention.rocof != "Hz/s" or convention.counts.rocof != 1 or not are_whole(on_a_tone):
        return
    falling, rising = (typical(ramp_through_nominal(probe, rate).estimates.rocof) for rate in (-1, 1))
    gain = (rising - falling) / 2
    if (count := _usual(gain, _SAME_ROCOF_GAIN)) and are_whole(_on_an_odd_signal(probe, "rocof")):
        mistake = CodeMistake(f"ROCOF in counts, {count} to the Hz/s", f"a ramp of 1 Hz/s reads as {gain:.0f}")
        yield Fix(_counts_key(probe, rocof=count), mistake)


def magnitude_counts(probe: Probe) -> Iterator[Fix]:
    convention, relative = probe.convention, relative_phasor(probe.tone(0))
    if relative is None or convention.magnitude != "rms" or convention.counts.magnitude != 1:
        return
    gain = typical(np.abs(relative))
    kind, count = "rms", _usual(gain, _SAME_GAIN)
    if count is None:
        kind, count = "peak", _usual(gain / math.sqrt(2), _SAME_GAIN)
    if count is None:
        return
    phasor = _on_an_odd_signal(probe, "phasor") * _ODD_LEVEL * convention.per_unit(probe.configured()[0])
    if are_whole(np.abs(phasor)) or (are_whole(phasor.real) and are_whole(phasor.imag)):
        unit = "code" if convention.takes_codes else "p.u." if convention.scale == 1 else "volt"
        name = f"{'peak ' if kind == 'peak' else ''}magnitude in counts, {count} to the {unit}"
        mistake = CodeMistake(name, f"it is a whole number, and {gain:.6g} times the signal's RMS value")
        yield Fix({"magnitude": kind} | _counts_key(probe, magnitude=count), mistake)


def angle_counts(probe: Probe) -> Iterator[Fix]:
    """Measure a whole turn in the code's own unit. The angle wraps there, so no error of gain can hide in it."""
    if not probe.estimator_spec.code or _angle_follows(probe) or (angles := _angles_as_returned(probe)) is None:
        return
    first_half, second_half = np.split(angles, 2)
    full_turn = 2 * typical(np.abs(second_half - first_half))  # the image's ripple is the same half a turn later
    given = probe.convention.counts.angle
    counts = (1, *USUAL_COUNTS) if given == 1 and are_whole(angles) else (given,)
    for unit, count in product(FULL_TURNS, counts):
        if not near(full_turn, FULL_TURNS[unit] * count, _SAME_TURN):
            continue
        is_new = (unit, count) != (probe.convention.angle, given)
        if is_new and (unit == "turns" or count != 1 or are_whole(angles)):  # plain degrees have their own step
            name = f"angle in {unit}" if count == 1 else f"angle in counts, {count:.0f} to the {unit[:-1]}"
            mistake = CodeMistake(name, f"half a turn of the signal moves it by {full_turn / 2:.6g}")
            yield Fix({"angle": unit} | _counts_key(probe, angle=count), mistake)
        return


def _angle_follows(probe: Probe) -> bool:
    """Tell whether the angle's error is about the same at every initial phase, or there is no angle."""
    for deviation in (0, 1):
        relative = relative_phasor(probe.tone(deviation))
        if relative is not None and abs(np.mean(np.exp(1j * np.angle(relative[:, 0])))) < 0.9:
            return False
    return True


def _angles_as_returned(probe: Probe) -> Floats | None:
    """Return the code's angle, in its own unit, at initial phases around a turn. None for a complex phasor."""
    probe = _unconverted(probe).with_convention(angle="radians", **_counts_key(probe, angle=_UNWRAPPED))
    try:
        phasor = probe.run(Steady(), probe.reports(), ALL_ANGLES).estimates.phasor
    except EstimatorError:
        return None
    return None if phasor is None else np.asarray(np.angle(phasor) * _UNWRAPPED)


def choice_of_counts(given: Convention, found: Probe) -> CodeMistake | None:
    """Ask about counts that nothing but a gain shows, if another usual count is near: 1024 is 1000 with a fault."""
    by_gain = ["magnitude", "rocof", *(["frequency"] if found.convention.frequency == "deviation" else [])]
    rivals: dict[str, list[int]] = {}
    for quantity in by_gain:
        count = getattr(found.convention.counts, quantity)
        alike = sorted(other for other in USUAL_COUNTS if near(count, other, _SAME_GAIN))
        if count != getattr(given.counts, quantity) and len(alike) > 1:
            rivals[quantity] = alike
    if not rivals:
        return None
    lines = ""
    for counts in product(*rivals.values()):
        chosen = found.with_convention(**_counts_key(found, **dict(zip(rivals, counts, strict=True))))
        lines += f"\n{chosen.convention_line()}"
    name = f"two values fit {' and '.join(f'counts.{quantity}' for quantity in rivals)}"
    return CodeMistake(
        name, "the wrong one could hide an error of gain", f"choose the code's own:{lines}", kind="choice"
    )

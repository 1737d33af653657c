"""Finding the scale of outputs that are integers, such as 1000 counts per Hz, and finding an angle that is in turns.

A scale that is read off the code's own outputs could hide an error of gain. So a scale is proposed only for an
output that is always a whole number, and only if it is a usual power of two or ten. A scale that the spec gives is
never replaced.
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
"""The usual scales of integer outputs. 2, 4 and 8 are left out, since such a factor is more often a mistake."""

# The relative tolerances within which a measured scale matches a usual count.
_SAME_GAIN = 0.05
_SAME_ROCOF_GAIN = 0.1
_SAME_FREQUENCY = 0.01
_SAME_TURN = 0.01
_ODD_LEVEL = 0.91371
"""A magnitude (p.u.) that no usual count makes a whole number."""
_ODD_RAMP = 0.73719
"""A ROCOF (Hz/s) that no usual count makes a whole number."""
_UNWRAPPED = 2.0**50
"""Counts per radian at which any integer angle is too small to wrap, and so can be read back."""


def are_whole(values: Any) -> bool:
    """Tell whether an array's finite values are all integers, or thirds, as the mean of three phases' integers is."""
    tripled = 3 * values[np.isfinite(values)]
    return bool(tripled.size and np.abs(tripled - np.round(tripled)).max() < 1e-4)


def _nearest_usual_count(gain: float, share: float) -> int | None:
    """Return the usual power of two or ten nearest to `gain`, or None if it is not within the fraction `share`."""
    nearest = min(USUAL_COUNTS, key=lambda count: abs(gain / count - 1))
    return nearest if near(gain, nearest, share) else None


def _counts_key(probe: Probe, **counts: float) -> dict[str, Any]:
    """Return the convention key {"counts": ...}, which has the scale of each integer output, such as counts per Hz.

    It holds the probe's present scales, updated with those in `counts`, by quantity.
    """
    return {"counts": probe.convention.counts.model_dump() | counts}


def _unconverted(probe: Probe) -> Probe:
    """Return a probe that reads only the first phase's outputs, and does not rotate, rescale or combine the phasor."""
    roles = probe.convention.roles
    returns = []
    for position, (role, entry) in enumerate(zip(roles, probe.convention.returns, strict=True)):
        if role not in roles[:position]:
            returns.append(entry)
        else:
            width = 2 if role == "phasor" and probe.language.fills_an_array else 1  # a real and an imaginary part
            returns += [SKIPPED] * width
    return probe.one_phase().with_convention(returns=returns, magnitude="rms", phase_at="centre", reference="cosine")


def _on_an_odd_signal(probe: Probe, quantity: str) -> Any:
    """Return the code's estimates of one quantity on a ramp whose magnitude and rate are far from round numbers.

    If the estimates are whole numbers even on this signal, the code must be returning integers.
    """
    at_odd_level = replace(_unconverted(probe), level=_ODD_LEVEL)
    return getattr(ramp_through_nominal(at_odd_level, _ODD_RAMP).estimates, quantity)


def frequency_counts(probe: Probe) -> Iterator[Fix]:
    """Detect a frequency, or a deviation from nominal, that is returned as an integer, and yield its counts per Hz."""
    convention = probe.convention
    nominal = probe.rules.nominal_frequency
    low = probe.tone(deviation=-1).estimates.frequency
    high = probe.tone(deviation=1).estimates.frequency
    if low is None or high is None or convention.frequency != "absolute" or convention.counts.frequency != 1:
        return
    below, above = typical(low), typical(high)
    per_hertz = (above - below) / 2
    at_nominal = (above + below) / 2
    if abs(at_nominal) < _SAME_FREQUENCY * nominal * per_hertz:
        unit = "deviation"
        count = _nearest_usual_count(per_hertz, _SAME_GAIN)
    else:
        unit = "absolute"
        count = _nearest_usual_count(at_nominal / nominal, _SAME_FREQUENCY)
    if count is None or not near(per_hertz, count, 0.3):
        return
    if unit == "deviation" and count == 1000:  # the convention has a unit for that, deviation_mhz
        return
    if are_whole(_on_an_odd_signal(probe, "frequency")):
        name = f"frequency{' deviation' if unit == 'deviation' else ''} in counts, {count} to the Hz"
        seen = f"tones at {nominal - 1:g} and {nominal + 1:g} Hz read as {below:.0f} and {above:.0f}"
        yield Fix({"frequency": unit} | _counts_key(probe, frequency=count), CodeMistake(name, seen))


def rocof_counts(probe: Probe) -> Iterator[Fix]:
    """Detect a ROCOF that is returned as an integer, and yield its counts per Hz/s."""
    convention = probe.convention
    on_a_tone = probe.tone(deviation=1).estimates.rocof
    if on_a_tone is None or convention.rocof != "Hz/s" or convention.counts.rocof != 1 or not are_whole(on_a_tone):
        return
    falling, rising = (typical(ramp_through_nominal(probe, rate).estimates.rocof) for rate in (-1, 1))
    gain = (rising - falling) / 2
    count = _nearest_usual_count(gain, _SAME_ROCOF_GAIN)
    if count and are_whole(_on_an_odd_signal(probe, "rocof")):
        mistake = CodeMistake(f"ROCOF in counts, {count} to the Hz/s", f"a ramp of 1 Hz/s reads as {gain:.0f}")
        yield Fix(_counts_key(probe, rocof=count), mistake)


def magnitude_counts(probe: Probe) -> Iterator[Fix]:
    """Detect an RMS or peak magnitude that is returned as an integer, and yield its counts per unit of the samples."""
    convention = probe.convention
    relative = relative_phasor(probe.tone(deviation=0))
    if relative is None or convention.magnitude != "rms" or convention.counts.magnitude != 1:
        return
    gain = typical(np.abs(relative))
    kind = "rms"
    count = _nearest_usual_count(gain, _SAME_GAIN)
    if count is None:
        kind = "peak"
        count = _nearest_usual_count(gain / math.sqrt(2), _SAME_GAIN)
    if count is None:
        return
    phasor = _on_an_odd_signal(probe, "phasor")
    setup, _ = probe.configured()
    as_returned = phasor * _ODD_LEVEL * convention.per_unit(setup)
    if not (are_whole(np.abs(as_returned)) or (are_whole(as_returned.real) and are_whole(as_returned.imag))):
        return
    if convention.takes_codes:
        unit = "code"
    elif convention.scale == 1:
        unit = "p.u."
    else:
        unit = "volt"
    name = f"{'peak ' if kind == 'peak' else ''}magnitude in counts, {count} to the {unit}"
    mistake = CodeMistake(name, f"it is a whole number, and {gain:.6g} times the signal's RMS value")
    yield Fix({"magnitude": kind} | _counts_key(probe, magnitude=count), mistake)


def angle_counts(probe: Probe) -> Iterator[Fix]:
    """Detect an angle that is returned in turns or in integer counts, by measuring a whole turn in the code's unit.

    The angle wraps after a turn, so no error of gain can hide in the unit that is found.
    """
    if not probe.estimator_spec.code or _angle_follows(probe):
        return
    angles = _angles_as_returned(probe)
    if angles is None:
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
            name = f"angle in {unit}" if count == 1 else f"angle in counts, {count:.0f} to the {unit.removesuffix('s')}"
            mistake = CodeMistake(name, f"half a turn of the signal moves it by {full_turn / 2:.6g}")
            yield Fix({"angle": unit} | _counts_key(probe, angle=count), mistake)
        return


def _angle_follows(probe: Probe) -> bool:
    """Tell whether the angle's error is about the same at every initial phase, or there is no angle."""
    for deviation in (0, 1):
        relative = relative_phasor(probe.tone(deviation))
        if relative is None:
            continue
        angle_errors = np.angle(relative[:, 0])  # at the first report of each trial
        coherence = abs(np.mean(np.exp(1j * angle_errors)))
        if coherence < 0.9:  # it is 1 if all the errors are equal, and near 0 if they are spread around the circle
            return False
    return True


def _angles_as_returned(probe: Probe) -> Floats | None:
    """Return the code's angles, in its own unit, on nominal tones whose initial phases are spread over one turn.

    The array has the shape (initial phases, reports). Returns None if the code gives no separate angle, as when it
    returns a complex phasor.
    """
    probe = _unconverted(probe).with_convention(angle="radians", **_counts_key(probe, angle=_UNWRAPPED))
    try:
        phasor = probe.run(Steady(), probe.reports(), ALL_ANGLES).estimates.phasor
    except EstimatorError:
        return None
    return None if phasor is None else np.asarray(np.angle(phasor) * _UNWRAPPED)


def choice_of_counts(given: Convention, found: Probe) -> CodeMistake | None:
    """Ask the user to choose the scale of an integer output, if two usual scales fit its measured gain.

    A gain alone cannot tell 1024 counts per unit from 1000 with an error of 2.4 %. `found` has the scales that were
    inferred. Those that the spec's convention, `given`, already has are not questioned. Returns the question as a
    mistake, or None if there is no doubt.
    """
    inferred_from_gain = ["magnitude", "rocof"]
    if found.convention.frequency == "deviation":
        inferred_from_gain.append("frequency")
    rivals: dict[str, list[int]] = {}
    for quantity in inferred_from_gain:
        count = getattr(found.convention.counts, quantity)
        alike = sorted(other for other in USUAL_COUNTS if near(count, other, _SAME_GAIN))
        if count != getattr(given.counts, quantity) and len(alike) > 1:
            rivals[quantity] = alike
    if not rivals:
        return None
    lines = ""
    for counts in product(*rivals.values()):
        count_by_quantity = dict(zip(rivals, counts, strict=True))
        chosen = found.with_convention(**_counts_key(found, **count_by_quantity))
        lines += f"\n{chosen.convention_line()}"
    keys = " and ".join(f"counts.{quantity}" for quantity in rivals)
    seen = "the wrong one could hide an error of gain"
    return CodeMistake(f"two values fit {keys}", seen, f"choose the code's own:{lines}", kind="choice")

"""Finding which of the code's outputs is which, from their values on known signals."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.check.counts import are_whole
from campaign.check.frequency import frequency_reading, ramp_through_nominal
from campaign.check.probe import FEW_ANGLES, Probe, near, typical
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import MOST_OUTPUTS, SKIPPED, WHOLE
from campaign.signals.fundamentals import Steady

_NUDGE, _WEAK = 0.05, 0.8
"""The change of the initial phase (rad) and the magnitude (p.u.) that show which outputs follow them."""
_MOST_READINGS = 4
_TIME_PACE = 0.1
"""An output that advances within this share of a reporting interval is a time tag, even if a faulty one."""
_EXACT_PACE = 1e-5
_STRAIGHT = 0.3
"""The Hz by which a frequency's means may leave a straight line."""
_CLEARLY, _ROUNDING = 5, 1e-7
"""An output of any gain is a ROCOF if its mean on a ramp is this many times that on a tone, and than rounding."""
_NEAR_NOMINAL = 0.15
_MINOR = 0.2
"""A phasor under this share of the largest is a harmonic's or a residual, unless it is about 1 p.u."""

Values = NDArray[Any]


class _Responses(NamedTuple):
    """One number that the code returns, on each signal, in the shape (initial phases, reports)."""

    nominal: Values
    nudged: Values
    weak: Values
    low: Values
    high: Values
    falling: Values
    rising: Values


class _Column(NamedTuple):
    output: int
    pick: str
    """The column's number, or empty if the output is a single number."""
    role: str
    responses: _Responses


def readings(probe: Probe) -> list[list[str]]:
    """Return each value of `returns` that the outputs fit. There are several if two outputs could be one quantity."""
    kept = probe.convention.model_dump(include={"phases", "samples", "scale"})
    probe = probe.with_keys(convention=kept).one_phase()
    count = _count_outputs(probe)
    columns = [column for output in range(count) for column in _columns(probe, output, count)]
    if not any(column.role == "frequency" for column in columns):
        columns = [one._replace(role="frequency") if _is_a_coarse_frequency(one, probe) else one for one in columns]
    phasors = _choices(columns, "phasor", probe) or _polar(columns, probe) or _rectangular(columns, probe)
    others = [_choices(columns, role, probe) for role in ("frequency", "rocof", "time")]
    found = []
    for parts in islice(product(*filter(None, [phasors, *others])), _MOST_READINGS):
        by_output = {output: role for part in reversed(parts) for output, role in part.items()}
        if set(by_output.values()) - {"time"}:
            found.append([role for output in range(count) if (role := by_output.get(output, SKIPPED))])
    return found


def _is_a_coarse_frequency(column: _Column, probe: Probe) -> bool:
    """Tell whether an output with no other role moves with the signal, and stays near the nominal frequency.

    A count of samples between zero crossings does that, in steps of several hertz. To skip it would hide its error.
    """
    found, nominal = column.responses, probe.rules.nominal_frequency
    if column.role or np.iscomplexobj(found.nominal) or _ignores_the_signal(found):
        return False
    return all(near(typical(tone), nominal, _NEAR_NOMINAL) for tone in (found.low, found.nominal, found.high))


def followed(probe: Probe) -> dict[str, str]:
    """Name what the outputs that a call takes as frequency and as ROCOF really follow.

    That is a role, or "part" for a phasor's real or imaginary part, "constant", "zero", or "" for none of these.
    """
    probe, found = probe.one_phase().with_convention(frequency="absolute", rocof="Hz/s"), {}
    for role in ("frequency", "rocof"):
        if responses := _responses(probe, role):
            if not _ignores_the_signal(responses):
                found[role] = _role(responses, probe)
            else:
                found[role] = "constant" if any(values.any() for values in responses) else "zero"
    return found


def _ignores_the_signal(found: _Responses) -> bool:
    """Tell whether an output is the same whatever the signal, as a flag or a counter is."""
    on_tones = all(np.array_equal(found.nominal, other) for other in (found.nudged, found.weak, found.low, found.high))
    return on_tones and np.array_equal(found.falling, found.rising)


def has_misplaced_output(probe: Probe) -> bool:
    """Tell whether an output follows another quantity than the call takes it for, or is a flag in the ROCOF's place."""
    roles = followed(probe)
    if any(found not in (role, "constant", "zero", "") for role, found in roles.items()):
        return True
    return roles.get("rocof") == "constant" and not (probe.convention.returns or _names_its_rocof(probe))


def _names_its_rocof(probe: Probe) -> bool:
    return not (probe.language.fills_an_array or probe.with_convention(returns=["rocof"]).failure())


def are_readable(probe: Probe) -> bool:
    """Tell whether any output has the shape that the probe's form needs, whatever its values."""
    count = _count_outputs(probe)
    picks = (f"{role}[{pick}]" for role in ("frequency", "phasor") for pick in (WHOLE, 0))
    return any(not _reading(probe, pick, output, count).failure() for pick in picks for output in range(count))


def _reading(probe: Probe, role: str, output: int, count: int) -> Probe:
    return probe.with_convention(returns=[role if k == output else SKIPPED for k in range(count)])


def _count_outputs(probe: Probe) -> int:
    """Return the number of outputs, or 0.

    MATLAB code also runs if fewer are taken, and C code if there is more room.
    """
    counts = range(1, MOST_OUTPUTS + 1)
    for count in counts if probe.language.fills_an_array else reversed(counts):
        if not _reading(probe, f"{SKIPPED}[{WHOLE}]", 0, count).failure():
            return count
    return 0


def _columns(probe: Probe, output: int, count: int) -> list[_Column]:
    def column(pick: str) -> _Column | None:
        for role in ("frequency",) if probe.language.fills_an_array else ("frequency", "phasor"):
            with suppress(EstimatorError):
                if responses := _responses(_reading(probe, f"{role}[{pick or WHOLE}]", output, count), role):
                    return _Column(output, pick, _role(responses, probe), responses)
        return None

    found: list[_Column] = []
    while len(found) < MOST_OUTPUTS and (next_column := column(str(len(found)))):
        found.append(next_column)
    return found if len(found) > 1 else list(filter(None, [column("")]))


def _responses(probe: Probe, role: str) -> _Responses | None:
    """Read the values of one role as the code gives them. None if it gives none."""

    def steady(tone: Steady, nudge: float = 0.0) -> Any:
        return getattr(probe.run(tone, probe.reports(), FEW_ANGLES + nudge).estimates, role)

    if (nominal := steady(Steady())) is None:
        return None
    tones = [steady(Steady(), _NUDGE), steady(Steady(0, _WEAK)), steady(Steady(-1)), steady(Steady(1))]
    ramps = [getattr(ramp_through_nominal(probe, rate).estimates, role) for rate in (-1, 1)]
    return _Responses(nominal, *tones, *ramps)


def _role(found: _Responses, probe: Probe) -> str:
    """Name the quantity that a number follows. "part" is a phasor's real or imaginary part; empty is none."""
    size = np.median(np.abs(found.nominal))
    if size > 1e-6 and np.median(np.abs(found.weak - _WEAK * found.nominal)) < 0.05 * size:
        if np.iscomplexobj(found.nominal):
            return "phasor"
        return "magnitude" if np.median(np.abs(found.nominal - np.median(found.nominal))) < 0.2 * size else "part"
    if np.iscomplexobj(found.nominal):
        return ""
    slopes = np.abs(found.nudged - found.nominal) / _NUDGE
    if any(_is_an_angles(slopes / unit) for unit in (1, np.degrees(1))) or _turns_in_counts(found):
        return "angle"
    if _has_a_frequencys_unit(found, probe):  # however much it ripples
        return "frequency"
    per_hertz, per_rate = (typical(found.high) - typical(found.low)) / 2, typical(found.rising - found.falling) / 2
    ripple = max(float(np.std(tone)) for tone in (found.low, found.nominal, found.high))
    scatter = float(np.std(found.rising - found.falling)) / 2
    mean_per_rate = float(np.mean(found.rising - found.falling)) / 2  # a large ripple cancels only in the mean
    gains = product((per_rate, mean_per_rate), (1, math.tau))
    has_a_rocofs_gain = abs(per_hertz) < ripple and any(near(abs(gain), unit, 0.25) for gain, unit in gains)
    if has_a_rocofs_gain or _is_a_scaled_rocof(found) or abs(per_rate) > max(0.1, abs(per_hertz), scatter):
        return "rocof"
    if abs(per_hertz) > max(1e-5, ripple):
        return "frequency"
    return "time" if probe.form == "reports" and _is_a_time_tag(found.nominal, probe) else ""


def _is_a_scaled_rocof(found: _Responses) -> bool:
    """Tell whether an output's mean is zero on tones and follows a ramp's sign, as a ROCOF in Hz per sample does."""
    falling, rising = float(np.mean(found.falling)), float(np.mean(found.rising))
    on_tones = max(abs(float(np.mean(tone))) for tone in (found.low, found.nominal, found.high))
    return near(falling, -rising, 0.3) and abs(rising) > _CLEARLY * max(_ROUNDING, on_tones)


def _is_an_angles(slopes: Values) -> bool:
    """Tell whether an output moves as far as the signal's angle: mostly, or under a large ripple on average."""
    unwrapped = slopes[slopes < 2]
    follows_on_average = len(unwrapped) > 0.7 * slopes.size and near(float(unwrapped.mean()), 1, 0.02)
    return bool(np.mean(np.abs(slopes - 1) < 0.3) > 0.7 or follows_on_average)


def _turns_in_counts(found: _Responses) -> bool:
    """Tell whether an output in turns or in counts rises evenly with the initial phase, and further than ripple can."""
    slopes = (found.nudged - found.nominal) / _NUDGE
    slope = float(np.median(slopes))
    if not (near(abs(slope), 1 / math.tau, 0.3) or (slope and are_whole(found.nominal))):
        return False
    return bool(np.mean(np.abs(slopes / slope - 1) < 0.3) > 0.7 and np.ptp(found.nominal) > 2 * abs(slope))


def _has_a_frequencys_unit(found: _Responses, probe: Probe, *, of_a_convention: bool = False) -> bool:
    """Tell whether the means at three frequencies lie on the line of a known unit, whatever the magnitude."""
    low, nominal, weak, high = map(typical, (found.low, found.nominal, found.weak, found.high))
    unit = frequency_reading(probe, low, high)
    if unit is None or (of_a_convention and unit.convention is None):
        return False
    is_straight = max(abs((low + high) / 2 - nominal), abs(weak - nominal)) < _STRAIGHT * abs(unit.per_hertz)
    return is_straight and near((high - low) / 2, unit.per_hertz, _STRAIGHT)


def _is_a_time_tag(values: Values, probe: Probe) -> bool:
    """Tell whether an output is to be scored as the time: it is in seconds, or in another unit and wrongly spaced.

    One that counts the intervals exactly in another unit hides no fault if it is skipped.
    """
    per_interval = float(np.diff(values).mean()) * probe.rules.reporting_rate
    other_units = (1e3, 1e6, probe.estimator_spec.sampling_rate)
    if any(near(per_interval, unit, _EXACT_PACE) for unit in other_units):
        return False
    return any(near(per_interval, unit, _TIME_PACE) for unit in (1, *other_units[:2]))


def _size(column: _Column) -> float:
    return float(np.median(np.abs(column.responses.nominal)))


def _choices(columns: Sequence[_Column], role: str, probe: Probe) -> list[dict[int, str]]:
    """List the different ways to take a quantity, each as the entries of `returns` by position."""
    found = [column for column in columns if column.role == role]
    if role in ("phasor", "magnitude"):
        largest = max((_size(column) for column in columns if column.role in ("phasor", "magnitude")), default=0.0)
        found = [column for column in found if _size(column) > min(_MINOR * largest, 0.5)]
    if role == "frequency":  # of a frequency and its period, take the one that a convention converts
        found.sort(key=lambda column: not _has_a_frequencys_unit(column.responses, probe, of_a_convention=True))
    if probe.convention.phases == "together":
        for output in dict.fromkeys(column.output for column in found):
            picks = [column.pick for column in found if column.output == output]
            if role == "phasor" and len(picks) == 4 and (pick := _positive_sequence(output, columns)):
                return [{output: f"{role}[{pick}]"}]
            if picks == ["0", "1", "2"] == [column.pick for column in columns if column.output == output]:
                return [{output: role}]
        if len(found) == 3 and not any(column.pick for column in found):
            return [{column.output: role for column in found}]
    distinct: list[_Column] = []
    for column in found:
        if not any(_differ_only_in_unit(column.responses, other.responses) for other in distinct):
            distinct.append(column)
    return [{column.output: f"{role}[{column.pick}]" if column.pick else role} for column in distinct]


def _positive_sequence(output: int, columns: Sequence[_Column]) -> str:
    """Among four phasors, find the one that follows three others in the order a, b, c, or comes before them."""
    phasors = [np.ravel(column.responses.nominal)[0] for column in columns if column.output == output]
    return next((pick for pick, other in (("3", 3), ("0", 1)) if abs(phasors[other] / phasors[0] - 1) < 0.1), "")


def _differ_only_in_unit(first: _Responses, second: _Responses) -> bool:
    """Tell whether one output is the other with a scale and an offset, or is its reciprocal, as a period is."""
    x, y = (np.concatenate([values.ravel() for values in side]) for side in (first, second))
    return _is_linear(x, y) or _is_linear(1 / x, y) or _is_linear(x, 1 / y)


def _is_linear(x: Values, y: Values) -> bool:
    x, y = (np.nan_to_num(values, posinf=0, neginf=0) for values in (x, y))
    model = np.column_stack([x, np.ones(len(x))])
    return bool(np.abs(model @ np.linalg.lstsq(model, y, rcond=None)[0] - y).max() <= 1e-9 * np.abs(y).max())


def _polar(columns: Sequence[_Column], probe: Probe) -> list[dict[int, str]]:
    for output in dict.fromkeys(column.output for column in columns):
        if [column.role for column in columns if column.output == output] == ["magnitude", "angle"]:
            return [{output: "phasor"}]
    pairs = product(_choices(columns, "magnitude", probe), _choices(columns, "angle", probe))
    return [magnitude | angle for magnitude, angle in pairs if not magnitude.keys() & angle.keys()]


def _rectangular(columns: Sequence[_Column], probe: Probe) -> list[dict[int, str]]:
    """In an array of real numbers, one entry of `returns` takes a real part and the imaginary part after it."""
    parts = [column.output for column in columns if column.role == "part"]
    pairs = [first for first in parts[::2] if first + 1 in parts] if probe.language.fills_an_array else []
    choices = [{first: "phasor", first + 1: ""} for first in pairs]
    if len(choices) == 3 and probe.convention.phases == "together":
        return [choices[0] | choices[1] | choices[2]]
    return choices


def unused(probe: Probe) -> Iterator[str]:
    """Remark on the outputs that the convention skips."""
    if skipped := [str(k) for k, role in enumerate(probe.convention.roles, 1) if role == SKIPPED]:
        names = f"output {skipped[0]}" if len(skipped) == 1 else f"outputs {', '.join(skipped[:-1])} and {skipped[-1]}"
        yield f"Not used: {names} of {len(probe.convention.roles)}. To score one, name it in convention.returns."

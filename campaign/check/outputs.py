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

_NUDGE = 0.05
"""The change of the initial phase (rad) that shows which outputs follow the angle."""
_WEAK = 0.8
"""The magnitude (p.u.) that shows which outputs follow the magnitude."""
_MOST_READINGS = 4
"""The most assignments of outputs to quantities that are tried."""
_TIME_PACE = 0.1
"""An output that advances within this share of a reporting interval is a time tag, even if a faulty one."""
_EXACT_PACE = 1e-5
"""The relative error within which a time tag advances by exactly one reporting interval."""
_STRAIGHT = 0.3
"""The distance (Hz) by which a frequency output's values on three tones may lie off a straight line."""
_CLEARLY = 5
"""An output of any gain is a ROCOF if its mean on a ramp is this many times its mean on a tone."""
_ROUNDING = 1e-7
"""A smaller mean on a tone is rounding error, and counts as this much."""
_NEAR_NOMINAL = 0.15
"""The share of the nominal frequency by which a coarse frequency output may be off."""
_MINOR = 0.2
"""A phasor under this share of the largest is a harmonic's or a residual, unless it is about 1 p.u."""

Values = NDArray[Any]


class _Responses(NamedTuple):
    """The values of one of the code's outputs on seven test signals, each of shape (initial phases, reports)."""

    nominal: Values
    """On a tone of 1 p.u. at the nominal frequency."""
    nudged: Values
    """On the nominal tone with a slightly larger initial phase."""
    weak: Values
    """On the nominal tone with a smaller magnitude."""
    low: Values
    """On a tone 1 Hz below nominal."""
    high: Values
    """On a tone 1 Hz above nominal."""
    falling: Values
    """On a ramp of -1 Hz/s."""
    rising: Values
    """On a ramp of 1 Hz/s."""

    @property
    def at_three_frequencies(self) -> tuple[Values, Values, Values]:
        """The values on the tones below, at and above the nominal frequency."""
        return self.low, self.nominal, self.high


class _Column(NamedTuple):
    """One number that the user's code returns for each report: a scalar output, or one element of an array output."""

    output: int
    """The position of the output, from 0."""
    pick: str
    """The element's index in the output, or empty if the output is a single number."""
    role: str
    """The quantity that the number follows, such as "frequency", or empty if it follows none."""
    responses: _Responses


def readings(probe: Probe) -> list[list[str]]:
    """Work out which of the code's outputs is which quantity, and return each value of `convention.returns` that fits.

    There are several if two outputs could be the same quantity.
    """
    input_keys = probe.convention.model_dump(include={"phases", "samples", "scale"})
    probe = probe.with_keys(convention=input_keys).one_phase()
    count = _count_outputs(probe)
    columns = []
    for output in range(count):
        columns += _columns(probe, output, count)
    if not any(column.role == "frequency" for column in columns):
        for position, column in enumerate(columns):
            if _is_a_coarse_frequency(column, probe):
                columns[position] = column._replace(role="frequency")

    phasors = (
        _choices(columns, "phasor", probe) or _polar_choices(columns, probe) or _rectangular_choices(columns, probe)
    )
    others = [_choices(columns, role, probe) for role in ("frequency", "rocof", "time")]
    choices_by_quantity = [choices for choices in (phasors, *others) if choices]
    fitting = []
    for combination in islice(product(*choices_by_quantity), _MOST_READINGS):
        entry_by_output: dict[int, str] = {}
        for choice in reversed(combination):  # where two quantities claim one output, the earlier one gets it
            entry_by_output |= choice
        if set(entry_by_output.values()) - {"time"}:
            entries = [entry_by_output.get(output, SKIPPED) for output in range(count)]
            fitting.append([entry for entry in entries if entry])  # an imaginary part has no entry of its own
    return fitting


def _is_a_coarse_frequency(column: _Column, probe: Probe) -> bool:
    """Tell whether an output that matches no quantity changes with the signal, and stays near the nominal frequency.

    A frequency from a count of samples between zero crossings does that, in steps of several hertz. It must be scored
    as the frequency, because skipping it would hide its error.
    """
    responses = column.responses
    if column.role or np.iscomplexobj(responses.nominal) or _ignores_the_signal(responses):
        return False
    nominal = probe.rules.nominal_frequency
    return all(near(typical(values), nominal, _NEAR_NOMINAL) for values in responses.at_three_frequencies)


def followed(probe: Probe) -> dict[str, str]:
    """Find what the outputs that are read as frequency and as ROCOF really follow.

    The keys are "frequency" and "rocof", where the code gives them. Each value is a quantity, such as "angle", or
    "part" for a phasor's real or imaginary part, "constant", "zero", or "" for none of these.
    """
    probe = probe.one_phase().with_convention(frequency="absolute", rocof="Hz/s")
    actual_roles = {}
    for role in ("frequency", "rocof"):
        responses = _responses(probe, role)
        if responses is None:
            continue
        if not _ignores_the_signal(responses):
            actual_roles[role] = _role(responses, probe)
        elif any(values.any() for values in responses):
            actual_roles[role] = "constant"
        else:
            actual_roles[role] = "zero"
    return actual_roles


def _ignores_the_signal(responses: _Responses) -> bool:
    """Tell whether an output is the same whatever the signal, as a flag or a counter is."""
    on_tones = all(
        np.array_equal(responses.nominal, other)
        for other in (responses.nudged, responses.weak, responses.low, responses.high)
    )
    return on_tones and np.array_equal(responses.falling, responses.rising)


def has_misplaced_output(probe: Probe) -> bool:
    """Tell whether the output that is read as frequency or as ROCOF is really another quantity.

    A non-zero constant in the ROCOF's place counts too, as a status flag, unless the spec or the code names the
    outputs.
    """
    actual_roles = followed(probe)
    if any(actual not in (role, "constant", "zero", "") for role, actual in actual_roles.items()):
        return True
    return actual_roles.get("rocof") == "constant" and not (probe.convention.returns or _names_its_rocof(probe))


def _names_its_rocof(probe: Probe) -> bool:
    """Tell whether the code returns its ROCOF under a name, so that it can be read without knowing its position."""
    if probe.language.fills_an_array:
        return False
    return probe.with_convention(returns=["rocof"]).failure() is None


def are_readable(probe: Probe) -> bool:
    """Tell whether any of the code's outputs has a shape that can be read as an estimate, whatever its values."""
    count = _count_outputs(probe)
    for role, pick, output in product(("frequency", "phasor"), (WHOLE, 0), range(count)):
        if not _taking_only(probe, f"{role}[{pick}]", output, count).failure():
            return True
    return False


def _taking_only(probe: Probe, role: str, output: int, count: int) -> Probe:
    """Return a probe that reads the output at position `output` as `role`, and skips the rest of `count` outputs."""
    returns = [SKIPPED] * count
    returns[output] = role
    return probe.with_convention(returns=returns)


def _count_outputs(probe: Probe) -> int:
    """Find how many outputs the code returns, by trying each number. Return 0 if it runs with none of them.

    C code also runs if its array of outputs is too long, so its count is the smallest number that works. MATLAB code
    also runs if too few outputs are taken, so for any code but C the count is the largest number that works.
    """
    counts = range(1, MOST_OUTPUTS + 1)
    for count in counts if probe.language.fills_an_array else reversed(counts):
        if not _taking_only(probe, f"{SKIPPED}[{WHOLE}]", 0, count).failure():
            return count
    return 0


def _columns(probe: Probe, output: int, count: int) -> list[_Column]:
    """Split one of the code's outputs into its elements, and find the quantity that each element follows.

    `output` is its position, from 0, among the `count` outputs that the code returns.
    """

    def read_column(pick: str) -> _Column | None:
        roles = ("frequency",) if probe.language.fills_an_array else ("frequency", "phasor")  # as real, as complex
        for role in roles:
            with suppress(EstimatorError):
                reader = _taking_only(probe, f"{role}[{pick or WHOLE}]", output, count)
                if responses := _responses(reader, role):
                    return _Column(output, pick, _role(responses, probe), responses)
        return None

    elements = []
    for index in range(MOST_OUTPUTS):
        element = read_column(str(index))
        if element is None:
            break
        elements.append(element)
    if len(elements) > 1:
        return elements
    scalar = read_column("")
    return [scalar] if scalar else []


def _responses(probe: Probe, role: str) -> _Responses | None:
    """Run the code on several tones and ramps, and collect the output that is read as `role`, such as "frequency".

    Returns None if the code gives no such output.
    """

    def on_tone(tone: Steady, nudge: float = 0.0) -> Any:
        return getattr(probe.run(tone, probe.reports(), FEW_ANGLES + nudge).estimates, role)

    def on_ramp(rate: float) -> Any:
        return getattr(ramp_through_nominal(probe, rate).estimates, role)

    nominal = on_tone(Steady())
    if nominal is None:
        return None
    return _Responses(
        nominal=nominal,
        nudged=on_tone(Steady(), _NUDGE),
        weak=on_tone(Steady(magnitude=_WEAK)),
        low=on_tone(Steady(deviation=-1)),
        high=on_tone(Steady(deviation=1)),
        falling=on_ramp(-1),
        rising=on_ramp(1),
    )


def _role(responses: _Responses, probe: Probe) -> str:
    """Name the quantity that an output follows, from its values on the test signals.

    Returns "phasor", "magnitude", "part" (a phasor's real or imaginary part), "angle", "frequency", "rocof", "time",
    or "" for none of these.
    """
    nominal = responses.nominal
    size = np.median(np.abs(nominal))
    scales_with_the_signal = size > 1e-6 and np.median(np.abs(responses.weak - _WEAK * nominal)) < 0.05 * size
    if np.iscomplexobj(nominal):
        return "phasor" if scales_with_the_signal else ""
    if scales_with_the_signal:
        is_same_at_every_angle = np.median(np.abs(nominal - np.median(nominal))) < 0.2 * size
        return "magnitude" if is_same_at_every_angle else "part"
    slopes = np.abs(responses.nudged - nominal) / _NUDGE
    if any(_moves_like_an_angle(slopes / unit) for unit in (1, np.degrees(1))) or _turns_in_counts(responses):
        return "angle"
    if _has_frequency_unit(responses, probe):  # however much it ripples
        return "frequency"
    per_hertz = (typical(responses.high) - typical(responses.low)) / 2
    ripple = max(float(np.std(values)) for values in responses.at_three_frequencies)
    if _follows_the_rocof(responses, per_hertz, ripple):
        return "rocof"
    if abs(per_hertz) > max(1e-5, ripple):
        return "frequency"
    return "time" if probe.form == "reports" and _is_a_time_tag(nominal, probe) else ""


def _follows_the_rocof(responses: _Responses, per_hertz: float, ripple: float) -> bool:
    """Tell whether an output follows the rate of a frequency ramp, rather than the frequency itself.

    `per_hertz` is the output's change per Hz between steady tones, and `ripple` its standard deviation on them.
    """
    between_ramps = responses.rising - responses.falling
    per_rate = typical(between_ramps) / 2
    mean_per_rate = float(np.mean(between_ramps)) / 2  # a large ripple cancels only in the mean
    scatter = float(np.std(between_ramps)) / 2
    gains_and_units = product((per_rate, mean_per_rate), (1, math.tau))
    if abs(per_hertz) < ripple and any(near(abs(gain), unit, 0.25) for gain, unit in gains_and_units):
        return True
    return _is_a_scaled_rocof(responses) or abs(per_rate) > max(0.1, abs(per_hertz), scatter)


def _is_a_scaled_rocof(responses: _Responses) -> bool:
    """Tell whether an output is a ROCOF in any unit, such as Hz per sample.

    Its mean must be near zero on steady tones, and equal but opposite on a rising and a falling ramp.
    """
    falling = float(np.mean(responses.falling))
    rising = float(np.mean(responses.rising))
    on_tones = max(abs(float(np.mean(values))) for values in responses.at_three_frequencies)
    return near(falling, -rising, 0.3) and abs(rising) > _CLEARLY * max(_ROUNDING, on_tones)


def _moves_like_an_angle(slopes: Values) -> bool:
    """Tell whether an output's changes per radian of the signal's initial phase are near 1, as an angle's are.

    Most of the `slopes` must be near 1, or under a large ripple their mean must be, apart from the jumps at a wrap.
    """
    mostly_follows = np.mean(np.abs(slopes - 1) < 0.3) > 0.7
    unwrapped = slopes[slopes < 2]
    follows_on_average = len(unwrapped) > 0.7 * slopes.size and near(float(unwrapped.mean()), 1, 0.02)
    return bool(mostly_follows or follows_on_average)


def _turns_in_counts(responses: _Responses) -> bool:
    """Tell whether an output is an angle in turns or in integer counts.

    It must rise evenly with the signal's initial phase, and range further than ripple can.
    """
    slopes = (responses.nudged - responses.nominal) / _NUDGE
    slope = float(np.median(slopes))
    is_in_turns = near(abs(slope), 1 / math.tau, 0.3)
    is_in_counts = slope != 0 and are_whole(responses.nominal)
    if not (is_in_turns or is_in_counts):
        return False
    rises_evenly = np.mean(np.abs(slopes / slope - 1) < 0.3) > 0.7
    return bool(rises_evenly and np.ptp(responses.nominal) > 2 * abs(slope))


def _has_frequency_unit(responses: _Responses, probe: Probe, *, of_a_convention: bool = False) -> bool:
    """Tell whether an output is a frequency in a known unit, such as Hz, rad/s or a period.

    Its values on tones at three frequencies must be those that the unit predicts, and must not change with the signal's
    magnitude. With `of_a_convention`, only a unit that `convention.frequency` can convert counts.
    """
    low, nominal, weak, high = map(typical, (responses.low, responses.nominal, responses.weak, responses.high))
    unit = frequency_reading(probe, low, high)
    if unit is None or (of_a_convention and unit.convention is None):
        return False
    curvature = abs((low + high) / 2 - nominal)
    change_with_magnitude = abs(weak - nominal)
    is_straight = max(curvature, change_with_magnitude) < _STRAIGHT * abs(unit.per_hertz)
    return is_straight and near((high - low) / 2, unit.per_hertz, _STRAIGHT)


def _is_a_time_tag(values: Values, probe: Probe) -> bool:
    """Tell whether an output advances by about one reporting interval per report, and must be checked as the time tag.

    An output in seconds is always checked. An output in milliseconds or microseconds is checked only if its spacing is
    inexact. If it advances by exactly one interval, in those units or in samples, then skipping it hides no fault.
    """
    units_per_second = float(np.diff(values).mean()) * probe.rules.reporting_rate
    if any(near(units_per_second, unit, _EXACT_PACE) for unit in (1e3, 1e6, probe.estimator_spec.sampling_rate)):
        return False
    return any(near(units_per_second, unit, _TIME_PACE) for unit in (1, 1e3, 1e6))


def _median_magnitude(column: _Column) -> float:
    """Return the median absolute value of one of the code's outputs, on a tone at the nominal frequency."""
    return float(np.median(np.abs(column.responses.nominal)))


def _choices(columns: Sequence[_Column], role: str, probe: Probe) -> list[dict[int, str]]:
    """List the different ways to read one quantity, such as "frequency", from the numbers that the code returns.

    Each way maps the position of an output to its entry in `convention.returns`.
    """
    candidates = [column for column in columns if column.role == role]
    if role in ("phasor", "magnitude"):
        sizes = [_median_magnitude(column) for column in columns if column.role in ("phasor", "magnitude")]
        least_size = min(_MINOR * max(sizes, default=0.0), 0.5)
        candidates = [column for column in candidates if _median_magnitude(column) > least_size]
    if role == "frequency":  # of a frequency and its period, take the one that a convention converts
        candidates.sort(key=lambda column: not _has_frequency_unit(column.responses, probe, of_a_convention=True))
    if probe.convention.phases == "together" and (choice := _three_phase_choice(candidates, columns, role)):
        return [choice]
    distinct: list[_Column] = []
    for column in candidates:
        if not any(_differ_only_in_unit(column.responses, other.responses) for other in distinct):
            distinct.append(column)
    return [{column.output: f"{role}[{column.pick}]" if column.pick else role} for column in distinct]


def _three_phase_choice(candidates: Sequence[_Column], columns: Sequence[_Column], role: str) -> dict[int, str] | None:
    """Recognise a quantity that the code returns once for each of three phases, perhaps with the positive sequence.

    `columns` are all the numbers that the code returns, and `candidates` those that follow the quantity `role`.
    Returns the entries of `convention.returns` by output position, or None if the numbers are not laid out so.
    """
    for output in dict.fromkeys(column.output for column in candidates):
        picks = [column.pick for column in candidates if column.output == output]
        all_picks = [column.pick for column in columns if column.output == output]
        if role == "phasor" and len(picks) == 4 and (pick := _positive_sequence(output, columns)):
            return {output: f"{role}[{pick}]"}
        if picks == all_picks == ["0", "1", "2"]:
            return {output: role}
    if len(candidates) == 3 and not any(column.pick for column in candidates):
        return {column.output: role for column in candidates}
    return None


def _positive_sequence(output: int, columns: Sequence[_Column]) -> str:
    """Return the index, "3" or "0", of the positive sequence in an output of four phasors. Empty if neither fits.

    `columns` are all the numbers that the code returns, and `output` is the position of the output to look at. On a
    balanced signal the positive sequence equals phase a, and it comes either after or before the phases a, b, c.
    """
    phasors = [np.ravel(column.responses.nominal)[0] for column in columns if column.output == output]
    if abs(phasors[3] / phasors[0] - 1) < 0.1:
        return "3"
    if abs(phasors[1] / phasors[0] - 1) < 0.1:
        return "0"
    return ""


def _differ_only_in_unit(first: _Responses, second: _Responses) -> bool:
    """Tell whether one output is the other with a scale and an offset, or is its reciprocal, as a period is."""
    x = np.concatenate([values.ravel() for values in first])
    y = np.concatenate([values.ravel() for values in second])
    return _is_linear(x, y) or _is_linear(1 / x, y) or _is_linear(x, 1 / y)


def _is_linear(x: Values, y: Values) -> bool:
    """Tell whether y = a x + b for some a and b, to within rounding. Values that are not finite count as 0."""
    x = np.nan_to_num(x, posinf=0, neginf=0)
    y = np.nan_to_num(y, posinf=0, neginf=0)
    model = np.column_stack([x, np.ones(len(x))])
    coefficients, *_ = np.linalg.lstsq(model, y, rcond=None)
    return bool(np.abs(model @ coefficients - y).max() <= 1e-9 * np.abs(y).max())


def _polar_choices(columns: Sequence[_Column], probe: Probe) -> list[dict[int, str]]:
    """List the ways to read a phasor from a magnitude and an angle, whether they are in one output or in two.

    Each way maps the position of an output to its entry in `convention.returns`.
    """
    for output in dict.fromkeys(column.output for column in columns):
        if [column.role for column in columns if column.output == output] == ["magnitude", "angle"]:
            return [{output: "phasor"}]
    pairs = product(_choices(columns, "magnitude", probe), _choices(columns, "angle", probe))
    return [magnitude | angle for magnitude, angle in pairs if not magnitude.keys() & angle.keys()]


def _rectangular_choices(columns: Sequence[_Column], probe: Probe) -> list[dict[int, str]]:
    """List the ways to read a phasor from a real part and the imaginary part after it, in C code's array of outputs.

    Each way maps the position of an output to its entry in `convention.returns`. The real part's entry takes both
    numbers, so the imaginary part's is empty.
    """
    if not probe.language.fills_an_array:
        return []
    parts = [column.output for column in columns if column.role == "part"]
    real_parts = [output for output in parts[::2] if output + 1 in parts]
    choices = [{output: "phasor", output + 1: ""} for output in real_parts]
    if len(choices) == 3 and probe.convention.phases == "together":
        phase_a, phase_b, phase_c = choices
        return [phase_a | phase_b | phase_c]
    return choices


def unused(probe: Probe) -> Iterator[str]:
    """Yield a remark that lists the code's outputs which `convention.returns` skips, if there are any."""
    roles = probe.convention.roles
    skipped = [str(number) for number, role in enumerate(roles, 1) if role == SKIPPED]
    if not skipped:
        return
    *others, last = skipped
    names = f"outputs {', '.join(others)} and {last}" if others else f"output {last}"
    yield f"Not used: {names} of {len(roles)}. To score one, name it in convention.returns."

"""Finding which of the code's outputs is which, from their values on known signals."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.check.frequency import ramp_through_nominal
from campaign.check.probe import FEW_ANGLES, Probe, near, typical
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import MOST_OUTPUTS, SKIPPED, WHOLE
from campaign.signals.fundamentals import Steady

_NUDGE, _WEAK = 0.05, 0.8
"""The change of the initial phase (rad) and the magnitude (p.u.) that show which outputs follow them."""
_MOST_READINGS = 4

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
    phasors = _choices(columns, "phasor", probe) or _polar(columns, probe) or _rectangular(columns, probe)
    others = [_choices(columns, role, probe) for role in ("frequency", "rocof", "time")]
    found = []
    for parts in islice(product(*filter(None, [phasors, *others])), _MOST_READINGS):
        by_output = {output: role for part in reversed(parts) for output, role in part.items()}
        if set(by_output.values()) - {"time"}:
            found.append([role for output in range(count) if (role := by_output.get(output, SKIPPED))])
    return found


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
    if any(np.mean(np.abs(slopes / unit - 1) < 0.3) > 0.7 for unit in (1, np.degrees(1))):
        return "angle"
    per_hertz, per_rate = (typical(found.high) - typical(found.low)) / 2, typical(found.rising - found.falling) / 2
    if abs(per_rate) > max(0.1, abs(per_hertz)):
        return "rocof"
    if abs(per_hertz) > max(1e-5, float(np.std(found.nominal))):
        return "frequency"
    is_time = near(float(np.diff(found.nominal).mean()), 1 / probe.rules.reporting_rate, 1e-3)
    return "time" if probe.form == "reports" and is_time else ""


def _choices(columns: Sequence[_Column], role: str, probe: Probe) -> list[dict[int, str]]:
    """List the different ways to take a quantity, each as the entries of `returns` by position."""
    found = [column for column in columns if column.role == role]
    if role in ("phasor", "magnitude"):  # not those of harmonics, nor a residual
        sizes: list[float] = [float(np.median(np.abs(column.responses.nominal))) for column in found]
        least = 0.05 * max([0.0, *sizes])
        found = [column for column, size in zip(found, sizes, strict=True) if size > least]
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
    x, y = (np.nan_to_num(np.concatenate([values.ravel() for values in side])) for side in (first, second))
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

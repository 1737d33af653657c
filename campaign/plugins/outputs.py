"""What a user's code returned, in any language, as a phasor, a frequency and a ROCOF for each report."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.plugins.code import Details, EstimatorError
from campaign.plugins.wire import Call, Flags
from campaign.quantities import Floats, positive_sequence

ROLES = ("phasor", "magnitude", "angle", "frequency", "rocof", "time")
ROLE_ALIASES = {"mag": "magnitude", "phase": "angle", "freq": "frequency", "dfdt": "rocof"}
SKIPPED = "_"
WHOLE = ":"
"""The pick of all columns. Like any other, it makes `returns` go by position, whatever the outputs are called."""

COMPLEX_ROLES = ("phasor", "frequency", "rocof")
POLAR_ROLES = ("magnitude", "angle", "frequency", "rocof")
BETWEEN_ITS_REPORTS = "If it reports only at some samples, set convention.delay to reach them."
MOST_OUTPUTS = 10
"""A longer list is taken for a list of reports."""
_BY_COUNT = {3: COMPLEX_ROLES, 4: POLAR_ROLES}
_EACH = {
    "window": "one number",
    "sample": "one number",
    "block": "one number",
    "record": "an array with a value per sample",
    "reports": "an array with a value per report",
}


class Outputs(NamedTuple):
    """The code's outputs and the role of each. A value is None if the code does not provide it."""

    roles: tuple[str, ...]
    values: tuple[Any, ...]


def role_of(name: str) -> str | None:
    role = ROLE_ALIASES.get(name.lower(), name.lower())
    return role if role in ROLES else None


def labelled(result: Any, call: Call) -> Outputs:
    """Assign roles to one call's result: a tuple in the order of `returns`, or an object with named parts."""
    if call.picks:
        return _with_picks(result, call)
    if type(result) is tuple and len(roles := call.returns or _BY_COUNT.get(len(result), ())) == len(result):
        return Outputs(roles, result)
    fields = _fields(result)
    named = {role: value for name, value in (fields or {}).items() if (role := role_of(str(name)))}
    if isinstance(result, tuple):  # by position, unless its names say more than that
        trusted = fields is not None and len(named) == len(fields) and not call.returns
    else:
        trusted = named.keys() >= set(call.returns) - {SKIPPED}
    if named and trusted:
        kept = [role for role in named if role in call.returns or not call.returns]
        return Outputs(tuple(kept), tuple(named[role] for role in kept))
    if fields is not None and not isinstance(result, tuple) and not call.returns:
        raise wrong_outputs(call, f"the fields {', '.join(map(str, fields))}")
    values = _in_order(result, call) if fields is None else tuple(fields.values())
    roles = call.returns or _BY_COUNT.get(len(values), ())
    if len(roles) != len(values):
        raise wrong_outputs(call, described(values))
    return Outputs(roles, values)


def _with_picks(result: Any, call: Call) -> Outputs:
    fields = _fields(result) if len(call.returns) > 1 or call.picks[0] == WHOLE or call.picks[0].isdigit() else None
    values = _in_order(result, call) if fields is None else tuple(fields.values())
    if len(values) != len(call.returns):
        raise wrong_outputs(call, described(values))
    return picked(Outputs(call.returns, values), call)


def picked(outputs: Outputs, call: Call, *, by_call: bool = False) -> Outputs:
    """Take from each output the column or field that `returns` names. With `by_call`, the calls are on a first axis."""

    def part(value: Any, pick: str) -> Any:
        if value is None or pick in ("", WHOLE):
            return value
        if not pick.isdigit():
            return value[pick] if isinstance(value, Mapping | np.ndarray | np.void) else getattr(value, pick)
        columns = np.asarray(value)
        if call.gets_whole_record and columns.ndim == 2:
            return np.take(columns, int(pick), axis=int(np.argmin(columns.shape)))
        if columns.ndim != 1 + by_call or (call.gets_whole_record and len(columns) > MOST_OUTPUTS):
            raise IndexError
        return columns[..., int(pick)][()]

    values = []
    for role, value, pick in zip(*outputs, call.picks, strict=True):
        try:
            values.append(part(value, pick))
        except (LookupError, AttributeError, ValueError):
            advice = "Columns count from 0." if pick.isdigit() else "Check the field's name."
            raise outputs_error(
                f"{call.name} returned {described([value])}, which has no {role}[{pick}]. {advice}"
            ) from None
    return Outputs(outputs.roles, tuple(values))


def _fields(result: Any) -> Mapping[Any, Any] | None:
    if isinstance(result, Mapping):
        return result
    if isinstance(result, tuple):
        return dict(zip(result._fields, result, strict=True)) if hasattr(result, "_fields") else None
    if result is None or isinstance(result, list | np.ndarray | np.generic | complex | float | int):
        return None
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return {name: getattr(result, name) for name in dir(result) if role_of(name)} or None


def _in_order(result: Any, call: Call) -> tuple[Any, ...]:
    counts = [len(call.returns)] if call.returns else list(_BY_COUNT)
    if counts == [1] and not (isinstance(result, tuple) and len(result) == 1):
        return (result,)
    if isinstance(result, np.ndarray) and result.ndim:
        if len(result) in counts:
            return tuple(result)
        return tuple(result.T) if result.ndim == 2 and result.shape[1] in counts else (result,)
    return tuple(result) if isinstance(result, list | tuple) else (result,)


def stacked(results: Sequence[Outputs | None], call: Call) -> Outputs:
    """Stack several calls' outputs along the first axis, with NaN for missing values."""
    if (model := max(filter(None, results), key=lambda outputs: len(outputs.roles), default=None)) is None:
        raise wrong_outputs(call, "None at every report", BETWEEN_ITS_REPORTS if call.gets_a_stream else "")
    return as_columns(model, [r.values if r and r.roles == model.roles else _as_in(model, r) for r in results], call)


def as_columns(model: Outputs, rows: Sequence[tuple[Any, ...]], call: Call) -> Outputs:
    """Convert a row for each report to a column for each of the model's roles."""
    try:
        columns = zip(model.roles, zip(*rows, strict=True), strict=True)
        return Outputs(model.roles, tuple(None if role == SKIPPED else _numbers(column) for role, column in columns))
    except (TypeError, ValueError):
        raise wrong_outputs(call, described(model.values)) from None


def _as_in(model: Outputs, outputs: Outputs | None) -> tuple[Any, ...]:
    by_role = dict(zip(*outputs, strict=True)) if outputs else {}
    return tuple(by_role.get(role) for role in model.roles)


def _numbers(column: Sequence[Any]) -> NDArray[Any] | None:
    if (types := set(map(type, column))) in ({float}, {np.float64}, {complex}, {np.complex128}):
        return np.fromiter(column, types.pop(), len(column))
    present = [k for k, value in enumerate(column) if value is not None]
    if len(present) == len(column):
        return np.array(column)
    if not present:
        return None
    values = np.array([column[k] for k in present])
    filled = np.full((len(column), *values.shape[1:]), np.nan, np.result_type(values, float))
    filled[present] = values
    return filled


def store(outputs: Outputs, call: Call, out: Floats) -> Flags:
    """Fill `out`, of shape (reports, 4), from outputs that have the reports along their first axis."""
    if flags := _store_plain(outputs, out):
        return flags
    try:
        found = {role: _joined(outputs, role) for role in ROLES if role != "time"}
        first, second, polar = _phasor(found, call)
        frequency, rocof = (_mean_of_phases(found[role], call) for role in ("frequency", "rocof"))
        for column, values in zip(out.T, (first, second, frequency, rocof), strict=True):
            column[:] = np.nan if values is None else values
    except (TypeError, ValueError):
        one_report = [value if value is None else value[-1] for value in outputs.values]
        long = call.length and any(np.size(np.asarray(value)) == call.length for value in one_report)
        advice = 'For a value per sample, set form = "record".' if long else ""
        raise wrong_outputs(call, f"{described(one_report)} for a report", advice) from None
    return Flags(polar, has_phasor=first is not None, has_frequency=frequency is not None, has_rocof=rocof is not None)


def _store_plain(outputs: Outputs, out: Floats) -> Flags | None:
    """Copy outputs that are complete and have one double for each report. Return None for any others."""
    roles, values = outputs
    if not all(type(column) is np.ndarray and column.shape == (len(out),) for column in values):
        return None
    types = "".join(column.dtype.char for column in values)
    if roles == COMPLEX_ROLES and types == "Ddd":
        values = (values[0].real, values[0].imag, *values[1:])
    elif roles != POLAR_ROLES or types != "dddd":
        return None
    for k, column in enumerate(values):
        out[:, k] = column
    return Flags(polar=roles == POLAR_ROLES, has_phasor=True, has_frequency=True, has_rocof=True)


def _joined(outputs: Outputs, role: str) -> NDArray[Any] | None:
    """Return one role's values without axes of length one. A role given once per phase gains a last axis."""
    arrays = [np.asarray(v) for r, v in zip(*outputs, strict=True) if r == role and v is not None]
    if not arrays:
        return None
    values = np.stack(arrays, axis=-1)
    if values.dtype.kind not in "fiuc":
        raise TypeError
    return np.asarray(values.reshape(len(values), *(size for size in values.shape[1:] if size != 1)))


def _real(values: NDArray[Any]) -> Floats:
    if np.iscomplexobj(values) and np.any((values.imag != 0) & ~np.isnan(values)):
        raise TypeError
    return np.where(np.isnan(values), np.nan, values.real).astype(float)


def _mean_of_phases(values: NDArray[Any] | None, call: Call) -> Floats | None:
    if values is None:
        return None
    if values.shape[1:] not in ((), (call.phases,)):
        raise ValueError
    return np.asarray(_real(values).reshape(len(values), -1).mean(axis=1))


def _phasor(found: Mapping[str, NDArray[Any] | None], call: Call) -> tuple[Floats | None, Floats | None, bool]:
    """Return the phasor's two real parts, and whether they are polar. Three phasors give the positive sequence."""
    phasor, magnitude, angle = found["phasor"], found["magnitude"], found["angle"]
    if phasor is not None and 2 in phasor.shape[1:]:
        magnitude, angle = np.moveaxis(phasor, 1 + phasor.shape[1:].index(2), 0)
    elif phasor is not None:
        if phasor.shape[1:] not in ((), (call.phases,)):
            raise ValueError
        joined = positive_sequence(np.asarray(phasor, complex).reshape(len(phasor), -1).T)
        return joined.real, joined.imag, False
    if magnitude is None or angle is None:
        return None, None, True
    if magnitude.shape != angle.shape or magnitude.shape[1:] not in ((), (call.phases,)):
        raise ValueError
    if magnitude.ndim == 1:
        return _real(magnitude), _real(angle), True
    radians = _real(angle) * (math.tau / call.full_turn)
    joined = positive_sequence(np.asarray(_real(magnitude) * np.exp(1j * radians), complex).T)
    return np.abs(joined), np.angle(joined) * (call.full_turn / math.tau), True


def described(values: Sequence[Any]) -> str:
    def one(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.ndim:
            return f"{'a complex' if np.iscomplexobj(value) else 'an'} array of shape {value.shape}"
        if isinstance(value, list | tuple):
            return f"a {type(value).__name__} of {len(value)}"
        return "None" if value is None else type(value).__name__

    return f"({', '.join(map(one, values[:8]))})"


def outputs_error(message: str) -> EstimatorError:
    """Make the error of code that ran, and whose outputs do not fit the spec."""
    return EstimatorError(message, details=Details("outputs"))


def wrong_outputs(call: Call, got: str, advice: str = "") -> EstimatorError:
    wanted = ", ".join(call.returns or COMPLEX_ROLES)
    advice = advice or (
        "The phasor is complex, or the pair (magnitude, angle); the others are real. If it returns other things, "
        'name them in order, as in convention = {returns = ["frequency", "_", "magnitude", "angle"]}.'
    )
    return outputs_error(
        f'{call.name} returned {got}. With form = "{call.form}" it must return ({wanted}), each {_EACH[call.form]} '
        f"or {call.no_value}. {advice}"
    )

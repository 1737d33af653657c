"""Converting what a user's code returned, in any language, to a phasor, a frequency and a ROCOF for each report."""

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
"""The index in `returns`, as in "phasor[:]", that takes a whole output. With any index, the outputs are matched to
`returns` by position, whatever they are called."""

COMPLEX_ROLES = ("phasor", "frequency", "rocof")
POLAR_ROLES = ("magnitude", "angle", "frequency", "rocof")
BETWEEN_ITS_REPORTS = "If it reports only at some samples, set convention.delay to reach them."
MOST_OUTPUTS = 10
"""The most outputs that code may have. A longer list from the code is taken to be a list of reports."""
_ROLES_BY_COUNT = {3: COMPLEX_ROLES, 4: POLAR_ROLES}
_SHAPE_BY_FORM = {
    "window": "one number",
    "sample": "one number",
    "block": "one number",
    "record": "an array with a value per sample",
    "reports": "an array with a value per report",
}


class Outputs(NamedTuple):
    """The outputs of a user's code, and the role of each, such as "phasor" or "frequency".

    A value is None if the code does not provide it.
    """

    roles: tuple[str, ...]
    values: tuple[Any, ...]


def role_of(name: str) -> str | None:
    """Return the quantity that an output's name stands for, such as "frequency" for freq, or None if it is unknown."""
    role = ROLE_ALIASES.get(name.lower(), name.lower())
    return role if role in ROLES else None


def labelled(result: Any, call: Call) -> Outputs:
    """Say which part of one call's result is the phasor, the frequency and so on.

    The result is a sequence in the order of the spec's `returns`, or an object with named parts. Without `returns`,
    three values are phasor, frequency and ROCOF, and four are magnitude, angle, frequency and ROCOF. Raises
    EstimatorError if the result fits none of these.
    """
    if call.picks:
        return _labelled_with_picks(result, call)
    if type(result) is tuple:
        roles = call.returns or _ROLES_BY_COUNT.get(len(result), ())
        if len(roles) == len(result):
            return Outputs(roles, result)
    fields = _named_parts(result)
    by_role = {}
    for name, value in (fields or {}).items():
        if role := role_of(str(name)):
            by_role[role] = value
    if isinstance(result, tuple):  # by position, unless its names say more than that
        goes_by_name = fields is not None and len(by_role) == len(fields) and not call.returns
    else:
        goes_by_name = by_role.keys() >= set(call.returns) - {SKIPPED}
    if by_role and goes_by_name:
        kept = [role for role in by_role if role in call.returns or not call.returns]
        return Outputs(tuple(kept), tuple(by_role[role] for role in kept))
    if fields is not None and not isinstance(result, tuple) and not call.returns:
        raise wrong_outputs(call, f"the fields {', '.join(map(str, fields))}")
    values = _split_outputs(result, call) if fields is None else tuple(fields.values())
    roles = call.returns or _ROLES_BY_COUNT.get(len(values), ())
    if len(roles) != len(values):
        raise wrong_outputs(call, described(values))
    return Outputs(roles, values)


def _labelled_with_picks(result: Any, call: Call) -> Outputs:
    """Match one call's result to the spec's `returns` by position, and take the columns or fields that it picks."""
    # A lone "phasor[name]" picks a field of the whole result, which must then stay in one piece.
    picks_from_whole_result = len(call.returns) <= 1 and call.picks[0] != WHOLE and not call.picks[0].isdigit()
    fields = None if picks_from_whole_result else _named_parts(result)
    values = _split_outputs(result, call) if fields is None else tuple(fields.values())
    if len(values) != len(call.returns):
        raise wrong_outputs(call, described(values))
    return picked(Outputs(call.returns, values), call)


def picked(outputs: Outputs, call: Call, *, by_call: bool = False) -> Outputs:
    """Take from each output the column or field that the spec's `returns` picks, as in "phasor[3]" or "phasor[name]".

    With `by_call`, each output holds the values of several calls, along its first axis.
    """

    def part(value: Any, pick: str) -> Any:
        if value is None or pick in ("", WHOLE):
            return value
        if not pick.isdigit():
            return value[pick] if isinstance(value, Mapping | np.ndarray | np.void) else getattr(value, pick)
        columns = np.asarray(value)
        if call.gets_whole_record and columns.ndim == 2:
            shorter_axis = int(np.argmin(columns.shape))
            return np.take(columns, int(pick), axis=shorter_axis)
        expected_axes = 2 if by_call else 1
        if columns.ndim != expected_axes or (call.gets_whole_record and len(columns) > MOST_OUTPUTS):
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


def _named_parts(result: Any) -> Mapping[Any, Any] | None:
    """Return the parts of a function's result by name, or None if they have no names.

    They have names in a mapping, a named tuple, a dataclass, or an object with attributes such as `phasor`.
    """
    if isinstance(result, Mapping):
        return result
    if isinstance(result, tuple):
        return dict(zip(result._fields, result, strict=True)) if hasattr(result, "_fields") else None
    if result is None or isinstance(result, list | np.ndarray | np.generic | complex | float | int):
        return None
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return {name: getattr(result, name) for name in dir(result) if role_of(name)} or None


def _split_outputs(result: Any, call: Call) -> tuple[Any, ...]:
    """Split a result without named parts into separate outputs.

    An array is split into its rows, or else its columns, if there are as many as the outputs expected.
    """
    expected_counts = [len(call.returns)] if call.returns else list(_ROLES_BY_COUNT)
    is_tuple_of_one = isinstance(result, tuple) and len(result) == 1
    if expected_counts == [1] and not is_tuple_of_one:
        return (result,)
    if isinstance(result, np.ndarray) and result.ndim:
        if len(result) in expected_counts:
            return tuple(result)
        if result.ndim == 2 and result.shape[1] in expected_counts:
            return tuple(result.T)
    return tuple(result) if isinstance(result, list | tuple) else (result,)


def stacked(results: Sequence[Outputs | None], call: Call) -> Outputs:
    """Join the outputs of several calls of the user's code into one array per output, with a row for each call.

    A call that returned None, or that lacks an output, gets NaN there.
    """
    fullest = max(filter(None, results), key=lambda outputs: len(outputs.roles), default=None)
    if fullest is None:
        raise wrong_outputs(call, "None at every report", BETWEEN_ITS_REPORTS if call.gets_a_stream else "")
    rows = []
    for outputs in results:
        if outputs and outputs.roles == fullest.roles:
            rows.append(outputs.values)
        else:
            rows.append(_values_in_order_of(fullest, outputs))
    return as_columns(fullest, rows, call)


def as_columns(model: Outputs, rows: Sequence[tuple[Any, ...]], call: Call) -> Outputs:
    """Transpose a tuple of values for each report into an array over the reports for each output.

    `model` is one report's outputs, and gives the role of each position. An output that the spec skips becomes None.
    """
    try:
        columns = zip(model.roles, zip(*rows, strict=True), strict=True)
        return Outputs(model.roles, tuple(None if role == SKIPPED else _to_array(column) for role, column in columns))
    except (TypeError, ValueError):
        raise wrong_outputs(call, described(model.values)) from None


def _values_in_order_of(model: Outputs, outputs: Outputs | None) -> tuple[Any, ...]:
    """Return the values of `outputs` in the order of the roles of `model`, with None for each role that it lacks."""
    by_role = dict(zip(*outputs, strict=True)) if outputs else {}
    return tuple(by_role.get(role) for role in model.roles)


def _to_array(column: Sequence[Any]) -> NDArray[Any] | None:
    """Convert one output's values at each report to an array, with NaN in place of None.

    Return None if all are None.
    """
    types = set(map(type, column))
    if types in ({float}, {np.float64}, {complex}, {np.complex128}):  # the usual case, which has a quicker way
        return np.fromiter(column, types.pop(), len(column))
    present = [report for report, value in enumerate(column) if value is not None]
    if len(present) == len(column):
        return np.array(column)
    if not present:
        return None
    values = np.array([column[report] for report in present])
    filled = np.full((len(column), *values.shape[1:]), np.nan, np.result_type(values, float))
    filled[present] = values
    return filled


def store(outputs: Outputs, call: Call, out: Floats) -> Flags:
    """Write the code's outputs into `out`, of shape (reports, 4), and return flags that say which quantities it gave.

    The columns are the phasor's two parts, frequency and ROCOF, and NaN where not given. Each output has the reports
    along its first axis. Three phases are combined. Raises EstimatorError if an output has the wrong shape or type.
    """
    if flags := _store_plain(outputs, out):
        return flags
    try:
        by_role = {role: _values_of_role(outputs, role) for role in ROLES if role != "time"}
        first, second, polar = _phasor(by_role, call)
        frequency = _mean_of_phases(by_role["frequency"], call)
        rocof = _mean_of_phases(by_role["rocof"], call)
        for column, values in zip(out.T, (first, second, frequency, rocof), strict=True):
            column[:] = np.nan if values is None else values
    except (TypeError, ValueError):
        one_report = [value if value is None else value[-1] for value in outputs.values]
        has_value_per_sample = call.length and any(np.size(np.asarray(value)) == call.length for value in one_report)
        advice = 'For a value per sample, set form = "record".' if has_value_per_sample else ""
        raise wrong_outputs(call, f"{described(one_report)} for a report", advice) from None
    return Flags(polar, has_phasor=first is not None, has_frequency=frequency is not None, has_rocof=rocof is not None)


def _store_plain(outputs: Outputs, out: Floats) -> Flags | None:
    """Copy outputs into `out`, of shape (reports, 4), if they need no conversion, and return their flags.

    That is so if phasor, frequency and ROCOF are all given, each as an array with one double for each report. For any
    other outputs, return None.
    """
    roles, values = outputs
    if not all(type(column) is np.ndarray and column.shape == (len(out),) for column in values):
        return None
    types = "".join(column.dtype.char for column in values)  # D is a complex double, and d a real one
    if roles == COMPLEX_ROLES and types == "Ddd":
        phasor, frequency, rocof = values
        values = (phasor.real, phasor.imag, frequency, rocof)
    elif roles != POLAR_ROLES or types != "dddd":
        return None
    for position, column in enumerate(values):
        out[:, position] = column
    return Flags(polar=roles == POLAR_ROLES, has_phasor=True, has_frequency=True, has_rocof=True)


def _values_of_role(outputs: Outputs, role: str) -> NDArray[Any] | None:
    """Return the values of one quantity, such as "frequency", with the reports on the first axis, or None if absent.

    A quantity that is given once per phase gains a last axis. Other axes of length one are dropped. Raises TypeError
    unless the values are numbers.
    """
    arrays = [
        np.asarray(value)
        for output_role, value in zip(*outputs, strict=True)
        if output_role == role and value is not None
    ]
    if not arrays:
        return None
    values = np.stack(arrays, axis=-1)
    if values.dtype.kind not in "fiuc":
        raise TypeError
    report_shape = [size for size in values.shape[1:] if size != 1]
    return np.asarray(values.reshape(len(values), *report_shape))


def _real(values: NDArray[Any]) -> Floats:
    """Convert values to real doubles, keeping NaN. Raises TypeError if any has an imaginary part."""
    if np.iscomplexobj(values) and np.any((values.imag != 0) & ~np.isnan(values)):
        raise TypeError
    return np.where(np.isnan(values), np.nan, values.real).astype(float)


def _mean_of_phases(values: NDArray[Any] | None, call: Call) -> Floats | None:
    """Average values of shape (reports, phases) over the phases. Values of shape (reports,) stay as they are.

    Raises ValueError for any other shape.
    """
    if values is None:
        return None
    if values.shape[1:] not in ((), (call.phases,)):
        raise ValueError
    return np.asarray(_real(values).reshape(len(values), -1).mean(axis=1))


def _phasor(by_role: Mapping[str, NDArray[Any] | None], call: Call) -> tuple[Floats | None, Floats | None, bool]:
    """Return the phasor at each report as (magnitude, angle, True), or as (real part, imaginary part, False).

    `by_role` holds the code's outputs, with the reports on the first axis. Three phases give their positive sequence.
    Both parts are None if the code gave no phasor.
    """
    phasor, magnitude, angle = by_role["phasor"], by_role["magnitude"], by_role["angle"]
    if phasor is not None and 2 in phasor.shape[1:]:
        pair_axis = 1 + phasor.shape[1:].index(2)
        magnitude, angle = np.moveaxis(phasor, pair_axis, 0)
    elif phasor is not None:
        if phasor.shape[1:] not in ((), (call.phases,)):
            raise ValueError
        positive = positive_sequence(np.asarray(phasor, complex).reshape(len(phasor), -1).T)
        return positive.real, positive.imag, False
    if magnitude is None or angle is None:
        return None, None, True
    if magnitude.shape != angle.shape or magnitude.shape[1:] not in ((), (call.phases,)):
        raise ValueError
    if magnitude.ndim == 1:
        return _real(magnitude), _real(angle), True
    radians = _real(angle) * (math.tau / call.full_turn)
    positive = positive_sequence(np.asarray(_real(magnitude) * np.exp(1j * radians), complex).T)
    return np.abs(positive), np.angle(positive) * (call.full_turn / math.tau), True


def described(values: Sequence[Any]) -> str:
    """Describe the types and shapes of up to eight values for a message, as in "(float, an array of shape (3,))"."""

    def describe(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.ndim:
            return f"{'a complex' if np.iscomplexobj(value) else 'an'} array of shape {value.shape}"
        if isinstance(value, list | tuple):
            return f"a {type(value).__name__} of {len(value)}"
        return "None" if value is None else type(value).__name__

    return f"({', '.join(map(describe, values[:8]))})"


def outputs_error(message: str) -> EstimatorError:
    """Make the error for a user's code that ran, but whose outputs do not fit the spec."""
    return EstimatorError(message, details=Details("outputs"))


def wrong_outputs(call: Call, got: str, advice: str = "") -> EstimatorError:
    """Make the error that says what the user's code returned, in the words `got`, and what it must return."""
    wanted = ", ".join(call.returns or COMPLEX_ROLES)
    shape = _SHAPE_BY_FORM[call.form]
    advice = advice or (
        "The phasor is complex, or the pair (magnitude, angle); the others are real. If it returns other things, "
        'name them in order, as in convention = {returns = ["frequency", "_", "magnitude", "angle"]}.'
    )
    return outputs_error(
        f'{call.name} returned {got}. With form = "{call.form}" it must return ({wanted}), each {shape} '
        f"or {call.no_value}. {advice}"
    )

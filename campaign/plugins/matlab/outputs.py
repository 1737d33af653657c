"""Converting the raw outputs that campaign_serve.m saves to `Outputs`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.plugins.outputs import (
    BETWEEN_ITS_REPORTS,
    COMPLEX_ROLES,
    POLAR_ROLES,
    SKIPPED,
    Outputs,
    described,
    labelled,
    picked,
    role_of,
    store,
    wrong_outputs,
)
from campaign.plugins.series import at_reports
from campaign.plugins.wire import Call, Flags
from campaign.quantities import Floats

_COMPLEX_THEN_SKIPPED = (*COMPLEX_ROLES, SKIPPED)


class Raw(NamedTuple):
    """One output of a MATLAB function, collected over all the calls of one trial."""

    field: str
    """Its name, if it is a struct's field."""
    values: NDArray[Any] | str | None
    """The values, with the calls along the first axis; or a description of what came in place of numbers."""


def unpacked(saved: NDArray[Any]) -> Raw:
    """Convert one output of a MATLAB function, as SciPy loads it from a reply, to an array with a row for each call.

    `saved` is a struct: `given` marks the calls that gave a value, and the others get NaN. If the output was no number,
    `fault` says what it was, and that text is returned in place of the array. With no values at all, None is.
    """
    field, given, shape, values, fault = (saved[key].item() for key in ("field", "given", "shape", "values", "fault"))
    name = "".join(field)
    if fault.size or not values.size:
        return Raw(name, "".join(fault) or None)  # what came in place of numbers, if anything
    sizes = [int(size) for size in shape.ravel() if size != 1]
    if not sizes and values.size == given.size:
        return Raw(name, values.ravel())
    filled = np.full((given.size, *sizes), np.nan, np.result_type(values, float))
    calls_last = values.reshape((*sizes, -1), order="F")
    filled[given.ravel() > 0] = np.moveaxis(calls_last, -1, 0)
    return Raw(name, filled)


def store_trials(
    trials: Sequence[Sequence[Raw]], names: Sequence[str], call: Call, samples: int, indices: list[int]
) -> tuple[Floats, Flags]:
    """Convert each trial's MATLAB outputs to values of shape (records, reports, 4), with flags for those given.

    The last axis has the phasor's two parts, frequency and ROCOF. `names` are the outputs in the function's header,
    `samples` is a record's length, and `indices` say where the reports are in it.
    """
    out = np.empty((len(trials), len(indices), 4))
    flags: list[Flags] = []
    is_whole = call.gets_whole_record
    # A complex number whose imaginary part is zero comes back as a real one, so all trials are looked at.
    is_polar = all(_may_be_magnitude(trial[0].values, is_whole=is_whole) for trial in trials if trial)
    for trial, results in zip(trials, out, strict=True):
        values = [_of_only_call(raw.values) if is_whole else raw.values for raw in trial]
        if all(value is None for value in values) and call.gets_a_stream:
            raise wrong_outputs(call, "nothing at every report", BETWEEN_ITS_REPORTS)
        if call.picks:
            outputs = _labelled_with_picks(trial, values, call)
        elif not trial or trial[0].field:
            outputs = labelled({raw.field: value for raw, value in zip(trial, values, strict=True)}, call)
        else:
            outputs = _labelled_by_position(values, names, call, is_polar=is_polar)
        for role, value in zip(*outputs, strict=True):
            if isinstance(value, str) and role != SKIPPED:
                raise wrong_outputs(call, f"{value} as the {role}")
        outputs = _without_skipped(outputs)
        if is_whole:
            outputs = at_reports(outputs, call, samples, indices)
        flags.append(store(outputs, call, results))
    return out, Flags.of_any(flags)


def _labelled_with_picks(trial: Sequence[Raw], values: Sequence[Any], call: Call) -> Outputs:
    """Match MATLAB outputs to the spec's `returns` by position, and take the columns or fields that `returns` picks.

    A struct arrives as its separate fields, so a field can be picked by name only if `returns` has a single entry.
    """
    if len(call.returns) == 1 and call.picks[0].isidentifier():
        values = [{raw.field: value for raw, value in zip(trial, values, strict=True)}]
    elif len(values) == 1 and len(call.returns) > 1:
        values = _split_single_output(values[0], call) or values
    if len(values) != len(call.returns):
        raise wrong_outputs(call, described(values))
    return picked(Outputs(call.returns, tuple(values)), call, by_call=not call.gets_whole_record)


def _of_only_call(values: NDArray[Any] | str | None) -> Any:
    """Drop the leading axis of calls from an output of code that is called once for the whole record."""
    return values[0] if isinstance(values, np.ndarray) and len(values) == 1 else values


def _may_be_magnitude(values: NDArray[Any] | str | None, *, is_whole: bool) -> bool:
    """Tell whether a function's first output may be a magnitude: it is neither complex nor a (magnitude, angle) pair.

    `is_whole` says that one call took the whole record.
    """
    if not isinstance(values, np.ndarray):
        return True
    is_pair = 2 in values.shape[1:] and (values.ndim > 2 or not is_whole)
    return not (np.iscomplexobj(values) or is_pair)


def _without_skipped(outputs: Outputs) -> Outputs:
    """Return the outputs with None in place of each one that the spec's `returns` skips."""
    values = tuple(None if role == SKIPPED else value for role, value in zip(*outputs, strict=True))
    return Outputs(outputs.roles, values)


def _labelled_by_position(values: Sequence[Any], names: Sequence[str], call: Call, *, is_polar: bool) -> Outputs:
    """Say which of a MATLAB function's outputs is the phasor, the frequency and so on.

    The spec's `returns` decides, or else the outputs' `names` if all are known. Otherwise the order is taken to be
    phasor, frequency and ROCOF. But if there are four outputs, and `is_polar` says that the first may be a magnitude,
    it is magnitude, angle, frequency and ROCOF. Raises EstimatorError if a name contradicts that order.
    """
    named_roles = [role_of(name) for name in names]
    if not call.returns and all(named_roles):
        return Outputs(tuple(filter(None, named_roles)), tuple(values))
    if len(values) == 1 and len(call.returns) != 1 and (parts := _split_single_output(values[0], call)):
        return labelled(parts, call)
    if call.returns:
        return labelled(tuple(values), call)
    if len(values) == len(POLAR_ROLES) and is_polar and named_roles[0] != "phasor":
        roles: tuple[str, ...] = POLAR_ROLES
    else:
        roles = _COMPLEX_THEN_SKIPPED[: len(values)]
    if any(named in ("frequency", "rocof") and named != role for named, role in zip(named_roles, roles, strict=True)):
        raise wrong_outputs(call, f"[{', '.join(names)}]")
    return Outputs(roles, tuple(values))


def _split_single_output(values: Any, call: Call) -> tuple[Any, ...]:
    """Split a matrix of several quantities, such as [magnitude, angle, frequency, rocof], into an array for each.

    Return an empty tuple if the output is only one quantity.
    """
    if not isinstance(values, np.ndarray) or values.ndim != 2:
        return ()
    counts = [len(call.returns)] if call.returns else [3, 4]
    has_a_row_per_quantity = call.gets_whole_record and len(values) < values.shape[1]
    parts = tuple(values if has_a_row_per_quantity else values.T)
    if len(parts) == call.phases and not call.returns:
        advice = 'For three phasors, set convention = {returns = ["phasor"]}; else name the three values there.'
        raise wrong_outputs(call, described([values]), advice)
    return parts if len(parts) in counts else ()

"""The program of the child process that runs a user's Python code.

It passes the code its samples by window, by sample, by block or as a whole record, as the spec's `form` says.
"""

import copy
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.plugins.inputs import THREE_PHASE_ADVICE, Input
from campaign.plugins.outputs import MOST_OUTPUTS, Outputs, as_columns, labelled, stacked, store
from campaign.plugins.process.clock import setting_up
from campaign.plugins.process.host import serve
from campaign.plugins.python.signature import entry_of
from campaign.plugins.series import at_reports
from campaign.plugins.wire import Binding, Call, Flags, RecordCall
from campaign.quantities import Floats

Function = Callable[..., Any]

_IMMUTABLE = frozenset({float, complex, int, np.float64, np.complex128, np.float32, np.complex64, type(None)})
_WANTS_PHASES = (
    "too many indices|out of bounds for array of dimension 1|values to unpack|unpack non-iterable|mismatch in"
)
_WANTS_A_SAMPLE = "truth value of an array|arrays can be converted to Python scalars|array element with a sequence"
_WANTS_AN_ARRAY = "has no len|not subscriptable|not iterable|'(float|int)' object has no attribute"


def load(call: Call) -> tuple[RecordCall, Binding]:
    """Load a user's Python code. Return a function that runs it on one record, and a description of its arguments."""
    entry = entry_of(call)
    run = {"window": _run_by_window, "sample": _run_by_sample, "block": _run_by_block}.get(call.form, _run_whole_record)

    def run_trial(row: Floats, indices: list[int], out: Floats) -> Flags:
        x: NDArray[Any] = row.astype(np.int64) if call.integers else row
        try:
            with setting_up():
                function = entry.start_trial()
            if call.phases == 3:
                x = x.reshape(-1, 3)
            outputs = run(function, entry.inputs, x, indices, call)
        except (IndexError, TypeError, ValueError, AttributeError) as error:
            if hint := _hint(str(error), call):
                error.add_note(hint)
            raise
        return store(outputs, call, out)

    return run_trial, entry.binding


def _run_by_window(
    function: Function, inputs: Sequence[Input], x: NDArray[Any], starts: list[int], call: Call
) -> Outputs:
    """Call the user's function on the window of `x` that begins at each of `starts`, and return its outputs.

    `inputs` says what each of the function's parameters gets.
    """
    assert call.length
    length = call.length

    def arguments(given: Input) -> Iterable[Any]:
        """Return one parameter's value for each call in turn. An array is a copy, which the code may write to."""
        if given.kind == "constant":
            return repeat(given.value)
        if given.kind == "time":
            return map(np.ndarray.copy, repeat(_times(length, call), len(starts)))
        source = _samples(x, given)
        return (source[start : start + length].copy() for start in starts)

    calls = map(function, *map(arguments, inputs))
    return _collect_results(calls, call)


def _run_by_sample(
    function: Function, inputs: Sequence[Input], x: NDArray[Any], indices: list[int], call: Call
) -> Outputs:
    """Call the user's function on each sample of `x` in turn, and return its outputs at the samples in `indices`.

    `inputs` says what each of the function's parameters gets.
    """

    def arguments(given: Input) -> Iterable[Any]:
        if given.kind == "constant":
            return repeat(given.value)
        values = _times(len(x), call) if given.kind == "time" else _samples(x, given)
        return values.tolist() if values.ndim == 1 else values.copy()

    calls = map(function, *map(arguments, inputs))
    return _collect_results(_results_at(calls, indices), call)


def _run_by_block(
    function: Function, inputs: Sequence[Input], x: NDArray[Any], starts: list[int], call: Call
) -> Outputs:
    """Call the user's function on each block of `x` in turn, and return the outputs of those that begin at `starts`.

    `inputs` says what each of the function's parameters gets.
    """
    assert call.length
    length = call.length

    def arguments(given: Input) -> Iterable[Any]:
        if given.kind == "constant":
            return repeat(given.value)
        values = _times(len(x), call) if given.kind == "time" else _samples(x, given)
        return (values[start : start + length].copy() for start in range(0, len(x), length))

    blocks = [start // length for start in starts]
    calls = map(function, *map(arguments, inputs))
    return _collect_results(_results_at(calls, blocks), call)


def _results_at(calls: Iterator[Any], indices: list[int]) -> Iterator[Any]:
    """Advance the lazy iterator `calls`, and yield its items at the ascending `indices`.

    A repeated index repeats its item.
    """
    done = 0
    for index in indices:
        if index >= done:
            (result,) = deque(islice(calls, index + 1 - done), maxlen=1)  # keeps the last, with no loop in Python
            done = index + 1
        yield result


def _collect_results(results: Iterator[Any], call: Call) -> Outputs:
    """Gather the results of a user's function, one for each report, into an array for each output.

    Plain tuples of numbers, the usual case, are gathered quickly. Any other result is matched to its quantities and
    copied at once, since the code may change it in its next call.
    """
    rows = [next(results)]
    first = _labelled_copy(rows[0], call)
    is_plain_tuple = first is not None and first.values is rows[0]
    if first is None or not is_plain_tuple:
        return stacked([first, *(_labelled_copy(result, call) for result in results)], call)
    count = len(first.roles)
    are_immutable = _IMMUTABLE.issuperset
    for result in results:
        if type(result) is not tuple or len(result) != count or not are_immutable(map(type, result)):
            earlier = [Outputs(first.roles, row) for row in rows]
            remaining = [_labelled_copy(other, call) for other in chain([result], results)]
            return stacked([*earlier, *remaining], call)
        rows.append(result)
    return as_columns(first, rows, call)


def _run_whole_record(
    function: Function, inputs: Sequence[Input], x: NDArray[Any], indices: list[int], call: Call
) -> Outputs:
    """Call the user's function once on the whole record `x`, and return its outputs at the reports that `indices` name.

    `inputs` says what each of the function's parameters gets.
    """

    def argument(given: Input) -> Any:
        if given.kind == "constant":
            return given.value
        if given.kind == "duration":
            return len(x) / call.sampling_rate
        return _times(len(x), call) if given.kind == "time" else _samples(x, given).copy()

    result = function(*map(argument, inputs))
    if _is_list_of_reports(result, call):
        outputs = stacked([None if report is None else labelled(report, call) for report in result], call)
    else:
        outputs = labelled(result, call)
    return at_reports(outputs, call, len(x), indices)


def _is_list_of_reports(result: Any, call: Call) -> bool:
    """Tell whether the result for a whole record is a list with one report's outputs in each entry.

    A short list is taken for the outputs themselves, and a list of numbers may be the values of a single output.
    """
    if not isinstance(result, list) or len(result) <= MOST_OUTPUTS:
        return False
    return len(call.returns) != 1 or bool(call.picks) or isinstance(result[-1], Mapping)


def _samples(x: NDArray[Any], given: Input) -> NDArray[Any]:
    """Return the samples that one parameter gets: one phase's column of `x`, or all of `x`."""
    return x[:, given.value] if given.kind == "phase" else x


def _times(count: int, call: Call) -> Floats:
    """Return the times (s) of `count` samples, with zero at the sample `call.time_origin`."""
    return (np.arange(count) - call.time_origin) / call.sampling_rate


def _labelled_copy(result: Any, call: Call) -> Outputs | None:
    """Say which part of one call's result is the phasor, the frequency and so on. Return None for a result of None.

    Mutable values are copied, since the code may return its state and change it later.
    """
    if result is None:
        return None
    outputs = labelled(result, call)
    if _IMMUTABLE.issuperset(map(type, outputs.values)):
        return outputs
    return Outputs(outputs.roles, _snapshot(outputs.values))


def _snapshot(value: Any) -> Any:
    """Copy a value, and each item of nested lists and tuples, which become tuples."""
    return tuple(map(_snapshot, value)) if isinstance(value, list | tuple) else copy.copy(value)


def _hint(message: str, call: Call) -> str:
    """Suggest a fix for an error message that is typical of code which expects another shape of samples.

    Empty for any other.
    """
    if call.form == "sample" and call.phases == 1 and re.search(f"{_WANTS_AN_ARRAY}|{_WANTS_PHASES}", message):
        return f'x is one sample of one phase. For an array, set form = "window" or "record". {THREE_PHASE_ADVICE}'
    if call.phases == 1 and re.search(_WANTS_PHASES, message):
        return f"x is one phase. {THREE_PHASE_ADVICE}"
    if call.form != "sample" and re.search(_WANTS_A_SAMPLE, message):
        return f'x is a whole {call.form if call.length else "record"}. For a sample at a time, set form = "sample".'
    return ""


if __name__ == "__main__":
    serve(load)

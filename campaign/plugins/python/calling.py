"""The host program for Python: it calls a user's code in each of its forms."""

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
    entry = entry_of(call)
    run = {"window": _by_window, "sample": _by_sample, "block": _by_block}.get(call.form, _whole)

    def run_trial(row: Floats, indices: list[int], out: Floats) -> Flags:
        x: NDArray[Any] = row.astype(np.int64) if call.integers else row
        try:
            with setting_up():
                function = entry.start_trial()
            outputs = run(function, entry.inputs, x.reshape(-1, 3) if call.phases == 3 else x, indices, call)
        except (IndexError, TypeError, ValueError, AttributeError) as error:
            if hint := _hint(str(error), call):
                error.add_note(hint)
            raise
        return store(outputs, call, out)

    return run_trial, entry.binding


def _by_window(function: Function, inputs: Sequence[Input], x: NDArray[Any], starts: list[int], call: Call) -> Outputs:
    assert call.length
    length = call.length

    def arguments(given: Input) -> Iterable[Any]:
        """Each call gets a copy, which the code may write to."""
        if given.kind == "constant":
            return repeat(given.value)
        if given.kind == "time":
            return map(np.ndarray.copy, repeat(_times(length, call), len(starts)))
        source = _samples(x, given)
        return (source[start : start + length].copy() for start in starts)

    return _collected(map(function, *map(arguments, inputs)), call)


def _by_sample(function: Function, inputs: Sequence[Input], x: NDArray[Any], indices: list[int], call: Call) -> Outputs:
    def arguments(given: Input) -> Iterable[Any]:
        if given.kind == "constant":
            return repeat(given.value)
        values = _times(len(x), call) if given.kind == "time" else _samples(x, given)
        return values.tolist() if values.ndim == 1 else values.copy()

    return _collected(_at_indices(map(function, *map(arguments, inputs)), indices), call)


def _by_block(function: Function, inputs: Sequence[Input], x: NDArray[Any], starts: list[int], call: Call) -> Outputs:
    assert call.length
    length = call.length

    def arguments(given: Input) -> Iterable[Any]:
        if given.kind == "constant":
            return repeat(given.value)
        values = _times(len(x), call) if given.kind == "time" else _samples(x, given)
        return (values[start : start + length].copy() for start in range(0, len(x), length))

    blocks = [start // length for start in starts]
    return _collected(_at_indices(map(function, *map(arguments, inputs)), blocks), call)


def _at_indices(calls: Iterator[Any], indices: list[int]) -> Iterator[Any]:
    done = 0
    for index in indices:
        if index >= done:
            (result,) = deque(islice(calls, index + 1 - done), maxlen=1)  # a loop that costs no Python of ours
            done = index + 1
        yield result


def _collected(results: Iterator[Any], call: Call) -> Outputs:
    """Collect the calls' results. Plain tuples of numbers, the usual case, need no labels or copies."""
    rows = [next(results)]
    model = _kept(rows[0], call)
    if model is None or model.values is not rows[0]:
        return stacked([model, *(_kept(result, call) for result in results)], call)
    count, are_immutable = len(model.roles), _IMMUTABLE.issuperset
    for result in results:
        if type(result) is not tuple or len(result) != count or not are_immutable(map(type, result)):
            others = [_kept(other, call) for other in chain([result], results)]
            return stacked([*(Outputs(model.roles, row) for row in rows), *others], call)
        rows.append(result)
    return as_columns(model, rows, call)


def _whole(function: Function, inputs: Sequence[Input], x: NDArray[Any], indices: list[int], call: Call) -> Outputs:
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
    if not isinstance(result, list) or len(result) <= MOST_OUTPUTS:
        return False
    return len(call.returns) != 1 or bool(call.picks) or isinstance(result[-1], Mapping)


def _samples(x: NDArray[Any], given: Input) -> NDArray[Any]:
    return x[:, given.value] if given.kind == "phase" else x


def _times(count: int, call: Call) -> Floats:
    return (np.arange(count) - call.time_origin) / call.sampling_rate


def _kept(result: Any, call: Call) -> Outputs | None:
    """Label a result, and copy it if it is mutable: the code may return its state and then change it."""
    if result is None:
        return None
    outputs = labelled(result, call)
    if _IMMUTABLE.issuperset(map(type, outputs.values)):
        return outputs
    return Outputs(outputs.roles, _snapshot(outputs.values))


def _snapshot(value: Any) -> Any:
    return tuple(map(_snapshot, value)) if isinstance(value, list | tuple) else copy.copy(value)


def _hint(message: str, call: Call) -> str:
    """Suggest a fix if the error is typical of code that expects another shape of x."""
    if call.form == "sample" and call.phases == 1 and re.search(f"{_WANTS_AN_ARRAY}|{_WANTS_PHASES}", message):
        return f'x is one sample of one phase. For an array, set form = "window" or "record". {THREE_PHASE_ADVICE}'
    if call.phases == 1 and re.search(_WANTS_PHASES, message):
        return f"x is one phase. {THREE_PHASE_ADVICE}"
    if call.form != "sample" and re.search(_WANTS_A_SAMPLE, message):
        return f'x is a whole {call.form if call.length else "record"}. For a sample at a time, set form = "sample".'
    return ""


if __name__ == "__main__":
    serve(load)

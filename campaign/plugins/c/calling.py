"""The program of the child process that runs a user's C or C++ code.

It allocates room for the code's outputs, calls the code, and reads them.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from campaign.plugins.c.compiled_code import CompiledCode
from campaign.plugins.c.library import Library
from campaign.plugins.code import Details, EstimatorError
from campaign.plugins.outputs import BETWEEN_ITS_REPORTS, POLAR_ROLES, SKIPPED, WHOLE, Outputs, outputs_error, store
from campaign.plugins.process.clock import setting_up
from campaign.plugins.process.host import serve
from campaign.plugins.series import at_reports
from campaign.plugins.wire import Binding, Call, Flags, RecordCall
from campaign.quantities import Floats, Integers

_UNTOUCHED = 0x7FF8_0000_0BAD_CAFE
"""A NaN that no arithmetic makes. Outputs that still hold it were not provided."""
_MARGIN = 16
"""Spare slots after the outputs, which catch a write past the end."""
_BLOCKS_AT_ONCE = 2**16
"""Each block has a row of outputs, so a long record is run in parts."""


def load(call: Call, back_end: Callable[[Call], CompiledCode] = Library) -> tuple[RecordCall, Binding]:
    """Build and load a user's C code. Return a function that runs it on one record, and a description of its arguments.

    `back_end` makes the loaded code: a shared library, or a program in an emulator.
    """
    try:
        library = back_end(call)
    except EstimatorError as error:  # no way of calling it changes how C code is built
        raise EstimatorError(str(error), details=Details("source")) from None
    run = _run_whole_record if call.gets_whole_record else _run_per_call

    def one_trial(x: Floats, indices: list[int], out: Floats) -> Flags:
        with setting_up():
            library.begin_trial()
        return store(run(library, x, indices, call), call, out)

    return one_trial, library.binding


def _run_per_call(library: CompiledCode, x: Floats, indices: Sequence[int], call: Call) -> Outputs:
    """Call the C code once for each window, block or sample of the record `x`, and return its outputs at the reports.

    `indices` has one sample number for each report: the first sample that is passed in the call which gives that
    report.
    """
    starts, rows = _distinct(tuple(indices))
    if call.form == "block":
        table = _block_outputs(library, x, starts, call)
    else:
        table = _call_outputs(library, x, starts, call)
    if call.gets_a_stream and not _was_written(table).any():
        raise _no_output_error(call, BETWEEN_ITS_REPORTS)
    return _to_outputs(table[rows], call)


def _block_outputs(library: CompiledCode, x: Floats, wanted: Integers, call: Call) -> Floats:
    """Feed the C code each block of `x` in turn, and return the outputs of those that begin at a sample in `wanted`."""
    all_starts = np.arange(0, wanted[-1] + 1, call.length, dtype=np.int64)
    kept = []
    for first in range(0, len(all_starts), _BLOCKS_AT_ONCE):
        starts = all_starts[first : first + _BLOCKS_AT_ONCE]
        wanted_here = wanted[(starts[0] <= wanted) & (wanted <= starts[-1])]
        table = _call_outputs(library, x, starts, call)
        kept.append(table[np.searchsorted(starts, wanted_here)])
    return np.concatenate(kept)


def _call_outputs(library: CompiledCode, x: Floats, starts: Integers, call: Call) -> Floats:
    """Call the C code on the samples of `x` from each of `starts`, and return a row of outputs for each call.

    Code that takes one sample at a time is also fed the samples between the starts. Raises EstimatorError if the code
    writes past the end of a row.
    """
    slots = _doubles_per_row(call)
    n = call.length or 1
    width = slots + _MARGIN
    # Code that was written for a record fills a row for each sample, and so runs on past the last row.
    room = _unwritten_array(len(starts) * width + n * max(slots, len(POLAR_ROLES)))
    table = room[: len(starts) * width].reshape(-1, width)
    spare_row = _unwritten_array(width) if call.form == "sample" else None
    library.run(x, n, starts, table, spare_row)
    if _was_written(table[:, slots:]).any():
        raise _overrun_error(call, f"out[{slots - 1}]")
    return table[:, :slots]


@lru_cache(maxsize=1)
def _distinct(indices: tuple[int, ...]) -> tuple[Integers, Integers]:
    """Return the distinct indices in ascending order, and the position among them of each given index.

    The result is cached, since all the records that are run together have the same indices.
    """
    return np.unique(np.array(indices, np.int64), return_inverse=True)


def _run_whole_record(library: CompiledCode, x: Floats, indices: Sequence[int], call: Call) -> Outputs:
    """Call the C code once on the whole record `x`, and return its outputs at the reports that `indices` name.

    The code gets room for a row of outputs per sample. Raises EstimatorError if it writes nothing, or too much.
    """
    slots = _doubles_per_row(call)
    n = len(x) // call.phases
    room = _unwritten_array(n * max(slots, len(POLAR_ROLES)) * call.phases + _MARGIN)
    library.run(x, n, np.zeros(1, np.int64), room[np.newaxis])
    if _was_written(room[n * slots :]).any():
        raise _overrun_error(call, f"out[{slots} * n - 1]")
    table = room[: n * slots].reshape(n, slots)
    if call.form == "record":
        if not _was_written(table[indices]).any():
            raise _no_output_error(
                call, f'It must fill out[{slots} * i + k] for sample i; or set form = "reports" or "window".'
            )
        return _to_outputs(table[indices], call)
    written_rows = np.flatnonzero(_was_written(table)) // slots
    if not written_rows.size:
        raise _no_output_error(call, f"It must fill out[{slots} * i + k] for report i.")
    rows = np.unique(written_rows) if "time" in call.returns else np.arange(written_rows[-1] + 1)
    return at_reports(_to_outputs(table[rows], call), call, n, indices)


def _doubles_per_row(call: Call) -> int:
    """Count the doubles that the C code writes for one estimate. A complex phasor takes two."""
    return len(call.returns or POLAR_ROLES) + call.returns.count("phasor")


def _unwritten_array(size: int) -> Floats:
    """Return an array of doubles filled with a special NaN, which shows later where the C code has not written."""
    return np.full(size, _UNTOUCHED, np.uint64).view(np.float64)


def _was_written(values: Floats) -> NDArray[np.bool_]:
    """Tell for each double whether the C code has written it, and so replaced the special NaN that it began as."""
    return np.asarray(values.view(np.uint64) != _UNTOUCHED)


def _to_outputs(table: Floats, call: Call) -> Outputs:
    """Split the C code's table of doubles, with a row for each report, into one array for each output.

    A phasor takes two columns, real and imaginary. An output that is skipped or was never written is None.
    """
    if any(pick not in ("", WHOLE) for pick in call.picks):
        raise EstimatorError(f'{call.name} gives single numbers; in returns, write "_" for each one to skip')
    roles = call.returns or POLAR_ROLES
    columns = iter(table.T)
    values = []
    for role in roles:
        column = next(columns)
        provided = role != SKIPPED and _was_written(column).any()
        value = column + 1j * next(columns) if role == "phasor" else column
        values.append(value if provided else None)
    return Outputs(roles, tuple(values))


def _overrun_error(call: Call, last: str) -> EstimatorError:
    """Make the error for C code that wrote past the end of its outputs.

    `last` names the last valid one, as "out[3]".
    """
    advice = ' For a value per sample, set form = "record".' if call.form == "window" else ""
    return outputs_error(
        f"{call.name} wrote past {last}. It must fill in ({', '.join(call.returns or POLAR_ROLES)}). If it gives "
        f'more, name them all in order, as in convention = {{returns = ["phasor", "frequency", "_"]}}.{advice}'
    )


def _no_output_error(call: Call, advice: str) -> EstimatorError:
    """Make the error for C code that wrote none of its outputs, ending with the sentence `advice`."""
    return outputs_error(f'{call.name}, with form = "{call.form}", wrote nothing to out at any report. {advice}')


if __name__ == "__main__":
    serve(load)

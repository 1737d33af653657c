"""The host program for C and C++: it allocates the outputs for each form, calls the code, and reads them."""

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
    try:
        library = back_end(call)
    except EstimatorError as error:  # no way of calling it changes how C code is built
        raise EstimatorError(str(error), details=Details("source")) from None
    run = _whole if call.gets_whole_record else _piecewise

    def one_trial(x: Floats, indices: list[int], out: Floats) -> Flags:
        with setting_up():
            library.begin_trial()
        return store(run(library, x, indices, call), call, out)

    return one_trial, library.binding


def _piecewise(library: CompiledCode, x: Floats, indices: Sequence[int], call: Call) -> Outputs:
    """Call the code once for each window, block or sample."""
    starts, rows = _distinct(tuple(indices))
    table = _of_blocks(library, x, starts, call) if call.form == "block" else _of_calls(library, x, starts, call)
    if call.gets_a_stream and not _touched(table).any():
        raise _nothing(call, BETWEEN_ITS_REPORTS)
    return _outputs(table[rows], call)


def _of_blocks(library: CompiledCode, x: Floats, wanted: Integers, call: Call) -> Floats:
    """Give the code every block in turn, and return a row of outputs for those that begin at the wanted samples."""
    every = np.arange(0, wanted[-1] + 1, call.length, dtype=np.int64)
    kept = []
    for first in range(0, len(every), _BLOCKS_AT_ONCE):
        starts = every[first : first + _BLOCKS_AT_ONCE]
        wanted_here = wanted[(starts[0] <= wanted) & (wanted <= starts[-1])]
        kept.append(_of_calls(library, x, starts, call)[np.searchsorted(starts, wanted_here)])
    return np.concatenate(kept)


def _of_calls(library: CompiledCode, x: Floats, starts: Integers, call: Call) -> Floats:
    """Return a row of outputs for the call at each start. In the sample form, the samples between are fed too."""
    slots, n = _slots(call), call.length or 1
    width = slots + _MARGIN
    # Code that was written for a record fills a row for each sample, and so runs on past the last row.
    room = _blank(len(starts) * width + n * max(slots, len(POLAR_ROLES)))
    table = room[: len(starts) * width].reshape(-1, width)
    library.run(x, n, starts, table, _blank(width) if call.form == "sample" else None)
    if _touched(table[:, slots:]).any():
        raise _too_many(call, f"out[{slots - 1}]")
    return table[:, :slots]


@lru_cache(maxsize=1)
def _distinct(indices: tuple[int, ...]) -> tuple[Integers, Integers]:
    """Return the sorted distinct indices and their inverse. Cached, since a batch's records share them."""
    return np.unique(np.array(indices, np.int64), return_inverse=True)


def _whole(library: CompiledCode, x: Floats, indices: Sequence[int], call: Call) -> Outputs:
    """Call the code once for the record, with room for a row per sample."""
    slots, n = _slots(call), len(x) // call.phases
    room = _blank(n * max(slots, len(POLAR_ROLES)) * call.phases + _MARGIN)
    library.run(x, n, np.zeros(1, np.int64), room[np.newaxis])
    if _touched(room[n * slots :]).any():
        raise _too_many(call, f"out[{slots} * n - 1]")
    table = room[: n * slots].reshape(n, slots)
    if call.form == "record":
        if not _touched(table[indices]).any():
            raise _nothing(
                call, f'It must fill out[{slots} * i + k] for sample i; or set form = "reports" or "window".'
            )
        return _outputs(table[indices], call)
    written = np.flatnonzero(_touched(table)) // slots
    if not written.size:
        raise _nothing(call, f"It must fill out[{slots} * i + k] for report i.")
    rows = np.unique(written) if "time" in call.returns else np.arange(written[-1] + 1)
    return at_reports(_outputs(table[rows], call), call, n, indices)


def _slots(call: Call) -> int:
    """Count the doubles in a row of outputs. A phasor takes two."""
    return len(call.returns or POLAR_ROLES) + call.returns.count("phasor")


def _blank(size: int) -> Floats:
    return np.full(size, _UNTOUCHED, np.uint64).view(np.float64)


def _touched(values: Floats) -> NDArray[np.bool_]:
    return np.asarray(values.view(np.uint64) != _UNTOUCHED)


def _outputs(table: Floats, call: Call) -> Outputs:
    if any(pick not in ("", WHOLE) for pick in call.picks):
        raise EstimatorError(f'{call.name} gives single numbers; in returns, write "_" for each one to skip')
    roles, columns = call.returns or POLAR_ROLES, iter(table.T)
    values = []
    for role in roles:
        column = next(columns)
        provided = role != SKIPPED and _touched(column).any()
        value = column + 1j * next(columns) if role == "phasor" else column
        values.append(value if provided else None)
    return Outputs(roles, tuple(values))


def _too_many(call: Call, last: str) -> EstimatorError:
    advice = ' For a value per sample, set form = "record".' if call.form == "window" else ""
    return outputs_error(
        f"{call.name} wrote past {last}. It must fill in ({', '.join(call.returns or POLAR_ROLES)}). If it gives "
        f'more, name them all in order, as in convention = {{returns = ["phasor", "frequency", "_"]}}.{advice}'
    )


def _nothing(call: Call, advice: str) -> EstimatorError:
    return outputs_error(f'{call.name}, with form = "{call.form}", wrote nothing to out at any report. {advice}')


if __name__ == "__main__":
    serve(load)

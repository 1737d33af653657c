"""Finding one filter's taps among the rows and columns of a plain table."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.taps.iir import iir_error, is_iir
from campaign.formats.taps.shape import Taps, is_symmetric, is_symmetric_but_for_zeros

Rows = Mapping[int, Sequence[float]]
"""The numbers on each line, by the line's number."""


def taps_in_rows(path: Path, rows: Rows, text: str) -> Taps:
    """Return one filter's taps from the rows of numbers in a file, whose whole content is `text`.

    The taps are one column or one row. They may be wrapped over lines, begin with a count, or have a column of indices
    beside them. Any other layout raises InputError.
    """
    values = np.array([value for row in rows.values() for value in row])
    if not len(values):
        raise InputError(f"{path} holds no numbers that can be read as taps; give the taps in one column or one row")
    widths = [len(row) for row in rows.values()]
    if set(widths) == {1}:
        _check_empty_cells(path, rows, text)
    if _starts_with_count(values):
        return values[1:]
    if len(rows) == 1 or set(widths) == {1}:
        return values
    if widths[0] == 1 and values[0] in (len(rows) - 1, 0):  # a count, or the heading that pandas gives a column
        values, widths = values[1:], widths[1:]
    has_two_columns = set(widths) == {2}
    left, right = values[::2], values[1::2]
    if has_two_columns and (np.diff(left) == 1).all():  # indices beside the taps
        return right
    if _is_one_wrapped_row(values, widths):
        return values
    if is_iir(values) or (has_two_columns and is_iir(np.append(left, right))):
        raise iir_error(path)
    line = next(line for line, row in rows.items() if len(row) != 1)
    raise InputError(f"{path}, line {line}: several columns are ambiguous; give the taps in one column or one row")


def _starts_with_count(values: Taps) -> bool:
    """Tell whether the first number in a file is the count of taps or the filter's order, and not itself a tap.

    A list of whole-number taps may begin with such a number by chance. So it also matters whether the list is symmetric
    with that number, or without it.
    """
    first, rest = values[0], values[1:]
    if len(rest) < 3 or is_symmetric_but_for_zeros(values):
        return False
    if is_symmetric_but_for_zeros(rest):
        return first in (len(rest), len(rest) - 1)
    return bool(first == len(rest) and (rest % 1).any())


def _is_one_wrapped_row(values: Taps, widths: Sequence[int]) -> bool:
    """Tell whether rows of these `widths` are one filter's taps wrapped over several lines.

    They are if all the `values` in reading order are symmetric, which columns of several filters would not be.
    """
    if widths[0] < 3 or len(set(widths[:-1])) > 1 or widths[-1] > widths[0]:
        return False
    return is_symmetric(values) and not is_symmetric(values[: widths[0]])


def _check_empty_cells(path: Path, rows: Rows, text: str) -> None:
    """Raise InputError if a column of taps has empty rows that could be taps of zero.

    A spreadsheet may show and save a zero as empty. Empty rows are accepted as mere spacing if there is just one, if
    they come at even intervals, or if the taps are symmetric without them and would not be with zeros there.
    """
    lines, filled = text.split("\n"), list(rows)
    if _starts_with_count(np.array([row[0] for row in rows.values()])):
        return  # the count shows that no tap is missing
    empty = [line for line in range(filled[0], filled[-1]) if not lines[line - 1].strip(' \t\xa0",;|')]
    if len(empty) < 2 or _is_evenly_spaced(filled, empty):
        return
    without_zeros = np.array([rows[line][0] for line in filled])
    with_zeros = np.array([rows.get(line, [0.0])[0] for line in sorted(filled + empty)])
    if is_symmetric(without_zeros) and not is_symmetric(with_zeros):
        return
    raise InputError(
        f"{path}, line {empty[0]}: {len(empty)} cells among the taps are empty; "
        "if they are taps of zero, write 0 in each, and if not, delete their rows"
    )


def _is_evenly_spaced(filled: Sequence[int], empty: Sequence[int]) -> bool:
    """Tell whether a file's empty lines divide its filled lines into groups of one size. The last may be shorter.

    Both arguments are ascending line numbers.
    """
    starts = np.unique(np.searchsorted(filled, empty)).tolist()
    sizes = [end - start for start, end in pairwise([0, *starts, len(filled)])]
    return len(starts) > 1 and len(set(sizes[:-1])) == 1 and sizes[-1] <= sizes[0]

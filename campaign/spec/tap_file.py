"""A file of filter taps, as an array of doubles."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel

from campaign.errors import InputError
from campaign.estimators.fir import FirTaps
from campaign.estimators.fir_bank import FILTERS, FirBank
from campaign.formats.arrays import read_vector
from campaign.formats.taps.table import rows_of_numbers
from campaign.quantities import Floats

_ROUNDING = 1e-6  # of the largest tap


def tap_files(algorithm: BaseModel, folder: Path, notices: list[str]) -> dict[str, bytes]:
    """Read the taps of a built-in algorithm that takes them from a file. Any other algorithm has no files."""
    if isinstance(algorithm, FirBank):
        return {"taps": _read_bank(folder / algorithm.file)}
    if isinstance(algorithm, FirTaps):
        taps = read_taps(folder / algorithm.file, algorithm.array)
        _check_symmetry(folder / algorithm.file, taps, algorithm.symmetric, notices)
        return {"taps": taps}
    return {}


def read_taps(path: Path, array: str | None = None) -> bytes:
    """Read filter taps as doubles. `array` names the one to take, where the file holds several."""
    taps = read_vector(path, array)
    if taps is None:
        taps = _from_table(path)
    return taps.astype("<f8").tobytes()


def _read_bank(path: Path) -> bytes:
    """Read a bank's taps as doubles, row by row. There may be a heading."""
    rows = rows_of_numbers(path, one_column=False)
    for line, row in rows.items():
        if len(row) != FILTERS:
            raise InputError(f"{path}, line {line}: give four columns, h, g0, g1 and g2; for one filter, use fir_taps")
    return np.array(list(rows.values()), "<f8").tobytes()


def _check_symmetry(path: Path, content: bytes, symmetric: bool | None, notices: list[str]) -> None:
    """Unless the spec says which is meant, refuse what looks like half a filter and mention any other asymmetry."""
    taps = np.frombuffer(content, "<f8")
    if symmetric is False or is_symmetric(taps):
        return
    problem, way_out = f"the {len(taps)} taps in {path} are not symmetric", "set symmetric = false if that is meant"
    if max(abs(taps[0]), abs(taps[-1])) == np.abs(taps).max():
        raise InputError(f"{problem}: the largest is at one end, as in half a filter; give them all, or {way_out}")
    if symmetric:
        raise InputError(f"{problem}; correct them, or {way_out}")
    notices.append(f"{problem}, so the filter's delay may not be that of its centre tap; {way_out}.")


def is_symmetric(taps: Floats) -> bool:
    half = taps / 2  # so that no difference overflows
    return bool(np.abs(half - half[::-1]).max() <= _ROUNDING * np.abs(half).max())


def _starts_with_count(values: Floats) -> bool:
    """Whether the first value is the number of taps or the filter's order. Whole-number taps may begin so by chance."""
    first, rest = values[0], values[1:]
    if len(rest) < 3 or is_symmetric(values):
        return False
    if is_symmetric(rest):
        return first in (len(rest), len(rest) - 1)
    return bool(first == len(rest) and (rest % 1).any())


def _from_table(path: Path) -> Floats:
    """One column or one row, with or without a count before it or a column of indices."""
    rows = rows_of_numbers(path, one_column=True)
    values = np.array([value for row in rows.values() for value in row])
    if not len(values):
        raise InputError(f"{path} holds no numbers; give the taps in one column or one row")
    if _starts_with_count(values):
        return values[1:]
    widths = [len(row) for row in rows.values()]
    if len(rows) == 1 or set(widths) == {1}:
        return values
    if widths[0] == 1 and values[0] == len(rows) - 1:
        values, widths = values[1:], widths[1:]
    if set(widths) != {2} or (np.diff(values[::2]) != 1).any():
        line = next(line for line, row in rows.items() if len(row) != 1)
        raise InputError(f"{path}, line {line}: several columns are ambiguous; give the taps in one column or one row")
    return values[1::2]

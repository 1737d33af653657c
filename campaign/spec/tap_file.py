"""Reading an estimator's filter taps from a file, and checking that they are a symmetric FIR low-pass filter."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel

from campaign.errors import InputError
from campaign.estimators.fir import FirTaps
from campaign.estimators.fir_bank import FILTERS, FirBank
from campaign.estimators.interface import MAX_WINDOW
from campaign.formats.taps.iir import iir_error, is_iir
from campaign.formats.taps.read import read_filter, read_rows
from campaign.formats.taps.shape import (
    LOW_PASS,
    between_zeros,
    is_symmetric,
    is_symmetric_but_for_zeros,
    kind_of_filter,
)
from campaign.formats.taps.size import check_length
from campaign.formats.taps.words import Coding
from campaign.quantities import Floats

_IF_MEANT = "set symmetric = false if that is meant"
_FEWEST_FOR_PROOF = 6
"""Fewer taps than this may be symmetric by chance."""


def tap_files(algorithm: BaseModel, folder: Path, notices: list[str]) -> dict[str, bytes]:
    """Return {"taps": bytes of doubles} for a built-in algorithm that reads its taps from a file in `folder`.

    Any other algorithm has no files, and gets {}. Warnings about the taps are appended to `notices`.
    """
    if isinstance(algorithm, FirBank):
        return {"taps": _read_bank(folder / algorithm.file)}
    if isinstance(algorithm, FirTaps):
        path = folder / algorithm.file
        taps = read_filter(path, algorithm.array, Coding(algorithm.radix, algorithm.word_length), MAX_WINDOW)
        return {"taps": _checked_taps(path, taps, algorithm.symmetric, notices).astype("<f8").tobytes()}
    return {}


def read_taps(path: Path, array: str | None = None) -> bytes:
    """Read a file's filter taps as little-endian doubles, without checking what kind of filter they make.

    `array` names the array to take, if the file has several.
    """
    return read_filter(path, array, Coding(), MAX_WINDOW).astype("<f8").tobytes()


def _read_bank(path: Path) -> bytes:
    """Read a filter bank's four columns of taps (h, g0, g1, g2), and return them as doubles, row by row.

    The file may have a heading.
    """
    rows = read_rows(path, FILTERS, MAX_WINDOW)
    for line, row in rows.items():
        if len(row) != FILTERS:
            raise InputError(f"{path}, line {line}: give four columns, h, g0, g1 and g2; for one filter, use fir_taps")
    return np.array(list(rows.values()), "<f8").tobytes()


def _checked_taps(path: Path, taps: Floats, symmetric: bool | None, notices: list[str]) -> Floats:
    """Check that taps are a symmetric FIR low-pass filter, and return them, centred if they are padded with zeros.

    `symmetric` is the spec's key. If it is False, any low-pass taps are returned as they are. If it is None, some
    asymmetry gets only a line in `notices`. Other faults raise InputError.
    """
    if len(taps) < 3:
        raise InputError(f"{path} has {len(taps)} taps; give 3 or more")
    kind = kind_of_filter(taps)
    if symmetric is not False and is_iir(taps):
        raise iir_error(path, " (if these are FIR taps, set symmetric = false)" if kind == LOW_PASS else "")
    if kind != LOW_PASS:
        raise InputError(
            f"the taps in {path} are {kind}, and no low-pass filter; fir_taps first shifts the nominal frequency "
            "to 0 Hz, so give a low-pass filter"
        )
    if symmetric is False:
        return taps
    if is_symmetric_but_for_zeros(taps):
        return _centred(path, taps, notices)
    _check_asymmetry(path, taps, symmetric, notices)
    return taps


def _centred(path: Path, taps: Floats, notices: list[str]) -> Floats:
    """Give a symmetric filter as many zeros after it as before it, so that the time tag lies at its centre.

    Zeros at the start delay the output, so they are kept. Zeros at the end have no effect, so they can be added or
    dropped. The user is told of such padding in `notices`.
    """
    inner = between_zeros(taps)
    core = taps[inner]
    leading = inner.start
    trailing = len(taps) - len(core) - leading
    if is_symmetric(taps):
        centred = taps
    else:
        centred = np.pad(core, leading)
        check_length(path, len(centred), MAX_WINDOW)
    if len(centred) < len(taps):
        padding = _zeros_which_are(trailing - leading)
        notices.append(f"{path} is padded at the end with {padding} dropped to leave {len(centred)} taps.")
    if leading > 1 or len(centred) > len(taps):  # many windows begin and end with one zero of their own
        notices.append(
            f"{path} begins with {_zeros_which_are(leading)} counted in the latency, as a device would wait for them; "
            f"if it does not, give only the {len(core)} taps between the zeros."
        )
    return centred


def _zeros_which_are(count: int) -> str:
    return "1 zero, which is" if count == 1 else f"{count} zeros, which are"


def _check_asymmetry(path: Path, taps: Floats, symmetric: bool | None, notices: list[str]) -> None:
    """Raise InputError for asymmetric taps that look like a slip, such as half a filter or one tap too many or few.

    Any other asymmetry is also refused if `symmetric` is True, and otherwise gets a line in `notices`.
    """
    problem = f"the {len(taps)} taps in {path} are not symmetric"
    if max(abs(taps[0]), abs(taps[-1])) == np.abs(taps).max():
        raise InputError(f"{problem}: the largest is at one end, as in half a filter; give them all, or {_IF_MEANT}")
    for end, rest in (("first", taps[1:]), ("last", taps[:-1])):
        if len(rest) >= _FEWEST_FOR_PROOF and is_symmetric(rest):
            way_out = f"add its twin at the other end, delete it if it is no tap, or {_IF_MEANT}"
            raise InputError(f"{problem}, but would be without the {end}; {way_out}")
    if symmetric or len(taps) % 2 == 0:  # an even number is what a lost tap leaves of most filters
        raise InputError(f"{problem}; correct them, or {_IF_MEANT}")
    notices.append(f"{problem}, so the filter's delay may not be that of its centre tap; {_IF_MEANT}.")

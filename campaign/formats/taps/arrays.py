"""Taps in a binary file of arrays: MATLAB's .mat or NumPy's .npy."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from campaign.errors import InputError, suggest
from campaign.formats.taps.iir import MOST_COEFFICIENTS, are_iir, iir_error, is_iir
from campaign.formats.taps.shape import Taps
from campaign.formats.taps.size import check_length


def read_array(path: Path, content: bytes, name: str | None, most: int) -> Taps | None:
    """Read filter taps from the `content` of a .npy or .mat file. Return None for any other kind of file.

    `name` chooses a variable where the file has several. More than `most` taps raise InputError.
    """
    if content.startswith(b"\x93NUMPY"):
        return _vector(path, _from_npy(path, content), most)
    if b"\0" in content and (content.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return _vector(path, _from_mat(path, content, name, most), most)
    return None


def choose_array(path: Path, names: Sequence[str], name: str | None) -> int:
    """Return the index in `names` of the array called `name`, or of the file's only array if `name` is None.

    Raises InputError if that does not identify exactly one.
    """
    if not names:
        raise InputError(f"{path} holds no vector of numbers; save one, outside any struct or object")
    if name is None and len(names) == 1:
        return 0
    if name is not None and name not in names:
        raise InputError(f"{path} has no array {name!r}; {suggest(name, names)}")
    if name is not None and names.count(name) == 1:
        return names.index(name)
    way_out = f'choose one, as in array = "{names[0]}"' if len(set(names)) == len(names) else "keep only one"
    raise InputError(f"{path} holds several arrays ({', '.join(names):.200}); {way_out}")


def _vector(path: Path, array: object, most: int) -> Taps:
    """Return a loaded array as a flat vector of taps. Raises InputError unless it is one real row or column.

    `most` is the largest number of taps that is allowed.
    """
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "iuf":
        raise InputError(f"{path} does not hold real numbers; save a plain vector of them")
    if array.squeeze().ndim != 1 or not array.size:
        if is_iir(array.astype(float).ravel()):
            raise iir_error(path)
        raise InputError(f"{path} holds an array of shape {array.shape}; save one row or one column")
    check_length(path, array.size, most)
    return array.astype(np.float64).ravel()


def _from_npy(path: Path, content: bytes) -> object:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except Exception:  # a damaged header raises errors of many types
        raise InputError(f"{path} is damaged or holds Python objects; save a plain array of numbers") from None


def _from_mat(path: Path, content: bytes, name: str | None, most: int) -> object:
    """Load the numeric vector called `name`, or else the only one, from the `content` of a MAT file.

    Raises InputError if the file is damaged, holds an IIR filter, or the vector has more than `most` taps.
    """
    from scipy.io import loadmat, whosmat

    def load(variable: str) -> Taps:
        return np.asarray(loadmat(io.BytesIO(content), variable_names=[variable])[variable])

    try:
        with warnings.catch_warnings(action="error"):
            sizes = {}
            for variable, shape, kind in whosmat(io.BytesIO(content)):
                if math.prod(shape) > 1 and re.fullmatch(r"double|single|u?int\d+", kind):
                    sizes[variable] = math.prod(shape)
            names = list(sizes)
            if len(names) == 2 and sum(sizes.values()) <= MOST_COEFFICIENTS:
                pair = [load(variable).real.astype(float).ravel() for variable in names]
                if are_iir(pair) or (name is None and any(map(is_iir, pair))):  # b and a, or sections and gains
                    raise iir_error(path)
            chosen = names[choose_array(path, names, name)]
            check_length(path, sizes[chosen], most)  # before a compressed array is unpacked
            return load(chosen)
    except InputError:
        raise
    except Exception:  # as above
        raise InputError(f"{path} is damaged or of version 7.3; save it again in MATLAB with save -v7") from None

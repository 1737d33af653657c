"""Vectors as programs save them: in source code, in MATLAB's .mat and in NumPy's .npy."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from campaign.errors import InputError, suggest
from campaign.formats.text import MEGABYTE, read_bytes, read_text

_MAX_BYTES = 32 * MEGABYTE
_MAX_VALUES = 1_000_000

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?://|[#%]|\.\.\.(?=[ \t]*\n))[^\n]*", re.DOTALL)
_LIST = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_DECLARATION = re.compile(r"(\w+)[\"']?\s*(?:\[\s*(\w*)[^\]\n]*\][\w\s]*)?(?:[=:]\s*[\w.]*\(?\s*)?[\[{\s]*\Z")
_CAST = re.compile(r"\(\s*[A-Za-z_][\w ]*\)")
_LITERAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)[fFlLuU]{0,3}", re.ASCII)
_LINE_OF_NUMBERS = re.compile(r"^[ \t\",;|]*[+-]?[.,]?\d[-+\d.,;|eEdD\" \t]*$", re.MULTILINE)


def read_vector(path: Path, name: str | None) -> NDArray[np.float64] | None:
    """The file's one vector, or the one called `name`. None if it is a plain table, or no such file at all."""
    content = read_bytes(path, _MAX_BYTES)
    if content.startswith(b"\x93NUMPY"):
        return _checked(path, _from_npy(path, content))
    if b"\0" in content and (content.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return _checked(path, _from_mat(path, content, name))
    vector = _from_source(path, name)
    return None if vector is None else _checked(path, vector)


def _checked(path: Path, array: object) -> NDArray[np.float64]:
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "iuf":
        raise InputError(f"{path} does not hold real numbers; save a plain vector of them")
    if array.squeeze().ndim != 1 or not 0 < array.size <= _MAX_VALUES:
        raise InputError(f"{path} holds an array of shape {array.shape}; save one row or one column")
    if not np.isfinite(array).all():
        raise InputError(f"{path} holds a value that is not finite; correct it")
    return array.astype(np.float64).ravel()


def _choose(path: Path, names: Sequence[str], name: str | None) -> int:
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


def _from_npy(path: Path, content: bytes) -> object:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except Exception:  # a damaged header raises errors of many types
        raise InputError(f"{path} is damaged or holds Python objects; save a plain array of numbers") from None


def _from_mat(path: Path, content: bytes, name: str | None) -> object:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="error"):
            names = [
                variable
                for variable, shape, kind in whosmat(io.BytesIO(content))
                if 1 < math.prod(shape) <= _MAX_VALUES and re.fullmatch(r"double|single|u?int\d+", kind)
            ]
            chosen = names[_choose(path, names, name)]
            return loadmat(io.BytesIO(content), variable_names=[chosen])[chosen]
    except InputError:
        raise
    except Exception:  # as above
        raise InputError(f"{path} is damaged or of version 7.3; save it again in MATLAB with save -v7") from None


def _from_source(path: Path, name: str | None) -> NDArray[np.float64] | None:
    """A list in brackets or braces, as C, MATLAB, Python and JSON write one."""
    text = read_text(path, _MAX_BYTES)[0].replace("\N{MINUS SIGN}", "-")
    text = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    lists = [found for found in _LIST.finditer(text) if len(re.findall(r"(?<![\w.])\.?\d[\w.]*", found[1])) > 1]
    if not lists or _LINE_OF_NUMBERS.search(_LIST.sub("[]", text)):
        return None  # any brackets belong to a table's title
    declarations = [_DECLARATION.search(text[max(0, found.start() - 200) : found.start()]) for found in lists]
    chosen = _choose(path, [declared[1] if declared else "unnamed" for declared in declarations], name)
    declared, first_line = declarations[chosen], text.count("\n", 0, lists[chosen].start()) + 1
    values = _list_values(path, lists[chosen][1], first_line)
    if declared and (size := declared[2]) and size.isdecimal() and int(size) != len(values):
        raise InputError(f"{path}, line {first_line}: {size} values are declared and {len(values)} given; correct one")
    return np.array(values)


def _list_values(path: Path, body: str, first_line: int) -> list[float]:
    body = _CAST.sub("", body)
    rows = re.split(r"[;\n]", body)
    matrix = ";" in body.rstrip("; \n") and any(len(row.replace(",", " ").split()) > 1 for row in rows)
    decimal_commas = re.search(r"\d,\d", body) and re.search(r"\d\s+[+-]?\d", body)
    if matrix or decimal_commas:
        raise InputError(f"{path}, line {first_line}: give one row or one column of numbers, with decimal points")
    values = []
    for number, line in enumerate(body.split("\n"), first_line):
        for word in re.findall(r"[^\s,;]+", line):
            if not (literal := _LITERAL.fullmatch(word)):
                raise InputError(f"{path}, line {number}: {word!r:.40} is not a plain decimal number; write it as one")
            values.append(float(literal[1]))
    return values

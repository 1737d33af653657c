"""Reading the taps of one filter, or of several with a column for each, from a file of any kind."""

from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.cells import plain_characters
from campaign.formats.taps.arrays import read_array
from campaign.formats.taps.iir import iir_error, is_called_iir
from campaign.formats.taps.layout import taps_in_rows
from campaign.formats.taps.memory import memory_words
from campaign.formats.taps.shape import Taps
from campaign.formats.taps.signs import with_signs
from campaign.formats.taps.size import check_length, check_text_size
from campaign.formats.taps.source import read_source
from campaign.formats.taps.table import rows_of_numbers
from campaign.formats.taps.tools import read_coe, read_fcf, read_gnu_radio
from campaign.formats.taps.words import Coding, ask_for_radix, decode, has_prefix, is_whole
from campaign.formats.text import MEGABYTE, read_bytes, read_text

_MAX_BYTES = 32 * MEGABYTE


def read_filter(path: Path, array: str | None, in_spec: Coding, most: int) -> Taps:
    """Read an FIR filter's taps from a file of any supported kind. More than `most` taps raise InputError.

    `array` names the one to take where the file holds several. `in_spec` is the radix and word length that the spec
    gives, if any.
    """
    taps = read_array(path, read_bytes(path, _MAX_BYTES), array, most)
    is_binary = taps is not None
    if taps is None:
        taps = _from_text(path, array, in_spec, most)
    if not len(taps):
        raise InputError(f"{path} holds no numbers that can be read as taps; give the taps in one column or one row")
    if not np.isfinite(taps).all():
        raise InputError(f"{path} holds a value that is not finite; correct it")
    check_length(path, len(taps), most)
    return with_signs(path, taps.tolist(), in_spec.word_length) if is_binary else taps


def read_rows(path: Path, columns: int, most: int) -> dict[int, list[float]]:
    """Read a table with a filter in each column, and return each row's numbers by its line number.

    More than `most` rows, or far more numbers than `columns` columns would hold, raise InputError.
    """
    check_text_size(path, read_text(path, _MAX_BYTES)[0], most, 2 * columns)  # a decimal comma makes two numbers of one
    rows = rows_of_numbers(path, one_column=False)
    check_length(path, len(rows), most)
    return rows


def _from_text(path: Path, array: str | None, in_spec: Coding, most: int) -> Taps:
    """Read filter taps from a text file: a design tool's file, source code, a memory image, or else a plain table.

    `array` names the list to take where there are several. `in_spec` is the radix and word length that the spec gives,
    if any. A file that is far too long for `most` taps raises InputError.
    """
    text = read_text(path, _MAX_BYTES)[0]
    check_text_size(path, text, most, numbers_per_tap=3)  # an index, and the two sides of a decimal comma
    text = plain_characters(text)
    if is_called_iir(text) and (array is None or "IIR" in text):
        raise iir_error(path)
    for read in (read_coe, read_fcf, read_gnu_radio):
        if (taps := read(path, text, in_spec)) is not None:
            return taps
    if (taps := read_source(path, text, array, in_spec)) is not None:
        return taps
    words = memory_words(path, text)
    if in_spec.radix in (2, 16) or (any(map(has_prefix, words)) and all(map(is_whole, words))):
        return decode(path, words, Coding(), in_spec)
    if in_spec.radix is None:
        ask_for_radix(path, words, in_spec.word_length)
    taps = taps_in_rows(path, rows_of_numbers(path, one_column=True), text)
    return with_signs(path, taps.tolist(), in_spec.word_length)

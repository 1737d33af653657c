"""The files of filter design tools: Xilinx .coe, MATLAB .fcf and GNU Radio. Each is known by its content.

A reader returns None for a file that is not of its kind.
"""

import re
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.taps.memory import memory_words
from campaign.formats.taps.shape import Taps
from campaign.formats.taps.signs import MAX_WORD_LENGTH, hidden_word_length
from campaign.formats.taps.words import RADIX_NAMES, Coding, Word, as_floating_point, decode, numbers_in, split_words

_COE_DATA = re.compile(r"(?is)\b(?:coefdata|memory_initialization_vector)\s*=(?!\s*[\[{])(.*?)(?=\b[a-z]\w*\s*=|\Z)")
_COE_RADIX = re.compile(r"(?i)(?:\b|_)radix\s*=\s*(\w+)")
_COE_WIDTH = re.compile(r"(?i)\bcoefficient_width\s*=\s*(\d{1,3})\b")

_FCF_FORMAT = re.compile(r"(?im)^[^\w\n]*Coefficient Format\s*:\s*(hex|bin)")
_FCF_WORD = re.compile(r"(?im)^[^\w\n]*Numerator\s*:\s*([su])(\d{1,3}),")
_FCF_SECTION = re.compile(r"(?im)^[ \t\"]*(Numerator|Lattice):[ \t\",;]*$")

_GNU_RADIO_TAPS = re.compile(r"(?im)^[ \t\"]*taps[ \"]*([,;\t])([ \"]*[+-]?[.,]?\d.*)$")


def read_coe(path: Path, text: str, in_spec: Coding) -> Taps | None:
    """Read filter taps from the text of a Xilinx .coe file, or return None if the text is not one.

    A semicolon ends each keyword's value, and the rest of its line is a comment.

    `in_spec` is the radix and word length that the spec gives, if any.
    """
    text = re.sub(r";(?!\s*\w+\s*=)[^\n]*|^[ \t]*;[^\n]*", " ", text, flags=re.MULTILINE)
    vectors = list(_COE_DATA.finditer(text))
    if not vectors:
        return None
    if len(vectors) > 1:
        raise InputError(f"{path} holds {len(vectors)} lists of taps; keep only one")
    (vector,) = vectors
    words = split_words(vector[1], first_line=text.count("\n", 0, vector.start(1)) + 1)
    radix, word_length = None, None
    if match := _COE_RADIX.search(text):
        if match[1] not in map(str, RADIX_NAMES):
            raise InputError(f"{path} has the radix {match[1]:.20}; save it with 2, 10 or 16")
        radix = int(match[1])
    if match := _COE_WIDTH.search(text):
        word_length = _checked_word_length(path, int(match[1]))
    if radix and word_length and not in_spec.word_length:
        _ask_if_unsigned(path, numbers_in(path, words, radix), word_length)
    return decode(path, words, Coding(radix, word_length), in_spec)


def _checked_word_length(path: Path, bits: int) -> int:
    if not 1 < bits <= MAX_WORD_LENGTH:
        raise InputError(f"{path} has words of {bits} bits; save the taps with 2 to {MAX_WORD_LENGTH}")
    return bits


def _ask_if_unsigned(path: Path, numbers: list[float], bits: int) -> None:
    """Raise InputError, asking for word_length, if a .coe file's words use their top bit but do not look signed.

    The format does not say whether its words have a sign.
    """
    uses_top_bit = bool(numbers) and min(numbers) >= 0 and int(max(numbers)).bit_length() == bits
    if uses_top_bit and hidden_word_length(path, numbers) is None:
        raise InputError(
            f"{path} does not say whether its {bits}-bit words have a sign; if every tap is positive, "
            f"add word_length = {bits + 1} (for two's complement, add word_length = {bits})"
        )


def read_fcf(path: Path, text: str, in_spec: Coding) -> Taps | None:
    """Read filter taps that MATLAB's fcfwrite saved in hexadecimal or binary, or return None for any other text.

    A decimal .fcf file gives None too, since it is a plain table with comments.

    `in_spec` is the radix and word length that the spec gives, if any.
    """
    sections = [name.lower() for name in _FCF_SECTION.findall(text)]
    if sections not in ([], ["numerator"]):
        raise InputError(f"{path} holds a lattice or several stages; save the whole filter's impulse response (impz)")
    stated_format = _FCF_FORMAT.search(text)
    if stated_format is None:
        return None
    radix = {"hex": 16, "bin": 2}[stated_format[1].lower()]
    words = memory_words(path, text)
    if fixed_point := _FCF_WORD.search(text):
        bits = _checked_word_length(path, int(fixed_point[2]))
        is_signed = fixed_point[1].lower() == "s"
        return decode(path, words, Coding(radix, bits if is_signed else bits + 1), in_spec)
    bits_per_digit = 4 if radix == 16 else 1
    widths = {len(word.text) * bits_per_digit for word in words}
    is_floating_point = widths in ({32}, {64}) and not re.search(r"(?i)Arithmetic\s*:\s*fixed", text)
    if is_floating_point and not in_spec.word_length and all(word.text.isalnum() for word in words):
        numbers = numbers_in(path, words, radix)
        if max(numbers) < 2 ** max(widths):
            return as_floating_point(numbers, max(widths))
    return decode(path, words, Coding(radix), in_spec)


def read_gnu_radio(path: Path, text: str, in_spec: Coding) -> Taps | None:
    """Read filter taps from a file of GNU Radio's gr_filter_design, or return None if the text is not one.

    Such a file has a row for each setting, and one row that begins with "taps".

    `in_spec` is the radix and word length that the spec gives, if any.
    """
    rows = list(_GNU_RADIO_TAPS.finditer(text))
    if len(rows) != 1 or re.search(r"(?m)^[ \t\"]*[+-]?\.?\d", text):
        return None  # a table with such a title
    delimiter, row = rows[0].groups()
    line = text.count("\n", 0, rows[0].start()) + 1
    cells = row.replace('"', "").strip(f" {delimiter}").split(delimiter)
    words = [Word(line, cell.strip().replace(",", ".")) for cell in cells]
    return decode(path, words, Coding(), in_spec)

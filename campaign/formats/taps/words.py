"""Taps as a file spells them, in decimal, hexadecimal or binary digits, and the numbers that they stand for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from campaign.errors import InputError
from campaign.formats.taps.shape import LOW_PASS, Taps, kind_of_filter
from campaign.formats.taps.signs import advice, hidden_word_length, signed, with_signs

RADIX_NAMES = {2: "binary", 10: "decimal", 16: "hexadecimal"}

_DECIMAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)[flu]{0,3}", re.ASCII | re.IGNORECASE)
_WHOLE = re.compile(r"([+-]?)([0-9a-f]{1,64})", re.IGNORECASE)
_PREFIXED = re.compile(r"([+-]?)(?:0(?=[xbo])|\d*'s?(?=[hbd]))([xhbod])([0-9a-f]{1,64})[lu]{0,3}", re.IGNORECASE)
"""A whole number that gives its own radix, as C's 0xFFF1 and Verilog's 16'hFFF1 do."""
_PREFIXES = {"x": 16, "h": 16, "d": 10, "o": 8, "b": 2}
_SURELY_DECIMAL = 12
"""Among this many different hexadecimal words, one would have a letter."""


class Word(NamedTuple):
    """One number as a file spells it, such as "0xFFF1", and the line on which it stands."""

    line: int
    text: str


@dataclass(frozen=True)
class Coding:
    """The radix and word length in which taps are written, as a file or the spec states them. None means not stated."""

    radix: int | None = None
    word_length: int | None = None
    """The bits of a two's complement word."""


def split_words(text: str, first_line: int = 1) -> list[Word]:
    """Split text at spaces, commas and semicolons."""
    words = []
    for number, line in enumerate(text.split("\n"), first_line):
        words += [Word(number, word) for word in re.findall(r"[^\s,;]+", line)]
    return words


def decode(path: Path, words: Sequence[Word], in_file: Coding, in_spec: Coding) -> Taps:
    """Convert the numbers as a file spells them to taps, by the radix and word length that the file or the spec states.

    Raises InputError if the two disagree on the radix, or if neither states something that the words seem to need.
    """
    if in_file.radix and in_spec.radix and in_file.radix != in_spec.radix:
        raise InputError(f"{path} says that it is {RADIX_NAMES[in_file.radix]}; remove radix = {in_spec.radix}")
    radix = in_file.radix or in_spec.radix
    if radix is None:
        ask_for_radix(path, words, in_spec.word_length or in_file.word_length)
    numbers = numbers_in(path, words, radix or 10)
    if in_file.word_length and not in_spec.word_length and not any(number % 1 for number in numbers):
        numbers = signed(path, numbers, in_file.word_length).tolist()
    elif not in_spec.word_length and (radix in (2, 16) or all(map(has_prefix, words))):
        _refuse_floating_point(path, numbers)
    return with_signs(path, numbers, in_spec.word_length)


def has_prefix(word: Word) -> bool:
    """Tell whether a number states its own radix, as 0xFF and 16'hFF do.

    A short word such as 0B12 does not: it counts as plain hexadecimal digits.
    """
    return bool(_PREFIXED.fullmatch(word.text)) and not re.fullmatch(r"(?i)0b.{1,6}", word.text)


def is_whole(word: Word) -> bool:
    """Tell whether a word of a file could be a whole number, in any radix up to 16."""
    return bool(_WHOLE.fullmatch(word.text) or _PREFIXED.fullmatch(word.text))


def numbers_in(path: Path, words: Sequence[Word], radix: int) -> list[float]:
    """Parse each word of a file as a number, with no two's complement. `radix` applies to words with no prefix."""
    numbers = []
    for word in words:
        try:
            numbers.append(_number(word.text, radix))
        except ValueError:
            problem = f"{word.text!r:.40} is not a plain {RADIX_NAMES[radix]} number"
            raise InputError(f"{path}, line {word.line}: {problem}; write it as one") from None
    return numbers


def _number(text: str, radix: int) -> float:
    """Parse one number, in `radix` unless it has a prefix such as 0x. Raises ValueError if the text is none.

    A whole number is returned as an int, since a float would round a 64-bit word.
    """
    if radix == 16 and _WHOLE.fullmatch(text):
        return int(text, 16)
    if prefixed := _PREFIXED.fullmatch(text):
        sign, prefix, digits = prefixed.groups()
        return int(sign + digits, _PREFIXES[prefix.lower()])
    if radix == 2 and _WHOLE.fullmatch(text):
        return int(text, 2)
    if radix == 10 and (decimal := _DECIMAL.fullmatch(text)) and np.isfinite(float(decimal[1])):
        return int(decimal[1]) if decimal[1].isdecimal() else float(decimal[1])
    raise ValueError(text)


def ask_for_radix(path: Path, words: Sequence[Word], word_length: int | None) -> None:
    """Raise InputError if a file's numbers look binary or hexadecimal, although no radix is stated.

    The message names the spec keys that would read them.
    """
    texts = [word.text for word in words]
    if len(texts) < 3 or not all(text.isalnum() and _WHOLE.fullmatch(text) for text in texts):
        return
    not_decimal = [text for text in texts if not re.fullmatch(r"(?i)\d+(e\d+)?", text)]
    one_width = len(set(map(len, texts))) == 1
    radix = _apparent_radix(path, texts, bool(not_decimal), one_width)
    if radix == 10:
        return
    numbers = numbers_in(path, words, radix)
    keys = f"radix = {radix}"
    if word_length is None:
        _refuse_floating_point(path, numbers)
        if word_length := hidden_word_length(path, numbers):
            keys += f" and word_length = {word_length}"
    taps = signed(path, numbers, word_length) if word_length else np.array(numbers, float)
    if not one_width and (len(not_decimal) == 1 or kind_of_filter(taps) != LOW_PASS):
        return  # more likely decimal numbers, with a mistyped one
    way_out = advice(taps, f"add {keys}")
    if not not_decimal:
        way_out += " (if they are decimal, add radix = 10)"
    example = (not_decimal or texts)[0]
    raise InputError(
        f"{path} seems to hold {RADIX_NAMES[radix]} words, such as {example}, but does not say so; {way_out}"
    )


def _apparent_radix(path: Path, texts: Sequence[str], has_letters: bool, one_width: bool) -> int:
    """Guess whether unprefixed whole numbers are in radix 2, 10 or 16, from their digits and the file's suffix.

    `has_letters` says that some cannot be decimal, and `one_width` that all have the same number of digits.
    """
    if one_width and len(texts[0]) > 4 and set("".join(texts)) == {"0", "1"}:
        return 2
    if has_letters:
        return 16
    is_padded = one_width and any(re.match(r"0\w", text) for text in texts)
    if not (is_padded or path.suffix.lower() in (".mem", ".hex")):
        return 10
    if set("".join(texts)) == {"0", "1"} and len(texts[0]) > 1:
        return 2
    if len(set(texts)) >= _SURELY_DECIMAL and all(text.isdecimal() for text in texts):
        return 10
    return 16 if max(map(len, texts)) > 1 else 10


def as_floating_point(numbers: Sequence[float], bits: int) -> Taps:
    """Read whole numbers as the bit patterns of IEEE 754 numbers with 32 or 64 bits."""
    with np.errstate(invalid="ignore"):
        return np.array(numbers, f"u{bits // 8}").view(f"f{bits // 8}").astype(float)


def _refuse_floating_point(path: Path, numbers: Sequence[float]) -> None:
    """Raise InputError if whole numbers look like the IEEE 754 bit patterns of floating-point taps.

    If they were read as integers, they would give a poor filter and no error.
    """
    # The bit pattern of a float of ordinary size is at least 2**29, because its exponent fills the high bits.
    if len(set(numbers)) < 2 or min(numbers) < 0 or not 2**29 <= max(numbers) < 2**64:
        return
    bits = 32 if max(numbers) < 2**32 else 64
    sizes = np.abs(as_floating_point(numbers, bits))
    if 1e-6 < sizes.max() < 1e6 and sizes[sizes > 0].min() > 1e-30:  # read as floats, they are plausible taps
        raise InputError(
            f"{path} seems to hold the bits of {bits}-bit floating-point numbers; save the taps in decimal "
            f"(if they are whole numbers, give their radix and word_length = {bits})"
        )

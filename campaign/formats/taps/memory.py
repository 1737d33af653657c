"""Memory images, such as a .mem file for Verilog's $readmemh: whole numbers in any radix, and little else."""

import re
from itertools import product
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.taps.words import Word, is_whole, split_words

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?://|--|[#%]|^[ \t]*;)[^\n]*", re.DOTALL | re.MULTILINE)
_ADDRESS = re.compile(r"@([0-9a-fA-F]+)")


def without_comments(text: str, comment: re.Pattern[str]) -> str:
    """Remove what the pattern `comment` matches from a text, but keep its line breaks, and so its line numbers."""
    return comment.sub(lambda match: " " + "\n" * match[0].count("\n"), text)


def memory_words(path: Path, text: str) -> list[Word]:
    """Return the data words of a memory image such as a .mem file, without title, comments, addresses and indices."""
    text = without_comments(text, _COMMENT).replace('"', " ")
    text = re.sub(r"(?<=[0-9a-fA-F])_(?=[0-9a-fA-F])", "", text)  # Verilog groups digits, as in FF_F1
    words = _below_title(split_words(text))
    words = _without_addresses(path, words)
    return _without_indices(words)


def _below_title(words: list[Word]) -> list[Word]:
    """Drop a memory image's title: the leading lines that hold anything but whole numbers and addresses."""
    title_lines = {word.line for word in words if not (is_whole(word) or _ADDRESS.fullmatch(word.text))}
    first = next((k for k, word in enumerate(words) if word.line not in title_lines), len(words))
    words = words[first:]
    if len(words) > 1 and re.fullmatch(r"(?i)[a-f]|dec", words[0].text) and words[0].text != words[-1].text:
        return words[1:]  # a heading that happens to be made of hexadecimal digits
    return words


def _without_indices(words: list[Word]) -> list[Word]:
    """Drop the first of two columns of words, if that column only numbers the rows, in decimal or hexadecimal."""
    indices, values = words[::2], words[1::2]
    if len(values) < 3 or [word.line for word in indices] != [word.line for word in values]:
        return words
    written = [word.text.lower().lstrip("0") or "0" for word in indices]
    for first, form in product((0, 1), "dx"):
        if written == [format(first + k, form) for k in range(len(written))]:
            return values
    return words


def _without_addresses(path: Path, words: list[Word]) -> list[Word]:
    """Drop the @address words of a memory image. Raises InputError if an address skips or repeats a location."""
    kept: list[Word] = []
    origin = 0
    for word in words:
        address = _ADDRESS.fullmatch(word.text)
        if address is None:
            kept.append(word)
        elif not kept:
            origin = int(address[1], 16)
        elif int(address[1], 16) != origin + len(kept):
            raise InputError(
                f"{path}, line {word.line}: {word.text:.20} is not the next address; give every tap, in order"
            )
    return kept

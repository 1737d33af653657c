"""Reading the number in a CSV cell, and escaping text so that a spreadsheet does not run it as a formula."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet would run text that begins so, unless an apostrophe stands before it."""

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null")
_INFINITY = re.compile(r"[+-]?inf(inity)?")
_EXPONENT = r"([eEdD][+-]?0*\d{1,4})?"  # Fortran writes a D
_UNGROUPED = re.compile(rf"[+-]?(\d+([.,]\d*)?|[.,]\d+){_EXPONENT}", re.ASCII)
_GROUPED = {
    decimal: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([ '_{thousands}]\d{{3}})+)([{decimal}](\d*|\d{{3}}( \d{{3}})+))?{_EXPONENT}",
        re.ASCII,
    )
    for decimal, thousands in (".,", ",.")
}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


def inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def unguarded(text: str) -> str:
    """Remove the leading apostrophe that was added to stop a spreadsheet from running a text as a formula."""
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def plain_characters(text: str) -> str:
    """Replace typographic spaces, minus signs and apostrophes by those of ASCII."""
    text = unicodedata.normalize("NFKC", text)
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")


def _trimmed(cell: str) -> str:
    """Return a cell's text with typographic characters made plain, and no spaces or apostrophes around it."""
    return plain_characters(cell).strip().strip(" '")


def decimal_mark(cell: str) -> str:
    """Return whichever of "." and "," comes last in a cell, or "" if the cell has neither."""
    last_point = cell.rfind(".")
    last_comma = cell.rfind(",")
    if last_point == last_comma:  # both are -1
        return ""
    return "." if last_point > last_comma else ","


def could_be_thousands(cell: str) -> bool:
    """Tell whether a number's point or comma could be a thousands separator, as in 1,234.

    Only the rest of the file can show whether it is one.
    """
    return _THOUSANDS.fullmatch(_trimmed(cell)) is not None


def plain_number(cell: str) -> str:
    """Rewrite a number as Python writes it, with every digit: "1'234,50" gives "1234.50". Other text gives ""."""
    if not _UNGROUPED.fullmatch(cell):
        cell = _trimmed(cell)
        decimal = decimal_mark(cell) or "."
        if not (_UNGROUPED.fullmatch(cell) or _GROUPED[decimal].fullmatch(cell)):
            return ""
        cell = re.sub(rf"[^\d{decimal}eEdD+-]", "", cell)
    return cell.lower().replace(",", ".").replace("d", "e")


def read_number(cell: str) -> float | None:
    """Return the cell's value: NaN if it is empty or marked as missing, and None if it holds other text."""
    if plain := plain_number(cell):
        return float(plain)
    word = _trimmed(cell).lower()
    if _INFINITY.fullmatch(word):
        return float(word)
    return math.nan if word in _MISSING else None


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or marked as having no value."""
    return cell.strip().lower() in _MISSING


def read_numbers(cells: Sequence[str]) -> list[float]:
    """Return the values of many cells, with NaN for any that holds no number."""
    try:
        return list(map(float, cells))  # much faster, and most files need no more
    except ValueError:
        return [math.nan if value is None else value for value in map(read_number, cells)]

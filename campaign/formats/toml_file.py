"""Reading a TOML file, such as a spec, with hints for the usual mistakes of syntax."""

import re
import tomllib
from pathlib import Path
from typing import Any

from campaign.errors import InputError
from campaign.formats.text import MEGABYTE, read_text

MAX_SPEC_BYTES = MEGABYTE

_STRING_OR_COMMENT = r'''("""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)'''
_HINTS = (
    (r"^[^=#]*=\s*(#|$)", "write a value after the ="),
    (r"[\u201c\u201d\u2018\u2019]", 'use plain quotes (") in place of curly ones'),
    (r'"[^"]*\\', "write paths with / or in 'single quotes'"),
    (r"=\s*[+-]?\d+,\d+\s*(#|$)", "write decimals with a point, and lists in [brackets]"),
    (r"[=\[,]\s*[+-]?\.\d|\d\.\s*([,\]]|$)", "put a digit on both sides of the decimal point"),
    (r"=\s*\[?\s*[\d.]+\s*:", "write a range as {start = 1, stop = 5, step = 1}"),
    (r"=\s*[\d.]+\s*[A-Za-z%]+\s*(#|$)", "write numbers with no unit"),
    (r"^\s*\[(estimator|test)\]", "use double brackets for each one, as in [[estimator]]"),
    (r"=\s*\[?\s*[A-Za-z]", 'put text in "quotes"'),
    (r"^[^=\[]*$", "begin a comment or title with #"),
)


def _tidy(text: str) -> str:
    """Make TOML text valid where the intent is plain: replace unusual spaces, and put Inf or TRUE in lower case.

    Strings and comments stay as they are.
    """
    parts = re.split(_STRING_OR_COMMENT, text)
    for k in range(0, len(parts), 2):  # the odd parts are the strings and comments
        spaced = re.sub(r"[^\S\n]", " ", parts[k])
        parts[k] = re.sub(r"(?i)\b(inf|true|false)\b(?! *=)", lambda word: word[0].lower(), spaced)
    return "".join(parts)


def read_toml(path: Path) -> tuple[dict[str, Any], str, list[str]]:
    """Read a TOML file, and return its parsed tables, its text, and any warnings to show the user."""
    text, guessed = read_text(path, MAX_SPEC_BYTES)
    try:
        tables = tomllib.loads(_tidy(text))
        values = repr(tables)
    except (RecursionError, ValueError) as error:
        raise InputError(_explain(path, text, error)) from None
    notices = []
    if guessed and not values.isascii():
        notices.append(f"{path} is not UTF-8 and was read as Windows-1252. If a name looks wrong, save it as UTF-8.")
    return tables, text, notices


def _explain(path: Path, text: str, error: Exception) -> str:
    """Write the message for a TOML syntax error, with the line at fault and a hint on how to correct it."""
    if line_number := re.search(r"at line (\d+)", str(error)):
        line = text.split("\n")[int(line_number[1]) - 1]
    else:
        line = text.rstrip().split("\n")[-1]
    line = line.strip()[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "correct that line")
    if re.search("overwrite|twice", str(error)) and not line.startswith("["):
        hint = "give each key once, with a list for several values"
    return f"{path} is not valid TOML: {str(error)[:200]}\n    {line}\nTo fix it, {hint}."

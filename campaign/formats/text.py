"""Reading a user's file, however it was saved."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes

from campaign.errors import InputError

MEGABYTE = 1_000_000
_CODE_PAGES = ["cp1252", "latin_1"]
"""Latin-1 has a character for every byte, so a comment in any other code page does not stop a file from being read."""
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_CODE_PAGES]


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; name the file itself")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def read_bytes(path: Path, limit: int) -> bytes:
    with _opened(path) as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise InputError(f"{path} is over the limit of {limit // MEGABYTE} MB; use a smaller file")
    return content


def _encoding(content: bytes) -> str:
    """Name the encoding. Of those that fit, take the one that gives the most ASCII, as numbers and keys are.

    The library's own ranking and threshold are made for prose, and by them a column of numbers is no text.
    """
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return max(matches, key=lambda match: _share_of_ascii(str(match))).encoding


def _share_of_ascii(text: str) -> float:
    return (len(text.encode("ascii", "ignore")) - text.count("\0")) / max(1, len(text))


def decoded(content: bytes) -> str:
    """The text of a part of a file, with its line ends as they are."""
    return content.decode(_encoding(content)).lstrip("\ufeff")


def read_text(path: Path, limit: int) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    content = read_bytes(path, limit)
    encoding = _encoding(content)
    text = content.decode(encoding)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain UTF-8 text")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding in _CODE_PAGES


def _whole_characters(start: bytes) -> bytes:
    """Shorten the start of a file so that it does not end within a character, in any of the encodings."""
    end = len(start) - len(start) % 4
    while end and not start[end - 1 : end].isascii():
        end -= 4
    return start[:end]


def read_lines(path: Path) -> Iterator[str]:
    """A file of any length, a line at a time, with plain line ends. Bytes that are no text become U+FFFD."""
    with _opened(path) as file:
        encoding = _encoding(_whole_characters(file.read(MEGABYTE)))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while line := text.readline(MEGABYTE):
                if len(line) == MEGABYTE:
                    raise InputError(f"{path} has a line over the limit of 1 MB; save it as CSV, a row to a line")
                yield line.strip("\ufeff\x1a")


def saved_like(original: bytes, text: str) -> bytes:
    """The text, with the encoding, the byte-order mark and the line ends of a file's earlier content."""
    encoding = _encoding(original)
    earlier = original.decode(encoding)
    if earlier.startswith("\ufeff"):
        text = "\ufeff" + text
    if "\r\n" in earlier:
        text = text.replace("\n", "\r\n")
    return text.encode(encoding)

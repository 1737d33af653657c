"""Reading a user's text file, whatever its encoding and line ends."""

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
    """Open a file to read its bytes, and turn any failure into an InputError that names the file."""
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
    """Return a file's content. Raises InputError if the file cannot be read, or has more than `limit` bytes."""
    with _opened(path) as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise InputError(f"{path} is over the limit of {limit // MEGABYTE} MB; use a smaller file")
    return content


def _encoding(content: bytes) -> str:
    """Detect the text encoding of some bytes.

    Of the encodings that fit, the one that gives the most ASCII is taken, since numbers and keys are ASCII. The library
    charset_normalizer is not left to choose, because it expects prose and would reject a column of numbers.
    """
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return max(matches, key=lambda match: _share_of_ascii(str(match))).encoding


def _share_of_ascii(text: str) -> float:
    """Return the fraction of a text's characters that are ASCII, other than NUL."""
    return (len(text.encode("ascii", "ignore")) - text.count("\0")) / max(1, len(text))


def decoded(content: bytes) -> str:
    """Decode bytes in their detected encoding. A byte-order mark is dropped, and line ends stay as they are."""
    return content.decode(_encoding(content)).lstrip("\ufeff")


def read_text(path: Path, limit: int) -> tuple[str, bool]:
    """Read a text file of at most `limit` bytes, in any usual encoding.

    Returns the text, with every line end as a line feed, and whether a legacy code page had to be guessed.
    """
    content = read_bytes(path, limit)
    encoding = _encoding(content)
    text = content.decode(encoding)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain UTF-8 text")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding in _CODE_PAGES


def _whole_characters(start: bytes) -> bytes:
    """Trim the first bytes of a file so that they do not end within a character, in UTF-8, UTF-16 or UTF-32."""
    end = len(start) - len(start) % 4
    while end and not start[end - 1 : end].isascii():
        end -= 4
    return start[:end]


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a text file of any length, each ending in a line feed if it has an end.

    Bytes that cannot be decoded become U+FFFD.
    """
    with _opened(path) as file:
        encoding = _encoding(_whole_characters(file.read(MEGABYTE)))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while line := text.readline(MEGABYTE):
                if len(line) == MEGABYTE:
                    raise InputError(f"{path} has a line over the limit of 1 MB; save it as CSV, a row to a line")
                yield line.strip("\ufeff\x1a")


def saved_like(original: bytes, text: str) -> bytes:
    """Encode `text` with the same encoding, byte-order mark and line ends as the file content `original`."""
    encoding = _encoding(original)
    earlier = original.decode(encoding)
    if earlier.startswith("\ufeff"):
        text = "\ufeff" + text
    if "\r\n" in earlier:
        text = text.replace("\n", "\r\n")
    return text.encode(encoding)

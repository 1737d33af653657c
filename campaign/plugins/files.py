"""The files of a user's code: those that are sent to the workers, and those that are only watched for edits.

A watched file, such as a library in another folder, stays where it is. An edit of one changes the numbers, so its
content goes into the code's version. Each language finds its own watched files.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from campaign.errors import BadKeyError, InputError
from campaign.formats.text import MEGABYTE, read_bytes
from campaign.plugins.code import Code

MAX_CODE_BYTES = 32 * MEGABYTE


@dataclass(frozen=True)
class UserCode:
    """A user's code as read from disk: its description, the files to send to workers, and those watched for edits."""

    name: str
    code: Code
    files: dict[str, bytes]
    keywords: Sequence[str] | None = None
    """The extra keys that the code takes, or None if they are unknown."""
    version: str = ""
    equal_versions: tuple[str, ...] = ()
    """The versions that the same code would have with other line ends."""
    watched: Mapping[Path, bytes] = field(default_factory=dict)


def gather(
    root: Path, first: Sequence[Path], patterns: Sequence[str], needs: Callable[[Path, bytes], Iterable[Path]]
) -> dict[str, bytes]:
    """Read the files to send to the workers, and return their contents by path relative to `root`.

    They are the `first` files, those that match the glob `patterns`, and recursively those that `needs(path, content)`
    names. Raises InputError if together they are too large.
    """
    waiting = list(first)
    for pattern in patterns:
        parts = Path(pattern).parts
        blank = not pattern.strip() or not parts
        if Path(pattern).is_absolute() or ".." in parts:
            raise BadKeyError("files", f"{pattern!r} is outside the code's folder; move or link the files into it")
        matches = [] if blank else [path for path in root.glob(pattern) if path.is_file()]
        if not matches:
            raise BadKeyError("files", f"no file in or under {root} matches {pattern!r}; correct the pattern")
        waiting += sorted(matches)
    files: dict[str, bytes] = {}
    for path in waiting:
        name = path.relative_to(root).as_posix()
        if name in files:
            continue
        files[name] = read_bytes(path, MAX_CODE_BYTES)
        if sum(map(len, files.values())) > MAX_CODE_BYTES:
            raise InputError(f"its files exceed the limit of {MAX_CODE_BYTES // MEGABYTE} MB; install a package")
        waiting.extend(needed for needed in needs(path, files[name]) if needed.is_file())
    return files


def reached(
    sources: Mapping[Path, bytes], needs: Callable[[Path, bytes], Iterable[Path]], named: Iterable[Path] = ()
) -> dict[Path, bytes]:
    """Read the `named` files, and all that they or the `sources` depend on. Return the contents by path.

    `needs(path, content)` lists one file's dependencies. The sources themselves and unreadable files are left out.
    """
    files: dict[Path, bytes] = {}
    waiting = list(named)
    for path, content in sources.items():
        waiting.extend(needs(path, content))
    for path in waiting:
        if path not in files and path not in sources:
            with suppress(OSError):
                files[path] = path.read_bytes()
                waiting.extend(needs(path, files[path]))
    return files


def named_folders(texts: Iterable[str]) -> list[Path]:
    """Return, as paths, those of the texts that are the absolute path of an existing folder.

    A lone slash does not count.
    """
    paths = (Path(os.path.expanduser(text)) for text in texts if text.isprintable())  # noqa: PTH111 (~name may be unknown)
    return [path for path in paths if path.is_absolute() and path.name and os.path.isdir(path)]  # noqa: PTH112 (too long)

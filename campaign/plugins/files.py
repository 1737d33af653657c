"""A user's code with the files that travel with it, in any language."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from campaign.errors import BadKeyError, InputError
from campaign.formats.text import MEGABYTE, read_bytes
from campaign.plugins.code import Code

MAX_CODE_BYTES = 32 * MEGABYTE


@dataclass(frozen=True)
class UserCode:
    name: str
    code: Code
    files: dict[str, bytes]
    keywords: Sequence[str] | None = None
    """The extra keys that it takes, if that can be told."""
    version: str = ""
    equal_versions: tuple[str, ...] = ()


def gather(
    root: Path, first: Sequence[Path], patterns: Sequence[str], needs: Callable[[Path, bytes], Iterable[Path]]
) -> dict[str, bytes]:
    """The files by path from `root`: those named, and in turn those that they need."""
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
        if (name := path.relative_to(root).as_posix()) not in files:
            files[name] = read_bytes(path, MAX_CODE_BYTES)
            if sum(map(len, files.values())) > MAX_CODE_BYTES:
                raise InputError(f"its files exceed the limit of {MAX_CODE_BYTES // MEGABYTE} MB; install a package")
            waiting.extend(needed for needed in needs(path, files[name]) if needed.is_file())
    return files

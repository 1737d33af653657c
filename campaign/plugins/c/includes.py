"""The files that a C or C++ file includes."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from campaign.plugins.c.prototype import without_comments


def included(path: Path, content: bytes, folders: Sequence[Path]) -> Iterator[Path]:
    """The files that its #include lines can mean, as absolute paths."""
    for mark, name in re.findall(r'(?m)^[ \t]*#[ \t]*include\s*(["<])([^">\0\n]+)[">]', without_comments(content)):
        for folder in [path.parent, *folders] if mark == '"' else folders:
            if os.path.isfile(found := absolute(folder / name)):  # noqa: PTH113 (a name may be too long for a path)
                yield found


def absolute(path: Path) -> Path:
    """Links stay as they are, so that a linked header travels under the name by which it is included."""
    return Path(os.path.normpath(path.absolute()))

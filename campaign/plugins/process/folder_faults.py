"""Faults of the temporary folder, which must not be blamed on the user's code."""

import errno
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from campaign.plugins.code import EstimatorError

_NO_ROOM = (os.strerror(errno.ENOSPC), "quota exceeded")


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Turn an OSError in the `with` block into an EstimatorError that blames the temporary `folder`."""
    try:
        yield
    except OSError as error:
        raise EstimatorError(
            f"the temporary folder {folder} on {platform.node()} is full or cannot be written "
            f"({error.strerror or error}); make room there, or set TMPDIR to another folder",
            "load",
        ) from None


def check_had_room(folder: Path, complaint: str) -> None:
    """Raise EstimatorError if a program's error output, `complaint`, shows that the temporary `folder` was full."""
    with writing_in(folder):
        for words in _NO_ROOM:
            if words in complaint:
                raise OSError(words)


def check_can_run_code(folder: Path) -> None:
    """Raise EstimatorError if the temporary `folder` is mounted noexec, so that no library can be loaded from it."""
    if sys.platform == "linux" and os.statvfs(folder).f_flag & os.ST_NOEXEC:
        raise EstimatorError(
            f"the temporary folder {folder} on {platform.node()} is mounted noexec, so compiled code cannot load "
            "from it; set TMPDIR to another folder",
            "load",
        )

"""One writer to a store. The lock is the operating system's, so it ends with the process that holds it."""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from campaign.errors import InputError
from campaign.store.files import PRIVATE

_LOCK, _OWNER = f"{PRIVATE}/lock", f"{PRIVATE}/owner"
_PATIENCE = 1.0
"""Long enough for a `campaign status` that is looking at the lock to let go."""


def _owner(root: Path) -> str:
    with suppress(OSError):
        return (root / _OWNER).read_text() or "another process"
    return "another process"


@contextmanager
def locked(root: Path) -> Iterator[None]:
    lock = FileLock(root / _LOCK)
    try:
        lock.acquire(timeout=_PATIENCE)
    except Timeout:
        raise InputError(
            f"{root} is locked: {_owner(root)} is writing to it. Wait for that run, stop it, or use another --out."
        ) from None
    try:
        with suppress(OSError):  # only for the message above
            (root / _OWNER).write_text(f"process {os.getpid()} on {platform.node()}")
        yield
    finally:
        with suppress(OSError):
            (root / _OWNER).unlink()
        lock.release()


def writer_of(root: Path) -> str | None:
    """Who is writing to the store now, if anyone."""
    if not (root / _OWNER).exists():
        return None
    try:
        with FileLock(root / _LOCK, timeout=0):
            return None
    except Timeout:
        return _owner(root)
    except OSError:  # a store that we may only read
        return None

"""Atomic file writes: a file is complete or absent, even after a power cut."""

import errno
import os
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import takewhile
from os import PathLike
from pathlib import Path

from campaign.errors import InputError, WorkError, option
from campaign.spec.estimator import digest
from campaign.store.disk.claims import confirm_claim

PRIVATE = "_campaign"
"""The folder of a store that holds what is not Zarr: the lock, users' files, and the record of failures."""
PARTIAL = f"{PRIVATE}/partial"

_RENAME_SECONDS = 10.0
"""How long a rename that is refused is tried again."""
_FIRST_PAUSE = 0.005
"""Seconds before the first retry of a rename. Each later pause is twice as long."""
_LONGEST_PAUSE = 0.1
"""The most seconds between two tries of a rename."""
_URL = re.compile(r"(\w+::)*[A-Za-z][\w+-]+:(?=[/\\])")
"""Matches a URL scheme or an fsspec chain of schemes, but not a Windows drive letter."""


@contextmanager
def explain_write_errors(root: Path) -> Iterator[None]:
    """Turn an OSError raised while writing to the store into a WorkError that says what to do."""
    try:
        yield
    except OSError as error:
        way_out = "Free some space or fix the cause"
        if error.errno == errno.EMFILE:
            way_out = f"Raise `ulimit -n` or lower {option('workers')}"
        raise WorkError(
            f"cannot write to {root}: {error.strerror or error}. Nothing stored so far is lost. "
            f"{way_out}, then submit again to resume."
        ) from None


def write_files(root: Path, contents: Mapping[str, bytes], *, only_changed: bool = False) -> None:
    """Write files into the store at `root`, each one atomically. `contents` gives their bytes by relative name.

    When this returns they are on the disk, and so precede any later write. With `only_changed`, a file that already has
    the right content is left alone.
    """
    partials: dict[Path, Path] = {}
    try:
        for name, content in contents.items():
            path = root / name
            if not (only_changed and path.is_file() and path.read_bytes() == content):
                partials[path] = root / PARTIAL / uuid.uuid4().hex
                partials[path].write_bytes(content)
        for partial in partials.values():  # sync after all writes, so that they share one journal commit
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
        if partials:
            _flush_drive_cache(next(reversed(partials.values())))  # any one file serves for the whole drive
        folders = {path.parent for path in partials}
        changed_folders = set(folders)
        for folder in folders:
            changed_folders.update(_create_folder(folder))
        for path, partial in partials.items():
            confirm_claim(root / PRIVATE)
            rename(partial, path)
    except BaseException as error:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        if isinstance(error, FileNotFoundError):  # a run that takes over clears away the partial files
            confirm_claim(root / PRIVATE)
        raise
    for folder in changed_folders:
        _sync(folder)
    if changed_folders:
        _flush_drive_cache(changed_folders.pop())


def add_checksum(content: bytes) -> bytes:
    """Prefix the content with a line that holds its SHA-256."""
    return digest(content).encode() + b"\n" + content


def verify_checksum(file: bytes) -> bytes:
    """Check and remove the checksum line that `add_checksum` added. Raises ValueError if the file is damaged.

    The checksum line may end in CRLF, as git's `core.autocrlf` can leave it. The content has no line end to change.
    """
    checksum, _, content = file.partition(b"\n")
    if checksum.removesuffix(b"\r") != digest(content).encode():
        raise ValueError("its checksum is wrong")
    return content


def make_folder(path: Path) -> None:
    """Create a folder and its parents, and sync the folders that list them so that they survive a power cut."""
    for folder in _create_folder(path):
        _sync(folder)


def _create_folder(path: Path) -> list[Path]:
    """Create a folder and its parents, and return the folders that gained an entry."""
    new = list(takewhile(lambda folder: not folder.is_dir(), (path, *path.parents)))
    path.mkdir(parents=True, exist_ok=True)
    return [folder.parent for folder in new]


def rename(old: Path, new: Path) -> None:
    """Rename `old` to `new`, replacing any file there.

    A refusal is tried again for some seconds, because Windows refuses while another program has either file open.
    """
    deadline = time.monotonic() + _RENAME_SECONDS
    pause = _FIRST_PAUSE
    while True:
        try:
            old.replace(new)
            return
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)


def _sync(path: Path, how: Callable[[int], object] | None = None) -> None:
    """Flush a file or folder to the disk with `os.fsync`, or by calling `how` on its descriptor. Ignore errors."""
    with suppress(OSError):  # not every file system can sync a folder, or empty a drive's cache
        descriptor = os.open(path, os.O_RDONLY)
        try:
            (how or os.fsync)(descriptor)
        finally:
            os.close(descriptor)


def _flush_drive_cache(path: Path) -> None:
    """On macOS, make the drive that holds `path` write out its whole cache. Elsewhere, do nothing.

    There `fsync` leaves the data in the drive's cache, and one F_FULLFSYNC writes all of it out.
    """
    if sys.platform == "darwin":
        import fcntl

        _sync(path, lambda descriptor: fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC))


def as_url(location: str | PathLike[str]) -> str | None:
    """Return the location as a URL, or None if it is a path. Restores the slash that `Path` removes from "://"."""
    text = os.fspath(location)
    if (scheme := _URL.match(text)) is None:
        return None
    if text.startswith("//", scheme.end()):
        return text
    return f"{scheme.group()}/{Path(text[scheme.end() :]).as_posix()}"


def refuse_url(out: str | PathLike[str]) -> None:
    """Raise InputError if an output location is a URL, since only local paths can be written."""
    if url := as_url(out):
        raise InputError(
            f"cannot write to {url}: a URL can only be read. Name a path on this machine, and upload from there."
        )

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

_RENAME_SECONDS, _FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 0.005, 0.1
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
    """Replace files of a store. When this returns they are on the disk, and so precede any later write."""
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
        for partial in list(partials.values())[-1:]:
            _empty_the_drives_cache(partial)
        folders = {path.parent for path in partials}
        changed = folders.union(*map(_new_folder, folders))
        for path, partial in partials.items():
            confirm_claim(root / PRIVATE)
            rename(partial, path)
    except BaseException as error:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        if isinstance(error, FileNotFoundError):  # a run that takes over clears away the partial files
            confirm_claim(root / PRIVATE)
        raise
    for folder in changed:
        _sync(folder)
    for folder in list(changed)[-1:]:
        _empty_the_drives_cache(folder)


def add_checksum(content: bytes) -> bytes:
    """Prefix the content with a line that holds its SHA-256."""
    return digest(content).encode() + b"\n" + content


def verify_checksum(file: bytes) -> bytes:
    """Check and remove the checksum line that `add_checksum` added. Raises ValueError if the file is damaged.

    The content is one line, so git's `core.autocrlf` changes only the end of the first.
    """
    checksum, _, content = file.partition(b"\n")
    if checksum.removesuffix(b"\r") != digest(content).encode():
        raise ValueError("its checksum is wrong")
    return content


def make_folder(path: Path) -> None:
    """Create a folder and its parents, and sync the folders that list them so that they survive a power cut."""
    for folder in _new_folder(path):
        _sync(folder)


def _new_folder(path: Path) -> list[Path]:
    """Create a folder and its parents, and return the folders that gained an entry."""
    new = list(takewhile(lambda folder: not folder.is_dir(), (path, *path.parents)))
    path.mkdir(parents=True, exist_ok=True)
    return [folder.parent for folder in new]


def rename(old: Path, new: Path) -> None:
    """Rename `old`, replacing any file at `new`. Retries, as Windows refuses while another program has either open."""
    deadline, pause = time.monotonic() + _RENAME_SECONDS, _FIRST_PAUSE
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
    with suppress(OSError):  # not every file system can sync a folder, or empty a drive's cache
        descriptor = os.open(path, os.O_RDONLY)
        try:
            (how or os.fsync)(descriptor)
        finally:
            os.close(descriptor)


def _empty_the_drives_cache(path: Path) -> None:
    """On macOS, `fsync` leaves the data in the drive's cache. One F_FULLFSYNC then writes all of that out."""
    if sys.platform == "darwin":
        import fcntl

        _sync(path, lambda descriptor: fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC))


def as_url(location: str | PathLike[str]) -> str | None:
    """Return the location as a URL, or None if it is a path. Restores the slash that `Path` removes from "://"."""
    text = os.fspath(location)
    if (found := _URL.match(text)) is None:
        return None
    if text.startswith("//", found.end()):
        return text
    return f"{found[0]}/{Path(text[found.end() :]).as_posix()}"


def refuse_url(out: str | PathLike[str]) -> None:
    if url := as_url(out):
        raise InputError(
            f"cannot write to {url}: a URL can only be read. Name a path on this machine, and upload from there."
        )

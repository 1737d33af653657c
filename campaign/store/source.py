"""Where a store's files are read from: a folder, a zip file or a URL."""

import io
import posixpath
import time
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from campaign.errors import InputError, WorkError
from campaign.store.disk.files import PRIVATE, as_url
from campaign.store.format.layout import METADATA

T = TypeVar("T")

_PAUSES = (0.05, 0.25, 1.0, 2.0)
"""Seconds to wait before each retry."""
_WEB = ("http://", "https://")


class DamagedError(WorkError):
    """Raised when a file of a store does not hold what was written to it."""


class UnreadableError(WorkError):
    """Raised when a file cannot be read from the disk or the network. The file itself may be intact."""


class Source(ABC):
    """Read access to a store's files by their names within it, such as ``M/50fps/ramp/fe/c.0.0.0.0``."""

    _shown: str
    _failures: type[Exception] = OSError

    def __str__(self) -> str:
        return self.place("")

    def place(self, name: str) -> str:
        """Return the full path or URL of a file in the store, for use in a message."""
        return f"{self._shown}/{name}" if name else self._shown

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """Return the file's content, or None if there is no such file."""

    @abstractmethod
    def names(self, folder: str) -> list[str] | None:
        """List a folder's entries, or return None if this source cannot list folders."""

    def has(self, name: str) -> bool:
        return self.read(name) is not None

    def _with_retries(self, name: str, fetch: Callable[[], T]) -> T | None:
        """Return what `fetch` reads for the file `name`, or None if the file is known to be absent.

        Other failures are tried again a few times, and then raise UnreadableError.
        """
        pauses = iter(_PAUSES)
        while True:
            try:
                return fetch()
            except (FileNotFoundError, NotADirectoryError):
                return None
            except InputError:
                raise
            except self._failures as error:
                if (pause := next(pauses, None)) is None:
                    reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
                    raise UnreadableError(
                        f"cannot read {self.place(name)}: {reason}. The file is left as it is. "
                        "Check the disk or the network and your read permission, then try again."
                    ) from None
                time.sleep(pause)


class Folder(Source):
    """A store in a local folder. This is the only source that can also be written."""

    def __init__(self, path: Path) -> None:
        """Read the store in the folder `path`. Messages show it as given, and a later `chdir` does not affect it."""
        self.path = path
        self._absolute = path.absolute()

    def place(self, name: str) -> str:
        return str(self.path / name)

    def read(self, name: str) -> bytes | None:
        return self._with_retries(name, (self._absolute / name).read_bytes)

    def names(self, folder: str) -> list[str]:
        return self._with_retries(folder, lambda: [path.name for path in (self._absolute / folder).iterdir()]) or []

    def has(self, name: str) -> bool:
        return self._with_retries(name, (self._absolute / name).stat) is not None


class _Mounted(Source):
    """A store that is read through fsspec, such as one in cloud storage. `top` is its path in that file system."""

    _failures = Exception  # each file system has its own exception types

    def __init__(self, shown: str, system: Any, top: str, *, can_list: bool = True) -> None:
        """Read a store at the path `top` in the fsspec file system `system`.

        `shown` is its address as messages give it. `can_list` is False if folders cannot be listed, as on the web.
        """
        self._shown = shown.rstrip("/")
        self._system = system
        self._top = top.rstrip("/")
        self._can_list = can_list

    def _path(self, name: str) -> str:
        return "/".join(filter(None, (self._top, name)))

    def read(self, name: str) -> bytes | None:
        return self._with_retries(name, lambda: bytes(self._system.cat_file(self._path(name))))

    def names(self, folder: str) -> list[str] | None:
        if not self._can_list:
            return None
        self._system.invalidate_cache()
        paths = self._with_retries(folder, lambda: self._system.ls(self._path(folder), detail=False)) or []
        return [posixpath.basename(path.rstrip("/")) for path in paths]


class _Zipped(Source):
    """A zip file that holds one store, at its top or in a folder."""

    _failures = Exception  # zipfile and each file system have their own exception types

    def __init__(self, shown: str, system: Any, path: str) -> None:
        """Open the zip file at `path` in the fsspec file system `system`, and index the files of the store in it.

        `shown` is its address as messages give it. Raises InputError if it is missing or holds several stores.
        """
        self._shown = shown
        self._system = system
        self._path = path
        if (archive := self._with_retries("", self._open)) is None:
            raise InputError(f"{shown} does not exist; name a store's folder or zip file")
        self._archive = archive
        members = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
        tops = _store_folders(members)
        if len(tops) > 1:
            raise InputError(f"{shown} holds {len(tops)} stores ({', '.join(tops)}); unzip it, and name one")
        top = tops[0] if tops else ""
        self._folders: dict[str, dict[str, zipfile.ZipInfo]] = {}
        for name, member in members.items():
            if name.startswith(top) and not name.endswith("/"):
                folder, _, file = name.removeprefix(top).rpartition("/")
                self._folders.setdefault(folder, {})[file] = member

    def __reduce__(self) -> tuple[Any, ...]:
        return _Zipped, (self._shown, self._system, self._path)

    def _open(self) -> zipfile.ZipFile:
        """Open the zip file, downloading all of it first if it is on the web. Raises InputError if it is broken."""
        on_web = self._shown.startswith(_WEB)  # not every web server can send part of a file
        file = io.BytesIO(self._system.cat_file(self._path)) if on_web else self._system.open(self._path)
        try:
            return zipfile.ZipFile(file)
        except zipfile.BadZipFile:
            raise InputError(f"{self._shown} is not a whole zip file; copy or download it again") from None

    def read(self, name: str) -> bytes | None:
        folder, _, file = name.rpartition("/")
        if (member := self._folders.get(folder, {}).get(file)) is None:
            return None
        return self._with_retries(name, lambda: self._archive.read(member))

    def names(self, folder: str) -> list[str]:
        return list(self._folders.get(folder, ()))


def _store_folders(file_names: Iterable[str]) -> list[str]:
    """Find the stores among a zip file's member names, and return each one's prefix: "" or a folder with its slash."""
    mark = f"{PRIVATE}/{METADATA}"
    prefixes = [name.removesuffix(mark) for name in file_names if f"/{name}".endswith(f"/{mark}")]
    return [prefix for prefix in prefixes if PRIVATE not in prefix.split("/")]


def open_source(location: str | PathLike[str], options: Mapping[str, Any] | None = None) -> Source:
    """Open a folder, a zip file or a URL for reading. For a URL, `options` are passed to fsspec."""
    path = Path(location)
    url = as_url(location)
    address = str(path) if url is None else url
    zipped = address.lower().endswith(".zip")
    if url is not None:
        without_query, _, _ = url.partition("?")
        zipped |= without_query.lower().endswith(".zip")
    if url is None and (path.is_dir() or not zipped):
        return Folder(path)

    import fsspec

    if url is None:
        return _Zipped(address, fsspec.filesystem("file"), str(path.absolute()))
    try:
        system, top = fsspec.url_to_fs(url, **(options or {}))
    except ImportError as error:
        raise InputError(f"cannot open {url}: {error}. Add that package with pip, or download the store.") from None
    except Exception as error:  # each file system has its own exception types
        raise InputError(f"cannot open {url}: {error}. Check the address, or download the store.") from None
    if zipped and not url.startswith("zip://"):
        return _Zipped(url, system, top)
    return _Mounted(url, system, top, can_list=not url.startswith(_WEB))

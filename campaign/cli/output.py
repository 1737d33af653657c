"""Standard output, and the files that commands write."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rich.console import Console

from campaign.errors import InputError
from campaign.store.disk.files import refuse_url, rename

_FILE_WIDTH = 120


def console_for(file: IO[str] | None = None, width: int | None = None) -> Console:
    """Users' text is never read as markup."""
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def as_text(show: Callable[[Console], None]) -> str:
    """What `show` would print, for a file."""
    show(console_for(buffer := io.StringIO(), _FILE_WIDTH))
    return buffer.getvalue()


def format_of(out: Path | None, by_suffix: Mapping[str, str]) -> str:
    """The format that an output's name asks for."""
    if (form := by_suffix.get(out.suffix.lower() if out else "")) is None:
        raise InputError(f"--out {out}: end its name in {', '.join(filter(None, by_suffix))}, or give --format")
    return form


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which then takes `path`'s place. A failure leaves an earlier file as it was."""
    with writable(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout; a folder raises by itself
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        target = path.resolve()
        partial = target.with_name(f".{os.getpid()}-{path.name}")
        try:
            yield partial
            rename(partial, target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def writable(path: Path) -> Iterator[None]:
    refuse_url(path)
    try:
        yield
    except OSError as error:
        way_out = "name another place"
        if isinstance(error, PermissionError):
            way_out = "close any program that has it open, or name another place"
        raise InputError(f"cannot write {path}: {error.strerror or error}; {way_out}") from None


def print_document(text: str) -> None:
    """To a file or a pipe it goes as UTF-8, as with --out. Windows would use a code page, which lacks most letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    sys.stdout.write(text)

"""Standard output, and the files that commands write."""

import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rich.console import Console

from campaign.errors import InputError
from campaign.store.disk.files import refuse_url, rename

_FILE_WIDTH = 120


def console_for(file: IO[str] | None = None, width: int | None = None) -> Console:
    """Return a console that does not interpret users' text as markup."""
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def as_text(show: Callable[[Console], None]) -> str:
    """Return what `show` prints, at a fixed width for a file."""
    show(console_for(buffer := io.StringIO(), _FILE_WIDTH))
    return buffer.getvalue()


def format_from_suffix(out: Path | None, by_suffix: Mapping[str, str]) -> str:
    if (form := by_suffix.get(out.suffix.lower() if out else "")) is None:
        raise InputError(f"--out {out}: end its name in {', '.join(filter(None, by_suffix))}, or give --format")
    return form


def check_suffix(out: Path, suffixes: Sequence[str]) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out {out}: its name must end in one of {', '.join(suffixes)}")


def names_file(spec_text: str, path: Path) -> bool:
    """Tell whether a spec's text names a file, in any folder."""
    return bool(re.search(rf"[\"'/\\]{re.escape(path.name)}[\"':]", spec_text))


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, "utf-8")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` on success. On failure, an existing file is unchanged."""
    with writable(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout; writing to a folder raises OSError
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
        advice = "name another place"
        if isinstance(error, PermissionError):
            advice = "close any program that has it open, or name another place"
        raise InputError(f"cannot write {path}: {error.strerror or error}; {advice}") from None


def print_document(text: str) -> None:
    """Print `text`, as UTF-8 if the output is a file or pipe. Windows' default code page lacks most letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    sys.stdout.write(text)

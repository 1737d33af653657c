"""Printing to standard output, and writing the commands' output files safely."""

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
    """Call `show` with a console of a fixed width, and return what it printed, for writing to a file."""
    buffer = io.StringIO()
    show(console_for(buffer, _FILE_WIDTH))
    return buffer.getvalue()


def format_from_suffix(out: Path | None, by_suffix: Mapping[str, str]) -> str:
    """Return the format that `by_suffix` gives for the suffix of the file `out`. Raises InputError if it gives none.

    If `out` is None, the suffix is taken to be "".
    """
    suffix = out.suffix.lower() if out else ""
    if suffix not in by_suffix:
        raise InputError(f"--out {out}: end its name in {', '.join(filter(None, by_suffix))}, or give --format")
    return by_suffix[suffix]


def check_suffix(out: Path, suffixes: Sequence[str]) -> None:
    """Raise InputError unless the name of the file for --out ends in one of the suffixes."""
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out {out}: its name must end in one of {', '.join(suffixes)}")


def names_file(spec_text: str, path: Path) -> bool:
    """Tell whether a spec's text refers to a file with the same name as `path`, in any folder."""
    return bool(re.search(rf"[\"'/\\]{re.escape(path.name)}[\"':]", spec_text))


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file in one step, so that a failure leaves any existing file unchanged."""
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
    """Refuse a URL as a place to write, and turn an OSError in the `with` block into an InputError with advice."""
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

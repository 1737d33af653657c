"""Standard output, and the files that commands write."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rich.console import Console

from campaign.errors import InputError


def screen(file: IO[str] | None = None, width: int | None = None) -> Console:
    """Users' text is never read as markup."""
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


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
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def writable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}; name another place") from None

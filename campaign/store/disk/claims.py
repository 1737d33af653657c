"""A writer's claim on a store: a small file, which every host sees even where locks hold on one node only."""

import os
import platform
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from pydantic import BaseModel

from campaign.errors import WorkError

BEAT_SECONDS = 2.0

_PREFIX = "claim-"
_held: dict[Path, Path] = {}
"""This process's claims, by the folder that each lies in."""


class Claim(BaseModel, frozen=True):
    host: str
    process: int
    beat: float
    """When the writer last showed that it is alive, by its own clock."""

    def __str__(self) -> str:
        return f"process {self.process} on {self.host}"

    @property
    def is_local(self) -> bool:
        return self.host == platform.node()

    @property
    def has_ended(self) -> bool:
        """False where that cannot be told from this host."""
        if not self.is_local:
            return False
        try:
            process = psutil.Process(self.process)
            number_reused = process.create_time() > self.beat + BEAT_SECONDS
            return bool(number_reused or process.status() == psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return True
        except psutil.Error:
            return False


def claims_in(folder: Path) -> dict[Path, Claim | None]:
    """None stands for one that is being written, or whose writer was killed just then."""
    claims: dict[Path, Claim | None] = {}
    for file in folder.iterdir():
        if file.name.startswith(_PREFIX):
            try:
                claims[file] = Claim.model_validate_json(file.read_bytes())
            except FileNotFoundError:
                continue
            except ValueError:
                claims[file] = None
    return claims


@contextmanager
def claiming(folder: Path) -> Iterator[Path]:
    """Put this process's claim in the folder, and keep it fresh."""
    folder, done = folder.absolute(), threading.Event()
    file = folder / f"{_PREFIX}{uuid.uuid4().hex}"

    def keep_fresh() -> None:
        while not done.wait(BEAT_SECONDS):
            with suppress(OSError):
                _write(file, "r+b")  # never makes the file again once another writer has removed it

    beating = threading.Thread(target=keep_fresh, daemon=True)
    beating.start()
    try:
        _write(file, "xb")
        yield file
    finally:
        done.set()
        beating.join()
        with suppress(OSError):
            file.unlink()


@contextmanager
def holding(file: Path) -> Iterator[None]:
    """While this lasts, `confirm_claim` looks for the file."""
    _held[file.parent] = file
    try:
        yield
    finally:
        _held.pop(file.parent, None)


def confirm_claim(folder: Path) -> None:
    """Stop a writer that was paused for so long that another has taken its place."""
    if file := _held.get(folder.absolute()):
        try:
            file.open("rb").close()  # NFS answers a stat from its cache, but not an open
        except FileNotFoundError:
            raise WorkError(
                f"another run took over {folder.parent} while this one was paused or cut off, so this one stops. "
                "Nothing stored is lost. Submit again once that run has ended."
            ) from None


def _write(file: Path, mode: str) -> None:
    claim = Claim(host=platform.node(), process=os.getpid(), beat=time.time())
    with file.open(mode) as stream:
        stream.write(claim.model_dump_json().encode())
        stream.truncate()

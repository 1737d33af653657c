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
"""This process's claim files, by folder."""


class Claim(BaseModel, frozen=True):
    """The content of a claim file: which process on which host is writing to a store, and when it was last alive."""

    host: str
    process: int
    beat: float
    """The time of the writer's last heartbeat, by its own clock."""

    def __str__(self) -> str:
        return f"process {self.process} on {self.host}"

    @property
    def is_local(self) -> bool:
        return self.host == platform.node()

    @property
    def has_ended(self) -> bool:
        """Whether the writer's process is known to have ended. Always False for a process on another host."""
        if not self.is_local:
            return False
        try:
            process = psutil.Process(self.process)
            pid_reused = process.create_time() > self.beat + BEAT_SECONDS
            return bool(pid_reused or process.status() == psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return True
        except psutil.Error:
            return False


def claims_in(folder: Path) -> dict[Path, Claim | None]:
    """Read the claim files in a folder. A file that is only partly written gives None."""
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
    """Keep a file in the folder that says that this process is writing, while the context is open. Yield its path.

    A thread rewrites the file every BEAT_SECONDS, so that other hosts can see that the writer is alive.
    """
    done = threading.Event()
    file = folder.absolute() / f"{_PREFIX}{uuid.uuid4().hex}"

    def send_heartbeats() -> None:
        while not done.wait(BEAT_SECONDS):
            with suppress(OSError):
                _write_claim(file, "r+b")  # never makes the file again once another writer has removed it

    heartbeat = threading.Thread(target=send_heartbeats, daemon=True)
    heartbeat.start()
    try:
        _write_claim(file, "xb")
        yield file
    finally:
        done.set()
        heartbeat.join()
        with suppress(OSError):
            file.unlink()


@contextmanager
def holding(file: Path) -> Iterator[None]:
    """Register `file` as this process's claim on a store while the context is open, for `confirm_claim` to check."""
    _held[file.parent] = file
    try:
        yield
    finally:
        _held.pop(file.parent, None)


def confirm_claim(folder: Path) -> None:
    """Raise WorkError if another writer has taken over the store, as happens after this process has paused for long.

    That writer will have removed this process's claim file, which marks it as the store's writer, from `folder`.
    """
    if file := _held.get(folder.absolute()):
        try:
            file.open("rb").close()  # NFS answers a stat from its cache, but not an open
        except FileNotFoundError:
            raise WorkError(
                f"another run took over {folder.parent} while this one was paused or cut off, so this one stops. "
                "Nothing stored is lost. Submit again once that run has ended."
            ) from None


def _write_claim(file: Path, mode: str) -> None:
    """Write this process's host, id and the present time to its claim file, which is opened with `mode`."""
    claim = Claim(host=platform.node(), process=os.getpid(), beat=time.time())
    with file.open(mode) as stream:
        stream.write(claim.model_dump_json().encode())
        stream.truncate()

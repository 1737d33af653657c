"""The lock that allows one writer per store. It works on any file system, and needs no clean-up after a kill.

The operating system's lock is fast and reliable, but NFS and Lustre may hold it on one node only, or lack it. So a
writer also leaves a claim, which is a small file that names it, and only then looks for the claims of others. Of two
writers that start together, at least one sees the other.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from campaign.errors import InputError, Say, option
from campaign.store.disk.claims import Claim, claiming, claims_in, holding
from campaign.store.disk.files import PRIVATE

SILENCE_SECONDS = 30.0
"""A writer counts as dead if its claim is unchanged for this long. Different hosts' clocks are not compared."""
_POLL_SECONDS = 0.1
_RELEASE_SECONDS = 1.0
"""The time allowed for a process that was just killed to release its lock."""


@contextmanager
def locked(root: Path, say: Say) -> Iterator[None]:
    """Hold the right to write to the store at `root` while the context is open.

    Raises InputError if another process is writing to it.
    """
    with _system_lock(root) as alone_on_host, claiming(root / PRIVATE) as own_claim:
        _remove_stale_claims(root, own_claim, say, alone_on_host=alone_on_host)
        with holding(own_claim):
            yield


def writer_of(root: Path) -> str | None:
    """Name the process that is writing to the store now, or return None."""
    with suppress(OSError):
        for claim in filter(None, claims_in(root / PRIVATE).values()):
            fresh = time.time() - claim.beat < SILENCE_SECONDS
            if not claim.has_ended and (claim.is_local or fresh):
                return str(claim)
    return None


def _locked_error(root: Path, writer: Claim | str | None) -> InputError:
    return InputError(
        f"{root} is locked: {writer or 'another process'} is writing to it. "
        f"Wait for that run, stop it, or use another {option('out')}."
    )


@contextmanager
def _system_lock(root: Path) -> Iterator[bool]:
    """Hold the operating system's lock on the store. Yields True, or False if the file system has no locks.

    Raises InputError if another process has the lock.
    """
    with (root / PRIVATE / "lock").open("ab") as file:
        deadline = time.monotonic() + _RELEASE_SECONDS
        while True:
            try:
                taken = _try_lock(file.fileno())
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    writer = next(iter(claims_in(root / PRIVATE).values()), None)
                    raise _locked_error(root, writer) from None
                time.sleep(_POLL_SECONDS)
        yield taken


def _try_lock(descriptor: int) -> bool:
    """Lock an open file and return True, or return False if its file system has no locks.

    Raises BlockingIOError if another process has the lock.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except PermissionError:
                raise BlockingIOError from None
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:  # a file system without locks
        return False
    return True


def _remove_stale_claims(root: Path, own_claim: Path, say: Say, *, alone_on_host: bool) -> None:
    """Remove the claim files, by which writers announce themselves, that dead writers left in a store.

    A claim whose writer may be alive is watched for a while. Raises InputError as soon as that writer updates it.
    `alone_on_host` says that the operating system's lock rules out other writers on this host.
    """
    unresolved: dict[Path, Claim | None] = {}
    for file, claim in claims_in(own_claim.parent).items():
        if file == own_claim:
            continue
        if claim and (claim.has_ended or (claim.is_local and alone_on_host)):
            file.unlink(missing_ok=True)
        else:
            unresolved[file] = claim
    if not unresolved:
        return
    writer = next(iter(unresolved.values())) or "another process"
    say(f"{root} was in use by {writer}. Waiting up to {SILENCE_SECONDS:g} s to see whether it still is.")
    deadline = time.monotonic() + SILENCE_SECONDS
    while unresolved and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        now = claims_in(own_claim.parent)
        unresolved = {file: claim for file, claim in unresolved.items() if file in now}
        for file, claim in unresolved.items():
            if now[file] != claim:
                raise _locked_error(root, now[file] or claim)
    for file in unresolved:
        file.unlink(missing_ok=True)

"""Room for the files and sockets that each worker keeps open in the submitter. macOS allows only 256 by default."""

import sys
from contextlib import suppress

import psutil

from campaign.errors import Say, WorkError, option

_FILES_PER_WORKER = 16
_SPARE_FILES = 32
"""For the scheduler, the client and the store."""


def workers_that_fit(wanted: int, say: Say) -> int:
    """Return how many local workers to start: all that are wanted, unless the system allows too few open files."""
    fitting = make_room_for(wanted)
    if fitting >= wanted:
        return wanted
    way_out = f"Raise `ulimit -n` to {_files_needed(wanted)}"
    if fitting < 1:
        raise WorkError(
            f"this process may open too few files to start a worker. {way_out}, or compute in this process with "
            f"{option('workers', 0)}."
        )
    say(
        f"Starting {fitting} of {wanted} workers, since this process may open too few files for more. "
        f"{way_out}, or lower {option('workers')}."
    )
    return fitting


def make_room_for(workers: int) -> int:
    """Raise this process's limit on open files as far as the workers need, and return how many workers it allows.

    The soft limit is raised, as far as the system lets it be.
    """
    if sys.platform == "win32":
        return workers
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = _files_needed(workers)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return workers
    raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    with suppress(ValueError, OSError):  # macOS has a ceiling below its hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    return (soft - _files_needed(0)) // _FILES_PER_WORKER


def _files_needed(workers: int) -> int:
    """Return how many files this process must be able to open to serve the workers, with those that are open now."""
    return int(psutil.Process().num_fds()) + _SPARE_FILES + _FILES_PER_WORKER * workers

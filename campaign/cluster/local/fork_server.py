"""A process that imports what workers need, once, while the submitter is still getting ready.

Local workers are then forked from it, and are at work within milliseconds. Only the command line has one: it
lasts as long as its parent, and would give a later campaign of a notebook the environment of the first. It is
for Linux alone, since Windows cannot fork and the system libraries of macOS are not safe to fork.
"""

import json
import os
import sys
from collections.abc import Mapping
from typing import Literal

from campaign.cluster.interrupts import signals_blocked_for_children, uninterrupted
from campaign.plugins.process.threads import ONE_THREAD

_TO_RESTORE = "CAMPAIGN_ENVIRONMENT_TO_RESTORE"

_start_method: Literal["spawn", "forkserver"] = "spawn"


def start_method() -> str:
    """Return the `multiprocessing` start method for local workers."""
    return _start_method


def start_fork_server() -> None:
    """Start the fork server without waiting for it. Where that is impossible, workers are spawned instead."""
    global _start_method
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    # By default the server would import from the current folder, where the user may have a yaml.py.
    search_path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    own_search_path = json.dumps({name: os.environ.get(name) for name in search_path})
    same_hashes = {"PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED", "6640")}  # as Dask starts its workers
    environment = ONE_THREAD | same_hashes | search_path | {_TO_RESTORE: own_search_path}
    before = {name: os.environ.get(name) for name in environment}
    forkserver.set_forkserver_preload(["campaign.cluster.local.fork_preload"])
    try:
        _set_environment(environment)
        with uninterrupted(), signals_blocked_for_children():
            forkserver.ensure_running()
    except OSError:  # as when the temporary folder cannot hold a socket
        return
    finally:
        _set_environment(before)
    _start_method = "forkserver"


def restore_search_path() -> None:
    """Restore the command's own Python search path variables in the fork server, for users' code to see."""
    _set_environment(json.loads(os.environ.pop(_TO_RESTORE, "{}")))


def _set_environment(values: Mapping[str, str | None]) -> None:
    """Set environment variables of this process. A value of None removes its variable."""
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value

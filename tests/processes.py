"""Real schedulers, workers and submitters on loopback, for tests and for the soak to kill."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tests.helpers import COMMAND

# The command, but it kills itself just before its Nth replacement of a file, that is, in the middle of a write.
_DIES_WRITING = """
import os, pathlib, sys
from campaign.cli.app import main
left, replace = [int(sys.argv.pop(1))], pathlib.Path.replace
def dying(self, target):
    left[0] -= 1
    if left[0] < 0:
        os.kill(os.getpid(), 9)
    return replace(self, target)
pathlib.Path.replace = dying
main()
"""


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)
    return found


def has_results(store):
    return any(store.glob("*/*/*/status/c.*"))


def kill(process):
    """kill -9, of it and all that it started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def start_submit(*arguments, dies_at_write=None, hang_up=signal.SIG_DFL, **options):
    def own_signals():  # a background job would pass on that it ignores Ctrl-C, and nohup that it ignores a hang-up
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, hang_up)

    command = COMMAND if dies_at_write is None else [sys.executable, "-c", _DIES_WRITING, str(dies_at_write)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    options["preexec_fn"] = own_signals
    return subprocess.Popen([*command, "submit", *map(str, arguments)], start_new_session=True, **pipes | options)


class Cluster:
    """`dask scheduler` and `dask worker` processes, in a folder away from the user's."""

    def __init__(self, folder, workers=0, host="127.0.0.1", prefix=(), options=()):
        self.folder, self.file, self.workers = Path(folder), Path(folder, "scheduler.json"), []
        self.folder.mkdir(exist_ok=True)
        self.file.unlink(missing_ok=True)
        listening = ["--host", host, "--port", "0", "--scheduler-file", self.file, *options]
        self.scheduler = self._start(prefix, "scheduler", *listening)
        self.address = wait_for(self._read_address)
        for _ in range(workers):
            self.add_worker()

    def _read_address(self):
        with suppress(OSError, ValueError):
            return json.loads(self.file.read_text())["address"]

    def _start(self, prefix, *arguments, **environment):
        command = [
            *prefix,
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | environment
        return subprocess.Popen(command, cwd=self.folder, env=environment, start_new_session=True, **quiet)

    def add_worker(self, *options, host="127.0.0.1", prefix=(), nanny=False, **environment):
        options = ["--host", host, "--nthreads", "1", "--nanny" if nanny else "--no-nanny", *options]
        self.workers.append(self._start(prefix, "worker", self.address, *options, **environment))
        return self.workers[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in (*self.workers, self.scheduler):
            kill(process)

"""Starting a program so that neither it nor any that it starts outlives the worker, even one that is killed."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_CREATE_SUSPENDED = 0x4
_WINDOWS_CRASHES = {
    0xC0000005: "Access violation",
    0xC000001D: "Illegal instruction",
    0xC0000094: "Integer division by zero",
    0xC00000FD: "Stack overflow",
    0xC0000374: "Heap corruption",
    0xC0000409: "Aborted",
}

if sys.platform == "win32":
    import psutil

    from campaign.plugins.process.windows_job import Job

    # It waits until it is in the job, so that it can start nothing outside.
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP | _CREATE_SUSPENDED

    class _Watchdog(Job):
        """A Windows job object that takes in the suspended process `pid`, and then lets it run."""

        def __init__(self, pid: int) -> None:
            super().__init__(pid)
            psutil.Process(pid).resume()

else:
    _CREATION_FLAGS = 0

    class _Watchdog:
        """A shell that waits on a pipe from the worker, and kills the process group when that pipe closes."""

        def __init__(self, pid: int) -> None:
            """Start the shell, to guard the process group whose leader is `pid`."""
            self._group = pid
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", f"read line; kill -s KILL -- -{pid}"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

        def end(self) -> None:
            with suppress(OSError):
                os.killpg(self._group, signal.SIGKILL)
            with self._shell:
                self._shell.kill()


def describe_ending(status: int) -> str:
    """Describe how a process ended, from its exit status, as in "crashed: Segmentation fault (SIGSEGV)"."""
    if status in _WINDOWS_CRASHES:
        return f"crashed: {_WINDOWS_CRASHES[status]} (0x{status:X})"
    if status >= 0:
        return f"ended its process with status {status}"
    name = {known.value: known.name for known in signal.Signals}.get(-status, f"signal {-status}")
    if name == "SIGKILL":
        return "was killed (SIGKILL), as the system does when memory runs out"
    return f"crashed: {signal.strsignal(-status)} ({name})"


class ProcessTree:
    """A program and all the processes that it starts. They are killed together, at the latest when this process ends.

    Ctrl-C does not reach them, since only the process that submitted the campaign should handle it.
    """

    def __init__(self, command: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
        """Start `command` in `folder`, with pipes for its input and output, and a watchdog that kills it if we die."""
        self.root = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=folder,
            env=environment,
            start_new_session=True,
            creationflags=_CREATION_FLAGS,
        )
        self._watchdog: _Watchdog | None = _Watchdog(self.root.pid)

    def kill(self) -> None:
        assert self.root.stdin
        watchdog, self._watchdog = self._watchdog, None
        if watchdog:
            watchdog.end()
        self.root.kill()
        self.root.wait()
        with suppress(OSError):
            self.root.stdin.close()

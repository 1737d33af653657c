"""Printing the source line that emulated code has reached, when the worker stops this process at the time limit.

Python would run a signal's handler only after the emulator had returned, which hung code never does. So a separate
thread waits for the signal, and stops the emulator.
"""

import os
import signal
import sys
import threading

from campaign.plugins.c.target import faults
from campaign.plugins.c.target.machine import Machine

_latest: list[Machine] = []
_asked = threading.Event()


def watch(machine: Machine) -> None:
    """Register the emulated machine that is about to run, so that SIGTERM stops it.

    The first call starts the thread that waits for that signal, except on Windows.
    """
    if not _latest and sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        threading.Thread(target=_stop_on_signal, daemon=True).start()
    _latest[:] = [machine]


def _stop_on_signal() -> None:
    """Wait for SIGTERM, then note that it came and stop the emulator that is running."""
    signal.sigwait({signal.SIGTERM})
    _asked.set()
    _latest[0].emulator.emu_stop()


def end_if_asked(machine: Machine) -> None:
    """If SIGTERM has stopped the emulated machine, print the source line that it was at, and end this process."""
    if _asked.is_set():
        print(*faults.source_lines(machine), sep="\n", flush=True)
        os._exit(1)

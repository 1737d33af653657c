"""Interruptions of the submitter: signals that stop a run, and pauses that must not count as waiting."""

import errno
import io
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any, TextIO

_LONGEST_STEP = 2.0
"""The most seconds that count between two clock readings. Any more is treated as a pause."""


class AwakeClock:
    """A stopwatch that leaves out pauses such as Ctrl-Z or system sleep. Read it at least every 2 s."""

    def __init__(self) -> None:
        self._last_reading = time.monotonic()
        self._seconds = 0.0

    def now(self) -> float:
        """Return the seconds since the clock was made, without the time for which the process was suspended."""
        reading = time.monotonic()
        self._seconds += min(reading - self._last_reading, _LONGEST_STEP)
        self._last_reading = reading
        return self._seconds


if sys.platform == "win32":
    _STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    _STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class _Terminal(io.FileIO):
    """A terminal's file that discards what is written once the terminal has closed, instead of raising an error."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return len(data)


def outliving_terminal(stream: TextIO) -> TextIO:
    """Wrap a terminal's output stream so that writing raises no error after the terminal has closed.

    The text is then dropped. A stream that is no terminal is returned as it is.
    """
    if sys.platform == "win32" or not (stream and stream.isatty()):
        return stream
    terminal = io.BufferedWriter(_Terminal(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(terminal, stream.encoding, stream.errors, line_buffering=True)


def handle_stop_signals() -> None:
    """Handle `kill` and a closed terminal like Ctrl-C, which stores the results and cancels the batch jobs."""

    def hang_up(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)  # both the shell and the kernel send it
        raise KeyboardInterrupt

    for stop in _STOP_SIGNALS:
        if signal.getsignal(stop) == signal.SIG_DFL:  # what nohup ignores stays ignored
            signal.signal(stop, hang_up if stop.name == "SIGHUP" else signal.default_int_handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Defer stop signals until the block ends, since a half-started or half-closed cluster leaves jobs behind.

    A second Ctrl-C acts at once, in case the block hangs.
    """
    if threading.current_thread() is not threading.main_thread():  # where no signal is raised
        yield
        return
    handlers = {}
    for stop in _STOP_SIGNALS:
        handler = signal.getsignal(stop)
        if callable(handler):
            handlers[int(stop)] = handler
    received: list[int] = []

    def defer(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            received.clear()
            handlers[number](number, frame)
        received.append(number)

    def raise_deferred() -> None:
        if received:
            signal.raise_signal(received[0])

    with ExitStack() as stack:
        stack.callback(raise_deferred)
        for number, handler in handlers.items():
            signal.signal(number, defer)
            stack.callback(signal.signal, number, handler)
        yield


@contextmanager
def signals_blocked_for_children() -> Iterator[None]:
    """Block the terminal's signals for child processes, so that only the submitter acts on them.

    Threads started in this block inherit its signal mask, and so does every process that they ever start.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        resource_tracker.ensure_running()  # now, since starting it unblocks SIGINT
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

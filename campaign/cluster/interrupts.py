"""Interruptions of the submitter: signals that stop a run, and pauses that must not count as waiting."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_LONGEST_STEP = 2.0
"""Seconds. Of a longer gap between two readings, the rest is taken for a pause."""


class AwakeClock:
    """Seconds since it was made, without pauses such as Ctrl-Z or a closed lid. Read it at least every 2 s."""

    def __init__(self) -> None:
        self._last_reading, self._seconds = time.monotonic(), 0.0

    def now(self) -> float:
        reading = time.monotonic()
        self._seconds += min(reading - self._last_reading, _LONGEST_STEP)
        self._last_reading = reading
        return self._seconds


if sys.platform == "win32":
    _STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    _STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def treat_stops_as_ctrl_c() -> None:
    """So that `kill` or a closed terminal also stores the results and cancels the batch jobs."""
    terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]

    def hang_up(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)  # both the shell and the kernel send it
        for descriptor in terminals:  # writing to a closed terminal raises
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        raise KeyboardInterrupt

    for stop in _STOPS:
        if signal.getsignal(stop) == signal.SIG_DFL:  # what nohup ignores stays ignored
            signal.signal(stop, hang_up if stop.name == "SIGHUP" else signal.default_int_handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a stop until the block ends: a cluster that is half started or half closed leaves jobs behind.

    A second Ctrl-C acts at once, in case the block hangs.
    """
    if threading.current_thread() is not threading.main_thread():  # where no signal is raised
        yield
        return
    handlers = {int(stop): handler for stop in _STOPS if callable(handler := signal.getsignal(stop))}
    received: list[int] = []

    def put_off(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            received.clear()
            handlers[number](number, frame)
        received.append(number)

    def act() -> None:
        if received:
            signal.raise_signal(received[0])

    with ExitStack() as stack:
        stack.callback(act)
        for number, handler in handlers.items():
            signal.signal(number, put_off)
            stack.callback(signal.signal, number, handler)
        yield


@contextmanager
def children_shielded() -> Iterator[None]:
    """A terminal signals all its processes, but the submitter alone should act, and then stop the others.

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

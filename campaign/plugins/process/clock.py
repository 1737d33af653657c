"""The clocks that time an estimator.

Windows counts CPU time in ticks of 15.6 ms, longer than most calls, which would read as 0. So there the
time that passes stands in for it.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _SetUp(threading.local):
    """The seconds that each thread has spent loading or resetting users' code."""

    seconds = 0.0


_set_up = _SetUp()


def thread_seconds() -> float:
    """Return this thread's CPU time (s). On Windows, whose CPU clock is too coarse, return elapsed time."""
    return time.perf_counter() if sys.platform == "win32" else time.thread_time()


def process_seconds() -> float:
    """Return this process's CPU time (s). On Windows, whose CPU clock is too coarse, return elapsed time."""
    return time.perf_counter() if sys.platform == "win32" else time.process_time()


@contextmanager
def setting_up() -> Iterator[None]:
    """Leave the time of the `with` block out of an estimator's measured cost.

    It is for loading or resetting a user's code.
    """
    began = thread_seconds()
    yield
    _set_up.seconds += thread_seconds() - began


def without_set_up(clock: Callable[[], float]) -> float:
    """Return the reading of `clock` (s), less the time that this thread has spent loading or resetting users' code."""
    return clock() - _set_up.seconds

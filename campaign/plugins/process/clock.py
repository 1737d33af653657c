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
    seconds = 0.0


_set_up = _SetUp()


def thread_seconds() -> float:
    return time.perf_counter() if sys.platform == "win32" else time.thread_time()


def process_seconds() -> float:
    return time.perf_counter() if sys.platform == "win32" else time.process_time()


@contextmanager
def setting_up() -> Iterator[None]:
    """Mark a block that loads or resets a user's code for a trial, which is no part of the cost of an estimate."""
    began = thread_seconds()
    yield
    _set_up.seconds += thread_seconds() - began


def without_set_up(clock: Callable[[], float]) -> float:
    """Read a clock that stands still while this thread is `setting_up`."""
    return clock() - _set_up.seconds

"""Preloaded by the workers of a local cluster."""

import signal
from typing import Any


def dask_setup(worker: Any) -> None:
    """Ctrl-C reaches every process on the terminal. Windows has no signal mask to keep it from these."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

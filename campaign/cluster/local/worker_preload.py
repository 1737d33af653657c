"""The set-up that each worker of a local cluster runs when it starts."""

import signal
from typing import Any


def dask_setup(worker: Any) -> None:
    """Ignore Ctrl-C, which the submitter handles. Windows has no signal mask to block it with."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

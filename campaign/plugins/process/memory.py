"""Keeping a memory leak in a user's code within bounds.

The process's memory is measured between requests, when it holds no temporary arrays. A process that has grown by
more than `ALLOWANCE` is replaced by a new one, and no result is lost. So that a single request cannot leak far more
than that, the first request has only one record. Later requests double in size only while little memory leaks.
"""

from contextlib import suppress

import psutil

ALLOWANCE = 256 * 2**20
"""Bytes that a process may gain, beyond what loading the code and its first record took."""
LEAST_FREE = 400 * 2**20
"""With fewer bytes than this available, the machine is running out."""


class MemoryWatch:
    """A watch on the memory of a process that runs a user's code.

    It detects a leak, and keeps requests small while one lasts.
    """

    def __init__(self, pid: int) -> None:
        """Start to watch the memory of the process `pid`, which runs a user's code, and of its child processes."""
        self._pid = pid
        self._family: list[psutil.Process] = []
        """The process and all its descendants."""
        # The bytes that they held after the latest request, and the bytes that they have gained over all requests.
        self._held = self._leaked = 0
        self._safe_samples: dict[str, int] = {}
        """For each way of calling the code, as JSON: how many samples the next request to run it may have."""

    def _find_family(self) -> None:
        """Find the watched process and all its descendants.

        The process itself may only launch the one that does the work, as Python does in a Windows virtual environment.
        """
        with suppress(psutil.Error):
            process = psutil.Process(self._pid)
            self._family = [process, *process.children(recursive=True)]

    def _resident_bytes(self) -> int:
        """Return the bytes of physical memory that the watched process and its descendants hold."""
        held = 0
        for process in self._family:
            with suppress(psutil.Error):
                held += process.memory_info().rss
        return held

    def records_to_send(self, call_key: str, samples_per_record: int) -> int:
        """Return how many records the next request may have without leaking too much memory: at least one.

        `call_key` identifies the way in which the code is called.
        """
        return max(1, self._safe_samples.get(call_key, 0) // samples_per_record)

    def note_request(self, call_key: str, samples: int) -> None:
        """Measure the process's memory after a request of `samples` samples, and set how large the next request may be.

        That size doubles while little memory is gained, and otherwise halves. It is kept for each way of calling the
        code, which `call_key` identifies. Call this whether or not the code succeeded.
        """
        if call_key not in self._safe_samples:  # what loading the code and its first record took is no leak
            self._find_family()
            self._held = self._resident_bytes()
            self._safe_samples[call_key] = samples
            return
        before = self._held
        self._held = self._resident_bytes()
        gained = self._held - before
        self._leaked += gained
        if gained < ALLOWANCE / 4:
            self._safe_samples[call_key] = max(self._safe_samples[call_key], 2 * samples)
        else:
            self._safe_samples[call_key] = samples // 2

    @property
    def has_leaked(self) -> bool:
        return self._leaked > ALLOWANCE

    def runaway_bytes(self) -> int | None:
        """Return the bytes that the process has gained in this request if it must be stopped for that, and else None.

        It must be stopped if it has gained more than `ALLOWANCE` bytes while the machine is short of memory.
        """
        if psutil.virtual_memory().available >= LEAST_FREE:
            return None
        self._find_family()
        gained = self._resident_bytes() - self._held
        return gained if gained > ALLOWANCE else None

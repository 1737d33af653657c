"""The submitter's link to a Dask scheduler, which is made anew when it drops.

A Dask client reconnects by itself, but not reliably. It can stay "connecting" for ever. And it keeps its name, so a
scheduler that notices the drop late forgets the new connection along with the old. So a new client takes its place.
"""

import time
from contextlib import suppress
from typing import Any

from distributed import Client

_RECONNECT_SECONDS = 30.0
_ATTEMPT_SECONDS = 5.0
_PAUSE_SECONDS = 0.5
_CLOSE_SECONDS = 2.0


class Link:
    """Holds the Dask client that is in use, notices when its connection drops, and replaces it with a new one."""

    def __init__(self, client: Any) -> None:
        """Start with the caller's Dask `client`, which this object never closes."""
        self.client = self._given = client
        self.address: str = client.scheduler.address
        self._stream = client.scheduler_comm
        """The client's present connection. If the client later has another, this one has dropped."""

    @property
    def is_closed(self) -> bool:
        """Whether the client has ended, as when its owner or its cluster closed it."""
        return self.client.status not in ("running", "connecting")

    @property
    def has_dropped(self) -> bool:
        """Whether the client has lost its connection. Dask then cancels all its tasks."""
        return self._stream is None or self.client.scheduler_comm is not self._stream

    def reconnect(self) -> bool:
        """Replace the client with a new one on the same event loop. Return False if the scheduler does not answer."""
        deadline = time.monotonic() + _RECONNECT_SECONDS
        while (seconds_left := deadline - time.monotonic()) > 0:
            try:
                new: Any = Client(
                    self.address,
                    loop=self._given.loop,
                    security=self._given.security,
                    timeout=min(seconds_left, _ATTEMPT_SECONDS),
                    set_as_default=False,
                )
            except Exception:  # Dask raises many kinds for a connection that is refused or cut
                time.sleep(_PAUSE_SECONDS)
                continue
            self.close()
            self.client, self._stream = new, new.scheduler_comm
            return True
        return False

    def close(self) -> None:
        """Close the client if it was made by reconnecting. The client that the caller gave is the caller's to close."""
        if self.client is not self._given:
            with suppress(Exception):
                self.client.close(timeout=_CLOSE_SECONDS)

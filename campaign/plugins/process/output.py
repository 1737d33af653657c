"""Reading a process's output, in bounded memory: its replies, and the last lines that the user's code printed."""

import queue
import threading
from collections import deque
from typing import IO, NamedTuple

from campaign.plugins.wire import MARK

_LINES_KEPT = 15
_CHARACTERS_KEPT = 300
_LONGEST_LINE = 2**16
"""The most bytes kept of a line. The rest of a longer one is dropped as it is read."""


class ProcessReply(NamedTuple):
    """One reply of the process that runs a user's code: its first word, such as "done" or "failed", and the rest."""

    word: str
    rest: str = ""


ENDED = ProcessReply("ended")
"""Follows the last reply, once the output is closed."""


class OutputReader:
    """A reader of a process's output. Its thread queues the replies, and keeps the last lines that the code printed."""

    def __init__(self, stream: IO[bytes]) -> None:
        """Start a thread that reads `stream`, the output of the process that runs a user's code."""
        self._replies: queue.SimpleQueue[ProcessReply] = queue.SimpleQueue()
        self._printed: deque[str] = deque(maxlen=_LINES_KEPT)
        self._reader = threading.Thread(target=self._read, args=[stream], daemon=True)
        self._reader.start()

    def _read(self, stream: IO[bytes]) -> None:
        """Read the stream line by line until it closes, and then queue ENDED.

        The rest of an overlong line is dropped.
        """
        with stream:
            while line := stream.readline(_LONGEST_LINE):
                self._sort_line(line.decode(errors="replace").rstrip())
                while line and not line.endswith(b"\n"):
                    line = stream.readline(_LONGEST_LINE)
        self._replies.put(ENDED)

    def _sort_line(self, line: str) -> None:
        """Queue a line of the process's output as a reply if it begins with MARK.

        Otherwise keep it as text that the code printed.
        """
        if line.startswith(MARK):
            word, _, rest = line.removeprefix(MARK).partition(" ")
            self._replies.put(ProcessReply(word, rest))
        elif line:
            self._printed.append(line[:_CHARACTERS_KEPT])

    def next_reply(self, timeout: float) -> ProcessReply | None:
        try:
            return self._replies.get(timeout=timeout)
        except queue.Empty:
            return None

    def forget_printed(self) -> None:
        self._printed.clear()

    def last_printed(self) -> list[str]:
        """Return the last lines that a process printed before it ended.

        This waits only a second for the rest of the output, since a program that the process started may keep the pipe
        open.
        """
        self._reader.join(1)
        return list(self._printed.copy())

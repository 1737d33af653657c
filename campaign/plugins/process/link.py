"""How a worker exchanges requests and replies with the process that runs a user's code."""

import json
from contextlib import suppress
from typing import IO, Protocol

from campaign.plugins.process.output import OutputReader, ProcessReply
from campaign.plugins.process.scratch import Scratch
from campaign.plugins.wire import Answer, Call, Flags
from campaign.quantities import Integers

BatchShape = tuple[int, int, int]
"""The number of records, of values in each, and of reports."""


class Link(Protocol):
    least_load_time: float
    """Seconds that loading the code may take, even under a shorter time limit."""

    def send(self, call: Call, shape: BatchShape, /) -> None: ...

    def next_reply(self, call: Call, timeout: float, /) -> ProcessReply | None: ...

    def answer(self, reply: str, call: Call, shape: BatchShape, starts: Integers, /) -> Answer: ...


class PipeLink:
    """A link to host.py: a request is a line on its input, and the replies are marked lines in its output."""

    least_load_time = 30.0

    def __init__(self, requests: IO[bytes], scratch: Scratch, output: OutputReader) -> None:
        self._requests, self._scratch, self._output = requests, scratch, output

    def send(self, call: Call, shape: BatchShape) -> None:
        with suppress(OSError):  # the reply says why
            self._requests.write(f"{json.dumps([call.as_json, shape])}\n".encode())
            self._requests.flush()

    def next_reply(self, _call: Call, timeout: float) -> ProcessReply | None:
        return self._output.next_reply(timeout)

    def answer(self, reply: str, _call: Call, shape: BatchShape, _starts: Integers) -> Answer:
        *bits, seconds = map(float, reply.split())
        return Answer(self._scratch.read_output(shape[0], shape[2]), Flags._make(map(bool, bits)), seconds)

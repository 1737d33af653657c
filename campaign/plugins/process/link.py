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
    """The channel between a worker and the process that runs a user's code."""

    least_load_time: float
    """Seconds that loading the code may take, even under a shorter time limit."""

    def send(self, call: Call, shape: BatchShape, /) -> None:
        """Ask the process to run the code on the samples that have been written to its input file.

        `shape` is the number of records, of values in each record, and of reports.
        """

    def next_reply(self, call: Call, timeout: float, /) -> ProcessReply | None:
        """Return the process's next reply, or None if none comes within `timeout` seconds."""

    def answer(self, reply: str, call: Call, shape: BatchShape, starts: Integers, /) -> Answer:
        """Read the results of a finished request. `reply` is the rest of the process's "done" line."""


class PipeLink:
    """The channel to a process that runs a user's Python or C code.

    A request is a line on the process's input, and the replies are marked lines in its output.
    """

    least_load_time = 30.0

    def __init__(self, requests: IO[bytes], scratch: Scratch, output: OutputReader) -> None:
        """Connect to a started process.

        `requests` is its standard input, `scratch` is its temporary folder, and `output` reads its standard output.
        """
        self._requests = requests
        self._scratch = scratch
        self._output = output

    def send(self, call: Call, shape: BatchShape) -> None:
        """Write a request as one line of JSON: how to call the code, and the numbers of records, values and reports."""
        with suppress(OSError):  # if the process has ended, the next reply reports that
            self._requests.write(f"{json.dumps([call.as_json, shape])}\n".encode())
            self._requests.flush()

    def next_reply(self, _call: Call, timeout: float) -> ProcessReply | None:
        return self._output.next_reply(timeout)

    def answer(self, reply: str, _call: Call, shape: BatchShape, _starts: Integers) -> Answer:
        """Read a finished request's results: the values from the output file, and the flags and time from `reply`."""
        *bits, seconds = map(float, reply.split())
        records, _, reports = shape
        values = self._scratch.read_output(records, reports)
        return Answer(values, Flags._make(map(bool, bits)), seconds)

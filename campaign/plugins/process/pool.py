"""The processes that each thread of a worker keeps for running users' code, and calling that code.

The code gets a process of its own so that a hang can be stopped, a crash loses only that call, and two plug-ins'
helper modules cannot clash. The process is kept from one call to the next. child.py is the worker's side of the
exchange, and host.py is the process's side. When there are no workers, in_process.py runs Python code in place of
both.
"""

import hashlib
import json
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from campaign.plugins.code import Code, EstimatorError
from campaign.plugins.convention import Returned
from campaign.plugins.process.child import Child
from campaign.plugins.process.in_process import InProcess
from campaign.plugins.registry import language_of
from campaign.plugins.wire import Answer, Binding, Call, Flags
from campaign.quantities import Floats, Integers

PROCESSES_PER_THREAD = 8
"""The most processes that a thread keeps. Work is planned for this many users' codes at a time, so that no process has
to be started twice."""


class _ThreadState(threading.local):
    """The processes that one thread keeps for users' code, with its settings and its running totals."""

    def __init__(self) -> None:
        """Start with no processes. This runs once in each thread."""
        self.children: dict[str, Child | InProcess] = {}
        """The running processes by `Bundle.key`, with the most recently used last."""
        self.scratch: str | None = None
        """The folder for the processes' temporary files. None is the system's own."""
        self.plugin_seconds = 0.0
        """The CPU time that users' code has taken."""
        self.load_errors: dict[str, str] = {}
        """The message of each code that has failed to load, by `Bundle.key`."""
        self.runs_python_itself = False
        """Whether users' Python code runs in this process, and not in a child."""


_thread = _ThreadState()


def use_scratch(folder: str | None) -> None:
    """Set the folder in which this thread's plug-in processes keep their temporary files. None is the system's own."""
    _thread.scratch = folder


def plugin_seconds() -> float:
    """Return the CPU time of all the trials that users' code has run for this thread, without loading or sending."""
    return _thread.plugin_seconds


def latest_binding() -> Binding:
    """Describe the value that each parameter got in this thread's latest call of a user's code.

    Empty if there was none.
    """
    child = next(reversed(_thread.children.values()), None)
    return Binding.decoded(child.encoded_binding) if child and child.encoded_binding else Binding()


def take_load_errors() -> dict[str, str]:
    """Return and forget the messages of the users' code that has failed to load in this thread, by `Bundle.key`."""
    errors, _thread.load_errors = _thread.load_errors, {}
    return errors


def stop_processes() -> None:
    """End the processes in which this thread runs users' code. The next call loads its code afresh."""
    while _thread.children:
        _, child = _thread.children.popitem()
        child.stop()


@contextmanager
def python_in_this_process() -> Iterator[None]:
    """Within the `with` block, run users' Python code in this process instead of in a child process.

    Code that keeps state which only a new process can clear still gets a child process for each trial.
    """
    stop_processes()
    _thread.runs_python_itself = True
    try:
        yield
    finally:
        _thread.runs_python_itself = False
        stop_processes()


class Bundle:
    """A user's code and its files, ready to be called.

    All estimators with the same files and version share one process.
    """

    def __init__(self, code: Code, files: Mapping[str, bytes], version: str) -> None:
        """Keep a user's code and the contents of its `files` by name, and make the `key` that identifies its process.

        `version` tells apart versions of the code that its files do not show, as when it uses an installed package.
        """
        self._code = code
        self._files = files
        contents = [(name, hashlib.sha256(files[name]).hexdigest()) for name in sorted(files)]
        self.key = json.dumps([code.language, code.source, version, contents])

    def call(self, call: Call, rows: Floats, starts: Integers) -> Returned:
        """Run the user's code on each record, and return its outputs at each report.

        `rows` has a row of samples for each record, and `starts` says where each report is in a record.
        """
        return _joined(self.answers(call, rows, starts))

    def answers(self, call: Call, rows: Floats, starts: Integers) -> list[Answer]:
        """Run the user's code on each record, in one or more requests to its process, and return each request's answer.

        `rows` has a row of samples for each record, and `starts` says where each report is in a record. Code that keeps
        state which only a new process can clear gets a new process for each record.
        """
        answers: list[Answer] = []
        restarts = call.code.hidden_state == "restart"
        while len(rows):
            try:
                process = self._get_process(restarts=restarts)
                answer = process.answer_some(call, rows[:1] if restarts else rows, starts)
            except EstimatorError as error:
                if error.cause == "load":
                    _thread.load_errors[self.key] = str(error)
                raise
            answers.append(answer)
            rows = rows[len(answer.values) :]
        _thread.plugin_seconds += sum(answer.cpu_seconds for answer in answers)
        return answers

    def _get_process(self, *, restarts: bool) -> Child | InProcess:
        """Return this thread's process for the code. Start a new one if it has no usable one, or if `restarts`.

        If the thread has too many processes, the least recently used is stopped.
        """
        children = _thread.children
        runs_here = _thread.runs_python_itself and language_of(self._code).can_run_in_the_caller and not restarts
        child = children.pop(self.key, None)
        if child and (restarts or not child.is_usable() or isinstance(child, InProcess) != runs_here):
            child.stop()
            child = None
        if len(children) >= PROCESSES_PER_THREAD:
            least_recent = next(iter(children))
            children.pop(least_recent).stop()
        if child is None and runs_here:
            child = InProcess(self._code, self._files, _thread.scratch)
        elif child is None:
            child = Child(self._code, self._files, _thread.scratch, skips_breakpoints=_thread.runs_python_itself)
        children[self.key] = child
        return child


def _joined(answers: Sequence[Answer]) -> Returned:
    """Join the answers to several requests into arrays of shape (records, reports).

    A quantity counts as given if any record has it.
    """
    flags = Flags.of_any(answer.flags for answer in answers)
    values = np.concatenate([answer.values for answer in answers])
    first, second, frequency, rocof = values.transpose(2, 0, 1)
    return Returned(
        phasor=(first, second) if flags.has_phasor else None,
        polar=flags.polar,
        frequency=frequency if flags.has_frequency else None,
        rocof=rocof if flags.has_rocof else None,
    )

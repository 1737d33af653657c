"""The worker's side of one process that runs a user's code: it sends a request, and awaits the reply or a failure."""

import atexit
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from campaign.plugins.code import Cause, Code, EstimatorError
from campaign.plugins.process.lifetime import ProcessTree, describe_ending
from campaign.plugins.process.memory import MemoryWatch
from campaign.plugins.process.output import ENDED, OutputReader
from campaign.plugins.process.scratch import Scratch
from campaign.plugins.process.threads import ONE_THREAD
from campaign.plugins.registry import language_of
from campaign.plugins.wire import Answer, Call
from campaign.quantities import Floats, Integers

_SECONDS_BETWEEN_CHECKS = 0.1
_NOT_THE_USERS = (
    str(Path(__file__).parents[1]),
    "<frozen ",
    " at c_entry.c:",
    " at c_loop.c:",
    "Extension modules:",
    "Fatal Python error",
    "(most recent call first)",
)


def _environment() -> dict[str, str]:
    """Return the environment for a process that runs a user's code, with our import path, one thread and UTF-8."""
    return {
        **os.environ,
        **ONE_THREAD,
        "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        "PYTHONIOENCODING": "utf-8:backslashreplace",  # Windows gives a pipe a code page, which lacks most letters
    }


class Child:
    """A child process that runs a user's code for a worker, under a time limit and a watch on its memory."""

    def __init__(self, code: Code, files: Mapping[str, bytes], scratch: str | None, *, skips_breakpoints: bool) -> None:
        """Write the user's files to a new temporary folder in `scratch`, and start the process there.

        With `skips_breakpoints`, the process ignores breakpoint(). That is for code which the user is debugging in the
        calling process, since a child process has no terminal.
        """
        language = language_of(code)
        program = language.find_program(code)
        self._scratch = Scratch(language.files_to_write(code, files), scratch)
        command = language.command(program, self._scratch.sources)
        self.encoded_binding = ""
        """The inputs' values in the latest request whose code loaded."""
        environment = _environment() | ({"PYTHONBREAKPOINT": "0"} if skips_breakpoints else {})
        try:
            self._tree = ProcessTree(command, self._scratch.sources, environment)
        except OSError as error:
            self._scratch.remove()
            raise EstimatorError(f"{program}, which runs {code.source}, does not start: {error}", "load") from None
        self._process = self._tree.root
        assert self._process.stdin
        assert self._process.stdout
        self._output = OutputReader(self._process.stdout)
        self._link = language.link(program, files, self._process.stdin, self._scratch, self._output)
        self._memory = MemoryWatch(self._process.pid)
        atexit.register(self.stop)

    def is_usable(self) -> bool:
        """Tell whether the process is still running, and has not leaked so much memory that it must be replaced."""
        return self._process.poll() is None and not self._memory.has_leaked

    def stop(self) -> None:
        atexit.unregister(self.stop)
        self._tree.kill()
        self._scratch.remove()

    def answer_some(self, call: Call, rows: Floats, starts: Integers) -> Answer:
        """Run the user's code on the first few records of `rows`, and return its outputs at each report.

        `rows` has a row of samples for each record, and `starts` says where each report is in a record. At least one
        record is run, and no more than can be run without leaking too much memory. The caller must send the rest again.
        """
        call_key = call.as_json
        samples = rows.shape[1]
        rows = rows[: self._memory.records_to_send(call_key, samples)]
        self._scratch.write_input(rows, starts)
        self._output.forget_printed()
        shape = (len(rows), samples, len(starts))
        try:
            self._link.send(call, shape)
            reply = self._await(call)
        except KeyboardInterrupt:
            self.stop()
            raise
        finally:
            self._memory.note_request(call_key, rows.size)
        return self._link.answer(reply, call, shape, starts)

    def _await(self, call: Call) -> str:
        """Wait for the process to finish a request, and return the rest of its "done" reply.

        Raises EstimatorError if the code fails, crashes or exceeds a limit. Each progress reply restarts the time
        limit.
        """
        code = call.code
        loaded = False
        waited = 0.0
        while True:
            began = time.monotonic()
            reply = self._link.next_reply(call, _SECONDS_BETWEEN_CHECKS)
            # Time in which the machine slept is not the code's.
            waited += min(time.monotonic() - began, 1.0)
            # The output stays open after a crash if the code has forked, so the process is asked too.
            if reply == ENDED or (reply is None and self._process.poll() is not None):
                raise self._ending_error(code, "crash" if loaded else "load")
            if reply is None:
                self._check_limits(code, waited, loaded=loaded)
            elif reply.word == "done":
                return reply.rest
            elif reply.word == "failed":
                error = EstimatorError.decoded(reply.rest, "error" if loaded else "load")
                raise EstimatorError(self._scratch.with_own_paths(str(error)), error.cause, error.details)
            else:
                loaded = True
                waited = 0.0
                self.encoded_binding = reply.rest or self.encoded_binding

    def _check_limits(self, code: Code, waited: float, *, loaded: bool) -> None:
        """Stop the process and raise EstimatorError if the code has taken too long, or too much memory.

        `waited` is the seconds since its last progress. `loaded` is false while the code is still being loaded.
        """
        limit = code.time_limit if loaded else max(code.time_limit, self._link.least_load_time)
        task = "for one trial" if loaded else "to load"
        if waited >= limit:
            problem = f"took more than the time limit of {limit:g} s {task} and was stopped"
            advice = "If it is only slow, raise time_limit"
        elif gained := self._memory.runaway_bytes():
            problem = f"took {gained / 1e6:,.0f} MB more memory {task}, and was stopped before the machine ran out"
            advice = "Look for a leak, or use fewer workers"
        else:
            return
        if language_of(code).prints_stack_on_sigterm:
            self._process.terminate()
        self._stop_soon()
        raise self._failure(code, f"{problem}. {advice}", "timeout" if loaded else "load")

    def _ending_error(self, code: Code, cause: Cause) -> EstimatorError:
        """Clean up after a process that ended unexpectedly, and return an error that says how it ended."""
        self._stop_soon()
        return self._failure(code, describe_ending(self._process.returncode), cause)

    def _stop_soon(self) -> None:
        """Give the process a second to end by itself, then kill it."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.stop()

    def _failure(self, code: Code, what: str, cause: Cause) -> EstimatorError:
        """Make an error that says `what` the user's code did, such as crash, followed by the last lines it printed.

        Lines of a stack trace that are not in the user's code are left out.
        """
        lines = [line for line in self._output.last_printed() if not any(part in line for part in _NOT_THE_USERS)]
        message = "\n".join([f"{code.function} in {code.source} {what}.", *lines])
        return EstimatorError(self._scratch.with_own_paths(message), cause)

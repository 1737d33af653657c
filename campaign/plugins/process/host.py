"""The request loop of the host process, which runs a user's Python or C code.

The program is a language's calling.py. A user waits for it to start, so it imports neither pydantic nor SciPy.
"""

import faulthandler
import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from campaign.plugins.process.clock import process_seconds, without_set_up
from campaign.plugins.process.folder_faults import writing_in
from campaign.plugins.process.raised import as_estimator_error
from campaign.plugins.wire import INPUT, MARK, OUTPUT, Call, Flags, Loader, RecordCall

_REPLIES_PER_TIME_LIMIT = 100
"""Each reply restarts the worker's clock, but wakes two of its threads, which costs more than a quick record does."""
_MOST_KEPT_VALUES = 2**20
"""Mapping the input costs more than reading it, so the map is kept, unless it is so large as to look like a leak."""


def _answer_requests(load: Loader) -> None:
    folder, replies = Path.cwd().parent, os.dup(1)  # the user's code may redirect its output
    own_pid = os.getpid()

    def reply(text: str) -> None:
        if os.getpid() != own_pid:  # a fork of the user's has returned or raised, and must not answer too
            os._exit(0)
        os.write(replies, f"\n{MARK}{text}\n".encode())

    requests, sys.stdin = sys.stdin, Path(os.devnull).open()  # noqa: SIM115 (open for the process's life)
    loaded: dict[str, tuple[RecordCall, str, float]] = {}
    given = np.empty(0)
    for line in requests:
        call_json, (rows, samples, reports) = json.loads(line)
        try:
            if call_json not in loaded:  # each estimator gets its own copy of the code's global variables
                call = Call.from_json(call_json)
                run_record, binding = load(call)
                loaded[call_json] = run_record, binding.encoded(), call.code.time_limit / _REPLIES_PER_TIME_LIMIT
            run_record, encoded_binding, seconds_between_replies = loaded[call_json]
            reply(f"going {encoded_binding}")
            if len(given) < (size := reports + rows * samples):
                given = np.asarray(np.memmap(folder / INPUT, float, "r", shape=size))
            starts, out = given[:reports].astype(int).tolist(), np.empty((rows, reports, 4))
            flags: list[Flags] = []
            began, replied = without_set_up(process_seconds), time.monotonic()
            for x, results in zip(given[reports:size].reshape(rows, samples), out, strict=True):
                flags.append(run_record(x, starts, results))
                if (now := time.monotonic()) - replied >= seconds_between_replies:
                    reply("going")
                    replied = now
            seconds = without_set_up(process_seconds) - began
            with writing_in(folder.parent):
                (folder / OUTPUT).write_bytes(out.data)
            if len(given) > _MOST_KEPT_VALUES:
                given = x = np.empty(0)
            reply(f"done {' '.join(str(int(flag)) for flag in Flags.of_any(flags))} {seconds}")
        except BaseException as error:  # sys.exit() in the user's code is a failure like any other
            reply(f"failed {as_estimator_error(error, has_loaded=call_json in loaded).encoded()}")


def serve(load: Loader) -> None:
    """Answer requests until the input closes. `load` loads the user's code for one call."""
    if sys.version_info >= (3, 14):  # the C stack would push the user's line out of the last lines, which are reported
        faulthandler.enable(all_threads=False, c_stack=False)
    else:
        faulthandler.enable(all_threads=False)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.register(signal.SIGTERM, all_threads=False, chain=True)
    _answer_requests(load)

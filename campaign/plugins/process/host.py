"""The request loop of the child process that runs a user's Python or C code.

The process is started as the calling.py of the code's language, which calls `serve`. A user waits for it to start,
so it imports neither pydantic nor SciPy.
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
"""The most progress replies that are sent within one time limit. Each restarts the worker's timer, but also wakes two
of its threads, which costs more than a quick record does."""
_MOST_KEPT_VALUES = 2**20
"""The largest memory map of the input file (in doubles) that is kept for the next request. Making a map is slow, but a
large one would look like a memory leak."""


def _answer_requests(load: Loader) -> None:
    """Run the user's code for each request line on standard input, until that closes.

    A request says how to call the code, and gives the number of records, of samples in each, and of reports. The
    samples come in one file, and the results go to another. Progress, success and failure are marked lines on standard
    output, as wire.py describes. `load` loads the user's code for one way of calling it.
    """
    folder = Path.cwd().parent
    replies = os.dup(1)  # the user's code may redirect its output
    own_pid = os.getpid()

    def reply(text: str) -> None:
        if os.getpid() != own_pid:  # a fork of the user's has returned or raised, and must not answer too
            os._exit(0)
        os.write(replies, f"\n{MARK}{text}\n".encode())

    requests = sys.stdin
    sys.stdin = Path(os.devnull).open()  # noqa: SIM115 (open for the process's life)
    loaded: dict[str, tuple[RecordCall, str, float]] = {}
    mapped_input = np.empty(0)
    for line in requests:
        call_json, (rows, samples, reports) = json.loads(line)
        try:
            if call_json not in loaded:  # each estimator gets its own copy of the code's global variables
                call = Call.from_json(call_json)
                run_record, binding = load(call)
                loaded[call_json] = run_record, binding.encoded(), call.code.time_limit / _REPLIES_PER_TIME_LIMIT
            run_record, encoded_binding, seconds_between_replies = loaded[call_json]
            reply(f"going {encoded_binding}")
            size = reports + rows * samples
            if len(mapped_input) < size:
                mapped_input = np.asarray(np.memmap(folder / INPUT, float, "r", shape=size))
            starts = mapped_input[:reports].astype(int).tolist()
            out = np.empty((rows, reports, 4))
            flags: list[Flags] = []
            began = without_set_up(process_seconds)
            last_reply_time = time.monotonic()
            for x, results in zip(mapped_input[reports:size].reshape(rows, samples), out, strict=True):
                flags.append(run_record(x, starts, results))
                if (now := time.monotonic()) - last_reply_time >= seconds_between_replies:
                    reply("going")
                    last_reply_time = now
            seconds = without_set_up(process_seconds) - began
            with writing_in(folder.parent):
                (folder / OUTPUT).write_bytes(out.data)
            if len(mapped_input) > _MOST_KEPT_VALUES:
                mapped_input = x = np.empty(0)  # x is a view that would keep the map alive
            bits = " ".join(str(int(flag)) for flag in Flags.of_any(flags))
            reply(f"done {bits} {seconds}")
        except BaseException as error:  # sys.exit() in the user's code is a failure like any other
            reply(f"failed {as_estimator_error(error, has_loaded=call_json in loaded).encoded()}")


def serve(load: Loader) -> None:
    """Answer the worker's requests until standard input closes, and print a stack trace on a crash or a time-out.

    `load` loads the user's code for one way of calling it.
    """
    if sys.version_info >= (3, 14):  # the C stack would push the user's line out of the last lines, which are reported
        faulthandler.enable(all_threads=False, c_stack=False)
    else:
        faulthandler.enable(all_threads=False)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.register(signal.SIGTERM, all_threads=False, chain=True)
    _answer_requests(load)

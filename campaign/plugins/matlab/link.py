"""Starting MATLAB or GNU Octave, and asking it to run a user's code on some records. campaign_serve.m is the other end.

On some systems MATLAB cannot read commands from its standard input, so the two exchange files instead. These are in the
temporary folder, one level above the user's sources. The samples are in the input file that wire.py describes. Each
numbered file is written under another name and then renamed, so that it is never read while incomplete.

    request-N.txt     what to call; see request.py
    progress          gains a byte when the code has loaded, and with each record that is finished
    reply-N.mat       the raw outputs and the time taken, or the failure
"""

import os
import platform
import shutil
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from campaign.plugins.code import About, Code, Details, EstimatorError, sizes_in
from campaign.plugins.matlab.outputs import store_trials, unpacked
from campaign.plugins.matlab.request import Signature, hint, literal, request, signature_of
from campaign.plugins.process.folder_faults import writing_in
from campaign.plugins.process.link import BatchShape
from campaign.plugins.process.output import OutputReader, ProcessReply
from campaign.plugins.wire import Answer, Call
from campaign.quantities import Integers

PROGRAM_VARIABLE = "CAMPAIGN_MATLAB"

_PROGRAMS = ("matlab", "octave-cli", "octave")
_SHORTEST_WAIT = 0.0005
"""The shortest wait between two looks for a reply (s)."""

_BAD_INDEX = ("Octave:index-out-of-bounds", "MATLAB:badsubscript")


def find_program(code: Code) -> str:
    """Return the path of MATLAB or GNU Octave: the one that CAMPAIGN_MATLAB names, or else the first on the PATH.

    Raises EstimatorError if there is none.
    """
    chosen = os.environ.get(PROGRAM_VARIABLE)
    for name in [chosen] if chosen else _PROGRAMS:
        if program := shutil.which(name):
            return str(Path(program).absolute())
    if chosen:
        problem = f"{PROGRAM_VARIABLE} is {chosen!r}, and {platform.node()} has no such program; correct or unset it"
    else:
        problem = (
            f"{code.source} needs GNU Octave or MATLAB, and {platform.node()} has neither on its PATH; install one "
            f"(on Debian: apt install octave), or set {PROGRAM_VARIABLE} to the program's path"
        )
    raise EstimatorError(problem, "load")


def _is_octave(program: str) -> bool:
    return "octave" in Path(program).name.lower()


def command(program: str, sources: Path) -> list[str]:
    """Return the command line that starts MATLAB or Octave to serve requests for the code in the folder `sources`."""
    serve = f"addpath({literal(str(Path(__file__).parent))}); campaign_serve({literal(str(sources))})"
    if _is_octave(program):
        return [program, "--quiet", "--norc", "--no-history", "--no-window-system", "--eval", serve]
    return [program, "-wait" if sys.platform == "win32" else "-nodisplay", "-singleCompThread", "-batch", serve]


class FileLink:
    """The channel to a MATLAB or Octave process that runs campaign_serve.m. Its requests and replies are files."""

    def __init__(self, program: str, files: Mapping[str, bytes], folder: Path, output: OutputReader) -> None:
        """Connect to a process of `program`, which is MATLAB or Octave, that has been started on the user's `files`.

        Requests and replies are exchanged in `folder`. `output` reads what the process prints, and notices if it ends.
        """
        self._is_octave = _is_octave(program)
        self._files = files
        self._folder = folder
        self._output = output
        self.least_load_time = 30.0 if self._is_octave else 300.0
        self._signatures: dict[str, Signature] = {}
        self._request_number = self._progress_bytes = 0
        self._progress_file = folder / "progress"
        self._sent_at = 0.0
        self._last_call = ""
        self._saved: dict[str, Any] = {}
        """The variables in the latest reply file."""

    def _signature(self, call: Call) -> Signature:
        """Return the inputs and outputs of the MATLAB function for this way of calling it. They are worked out once."""
        if (call_key := call.as_json) not in self._signatures:
            self._signatures[call_key] = signature_of(call, self._files)
        return self._signatures[call_key]

    def send(self, call: Call, shape: BatchShape) -> None:
        """Ask MATLAB to run the code on the samples in its input file, by writing the next numbered request file.

        `shape` is the number of records, of values in each record, and of reports.
        """
        follows_another = self._last_call not in ("", call.as_json)
        text = request(self._signature(call), call, shape, follows_another=follows_another)
        self._last_call = call.as_json
        with writing_in(self._folder.parent):
            self._progress_file.write_bytes(b"")
            (self._folder / "draft.txt").write_text(text, "ascii")
            (self._folder / "draft.txt").replace(self._folder / f"request-{self._request_number + 1}.txt")
        self._request_number += 1
        self._progress_bytes = 0
        self._sent_at = time.monotonic()

    def next_reply(self, call: Call, timeout: float) -> ProcessReply | None:
        """Wait up to `timeout` seconds for MATLAB to make progress, finish or end. Return its reply, or None.

        The files are polled, less often the longer the request has taken.
        """
        path = self._folder / f"reply-{self._request_number}.mat"
        deadline = time.monotonic() + timeout
        while True:
            is_finished = path.exists()  # asked first, so that no progress before it is missed
            if self._has_progressed():
                return ProcessReply("going", self._signature(call).binding.encoded())
            if is_finished:
                return self._read_reply(path, call)
            if (now := time.monotonic()) >= deadline:
                return None
            wait = min(deadline - now, _SHORTEST_WAIT + (now - self._sent_at) / 20)
            if ended := self._output.next_reply(wait):
                return ended

    def _has_progressed(self) -> bool:
        """Tell whether the progress file has grown since the last look.

        MATLAB adds a byte to that file when the code has loaded, and each time that it finishes a record.
        """
        with writing_in(self._folder.parent):
            before = self._progress_bytes
            self._progress_bytes = self._progress_file.stat().st_size
        return self._progress_bytes > before

    def _read_reply(self, path: Path, call: Call) -> ProcessReply:
        """Read MATLAB's reply file at `path`, and return a reply that says "done" or "failed".

        The file's contents are kept for `answer`. The file and its request are then deleted.
        """
        from scipy.io.matlab import MatReadError, loadmat

        with writing_in(self._folder.parent):
            try:
                self._saved = loadmat(path)
            except (MatReadError, OSError, ValueError, IndexError, TypeError):
                self._saved = {}
            path.unlink()
            (self._folder / f"request-{self._request_number}.txt").unlink()
            has_results = self._saved.keys() >= {"outputs", "seconds"}
            has_failure = self._saved.keys() >= {"failure", "identifier"}
            if not (has_results or has_failure):
                raise OSError("the results were cut short")  # Octave says nothing of a write that fails
        if "failure" in self._saved:
            return ProcessReply("failed", self._failure(call).encoded())
        return ProcessReply("done")

    def _failure(self, call: Call) -> EstimatorError:
        """Make an error from the failure that MATLAB saved in its reply, with a hint if the cause is a common one."""
        message = self._saved["failure"].tobytes().decode(errors="replace")
        identifier = self._saved["identifier"].tobytes().decode(errors="replace")
        lines = [message, hint(message, identifier, self._signature(call), call)]
        if not self._is_octave and not self._progress_bytes:
            lines.append(f"This ran in MATLAB. For code that only GNU Octave reads, set {PROGRAM_VARIABLE}=octave.")
        about: About = "indexing" if identifier in _BAD_INDEX else ""
        if identifier.startswith("MATLAB:m_") or message.startswith("parse error"):  # Octave gives that no identifier
            about = "source"
        return EstimatorError("\n".join(filter(None, lines)), details=Details(about, sizes_in(message)))

    def answer(self, _reply: str, call: Call, shape: BatchShape, starts: Integers) -> Answer:
        """Convert MATLAB's latest reply to the code's outputs, flags for the quantities that it gave, and its CPU time.

        The outputs have the shape (records, reports, 4): the phasor's two parts, frequency and ROCOF. `shape` is the
        number of records, of values in each, and of reports. `starts` says where each report is in a record.
        """
        saved, self._saved = self._saved, {}
        trials = []
        for trial in saved["outputs"].ravel():
            trials.append([unpacked(output) for output in trial.ravel()])
        names = list(self._signature(call).outputs.values())
        _, values_per_record, _ = shape
        values, flags = store_trials(trials, names, call, values_per_record // call.phases, starts.tolist())
        return Answer(values, flags, float(saved["seconds"].item()))

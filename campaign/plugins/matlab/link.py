"""Starting MATLAB or GNU Octave, and asking it for a batch. campaign_serve.m is the other end.

MATLAB takes no commands on its input everywhere, so the two exchange files, in the folder above SOURCES. The
samples are in INPUT, as wire.py describes. A file with a number is written under another name, and then renamed.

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
    serve = f"addpath({literal(str(Path(__file__).parent))}); campaign_serve({literal(str(sources))})"
    if _is_octave(program):
        return [program, "--quiet", "--norc", "--no-history", "--no-window-system", "--eval", serve]
    return [program, "-wait" if sys.platform == "win32" else "-nodisplay", "-singleCompThread", "-batch", serve]


class FileLink:
    """A link to campaign_serve.m, in which requests and replies are files."""

    def __init__(self, program: str, files: Mapping[str, bytes], folder: Path, output: OutputReader) -> None:
        self._is_octave, self._files, self._folder, self._output = _is_octave(program), files, folder, output
        self.least_load_time = 30.0 if self._is_octave else 300.0
        self._signatures: dict[str, Signature] = {}
        self._number = self._progress = 0
        self._progress_file = folder / "progress"
        self._sent = 0.0
        self._last_call = ""
        self._saved: dict[str, Any] = {}

    def _signature(self, call: Call) -> Signature:
        if (call_key := call.as_json) not in self._signatures:
            self._signatures[call_key] = signature_of(call, self._files)
        return self._signatures[call_key]

    def send(self, call: Call, shape: BatchShape) -> None:
        text = request(self._signature(call), call, shape, follows_another=self._last_call not in ("", call.as_json))
        self._last_call = call.as_json
        with writing_in(self._folder.parent):
            self._progress_file.write_bytes(b"")
            (self._folder / "draft.txt").write_text(text, "ascii")
            (self._folder / "draft.txt").replace(self._folder / f"request-{self._number + 1}.txt")
        self._number, self._progress, self._sent = self._number + 1, 0, time.monotonic()

    def next_reply(self, call: Call, timeout: float) -> ProcessReply | None:
        """Poll for a reply, less often the longer the request has taken."""
        path, deadline = self._folder / f"reply-{self._number}.mat", time.monotonic() + timeout
        while True:
            is_finished = path.exists()  # asked first, so that no progress before it is missed
            if self._has_progressed():
                return ProcessReply("going", self._signature(call).binding.encoded())
            if is_finished:
                return self._read(path, call)
            if (now := time.monotonic()) >= deadline:
                return None
            if ended := self._output.next_reply(min(deadline - now, _SHORTEST_WAIT + (now - self._sent) / 20)):
                return ended

    def _has_progressed(self) -> bool:
        with writing_in(self._folder.parent):
            before, self._progress = self._progress, self._progress_file.stat().st_size
        return self._progress > before

    def _read(self, path: Path, call: Call) -> ProcessReply:
        from scipy.io.matlab import MatReadError, loadmat

        with writing_in(self._folder.parent):
            try:
                self._saved = loadmat(path)
            except (MatReadError, OSError, ValueError, IndexError, TypeError):
                self._saved = {}
            path.unlink()
            (self._folder / f"request-{self._number}.txt").unlink()
            if not any(self._saved.keys() >= keys for keys in ({"outputs", "seconds"}, {"failure", "identifier"})):
                raise OSError("the results were cut short")  # Octave says nothing of a write that fails
        return (
            ProcessReply("failed", self._failure(call).encoded()) if "failure" in self._saved else ProcessReply("done")
        )

    def _failure(self, call: Call) -> EstimatorError:
        message, identifier = (self._saved[key].tobytes().decode(errors="replace") for key in ("failure", "identifier"))
        lines = [message, hint(message, identifier, self._signature(call), call)]
        if not self._is_octave and not self._progress:
            lines.append(f"This ran in MATLAB. For code that only GNU Octave reads, set {PROGRAM_VARIABLE}=octave.")
        about: About = "indexing" if identifier in _BAD_INDEX else ""
        if identifier.startswith("MATLAB:m_") or message.startswith("parse error"):  # Octave gives that no identifier
            about = "source"
        return EstimatorError("\n".join(filter(None, lines)), details=Details(about, sizes_in(message)))

    def answer(self, _reply: str, call: Call, shape: BatchShape, starts: Integers) -> Answer:
        saved, self._saved = self._saved, {}
        trials = [[unpacked(output) for output in trial.ravel()] for trial in saved["outputs"].ravel()]
        names = list(self._signature(call).outputs.values())
        values, flags = store_trials(trials, names, call, shape[1] // call.phases, starts.tolist())
        return Answer(values, flags, float(saved["seconds"].item()))

"""Loading a user's compiled code, anew for each trial, and calling it. This runs in a child process of the worker."""

import _ctypes
import ctypes
import os
import platform
import sys
import tempfile
from ctypes import c_char_p, c_double, c_long, c_void_p
from pathlib import Path
from typing import Any

from campaign.plugins.c.compiled_code import CompiledCode
from campaign.plugins.c.compiler import compiled, compiled_loop
from campaign.plugins.code import EstimatorError
from campaign.plugins.process.folder_faults import check_can_run_code, writing_in
from campaign.plugins.wire import Call
from campaign.quantities import Floats, Integers


class Library(CompiledCode):
    """A user's compiled code that runs on this machine's own processor, as a shared library."""

    def __init__(self, call: Call) -> None:
        """Compile the code that `call` describes, unless it is a library already, and load a private copy of it."""
        super().__init__(call)
        self._original = compiled(call) if self._from_source else Path(call.code.source)
        self._copy = _temporary_copy(self._original)
        self._loop: ctypes.CDLL | None = None
        """The library that holds c_loop.c, which calls the user's function. None if that cannot be compiled."""
        if not self._from_source and (loop := compiled_loop()):
            self._loop = self._open_library(_temporary_copy(loop))
        self._load()

    def _exported(self, symbol: str) -> Any:
        return getattr(self._code, symbol, None)

    def _watch_for_faults(self) -> None:
        """Have a crash print the line of the user's source, if the code was compiled here with crash_trace.c."""
        if self._from_source and hasattr(self._code, "campaign_trace_crashes"):
            self._code.campaign_trace_crashes()

    def _call_reset(self) -> None:
        self._guarded("_reset", self._reset)

    def _call_set(self, setter: Any, key: str, value: float) -> int:
        return self._guarded("_set", setter, key.encode(), c_double(value))

    def _call_loop(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        """Call the user's function on `n` samples of `x` from each of `starts`. Each call fills a row of `out`.

        The loop runs in C if it could be compiled, and otherwise in Python. If the row `spare` is given, the samples
        between the starts are fed too, and the outputs of those calls are written to it. Return the first non-zero
        status, or else 0.
        """
        if self._loop is None:
            return self._run_in_python(x, n, starts, out, spare)
        samples = (c_void_p(x.ctypes.data), c_long(n), c_long(self._call.phases))
        rows = (c_void_p(starts.ctypes.data), c_long(len(starts)), c_void_p(out.ctypes.data), c_long(out.shape[1]))
        unscored = None if spare is None else c_void_p(spare.ctypes.data)
        return self._guarded("", self._estimate, *samples, *map(c_double, self._rates), *rows, unscored)

    def _run_in_python(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        """Call the user's function at each start from a Python loop, for a machine that cannot compile the loop in C.

        Each call gets `n` samples of `x`, and fills a row of `out`. If the row `spare` is given, the samples between
        the starts are fed too, and the outputs of those calls are written to it. Return the first non-zero status, or
        else 0.
        """
        estimate = self._estimate
        estimate.argtypes = [c_void_p, c_long, c_double, c_double, c_void_p]
        first_rate, second_rate = self._rates
        x_address = x.ctypes.data
        sample_bytes = x.itemsize * self._call.phases
        row_addresses = {start: out.ctypes.data + row * out.strides[0] for row, start in enumerate(starts.tolist())}
        spare_address = None if spare is None else spare.ctypes.data
        all_starts = row_addresses.keys() if spare is None else range(starts[-1] + 1)
        for start in all_starts:
            out_address = row_addresses.get(start, spare_address)
            status = estimate(x_address + sample_bytes * start, n, first_rate, second_rate, out_address)
            if status:
                return int(status)
        return 0

    def _guarded(self, suffix: str, function: Any, *arguments: Any) -> int:
        """Call one of the user's functions through its wrapper in c_loop.c, and return its status.

        The wrapper catches a C++ exception, which is raised as EstimatorError. `suffix` says which function it is: ""
        for the entry function, "_reset" or "_set".
        """
        if self._loop is None:
            return int(function(*arguments))
        status = self._loop[f"campaign{suffix or '_loop'}"](function, *arguments)
        self._loop.campaign_thrown.restype = c_char_p
        self._check_thrown(suffix, self._loop.campaign_thrown())
        return int(status)

    def _open_library(self, path: str) -> ctypes.CDLL:
        """Load the shared library at `path`. If that fails, raise EstimatorError with the system's reason."""
        try:
            return ctypes.CDLL(path)
        except OSError as error:
            check_can_run_code(Path.cwd().parents[1])
            reason = str(error).replace(f"{path}: ", "")
            raise EstimatorError(
                f"{self._call.code.source} does not load on {platform.node()}: {reason}. If it needs other source "
                'files, list them in files; for a library, add build = {flags = ["-lNAME"]}.'
            ) from None

    def _load(self) -> None:
        """Load the private copy of the library, look up the user's functions in it, and pass it the spec's keys."""
        self._code = self._open_library(self._copy)
        if self._from_source:
            self._loop = self._code
        self._find_functions_and_set_keys()

    def _reload(self) -> None:
        """Unload the library and load it again, so that its static variables have their initial values.

        If the system keeps it loaded, code that was built from source is loaded from a new copy. A user's own library
        is then refused, unless it has a reset function or takes windows.
        """
        if not _unload(self._code, self._copy):
            if self._from_source:
                self._copy = _temporary_copy(self._original)
            elif not self._reset and self._call.form != "window":
                self._load()
                raise EstimatorError(
                    f"{self._call.code.source} cannot be unloaded, so its state would carry from trial to trial; "
                    f"give it a function void {self._call.code.function}_reset(void), or name its source"
                )
        self._load()


def _temporary_copy(path: Path) -> str:
    """Copy a library to a new name in the process's temporary folder, so that it loads with variables of its own.

    Return that path.
    """
    folder, content = Path.cwd().parent, path.read_bytes()
    with writing_in(folder.parent), tempfile.NamedTemporaryFile(dir=folder, suffix=path.suffix, delete=False) as copy:
        copy.write(content)
    return copy.name


def _unload(library: ctypes.CDLL, path: str) -> bool:
    """Close the library, and tell whether the system unloaded it. Some C++ libraries stay loaded."""
    if sys.platform == "win32":
        _ctypes.FreeLibrary(library._handle)
        return True
    _ctypes.dlclose(library._handle)
    try:
        ctypes.CDLL(path, os.RTLD_NOLOAD)
    except OSError:
        return True
    return False

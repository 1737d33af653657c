"""Loading a user's compiled code, anew for each trial, and calling it. This runs in the host process."""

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
    """Code that runs on this machine's own processor, as a shared library."""

    def __init__(self, call: Call) -> None:
        super().__init__(call)
        self._original = compiled(call) if self._from_source else Path(call.code.source)
        self._copy = _copied(self._original)
        self._loop: ctypes.CDLL | None = None
        if not self._from_source and (loop := compiled_loop()):
            self._loop = self._opened(_copied(loop))
        self._load()

    def _exported(self, symbol: str) -> Any:
        return getattr(self._code, symbol, None)

    def _watch_for_faults(self) -> None:
        if self._from_source and hasattr(self._code, "campaign_trace_crashes"):
            self._code.campaign_trace_crashes()

    def _call_reset(self) -> None:
        self._guarded("_reset", self._reset)

    def _call_set(self, setter: Any, key: str, value: float) -> int:
        return self._guarded("_set", setter, key.encode(), c_double(value))

    def _call_loop(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        if self._loop is None:
            return self._run_in_python(x, n, starts, out, spare)
        samples = (c_void_p(x.ctypes.data), c_long(n), c_long(self._call.phases))
        rows = (c_void_p(starts.ctypes.data), c_long(len(starts)), c_void_p(out.ctypes.data), c_long(out.shape[1]))
        unscored = None if spare is None else c_void_p(spare.ctypes.data)
        return self._guarded("", self._estimate, *samples, *map(c_double, self._rates), *rows, unscored)

    def _run_in_python(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        estimate, (first_rate, second_rate) = self._estimate, self._rates
        estimate.argtypes = [c_void_p, c_long, c_double, c_double, c_void_p]
        samples, sample_bytes = x.ctypes.data, x.itemsize * self._call.phases
        targets = {start: out.ctypes.data + row * out.strides[0] for row, start in enumerate(starts.tolist())}
        unscored = None if spare is None else spare.ctypes.data
        for start in targets if spare is None else range(starts[-1] + 1):
            if status := estimate(
                samples + sample_bytes * start, n, first_rate, second_rate, targets.get(start, unscored)
            ):
                return int(status)
        return 0

    def _guarded(self, suffix: str, function: Any, *arguments: Any) -> int:
        """Call the function with this suffix through c_loop.c, which catches C++ exceptions."""
        if self._loop is None:
            return int(function(*arguments))
        status = self._loop[f"campaign{suffix or '_loop'}"](function, *arguments)
        self._loop.campaign_thrown.restype = c_char_p
        self._check_thrown(suffix, self._loop.campaign_thrown())
        return int(status)

    def _opened(self, path: str) -> ctypes.CDLL:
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
        self._code = self._opened(self._copy)
        if self._from_source:
            self._loop = self._code
        self._connect()

    def _reload(self) -> None:
        if not _unloaded(self._code, self._copy):
            if self._from_source:
                self._copy = _copied(self._original)
            elif not self._reset and self._call.form != "window":
                self._load()
                raise EstimatorError(
                    f"{self._call.code.source} cannot be unloaded, so its state would carry from trial to trial; "
                    f"give it a function void {self._call.code.function}_reset(void), or name its source"
                )
        self._load()


def _copied(path: Path) -> str:
    folder, content = Path.cwd().parent, path.read_bytes()
    with writing_in(folder.parent), tempfile.NamedTemporaryFile(dir=folder, suffix=path.suffix, delete=False) as copy:
        copy.write(content)
    return copy.name


def _unloaded(library: ctypes.CDLL, path: str) -> bool:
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

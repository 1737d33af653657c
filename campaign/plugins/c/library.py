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

from campaign.plugins.c.compiler import compiled, compiled_loop
from campaign.plugins.c.parse import COMPILED_SUFFIXES, definitions, wrapper_advice
from campaign.plugins.code import EstimatorError
from campaign.plugins.inputs import RATES, CodeParameter, bind
from campaign.plugins.process.folder_faults import check_can_run_code, writing_in
from campaign.plugins.wire import Binding, Call
from campaign.quantities import Floats, Integers


class Library:
    """A private copy of the compiled code, so that estimators do not share static variables."""

    def __init__(self, call: Call) -> None:
        self._call, self._from_source = call, call.code.language == "c"
        self._original = compiled(call) if self._from_source else Path(call.code.source)
        rates, binding = _rates(call, from_source=self._from_source)
        self._rates = [c_double(rate) for rate in rates]
        self.binding = binding._replace(call=f"x, n, {binding.call}, out").of(call.code.function)
        self._copy = _copied(self._original)
        self._loop: ctypes.CDLL | None = None
        if not self._from_source and (loop := compiled_loop()):
            self._loop = self._opened(_copied(loop))
        self._load()
        self._used = False

    def begin_trial(self) -> None:
        """Reset static variables by reloading the code, unless it is a window function whose own reset does that."""
        resets_itself = self._reset and self._call.form == "window" and self._call.code.hidden_state != "reload"
        if self._used and not resets_itself:
            self._reload()
        self._used = True
        if self._from_source and hasattr(self._code, "campaign_trace_crashes"):
            self._code.campaign_trace_crashes()
        if self._reset:
            self._guarded("reset", self._reset)

    def run(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None = None) -> None:
        """Fill a row of `out` for each start. With `spare`, the samples between the starts are fed too."""
        if self._loop is None:
            status = self._run_in_python(x, n, starts, out, spare)
        else:
            samples = (c_void_p(x.ctypes.data), c_long(n), c_long(self._call.phases))
            rows = (c_void_p(starts.ctypes.data), c_long(len(starts)), c_void_p(out.ctypes.data), c_long(out.shape[1]))
            unscored = None if spare is None else c_void_p(spare.ctypes.data)
            status = self._guarded("loop", self._estimate, *samples, *self._rates, *rows, unscored)
        if status:
            raise EstimatorError(f"{self._call.name} returned {status}; it must return 0")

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

    def _guarded(self, kind: str, function: Any, *arguments: Any) -> int:
        """Call a function through c_loop.c, which catches C++ exceptions."""
        if self._loop is None:
            return int(function(*arguments))
        status = self._loop[f"campaign_{kind}"](function, *arguments)
        self._loop.campaign_thrown.restype = c_char_p
        if thrown := self._loop.campaign_thrown():
            code = self._call.code
            culprit = code.function if kind == "loop" else f"{code.function}_{kind}"
            raise EstimatorError(f"{culprit} in {code.source} threw {thrown.decode(errors='replace')}")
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
        name, source = self._call.code.function, self._call.code.source
        self._code = self._opened(self._copy)
        if self._from_source:
            self._loop = self._code
        self._estimate = getattr(self._code, "campaign_entry", None) or self._function(name, "PKdlddPd")
        if self._estimate is None:
            advice = f" If your function has another type, {wrapper_advice(source)}" if self._from_source else ""
            raise EstimatorError(
                f"{source} exports no function {name}; check the name, and that it is not static.{advice}"
            )
        self._reset = self._function(f"{name}_reset", "v") or self._function("estimate_reset", "v")
        setter = self._function(f"{name}_set", "PKcd") or self._function("estimate_set", "PKcd")
        for key, value in (self._call.offered | self._call.keywords).items():
            unknown = setter is None or self._guarded("set", setter, key.encode(), c_double(value))
            if unknown and key in self._call.keywords:
                raise EstimatorError(
                    f"{source} does not take the key {key}; check its spelling, or have "
                    f"int {name}_set(const char *key, double value) return 0 for it"
                )

    def _function(self, name: str, parameters: str) -> Any:
        """Look up a function by its C or C++ name. `parameters` is its types, as the Itanium ABI mangles them."""
        return getattr(self._code, name, None) or getattr(self._code, f"_Z{len(name)}{name}{parameters}", None)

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


def _rates(call: Call, *, from_source: bool) -> tuple[list[float], Binding]:
    """Return the third and fourth arguments, bound by name if the source uses known names."""
    paths = [Path(call.code.source), *sorted(Path().rglob("*"))] if from_source else []
    sources = [path.read_bytes() for path in paths if path.suffix.lower() in COMPILED_SUFFIXES and path.is_file()]
    heads = [head for source in sources for head in definitions(call.code.function, source) if head.may_be_wanted]
    names = heads[0].rate_names if heads else RATES
    bound, binding = bind([CodeParameter(name) for name in names], call, samples=False)
    return [bound[name].value for name in names], binding

"""What compiled code is asked to do, on whichever processor it runs: take its keys, reset, and estimate."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from campaign.plugins.c.parse import COMPILED_SUFFIXES, definitions, wrapper_advice
from campaign.plugins.code import EstimatorError
from campaign.plugins.inputs import RATES, CodeParameter, bind
from campaign.plugins.wire import Binding, Call
from campaign.quantities import Floats, Integers

_MANGLED_PARAMETERS = {"": "PKdlddPd", "_reset": "v", "_set": "PKcd"}
"""By the suffix of a function's name, the types of its parameters as the Itanium ABI of C++ writes them."""


def symbols_for(function: str, suffix: str) -> list[str]:
    """List the names under which C or C++ may export the entry function, or with a suffix its `_reset` or `_set`."""
    names = [f"{function}{suffix}", f"estimate{suffix}"] if suffix else [function]
    symbols = [symbol for name in names for symbol in (name, f"_Z{len(name)}{name}{_MANGLED_PARAMETERS[suffix]}")]
    return symbols if suffix else ["campaign_entry", *symbols]


class CompiledCode(ABC):
    """A private copy of the compiled code, so that estimators do not share static variables."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._from_source = Path(call.code.source).suffix.lower() in COMPILED_SUFFIXES
        self._rates, binding = _rates(call, from_source=self._from_source)
        self.binding = binding._replace(call=f"x, n, {binding.call}, out").of(call.code.function)
        self._used = False

    def begin_trial(self) -> None:
        """Reset static variables by reloading the code, unless it is a window function whose own reset does that."""
        resets_itself = self._reset and self._call.form == "window" and self._call.code.hidden_state != "reload"
        if self._used and not resets_itself:
            self._reload()
        self._used = True
        self._watch_for_faults()
        if self._reset:
            self._call_reset()

    def run(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None = None) -> None:
        """Fill a row of `out` for each start. With `spare`, the samples between the starts are fed too."""
        if status := self._call_loop(x, n, starts, out, spare):
            raise EstimatorError(f"{self._call.name} returned {status}; it must return 0")

    def _connect(self) -> None:
        """Look up the functions of code that has just been loaded, and give it its keys."""
        name, source = self._call.code.function, self._call.code.source
        self._estimate, self._reset, setter = (self._function(suffix) for suffix in ("", "_reset", "_set"))
        if self._estimate is None:
            advice = f" If your function has another type, {wrapper_advice(source)}" if self._from_source else ""
            raise EstimatorError(
                f"{source} exports no function {name}; check the name, and that it is not static.{advice}"
            )
        for key, value in (self._call.offered | self._call.keywords).items():
            unknown = setter is None or self._call_set(setter, key, value)
            if unknown and key in self._call.keywords:
                raise EstimatorError(
                    f"{source} does not take the key {key}; check its spelling, or have "
                    f"int {name}_set(const char *key, double value) return 0 for it"
                )

    def _function(self, suffix: str) -> Any:
        return next(filter(None, map(self._exported, symbols_for(self._call.code.function, suffix))), None)

    def _name(self, suffix: str) -> str:
        return f"{self._call.code.function}{suffix} in {self._call.code.source}"

    def _check_thrown(self, suffix: str, thrown: bytes) -> None:
        if thrown:
            raise EstimatorError(f"{self._name(suffix)} threw {thrown.decode(errors='replace')}")

    @abstractmethod
    def _exported(self, symbol: str) -> Any:
        """Return the function of this name, or None."""

    @abstractmethod
    def _reload(self) -> None:
        """Give the code's variables their first values, and connect to it again."""

    @abstractmethod
    def _watch_for_faults(self) -> None:
        """Have the source line printed if the code crashes, or is stopped at the time limit."""

    @abstractmethod
    def _call_reset(self) -> None: ...

    @abstractmethod
    def _call_set(self, setter: Any, key: str, value: float) -> int: ...

    @abstractmethod
    def _call_loop(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int: ...


def _rates(call: Call, *, from_source: bool) -> tuple[list[float], Binding]:
    """Return the third and fourth arguments, bound by name if the source uses known names."""
    paths = [Path(call.code.source), *sorted(Path().rglob("*"))] if from_source else []
    sources = [path.read_bytes() for path in paths if path.suffix.lower() in COMPILED_SUFFIXES and path.is_file()]
    heads = [head for source in sources for head in definitions(call.code.function, source) if head.may_be_wanted]
    names = heads[0].rate_names if heads else RATES
    bound, binding = bind([CodeParameter(name) for name in names], call, samples=False)
    return [bound[name].value for name in names], binding

"""The base class of a user's compiled code, on any processor: setting its keys, resetting it, and running it."""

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
    """List the linker symbols, in C and in C++, under which one of the user's functions may be exported.

    `function` names the function that makes the estimates. `suffix` is "" for that function itself, "_reset" for the
    optional function that clears its state, or "_set" for the one that takes the spec's keys.
    """
    if suffix:
        names = [f"{function}{suffix}", f"estimate{suffix}"]
        symbols = []
    else:
        names = [function]
        symbols = ["campaign_entry"]
    for name in names:
        cpp_symbol = f"_Z{len(name)}{name}{_MANGLED_PARAMETERS[suffix]}"
        symbols += [name, cpp_symbol]
    return symbols


class CompiledCode(ABC):
    """A user's compiled C or C++ code, loaded and ready to call.

    Each instance is a separate copy of the code, so that estimators do not share static variables.
    """

    def __init__(self, call: Call) -> None:
        """Choose the arguments of the C function that `call` describes. A subclass then loads the code."""
        self._call = call
        self._from_source = Path(call.code.source).suffix.lower() in COMPILED_SUFFIXES
        self._rates, binding = _rates(call, from_source=self._from_source)
        self.binding = binding._replace(call=f"x, n, {binding.call}, out").of(call.code.function)
        self._used = False
        """Whether a trial has begun on this code, so that its static variables may have changed."""

    def begin_trial(self) -> None:
        """Clear the code's state for a new trial: reload it if it has run before, and call any reset function.

        Code that takes windows and has a reset function is not reloaded, unless an earlier test has shown that some of
        its state survives the reset.
        """
        resets_itself = self._reset and self._call.form == "window" and self._call.code.hidden_state != "reload"
        if self._used and not resets_itself:
            self._reload()
        self._used = True
        self._watch_for_faults()
        if self._reset:
            self._call_reset()

    def run(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None = None) -> None:
        """Call the user's function on `n` samples of `x` from each of `starts`. Each call fills a row of `out`.

        If the row `spare` is given, the samples between the starts are fed too, and the outputs of those calls are
        written to it. Raises EstimatorError if a call returns a status other than 0.
        """
        if status := self._call_loop(x, n, starts, out, spare):
            raise EstimatorError(f"{self._call.name} returned {status}; it must return 0")

    def _find_functions_and_set_keys(self) -> None:
        """Look up the entry, reset and set functions of freshly loaded code, and pass it the spec's keys."""
        name = self._call.code.function
        source = self._call.code.source
        self._estimate = self._function("")
        self._reset = self._function("_reset")
        setter = self._function("_set")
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
        """Find one of the user's functions in the compiled code, or return None if it is not exported.

        `suffix` is "" for the function that makes the estimates, or else "_reset" or "_set".
        """
        for symbol in symbols_for(self._call.code.function, suffix):
            if function := self._exported(symbol):
                return function
        return None

    def _name(self, suffix: str) -> str:
        """Name one of the user's functions for a message, as in "estimate_set in my_pmu.c" for the suffix "_set"."""
        return f"{self._call.code.function}{suffix} in {self._call.code.source}"

    def _check_thrown(self, suffix: str, thrown: bytes) -> None:
        """Raise EstimatorError if the user's function threw a C++ exception, whose text is `thrown`.

        `suffix` says which function it was: "" for the one that makes the estimates, or else "_reset" or "_set".
        """
        if thrown:
            raise EstimatorError(f"{self._name(suffix)} threw {thrown.decode(errors='replace')}")

    @abstractmethod
    def _exported(self, symbol: str) -> Any:
        """Return the function that the compiled code exports under this linker symbol, or None."""

    @abstractmethod
    def _reload(self) -> None:
        """Give the code's static variables their initial values, then look up its functions and set its keys again."""

    @abstractmethod
    def _watch_for_faults(self) -> None:
        """Arrange for the current source line to be printed if the code crashes, or is stopped at the time limit."""

    @abstractmethod
    def _call_reset(self) -> None: ...

    @abstractmethod
    def _call_set(self, setter: Any, key: str, value: float) -> int:
        """Pass one key of the spec to the user's set function, `setter`.

        Return its status, which is 0 if it takes the key.
        """

    @abstractmethod
    def _call_loop(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        """Call the user's function on `n` samples of `x` from each of `starts`. Each call fills a row of `out`.

        If the row `spare` is given, the samples between the starts are fed too, and the outputs of those calls are
        written to it. Return the first non-zero status that a call returns, or else 0.
        """


def _rates(call: Call, *, from_source: bool) -> tuple[list[float], Binding]:
    """Choose the C function's third and fourth arguments, and return them with a description for the user.

    They are the sampling rate and the nominal frequency, unless the source gives those parameters other known names,
    such as dt.
    """
    paths = [Path(call.code.source), *sorted(Path().rglob("*"))] if from_source else []
    prototypes = []
    for path in paths:
        if path.suffix.lower() in COMPILED_SUFFIXES and path.is_file():
            prototypes += definitions(call.code.function, path.read_bytes())
    usable = [prototype for prototype in prototypes if prototype.may_be_wanted]
    names = usable[0].rate_names if usable else RATES
    bound, binding = bind([CodeParameter(name) for name in names], call, samples=False)
    return [bound[name].value for name in names], binding

"""Which value each input of a user's function gets: by name where the name is known, and else by position.

An input of a known name is bound whether or not it has a default. One of an unknown name gets the rate that is next in
the call f(x, sampling_rate, nominal_frequency), unless it has a default that does not look like that rate.
"""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

from campaign.plugins.wire import Binding, Call

Meaning = Literal["sampling_rate", "nominal_frequency", "reporting_rate", "period", "angular_frequency", "time"]

USUAL_METHODS = ("estimate", "step", "update", "process")
THREE_PHASE_ADVICE = 'For three phases at once, set phases = 3, and convention = {phases = "together"}.'

_NAMES: dict[Meaning, str] = {
    "sampling_rate": "samplingrate samplerate samplingfrequency samplingfreq samplefrequency samplefreq fs fsamp "
    "fsample fshz sr srate",
    "nominal_frequency": "nominalfrequency nominalfreq nominal f0 fo f0hz fn fnom fnominal linefrequency gridfrequency",
    "reporting_rate": "reportingrate reportrate framerate fps rr fr",
    "period": "dt ts sampletime sampleperiod samplingperiod samplinginterval",
    "angular_frequency": "w0 omega0 wnom omeganom",
    "time": "t time times",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
RATES: tuple[Meaning, ...] = ("sampling_rate", "nominal_frequency")
_STANDS_FOR: dict[Meaning | None, Meaning] = {"period": "sampling_rate", "angular_frequency": "nominal_frequency"}
_USUAL_NAMES = ("sampling_rate", "nominal_frequency", "fs", "f0", "Fs", "F0")
_RATE_WORDS = r"(?i)rate|freq|hz|samp|mains|nom|grid|line"
_LOWEST_SAMPLING_RATE = 200
_PHASE_LETTERS = ("abc", "123", "rst", "uvw", "xyz")


class CodeParameter(NamedTuple):
    name: str
    required: bool = True
    positional: bool = True
    default: Any = None


class Input(NamedTuple):
    """What one input gets. `value` is the constant, or the index of the phase."""

    kind: Literal["constant", "samples", "phase", "time", "duration"]
    value: Any = None


def meaning_of(name: str) -> Meaning | None:
    return _MEANINGS.get(name.lower().replace("_", ""))


def suggests_a_rate(name: str) -> bool:
    return bool(re.search(_RATE_WORDS, name))


def phase_inputs(names: Sequence[str]) -> Sequence[str]:
    """Find three adjacent names such as va, vb, vc. Empty if there are none."""
    for first in range(len(names) - 2):
        three = names[first : first + 3]
        same_stem = len({name[:-1] for name in three}) == 1
        if same_stem and "".join(name[-1] for name in three).lower() in _PHASE_LETTERS:
            return three
    return ()


class BoundInputs(NamedTuple):
    inputs: dict[str, Input]
    """The inputs that get a value, by name."""
    binding: Binding


def bind(
    parameters: Sequence[CodeParameter], call: Call, *, samples: bool = True, first_three: bool = False
) -> BoundInputs:
    """Give each input its value. `samples` is false for a constructor.

    With `first_three`, the form is one whose usual call is f(x, sampling_rate, nominal_frequency).
    """
    positional = [p.name for p in parameters if p.positional]
    leading = positional[:3] if first_three and len(positional) >= 3 else []

    def takes_a_rate(parameter: CodeParameter, rate: Meaning) -> bool:
        may_be_one = parameter.name in leading or suggests_a_rate(parameter.name)
        return parameter.required or (may_be_one and _looks_like(parameter, rate))

    given, named, unknown = _candidates(parameters, call, leading, samples=samples)
    values = _values(call)
    inputs = given | named | {p.name: Input("constant", values[rate]) for p, rate in unknown if takes_a_rate(p, rate)}

    # Releases up to store format 2 bound just the required inputs, the leading ones and those of the usual names.
    certain = {p.name for p in parameters if p.required or p.name in (*leading, *_USUAL_NAMES)}
    earlier = named | {p.name: Input("constant", values[rate]) for p, rate in unknown}
    earlier = given | {name: value for name, value in earlier.items() if name in certain}

    def differs(parameter: CodeParameter, chosen: Mapping[str, Input]) -> bool:
        """Tell whether an input gets another value than its default, at this or another reporting rate."""
        value = chosen.get(parameter.name)
        is_same = isinstance(parameter.default, Real) and value == Input("constant", parameter.default)
        return value is not None and (not is_same or meaning_of(parameter.name) == "reporting_rate")

    optional = [p for p in parameters if not p.required and p.name not in call.keywords]
    gave_way = [p for p in optional if differs(p, inputs) and inputs[p.name].kind not in ("samples", "phase")]
    binding = Binding(
        call=", ".join(_argument_text(p, inputs.get(p.name)) for p in parameters),
        gave_way=", ".join(
            f"{_argument_text(p, inputs[p.name])} in place of its default {_value_text(p.default)}" for p in gave_way
        ),
        rebound=any(differs(p, inputs) != differs(p, earlier) for p in optional),
        defaults={p.name: p.default for p in optional if p.name not in inputs and type(p.default) in (int, float)},
    )
    return BoundInputs(inputs, binding)


def _candidates(
    parameters: Sequence[CodeParameter], call: Call, leading: Sequence[str], *, samples: bool
) -> tuple[dict[str, Input], dict[str, Input], list[tuple[CodeParameter, Meaning]]]:
    """Sort the inputs into the samples and the spec's keys, those of known names, and the others with a rate each."""
    keys = call.offered | call.keywords
    given = {p.name: Input("constant", keys[p.name]) for p in parameters if p.name in keys}
    if samples:
        given |= _samples([p.name for p in parameters if p.positional and p.name not in given], call)
    values, names, unused = _values(call), [p.name for p in parameters], list(RATES)
    named, unknown = {}, []
    for parameter in (p for p in parameters if p.name not in given):
        name, varies = parameter.name, samples and parameter.positional
        # Beside fs, Fs is the standard's own symbol for the reporting rate.
        meaning = "reporting_rate" if name == "Fs" and "fs" in names else meaning_of(name)
        if meaning == "time" and varies:
            named[name] = Input("time")
        elif name == "duration" and varies and call.gets_whole_record:
            named[name] = Input("duration")
        elif meaning in values:
            named[name] = Input("constant", values[meaning])
            if parameter.required or name in (*leading, *_USUAL_NAMES):
                unused = [rate for rate in unused if rate != _STANDS_FOR.get(meaning, meaning)]
        elif parameter.positional and (parameter.required or name in leading or suggests_a_rate(name)):
            unknown.append(parameter)
    return given, named, list(zip(unknown, unused, strict=False))


def _looks_like(parameter: CodeParameter, rate: Meaning) -> bool:
    """Tell whether a default looks like this rate. A blank one does if the input's name suggests a rate."""
    default, suggested = parameter.default, suggests_a_rate(parameter.name)
    if not isinstance(default, int | float) or not default:
        return suggested and (default is None or isinstance(default, int | float))
    if rate == "nominal_frequency":
        return default in (50, 60)
    return default >= _LOWEST_SAMPLING_RATE and (default % 10 == 0 or bool(re.search("(?i)rate|hz", parameter.name)))


def _value_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else " ".join(f"{value!r:.40}".split())


def _argument_text(parameter: CodeParameter, given: Input | None) -> str:
    if given is None:
        return f"{parameter.name} at its default" + (
            "" if parameter.default is None else f" {_value_text(parameter.default)}"
        )
    words = {"samples": "the samples", "time": "the samples' times", "duration": "the record's length in seconds"}
    text = f"phase {'abc'[given.value]}" if given.kind == "phase" else words.get(given.kind) or _value_text(given.value)
    return f"{parameter.name} = {text}"


def _samples(names: Sequence[str], call: Call) -> dict[str, Input]:
    if call.phases == 3 and (three := phase_inputs(names)):
        return {name: Input("phase", k) for k, name in enumerate(three)}
    unknown = [name for name in names if meaning_of(name) is None]
    return {unknown[0]: Input("samples")} if unknown else {}


def _values(call: Call) -> dict[Meaning | None, float]:
    return {
        "sampling_rate": call.sampling_rate,
        "nominal_frequency": call.nominal_frequency,
        "reporting_rate": call.reporting_rate,
        "period": 1 / call.sampling_rate,
        "angular_frequency": 2 * math.pi * call.nominal_frequency,
    }


def unbound_problem(
    parameters: Sequence[CodeParameter], bound: dict[str, Input], call: Call, *, samples: bool = True
) -> str:
    """Explain why the code cannot be called with these inputs. Empty if it can."""
    names = [p.name for p in parameters]
    shown = f"{call.name} takes ({', '.join(names)})"
    three = phase_inputs([p.name for p in parameters if p.required and p.name not in call.keywords])
    # In a window, f(x, y, z) and f(a, b, c) may well be samples and two rates.
    if three and bound.get(three[0]) == Input("samples") and (len(three[0]) > 1 or call.form == "sample"):
        return f"{shown}. {THREE_PHASE_ADVICE}"
    if samples and all(value.kind not in ("samples", "phase") for value in bound.values()):
        return (
            f"{shown}, and none of these is left for the samples. The call is f(x, sampling_rate, nominal_frequency)."
        )
    if lacking := [p.name for p in parameters if p.required and p.name not in bound]:
        return (
            f"{shown}, and nothing gives {lacking[0]}. Set it in the [[estimator]] table, as {lacking[0]} = 1, or name "
            "it as one of the inputs of f(x, sampling_rate, nominal_frequency, reporting_rate, t, dt)."
        )
    return ""

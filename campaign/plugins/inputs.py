"""Choosing the value for each input of a user's function: by its name if that is known, and else by its position.

An input with a known name, such as fs, gets its value even if it has a default. An input with an unknown name gets
the next unused rate of the usual call, f(x, sampling_rate, nominal_frequency). But it keeps its default if that does
not look like such a rate.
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
    """One parameter in the signature of a user's function, in any language."""

    name: str
    required: bool = True
    positional: bool = True
    default: Any = None


class Input(NamedTuple):
    """What one parameter of a user's function is given.

    That is a constant, the samples, one phase of them, their times, or the record's duration. `value` is the constant,
    or the index of the phase.
    """

    kind: Literal["constant", "samples", "phase", "time", "duration"]
    value: Any = None


def meaning_of(name: str) -> Meaning | None:
    """Return what a parameter's name usually means, such as "sampling_rate" for fs, or None for an unknown name."""
    return _MEANINGS.get(name.lower().replace("_", ""))


def suggests_a_rate(name: str) -> bool:
    """Tell whether a parameter's name has a word, such as "rate" or "freq", that suggests a rate or a frequency."""
    return bool(re.search(_RATE_WORDS, name))


def phase_inputs(names: Sequence[str]) -> Sequence[str]:
    """Find three adjacent parameter names that stand for three phases, such as va, vb, vc. Empty if there are none."""
    for first in range(len(names) - 2):
        trio = names[first : first + 3]
        same_stem = len({name[:-1] for name in trio}) == 1
        if same_stem and "".join(name[-1] for name in trio).lower() in _PHASE_LETTERS:
            return trio
    return ()


class BoundInputs(NamedTuple):
    """The values chosen for the parameters of a user's function, with a description of that choice for the user."""

    inputs: dict[str, Input]
    """The inputs that get a value, by name."""
    binding: Binding


def bind(
    parameters: Sequence[CodeParameter], call: Call, *, samples: bool = True, first_three: bool = False
) -> BoundInputs:
    """Choose a value for each parameter of a user's function, by its name if that is known, and else by position.

    `call` has the rates and the spec's keys. `samples` is false for a constructor, which gets no samples. `first_three`
    says that the first three positions are expected to mean f(x, sampling_rate, nominal_frequency).
    """
    positional = [p.name for p in parameters if p.positional]
    leading = positional[:3] if first_three and len(positional) >= 3 else []
    given, named, guessed_rates = _classify_inputs(parameters, call, leading, samples=samples)
    values = _values_by_meaning(call)

    inputs = given | named
    for parameter, rate in guessed_rates:
        may_be_a_rate = parameter.name in leading or suggests_a_rate(parameter.name)
        if parameter.required or (may_be_a_rate and _looks_like(parameter, rate)):
            inputs[parameter.name] = Input("constant", values[rate])

    # Releases up to store format 2 bound just the required inputs, the leading ones and those of the usual names.
    bound_earlier = {p.name for p in parameters if p.required or p.name in (*leading, *_USUAL_NAMES)}
    candidates = named | {p.name: Input("constant", values[rate]) for p, rate in guessed_rates}
    earlier_inputs = given | {name: value for name, value in candidates.items() if name in bound_earlier}

    optional = [p for p in parameters if not p.required and p.name not in call.keywords]
    binding = Binding(
        call=", ".join(_argument_text(p, inputs.get(p.name)) for p in parameters),
        gave_way=_overridden_defaults_text(optional, inputs),
        rebound=any(_overrides_default(p, inputs) != _overrides_default(p, earlier_inputs) for p in optional),
        defaults={p.name: p.default for p in optional if p.name not in inputs and type(p.default) in (int, float)},
    )
    return BoundInputs(inputs, binding)


def _overrides_default(parameter: CodeParameter, inputs: Mapping[str, Input]) -> bool:
    """Tell whether `inputs` gives a parameter another value than its default.

    A parameter for the reporting rate counts even if the two are equal now, since other tests may use another rate.
    """
    given = inputs.get(parameter.name)
    if given is None:
        return False
    equals_default = isinstance(parameter.default, Real) and given == Input("constant", parameter.default)
    return not equals_default or meaning_of(parameter.name) == "reporting_rate"


def _overridden_defaults_text(optional: Sequence[CodeParameter], inputs: Mapping[str, Input]) -> str:
    """List the parameters whose defaults are overridden, as in "fs = 800 in place of its default 1000"."""
    phrases = []
    for parameter in optional:
        if _overrides_default(parameter, inputs) and inputs[parameter.name].kind not in ("samples", "phase"):
            argument = _argument_text(parameter, inputs[parameter.name])
            phrases.append(f"{argument} in place of its default {_value_text(parameter.default)}")
    return ", ".join(phrases)


def _classify_inputs(
    parameters: Sequence[CodeParameter], call: Call, leading: Sequence[str], *, samples: bool
) -> tuple[dict[str, Input], dict[str, Input], list[tuple[CodeParameter, Meaning]]]:
    """Sort a function's parameters into three groups, by how each gets its value.

    The first group gets the samples or a key of the spec. The second has known names, such as fs or t. The third has
    unknown names, and each is paired with a rate that no other parameter has taken: first the sampling rate, then the
    nominal frequency. `leading` names the parameters in the positions of f(x, sampling_rate, nominal_frequency).
    """
    keys = call.offered | call.keywords
    given = {p.name: Input("constant", keys[p.name]) for p in parameters if p.name in keys}
    if samples:
        given |= _inputs_for_samples([p.name for p in parameters if p.positional and p.name not in given], call)
    values = _values_by_meaning(call)
    names = [p.name for p in parameters]
    unused_rates = list(RATES)
    named = {}
    unknown = []
    for parameter in parameters:
        name = parameter.name
        if name in given:
            continue
        can_vary = samples and parameter.positional
        # Beside fs, Fs is the standard's own symbol for the reporting rate.
        meaning = "reporting_rate" if name == "Fs" and "fs" in names else meaning_of(name)
        if meaning == "time" and can_vary:
            named[name] = Input("time")
        elif name == "duration" and can_vary and call.gets_whole_record:
            named[name] = Input("duration")
        elif meaning in values:
            named[name] = Input("constant", values[meaning])
            if parameter.required or name in (*leading, *_USUAL_NAMES):
                unused_rates = [rate for rate in unused_rates if rate != _STANDS_FOR.get(meaning, meaning)]
        elif parameter.positional and (parameter.required or name in leading or suggests_a_rate(name)):
            unknown.append(parameter)
    return given, named, list(zip(unknown, unused_rates, strict=False))


def _looks_like(parameter: CodeParameter, rate: Meaning) -> bool:
    """Tell whether a parameter's default is a plausible value of `rate`: the sampling rate or the nominal frequency.

    A default of None or 0 is plausible if the parameter's name suggests a rate.
    """
    default = parameter.default
    if not isinstance(default, int | float):
        return default is None and suggests_a_rate(parameter.name)
    if default == 0:
        return suggests_a_rate(parameter.name)
    if rate == "nominal_frequency":
        return default in (50, 60)
    is_named_as_a_rate = bool(re.search("(?i)rate|hz", parameter.name))
    return default >= _LOWEST_SAMPLING_RATE and (default % 10 == 0 or is_named_as_a_rate)


def _value_text(value: Any) -> str:
    """Format a value for a message: a float to six digits, and anything else on one line of up to 40 characters."""
    return f"{value:.6g}" if isinstance(value, float) else " ".join(f"{value!r:.40}".split())


def _argument_text(parameter: CodeParameter, given: Input | None) -> str:
    """Say what a parameter is given, as in "x = the samples", "fs = 800" or "order at its default 2"."""
    if given is None:
        default = "" if parameter.default is None else f" {_value_text(parameter.default)}"
        return f"{parameter.name} at its default{default}"
    if given.kind == "constant":
        return f"{parameter.name} = {_value_text(given.value)}"
    if given.kind == "phase":
        return f"{parameter.name} = phase {'abc'[given.value]}"
    words = {"samples": "the samples", "time": "the samples' times", "duration": "the record's length in seconds"}
    return f"{parameter.name} = {words[given.kind]}"


def _inputs_for_samples(names: Sequence[str], call: Call) -> dict[str, Input]:
    """Choose the parameters that get the samples: three such as va, vb, vc, or else the first with an unknown name."""
    if call.phases == 3 and (phase_names := phase_inputs(names)):
        return {name: Input("phase", phase) for phase, name in enumerate(phase_names)}
    unknown = [name for name in names if meaning_of(name) is None]
    return {unknown[0]: Input("samples")} if unknown else {}


def _values_by_meaning(call: Call) -> dict[Meaning | None, float]:
    """Return the value to pass for each known meaning of a parameter's name, such as the sampling period (s)."""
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
    """Explain why a user's function cannot be called with the `bound` values, and what to change. Empty if it can.

    `samples` is false for a constructor, which needs no parameter for the samples.
    """
    names = [p.name for p in parameters]
    takes = f"{call.name} takes ({', '.join(names)})"
    phase_names = phase_inputs([p.name for p in parameters if p.required and p.name not in call.keywords])
    # In a window, f(x, y, z) and f(a, b, c) may well be samples and two rates.
    if phase_names and bound.get(phase_names[0]) == Input("samples"):
        is_single_letter = len(phase_names[0]) == 1
        if not is_single_letter or call.form == "sample":
            return f"{takes}. {THREE_PHASE_ADVICE}"
    if samples and all(value.kind not in ("samples", "phase") for value in bound.values()):
        return (
            f"{takes}, and none of these is left for the samples. The call is f(x, sampling_rate, nominal_frequency)."
        )
    if lacking := [p.name for p in parameters if p.required and p.name not in bound]:
        return (
            f"{takes}, and nothing gives {lacking[0]}. Set it in the [[estimator]] table, as {lacking[0]} = 1, or name "
            "it as one of the inputs of f(x, sampling_rate, nominal_frequency, reporting_rate, t, dt)."
        )
    return ""

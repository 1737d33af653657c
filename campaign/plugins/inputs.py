"""Which value each input of a user's function gets: by name where the name is known, and else by position."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from campaign.plugins.wire import Call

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
_RATES: tuple[Meaning, ...] = ("sampling_rate", "nominal_frequency")
_STANDS_FOR: dict[Meaning | None, Meaning] = {"period": "sampling_rate", "angular_frequency": "nominal_frequency"}
_ALWAYS_BOUND = ("sampling_rate", "nominal_frequency", "fs", "f0", "Fs", "F0")
"""Any other input with a default may be a setting that only looks like a rate, and keeps its default."""
_PHASE_LETTERS = ("abc", "123", "rst", "uvw", "xyz")


class CodeParameter(NamedTuple):
    name: str
    required: bool = True
    positional: bool = True


class Input(NamedTuple):
    """What one input gets. `value` is the constant, or the index of the phase."""

    kind: Literal["constant", "samples", "phase", "time"]
    value: Any = None


def meaning_of(name: str) -> Meaning | None:
    return _MEANINGS.get(name.lower().replace("_", ""))


def phase_inputs(names: Sequence[str]) -> Sequence[str]:
    """Find three adjacent names such as va, vb, vc. Empty if there are none."""
    for first in range(len(names) - 2):
        three = names[first : first + 3]
        same_stem = len({name[:-1] for name in three}) == 1
        if same_stem and "".join(name[-1] for name in three).lower() in _PHASE_LETTERS:
            return three
    return ()


def bind(
    parameters: Sequence[CodeParameter], call: Call, *, samples: bool = True, first_three: bool = False
) -> dict[str, Input]:
    """Return the inputs that get a value, by name. `samples` is false for a constructor.

    Required inputs of unknown names get the rates that no name asked for. With `first_three`, so do the optional ones
    among the first three, which is the call f(x, sampling_rate, nominal_frequency).
    """
    given = call.offered | call.keywords
    bound = {p.name: Input("constant", given[p.name]) for p in parameters if p.name in given}
    positional = [p.name for p in parameters if p.positional]
    if samples:
        bound |= _samples([name for name in positional if name not in bound], call)

    values = _values(call)
    leading = positional[:3] if first_three and len(positional) >= 3 else ()
    names = [p.name for p in parameters]
    unused = list(_RATES)
    unknown = []
    for name, required, _ in parameters:
        wanted = required or name in leading
        if name in bound or not (wanted or name in _ALWAYS_BOUND):
            continue
        # Beside fs, Fs is the standard's own symbol for the reporting rate.
        meaning = "reporting_rate" if name == "Fs" and "fs" in names else meaning_of(name)
        if meaning == "time" and samples:
            bound[name] = Input("time")
        elif meaning in values:
            bound[name] = Input("constant", values[meaning])
            unused = [rate for rate in unused if rate != _STANDS_FOR.get(meaning, meaning)]
        elif wanted and name in positional:
            unknown.append(name)
    return bound | {name: Input("constant", values[rate]) for name, rate in zip(unknown, unused, strict=False)}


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
    if samples and all(value.kind in ("constant", "time") for value in bound.values()):
        return (
            f"{shown}, and none of these is left for the samples. The call is f(x, sampling_rate, nominal_frequency)."
        )
    if lacking := [p.name for p in parameters if p.required and p.name not in bound]:
        return (
            f"{shown}, and nothing gives {lacking[0]}. Set it in the [[estimator]] table, as {lacking[0]} = 1, or name "
            "it as one of the inputs of f(x, sampling_rate, nominal_frequency, reporting_rate, t, dt)."
        )
    return ""

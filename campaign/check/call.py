"""Finding how to call the code: its form, window, phases, the shape and unit of its samples, and its outputs.

Other calls than the spec's are tried, with the fewest changes first. One counts only if more quantities are then right.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from campaign.check import memory, outputs
from campaign.check.accuracy import CLEARLY_BETTER, nominal_misfit, share_of_limits
from campaign.check.conventions import Fit, find_convention
from campaign.check.probe import CodeMistake, Probe, differing
from campaign.check.spec_edit import as_toml
from campaign.errors import BadKeyError
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.plugins.wire import FORMS
from campaign.signals.acquisition import Acquisition, Conditions

_USUAL_CYCLES = 4
_SHORTEST_WINDOW, _LONGEST_WINDOW = 8, 20_000
_VOLTS = {50.0: (230.0, 120.0), 60.0: (120.0, 230.0)}
_OTHER_VOLTS = (57.7, 1000.0, 20_000.0)
_USUAL_BITS = 16
_GOOD_ENOUGH = 0.1
"""The share of the limits under which no other scale is tried."""
_FAR_OFF = 0.25
"""The misfit on a nominal tone beyond which a call is not worth examining, if the code runs without it."""
_SAME = (1e-6, 1e-6, 1e-3)
_ABOUT_OUTPUTS = r" returned | wrote "


class FoundCall(NamedTuple):
    probe: Probe
    """The probe with the keys of the call, and no others."""
    fit: Fit
    mistakes: list[CodeMistake]


def fit_of(probe: Probe) -> Fit:
    """Find the convention of a call, with as long a lead-in as the code needs."""
    probe = memory.with_least_lead_in(memory.with_hidden_state(probe))
    if (seconds := memory.settling_time(probe)) is not None:
        probe = probe.with_keys(lead_in=seconds)
    return find_convention(probe)


def find_call(probe: Probe, fit: Fit | None) -> FoundCall | None:
    """Find a better call than the probe's, whose convention is `fit`, or None if the code does not run so."""
    if fit and fit.is_sound:  # at most an output has been overlooked
        shapes = [] if len(fit.right) == 3 or probe.convention.returns else [probe]
    elif fit and (fit.right or not fit.is_gross):  # the form is right
        shapes = [shape for shape in _shapes(probe) if shape.form == probe.form]
    else:
        shapes = list(_shapes(probe))
    best: FoundCall | None = None
    most = len(fit.right) if fit else -1
    for found in _calls(shapes, fit):
        if len(found.fit.right) > most and (found.fit.is_sound or not fit or found.probe.form == probe.form):
            best, most = found, len(found.fit.right)
        if best and best.fit.is_sound:
            break
    return best and best._replace(mistakes=[*_differences(probe, best.probe), *best.mistakes])


def _calls(shapes: list[Probe], fit: Fit | None) -> Iterator[FoundCall]:
    """Yield each shape's call with samples as the spec scales them, and then with the best other scale."""
    unsound = []
    for shape in shapes:
        found = _with_outputs(shape, fit)
        yield from found
        if shape.convention.scale == 1 and not any(call.fit.is_sound for call in found):
            unsound.append((shape, found[0].probe if found else shape))
    for shape, running in unsound:
        found = []
        for scaled in _scales(shape) if _may_depend_on_scale(running) else ():
            found += [call for call in _with_outputs(scaled, fit) if call.fit.is_sound]
            if found and share_of_limits(found[-1].fit.probe) < _GOOD_ENOUGH:
                break
        shares = [max(share_of_limits(call.fit.probe), _GOOD_ENOUGH / CLEARLY_BETTER) for call in found]
        yield from (call for call, share in zip(found, shares, strict=True) if share <= CLEARLY_BETTER * min(shares))


def _shapes(probe: Probe) -> Iterator[Probe]:
    """Yield the probe with each form, number of phases and shape of the samples.

    If the code fails as it is, the window comes late: a series for a whole record also passes as a window's columns.
    """
    given = probe.convention
    forms = dict.fromkeys([*([] if probe.failure() else [probe.form]), "record", "reports", "window", "sample"])
    rows = dict.fromkeys((given.samples, *(("column", "row") if probe.language.has_rows_and_columns else ())))
    for phases, form, samples in product(dict.fromkeys((given.phases, "each", "together")), forms, rows):
        shape = replace(probe, phases=3) if phases == "together" else probe
        if form != probe.form:
            shape = _in_form(shape, form)
        shape = shape.with_convention(phases=phases, samples=samples)
        yield shape
        if form == "window" and (failure := shape.failure()) and not _names_outputs(failure):
            yield from (shape.with_keys(cycles=None, length=length) for length in _lengths(shape, str(failure)))


def _in_form(probe: Probe, form: str) -> Probe:
    roles = [role for role in probe.convention.returns if role != "time"]
    probe = probe.with_convention(phase_at="centre", delay=0, returns=roles)
    probe = replace(probe, estimator_spec=probe.estimator_spec.with_hidden_state("unchecked"))
    if form == "window":
        return probe.with_keys(form=None, cycles=_USUAL_CYCLES, length=None)
    return probe.with_keys(form=form, cycles=None, length=None)


def _lengths(probe: Probe, message: str) -> list[int]:
    """List other lengths for a window that fails: whole cycles, and those that the error names."""
    length = probe.window_length
    named = [int(number) for number in re.findall(r"(?<![\d.])\d+(?![\d.]\d)", message.partition("\n")[0])]
    lengths = [length - 1] if length % 2 else []
    lengths += [number for number in named[:6] if _SHORTEST_WINDOW <= number <= _LONGEST_WINDOW and number != length]
    return list(dict.fromkeys(lengths))


def _scales(probe: Probe) -> list[Probe]:
    """Return the probe with its samples in volts and in codes. Codes come first if the spec has a converter."""
    converter = probe.converter or Conditions().converter(Acquisition(adc_bits=_USUAL_BITS))
    in_codes = replace(probe, converter=converter).with_convention(scale="codes")
    in_volts = [probe.with_convention(scale=volts) for volts in (*_VOLTS[probe.rules.nominal_frequency], *_OTHER_VOLTS)]
    return [in_codes, *in_volts] if probe.converter else [*in_volts, in_codes]


def _may_depend_on_scale(probe: Probe) -> bool:
    first, second, *_, last = _scales(probe)
    if failure := probe.failure():
        if _names_outputs(failure):
            return outputs.are_readable(probe)
        return any(str(other.failure()) != str(failure) for other in (first, second, last))
    in_volts = second if probe.converter else first
    return bool(in_volts.failure() or differing(probe.tone(0).estimates, in_volts.tone(0).estimates, _SAME))


def _names_outputs(failure: Exception) -> bool:
    return bool(re.search(_ABOUT_OUTPUTS, str(failure).partition("\n")[0]))


def _with_outputs(probe: Probe, to_beat: Fit | None) -> list[FoundCall]:
    """Return the call with its outputs as they are, unless other roles for them make more quantities right."""
    failure = probe.failure()
    as_given = [] if failure or (to_beat and nominal_misfit(probe) > _FAR_OFF) else _fitted([probe])
    if (as_given and len(as_given[0].fit.right) == 3) or (failure and not _names_outputs(failure)):
        return as_given
    others = _fitted([probe.with_convention(returns=roles) for roles in outputs.readings(probe)])
    most = max((len(call.fit.right) for call in as_given + others), default=0)
    best = [call for call in as_given if len(call.fit.right) == most]
    best = best or [call for call in others if len(call.fit.right) == most]
    if len(best) < 2:
        return best
    lines = (as_toml(call.fit.probe.convention.model_dump(exclude_defaults=True)) for call in best)
    advice = "choose one of these lines" + "".join(f"\nconvention = {line}" for line in lines)
    return [best[0]._replace(mistakes=[CodeMistake("two outputs could be the same quantity", advice)])]


def _fitted(probes: list[Probe]) -> list[FoundCall]:
    found = []
    for probe in probes:
        try:
            found.append(FoundCall(probe, fit_of(probe), []))
        except (EstimatorError, BadKeyError):
            continue
    return found


def _differences(given: Probe, found: Probe) -> Iterator[CodeMistake]:
    """Name each key of the call that had to change."""
    old, new = given.convention, found.convention
    if found.form != given.form:
        yield CodeMistake(f'the code needs form = "{found.form}"', FORMS[found.form], fixed=True)
    elif found.form == "window" and (length := found.window_length) != given.window_length:
        name = "window one sample too long" if length + 1 == given.window_length else "window of the wrong length"
        yield CodeMistake(name, f"the code is written for {length} samples, and gets {given.window_length}", fixed=True)
    scale: Any = new.scale
    names = {
        "phases": "the code takes " + ("three phases at once" if new.phases == "together" else "one phase at a time"),
        "samples": f"the code takes the samples as a {new.samples}",
        "scale": "the code takes " + ("a converter's codes" if scale == "codes" else "volts"),
        "returns": "the outputs are not in the usual order" if not old.returns else "the outputs are in another order",
    }
    advice = {
        "scale": "" if scale == "codes" else f"it is right with {scale:g} V RMS as 1 p.u.; set your own rated value",
        "returns": f"they are {', '.join(new.returns)}",
    }
    for key in Convention.model_fields:
        if key in names and getattr(old, key) != getattr(new, key):
            yield CodeMistake(names[key], advice.get(key) or "that is the call under which it is right", fixed=True)

"""Causes of error in how the code is called. Each is reported only if removing it removes the errors."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from campaign.check.accuracy import CLEARLY_BETTER, nominal_misfit, share_of_limits, unexplained
from campaign.check.behaviour import fails_when_large
from campaign.check.conventions import Fit, find_convention
from campaign.check.front_end import USUAL_BITS, in_blocks
from campaign.check.probe import FEW_ANGLES, CodeMistake, Probe, typical
from campaign.errors import BadKeyError
from campaign.plugins.blocks import alignment_problem
from campaign.plugins.code import EstimatorError
from campaign.plugins.inputs import suggests_a_rate
from campaign.plugins.process.pool import latest_binding
from campaign.quantities import Converter
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Tone

_SAMPLES_PER_CYCLE = (8, 12, 16, 20, 24, 32, 40, 48, 50, 64, 80, 96, 100, 128, 200, 256, 512)
_ROUND_RATES = (1000, 2000, 3000, 4000, 4800, 5000, 6000, 8000, 10_000, 12_000, 16_000, 20_000, 48_000, 50_000)
_LEAST_BIAS = 1e-4
_PLAUSIBLE = 0.05
_SAME_READING = 1e-4
_OTHER_NOMINAL = {50.0: 60.0, 60.0: 50.0}
_ADVICE = "use the values that the code is passed, or change the spec's"
_MOST_RATES = 2
_LEAST_RATE_ERROR = 5e-4
_HIGHEST_RATE_BY_SAMPLE = 12_800
_FEWEST_REPORTS = 5
"""The lowest reporting rate at which blocks are tried."""
_SHORT_LEAD_IN = 0.2
"""The lead-in (s) with which many sampling rates are tried."""


class Cause(NamedTuple):
    mistake: CodeMistake
    probe: Probe
    """The probe with the cause removed."""
    keys: dict[str, Any]
    """The keys of the [[estimator]] table that remove the cause, if any. None deletes a key."""


class FoundCause(NamedTuple):
    mistake: CodeMistake
    keys: dict[str, Any]
    fit: Fit
    """The convention, once the cause is removed."""


def find_cause(fit: Fit) -> FoundCause | None:
    """Find a cause that explains the errors that are left by the best convention."""
    if uncorrected := _uncorrected_channel_delay(fit):
        return uncorrected
    probe, share = fit.start, share_of_limits(fit.probe)
    broken = bool(fit.faulty) or any(unexplained(fit.probe))
    far_off = share > 1 or (broken and fit.is_gross)
    causes = [_wrong_defaults(probe), _extra_sample(probe, fit.probe)] if broken or share > 0.1 else []
    if far_off:
        causes += [
            _other_codes(probe),
            _overlap(probe),
            _unaligned_blocks(probe),
            _phase_order(probe),
            _overflow(probe),
        ]
    if far_off or share > 0.1:
        causes.append(_other_nominal(probe, gross=fit.is_gross))
    if far_off:
        causes += [_other_rates(probe), _scaled_rate(probe)]
    if any(mistake.kind == "frequency_unit" for mistake in fit.mistakes):
        causes = [_phase_order(probe)]  # a unit explains the errors, unless it is the sign of a negative sequence
    for cause in (cause for kind in causes for cause in kind):
        if (better := _sound_fit(cause.probe)) is None:
            continue
        # A method that is merely coarse does better under many changes. A cause makes all the difference.
        if share_of_limits(better.probe) * CLEARLY_BETTER < share or (broken and fit.is_gross):
            return FoundCause(cause.mistake, cause.keys, better)
    return None


def _uncorrected_channel_delay(fit: Fit) -> FoundCause | None:
    """Try sampling every phase on time, if the errors are over a limit or a shifted time tag would hide them."""
    given_tag, is_over = fit.start.convention.delay, share_of_limits(fit.probe) > 1
    if not fit.start.channel_delay or not (is_over or fit.probe.convention.delay != given_tag):
        return None
    on_time = _sound_fit(replace(fit.start, channel_delay=None))
    if on_time is None or share_of_limits(on_time.probe) > 1:
        return None
    if not is_over and on_time.probe.convention.delay != given_tag:
        return None
    seen = "it is right only when every phase is sampled on time"
    cure = "turn each phase's phasor back by 2 pi times its frequency times its delay"
    if fit.start.phases == 3 and fit.start.convention.phases != "together":
        cure += '. Code can tell the phases apart with convention = {phases = "together"}'
    return FoundCause(CodeMistake("no correction for channel_delay", seen, cure), {}, on_time)


def _sound_fit(probe: Probe) -> Fit | None:
    if nominal_misfit(probe) > _PLAUSIBLE:
        return None
    try:
        fit = find_convention(probe)
        return fit if fit.is_sound and not any(unexplained(fit.probe)) else None
    except EstimatorError:
        return None


def _by_keys(probe: Probe, name: str, advice: str, **keys: Any) -> Cause:
    return Cause(CodeMistake(name, advice, fixed=True), probe.with_keys(**keys), keys)


def _defaults(probe: Probe) -> Mapping[str, float]:
    """Return the code's inputs that are left at a default which is a number."""
    probe.failure()  # so that the latest call is this one
    return latest_binding().defaults


def _wrong_defaults(probe: Probe) -> Iterator[Cause]:
    """Try the spec's rates for each input of an unknown name whose default could be another such rate."""
    nominal, rate = probe.rules.nominal_frequency, probe.estimator_spec.sampling_rate
    for name, default in _defaults(probe).items():
        if default == _OTHER_NOMINAL[nominal]:
            what, value = "nominal frequency", nominal
        elif suggests_a_rate(name) and default != rate and default > 2 * nominal:
            what, value = "sampling rate", rate
        else:
            continue
        keywords = {**probe.estimator_spec.parameters.get("keywords", {}), name: type(default)(value)}
        if keywords[name] == value:
            seen = f"its default is {default:g}, and the spec has {value:g}"
            yield _by_keys(probe, f"the input {name} is the {what}", seen, keywords=keywords)


def kept_defaults(probe: Probe) -> Iterator[str]:
    """Remark on each input that keeps the other nominal frequency as its default, and whose name suggests one."""
    nominal = probe.rules.nominal_frequency
    for name, default in _defaults(probe).items():
        if default == _OTHER_NOMINAL[nominal] and suggests_a_rate(name):
            yield f"{name} keeps its default of {default:g}. If it is the nominal frequency, add {name} = {nominal:g}."


def _is_biased(probe: Probe) -> bool:
    """Tell whether the error on a nominal tone has a mean. The image's ripple has none."""
    found, truth = probe.tone(0)
    pairs = (found.phasor, truth.phasor), (found.frequency, truth.frequency)
    means = [np.mean(values / np.asarray(true)) for values, true in pairs if values is not None]
    return not np.allclose(means, 1, rtol=0, atol=_LEAST_BIAS)


def _extra_sample(probe: Probe, fitted: Probe) -> Iterator[Cause]:
    """Try a window of whole cycles, which is one sample shorter than `cycles` gives.

    Any poor window ripples less at that length. Only a bias, as from a misplaced bin, shows that the code needs it.
    """
    if probe.form == "window" and (length := probe.window_length) % 2 and length > 3 and _is_biased(fitted):
        advice = f"the code is written for {length - 1} samples, and gets {length}"
        yield _by_keys(probe, "window one sample too long", advice, cycles=None, length=length - 1)


def _overlap(probe: Probe) -> Iterator[Cause]:
    """Try feeding each sample once, in blocks, for code that keeps its own history and cannot take single samples."""
    if probe.form != "window" or not probe.has_memory:
        return
    length, interval = probe.window_length, probe.estimator_spec.sampling_rate / probe.rules.reporting_rate
    if length == interval:
        return
    name = "samples fed twice" if length > interval else "samples left out"
    how = "overlap" if length > interval else "leave gaps"
    advice = f"the code keeps its own history, but windows of {length} samples, one every {interval:.4g}, {how}"
    settled = probe.with_keys(lead_in=max(probe.lead_in, 1.0))
    if float(interval).is_integer():
        yield _by_keys(settled, name, advice, cycles=None, length=int(interval))
    else:
        whole = replace(settled.estimator_spec, sampling_rate=round(interval) * probe.rules.reporting_rate)
        fed_once = replace(settled, estimator_spec=whole).with_keys(cycles=None, length=round(interval))
        yield Cause(CodeMistake(name, advice, 'take one sample a call, with form = "sample"'), fed_once, {})


def _unaligned_blocks(probe: Probe) -> Iterator[Cause]:
    """Try the window as a block, at a reporting rate at which such blocks can end at each report."""
    if probe.form != "window" or not probe.has_memory:
        return
    length, rate = probe.window_length, probe.estimator_spec.sampling_rate
    if problem := alignment_problem(length, rate, probe.rules.reporting_rate):
        for reporting_rate in range(probe.rules.reporting_rate, _FEWEST_REPORTS - 1, -1):
            if not alignment_problem(length, rate, reporting_rate):
                other = replace(probe, rules=replace(probe.rules, reporting_rate=reporting_rate))
                mistake = CodeMistake('the code takes each sample once, as with form = "block"', f"but {problem}")
                yield Cause(mistake, in_blocks(other, length).with_keys(lead_in=None), {})
                return


def _other_codes(probe: Probe) -> Iterator[Cause]:
    """Try another code for zero volts. No key is written, since that would hide a fault if the spec is right."""
    if probe.convention.scale != "unsigned_codes" or not (given := probe.converter):
        return
    seen = f"it is right if zero volts is the code 0, and the spec makes that {given.mid_scale}"
    cure = 'subtract mid-scale in the code, or if the converter is signed, set scale = "codes"'
    yield Cause(CodeMistake("the code takes signed codes", seen, cure), probe.with_convention(scale="codes"), {})
    for bits in USUAL_BITS:
        if bits != given.bits:
            other = Converter(bits, given.step * 2.0 ** (given.bits - bits))
            seen = f"it is right with adc_bits = {bits}, and the spec has {given.bits}"
            mistake = CodeMistake("the code assumes another converter", seen, "change the code's or the spec's")
            yield Cause(mistake, replace(probe, converter=other), {})


def _phase_order(probe: Probe) -> Iterator[Cause]:
    if probe.convention.phases == "together":
        for order in list(permutations(range(3)))[1:]:
            letters = ", ".join("abc"[phase] for phase in order)
            advice = f"it is right when fed {letters}. It gets a, b, c, where b lags a by 120 degrees"
            yield Cause(CodeMistake("phases in the wrong order", advice), replace(probe, phase_order=order), {})


def _overflow(probe: Probe) -> Iterator[Cause]:
    for level in (0.5, 0.125, 1 / 64):
        if nominal_misfit(smaller := replace(probe, level=level)) <= _PLAUSIBLE:
            yield Cause(fails_when_large(probe, f"it is right at {level:.2g} p.u., and wrong at 1"), smaller, {})


def _at(probe: Probe, sampling_rate: float, nominal: float) -> Probe:
    rules = replace(probe.rules, nominal_frequency=nominal)
    if probe.rules.reporting_rate == probe.rules.nominal_frequency:
        rules = replace(rules, reporting_rate=round(nominal))
    return replace(probe, estimator_spec=replace(probe.estimator_spec, sampling_rate=sampling_rate), rules=rules)


def _rates_read(probe: Probe) -> list[float]:
    """Infer the rate that the code assumes: r times the true rate makes every frequency r times too high."""
    try:
        frequency = probe.tone(0).estimates.frequency
    except EstimatorError:
        return []
    if frequency is None:
        return []
    ratio = typical(frequency) / probe.rules.nominal_frequency
    return [round(probe.estimator_spec.sampling_rate * r) for r in (ratio, 1 + ratio) if 0.1 < r < 10]


def _quick_misfit(probe: Probe, rate: float, nominal: float) -> float:
    """Return the misfit with a short lead-in, since many rates are tried."""
    return nominal_misfit(_at(probe, rate, nominal).with_keys(lead_in=min(probe.lead_in, _SHORT_LEAD_IN)))


def _likely_rates(probe: Probe, nominal: float) -> Iterator[float]:
    if nominal == probe.rules.nominal_frequency:
        yield from (rate for rate in _rates_read(probe) if rate != probe.estimator_spec.sampling_rate)
    usual = {*_ROUND_RATES, *(count * nominal for count in _SAMPLES_PER_CYCLE)} - {probe.estimator_spec.sampling_rate}
    rates = sorted(rate for rate in usual if probe.form != "sample" or rate <= _HIGHEST_RATE_BY_SAMPLE)
    yield from sorted(rates, key=lambda rate: _quick_misfit(probe, rate, nominal))[:_MOST_RATES]


def _is_best_rate(probe: Probe, rate: float, nominal: float) -> bool:
    """Tell whether the code is right at this rate only. A coarse method does better at any high rate."""
    if (misfit := nominal_misfit(_at(probe, rate, nominal))) > _PLAUSIBLE:
        return False
    return all(
        nominal_misfit(_at(probe, rate * r, nominal)) > max(1e-4, CLEARLY_BETTER * misfit) for r in (0.8, 1.25, 2)
    )


def _ignores_the_rates(told: Probe, right: Probe, *, wholly: bool = False) -> bool:
    """Tell whether the code has the rates of `right` built in: told others, it makes the same of the same samples.

    Its magnitude shows that, or else its frequency. With `wholly`, both must. Code that does use the rates that it is
    told may still do better at some, but is then only poor.
    """
    right = right.one_phase().with_convention(frequency="absolute")
    if right.form == "window":
        right = right.with_keys(cycles=None, length=right.window_length)
    true_rate, told_rate = right.estimator_spec.sampling_rate, told.estimator_spec.sampling_rate
    misled = replace(_at(right, told_rate, told.rules.nominal_frequency), rate_factor=true_rate / told_rate)
    frequency = right.rules.nominal_frequency + 1
    interferer = Tone(0.45 * frequency, 0.1)  # on a clean tone, accurate code reads the same whatever it is told
    try:
        first, second = (
            one.run(Steady(frequency - one.rules.nominal_frequency), range(1), FEW_ANGLES, tone=interferer).estimates
            for one in (right, misled)
        )
    except (EstimatorError, BadKeyError):
        return False
    alike = []
    if first.phasor is not None and second.phasor is not None:
        alike.append(np.allclose(abs(second.phasor), abs(first.phasor), rtol=_SAME_READING, atol=0))
    if first.frequency is not None and second.frequency is not None:
        alike.append(np.allclose(second.frequency, first.frequency, rtol=0, atol=_SAME_READING * frequency))
    return bool(alike) and all(alike if wholly else alike[:1])


def _other_nominal(probe: Probe, *, gross: bool) -> Iterator[Cause]:
    """Try the other nominal frequency. A small error is no evidence: one that divides the rate helps any code."""
    rate, given = probe.estimator_spec.sampling_rate, probe.rules.nominal_frequency
    other = _OTHER_NOMINAL[given]
    if not _ignores_the_rates(probe, _at(probe, rate, other), wholly=not gross):
        return
    seen = f"it is right at {other:g} Hz, and the spec has {given:g}"
    mistake = CodeMistake("the code assumes another nominal frequency", seen, _ADVICE)
    yield Cause(mistake, _at(probe, rate, other), {})
    as_many_per_cycle = rate * other / given
    if nominal_misfit(_at(probe, 2 * as_many_per_cycle, other)) < _PLAUSIBLE / 10:  # or else it assumes that rate
        yield Cause(mistake, _at(probe, as_many_per_cycle, other), {})


def _other_rates(probe: Probe) -> Iterator[Cause]:
    given_rate, given_nominal = probe.estimator_spec.sampling_rate, probe.rules.nominal_frequency
    for nominal in (given_nominal, _OTHER_NOMINAL[given_nominal]):
        for rate in _likely_rates(probe, nominal):
            if not (_is_best_rate(probe, rate, nominal) and _ignores_the_rates(probe, _at(probe, rate, nominal))):
                continue
            name, right, given = "the code assumes another sampling rate", f"{rate:g} samples/s", f"{given_rate:g}"
            if nominal != given_nominal:
                name += " and nominal frequency"
                right, given = f"{right} and {nominal:g} Hz", f"{given} and {given_nominal:g}"
            seen = f"it is right at {right}, and the spec has {given}"
            yield Cause(CodeMistake(name, seen, _ADVICE), _at(probe, rate, nominal), {})


def _scaled_rate(probe: Probe) -> Iterator[Cause]:
    """Try samples that come faster or slower than the code is told, in case it miscalculates their rate."""
    given = probe.estimator_spec.sampling_rate
    for rate in _rates_read(probe):
        if abs(off := rate / given - 1) > _LEAST_RATE_ERROR:
            name = (
                f"the code works with a sampling rate that is {100 * abs(off):.2g} % too {'high' if off > 0 else 'low'}"
            )
            seen = f"told {given:g} samples/s, it is right at {rate:g}"
            mistake = CodeMistake(name, seen, "look for a stray factor or a rounded period")
            yield Cause(mistake, replace(probe, rate_factor=rate / given), {})

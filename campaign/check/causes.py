"""Finding why a user's code has large errors, such as a built-in sampling rate or phases in the wrong order.

A cause is reported only if removing it removes the errors.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, permutations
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
from campaign.quantities import Converter, Measurements
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Tone

_SAMPLES_PER_CYCLE = (8, 12, 16, 20, 24, 32, 40, 48, 50, 64, 80, 96, 100, 128, 200, 256, 512)
_ROUND_RATES = (1000, 2000, 3000, 4000, 4800, 5000, 6000, 8000, 10_000, 12_000, 16_000, 20_000, 48_000, 50_000)
_LEAST_BIAS = 1e-4
"""The smallest mean relative error that counts as a bias."""
_PLAUSIBLE_MISFIT = 0.05
"""The largest relative error on a nominal tone at which a call may be the right one."""
_SAME_READING = 1e-4
"""The relative difference within which two estimates count as equal."""
_OTHER_NOMINAL = {50.0: 60.0, 60.0: 50.0}
_CURE_FOR_BUILT_IN_RATES = "use the values that the code is passed, or change the spec's"
_MOST_RATES = 2
"""The number of usual sampling rates that are examined in full."""
_LEAST_RATE_ERROR = 5e-4
"""The smallest relative error of the sampling rate that is reported."""
_HIGHEST_RATE_BY_SAMPLE = 12_800
"""The highest sampling rate that is tried on code that takes one sample a call."""
_FEWEST_REPORTS = 5
"""The lowest reporting rate at which blocks are tried."""
_SHORT_LEAD_IN = 0.2
"""The lead-in (s) with which many sampling rates are tried."""


class Cause(NamedTuple):
    """A suspected cause of an estimator's errors, with a changed way of running the code that tests the suspicion."""

    mistake: CodeMistake
    probe: Probe
    """The probe with the cause removed."""
    keys: dict[str, Any]
    """The keys of the [[estimator]] table that remove the cause, if any. None deletes a key."""


class FoundCause(NamedTuple):
    """A confirmed cause of an estimator's errors, with the keys of the [[estimator]] table that remove it, if any."""

    mistake: CodeMistake
    keys: dict[str, Any]
    fit: Fit
    """The units and references that fit the code's outputs, once the cause is removed."""


def find_cause(fit: Fit) -> FoundCause | None:
    """Find a cause that explains the errors which remain under the best-fitting convention. None if none does."""
    if uncorrected := _uncorrected_channel_delay(fit):
        return uncorrected
    share = share_of_limits(fit.probe)
    is_broken = bool(fit.faulty) or any(unexplained(fit.probe))
    for cause in _suspected_causes(fit, share, is_broken=is_broken):
        mended = _sound_fit(cause.probe)
        if mended is None:
            continue
        # A method that is merely coarse does better under many changes. A cause makes all the difference.
        if share_of_limits(mended.probe) * CLEARLY_BETTER < share or (is_broken and fit.is_gross):
            return FoundCause(cause.mistake, cause.keys, mended)
    return None


def _suspected_causes(fit: Fit, share: float, *, is_broken: bool) -> Iterator[Cause]:
    """Return the causes of error that are worth testing, lazily and in order. Larger errors bring more suspects.

    `share` is the worst error on a nominal tone divided by its limit. `is_broken` says that the code has a fault that
    no convention corrects, or a gross error.
    """
    probe = fit.start
    is_far_off = share > 1 or (is_broken and fit.is_gross)
    suspects = []
    if is_broken or share > 0.1:
        suspects += [_wrong_defaults(probe), _extra_sample(probe, fit.probe)]
    if is_far_off:
        suspects += [
            _other_codes(probe),
            _overlapping_windows(probe),
            _unaligned_blocks(probe),
            _phase_order(probe),
            _overflow(probe),
        ]
    if is_far_off or share > 0.1:
        suspects.append(_other_nominal(probe, gross=fit.is_gross))
    if is_far_off:
        suspects += [_other_rates(probe), _scaled_rate(probe)]
    if any(mistake.kind == "frequency_unit" for mistake in fit.mistakes):
        suspects = [_phase_order(probe)]  # a unit explains the errors, unless it is the sign of a negative sequence
    return chain.from_iterable(suspects)


def _uncorrected_channel_delay(fit: Fit) -> FoundCause | None:
    """Detect code that does not correct for the spec's `channel_delay`, by running it with no delay in any channel.

    That is tried only if the errors are over a limit, or if the fitted convention shifts the time tag, since such a
    shift could hide them. Returns None if the channel delay is not the cause.
    """
    given_delay = fit.start.convention.delay
    is_over = share_of_limits(fit.probe) > 1
    is_tag_shifted = fit.probe.convention.delay != given_delay
    if not fit.start.channel_delay or not (is_over or is_tag_shifted):
        return None
    on_time = _sound_fit(replace(fit.start, channel_delay=None))
    if on_time is None or share_of_limits(on_time.probe) > 1:
        return None
    if not is_over and on_time.probe.convention.delay != given_delay:
        return None
    seen = "it is right only when every phase is sampled on time"
    cure = "turn each phase's phasor back by 2 pi times its frequency times its delay"
    if fit.start.phases == 3 and fit.start.convention.phases != "together":
        cure += '. Code can tell the phases apart with convention = {phases = "together"}'
    return FoundCause(CodeMistake("no correction for channel_delay", seen, cure), {}, on_time)


def _sound_fit(probe: Probe) -> Fit | None:
    """Fit the code's convention, and return the fit only if the code then runs with no fault and no gross error."""
    if nominal_misfit(probe) > _PLAUSIBLE_MISFIT:
        return None
    try:
        fit = find_convention(probe)
        return fit if fit.is_sound and not any(unexplained(fit.probe)) else None
    except EstimatorError:
        return None


def _cause_fixed_by_keys(probe: Probe, name: str, advice: str, **keys: Any) -> Cause:
    """Make a suspected cause of error that changing `keys` in the [[estimator]] table would remove."""
    return Cause(CodeMistake(name, advice, fixed=True), probe.with_keys(**keys), keys)


def _numeric_defaults(probe: Probe) -> Mapping[str, float]:
    """Return the inputs of the user's function that are left at a numeric default, with those defaults."""
    probe.failure()  # runs the code, so that `latest_binding` describes this probe's arguments
    return latest_binding().defaults


def _wrong_defaults(probe: Probe) -> Iterator[Cause]:
    """Suspect each input of the user's function whose default looks like a nominal frequency or a sampling rate.

    For each one that differs from the spec's value, yield a suspected cause whose test passes the spec's value instead.
    """
    nominal = probe.rules.nominal_frequency
    rate = probe.estimator_spec.sampling_rate
    for name, default in _numeric_defaults(probe).items():
        if default == _OTHER_NOMINAL[nominal]:
            meaning, value = "nominal frequency", nominal
        elif suggests_a_rate(name) and default != rate and default > 2 * nominal:
            meaning, value = "sampling rate", rate
        else:
            continue
        keywords = {**probe.estimator_spec.parameters.get("keywords", {}), name: type(default)(value)}
        if keywords[name] == value:  # an integer input cannot hold every rate
            seen = f"its default is {default:g}, and the spec has {value:g}"
            yield _cause_fixed_by_keys(probe, f"the input {name} is the {meaning}", seen, keywords=keywords)


def kept_defaults(probe: Probe) -> Iterator[str]:
    """Yield a remark for each input that is named like a rate and defaults to 60 in a 50 Hz spec, or the reverse."""
    nominal = probe.rules.nominal_frequency
    for name, default in _numeric_defaults(probe).items():
        if default == _OTHER_NOMINAL[nominal] and suggests_a_rate(name):
            yield f"{name} keeps its default of {default:g}. If it is the nominal frequency, add {name} = {nominal:g}."


def _is_biased(probe: Probe) -> bool:
    """Tell whether the phasor or the frequency is wrong on average, on a nominal tone.

    The ripple from the negative-frequency image averages to zero, so it does not count.
    """
    estimates, truth = probe.tone(deviation=0)
    mean_ratios = []
    for values, true_values in ((estimates.phasor, truth.phasor), (estimates.frequency, truth.frequency)):
        if values is not None:
            mean_ratios.append(np.mean(values / np.asarray(true_values)))
    return not np.allclose(mean_ratios, 1, rtol=0, atol=_LEAST_BIAS)


def _extra_sample(probe: Probe, fitted: Probe) -> Iterator[Cause]:
    """Suspect that the code is written for a window of exactly whole cycles, one sample fewer than `cycles` gives.

    Less ripple at that length is no evidence, since any poor window has less there. Only a mean error, as from a
    misplaced DFT bin, shows that the code needs that length. The mean error is measured with `fitted`, which is `probe`
    with the units and references that fit the code's outputs.
    """
    if probe.form != "window":
        return
    length = probe.window_length
    if length % 2 == 1 and length > 3 and _is_biased(fitted):
        advice = f"the code is written for {length - 1} samples, and gets {length}"
        yield _cause_fixed_by_keys(probe, "window one sample too long", advice, cycles=None, length=length - 1)


def _overlapping_windows(probe: Probe) -> Iterator[Cause]:
    """Suspect that the code keeps its own history, so that windows which overlap or leave gaps corrupt it.

    The suspicion is tested by feeding each sample once, in windows one reporting interval long. This is for code that
    cannot take single samples.
    """
    if probe.form != "window" or not probe.has_memory:
        return
    length = probe.window_length
    interval = probe.estimator_spec.sampling_rate / probe.rules.reporting_rate
    if length == interval:
        return
    name = "samples fed twice" if length > interval else "samples left out"
    how = "overlap" if length > interval else "leave gaps"
    advice = f"the code keeps its own history, but windows of {length} samples, one every {interval:.4g}, {how}"
    settled = probe.with_keys(lead_in=max(probe.lead_in, 1.0))
    if float(interval).is_integer():
        yield _cause_fixed_by_keys(settled, name, advice, cycles=None, length=int(interval))
    else:
        at_whole_interval = replace(settled.estimator_spec, sampling_rate=round(interval) * probe.rules.reporting_rate)
        fed_once = replace(settled, estimator_spec=at_whole_interval).with_keys(cycles=None, length=round(interval))
        yield Cause(CodeMistake(name, advice, 'take one sample a call, with form = "sample"'), fed_once, {})


def _unaligned_blocks(probe: Probe) -> Iterator[Cause]:
    """Suspect that the code takes consecutive blocks of samples whose length does not divide the reporting interval.

    The suspicion is tested by feeding such blocks at a lower reporting rate: the highest whose interval they do divide.
    """
    if probe.form != "window" or not probe.has_memory:
        return
    length = probe.window_length
    sampling_rate = probe.estimator_spec.sampling_rate
    problem = alignment_problem(length, sampling_rate, probe.rules.reporting_rate)
    if not problem:
        return
    for reporting_rate in range(probe.rules.reporting_rate, _FEWEST_REPORTS - 1, -1):
        if not alignment_problem(length, sampling_rate, reporting_rate):
            aligned = replace(probe, rules=replace(probe.rules, reporting_rate=reporting_rate))
            mistake = CodeMistake('the code takes each sample once, as with form = "block"', f"but {problem}")
            yield Cause(mistake, in_blocks(aligned, length).with_keys(lead_in=None), {})
            return


def _other_codes(probe: Probe) -> Iterator[Cause]:
    """Suspect that the user's code, which gets unsigned converter codes, expects signed ones or another number of bits.

    No change to the spec is suggested, since that would hide a fault in the code if the spec is right.
    """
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
    """Suspect that three-phase code expects its phases in another order than a, b, c. Yields each other order."""
    if probe.convention.phases == "together":
        for order in list(permutations(range(3)))[1:]:
            letters = ", ".join("abc"[phase] for phase in order)
            advice = f"it is right when fed {letters}. It gets a, b, c, where b lags a by 120 degrees"
            yield Cause(CodeMistake("phases in the wrong order", advice), replace(probe, phase_order=order), {})


def _overflow(probe: Probe) -> Iterator[Cause]:
    """Suspect overflow or clipping at 1 p.u. Yields a cause for each lower signal level at which the code is right."""
    for level in (0.5, 0.125, 1 / 64):
        smaller = replace(probe, level=level)
        if nominal_misfit(smaller) <= _PLAUSIBLE_MISFIT:
            yield Cause(fails_when_large(probe, f"it is right at {level:.2g} p.u., and wrong at 1"), smaller, {})


def _with_rates(probe: Probe, sampling_rate: float, nominal: float) -> Probe:
    """Return a copy of the probe with another sampling rate and another `nominal` frequency (Hz).

    If the probe reports once per nominal cycle, so does the copy.
    """
    rules = replace(probe.rules, nominal_frequency=nominal)
    if probe.rules.reporting_rate == probe.rules.nominal_frequency:
        rules = replace(rules, reporting_rate=round(nominal))
    return replace(probe, estimator_spec=replace(probe.estimator_spec, sampling_rate=sampling_rate), rules=rules)


def _rates_implied_by_frequency(probe: Probe) -> list[float]:
    """Infer the sampling rates that the code may assume, from the frequency that it reads on a nominal tone.

    Assuming r times the true rate makes every frequency r times too high. There may be two results, since the output
    may be a frequency or a deviation from nominal.
    """
    try:
        frequency = probe.tone(deviation=0).estimates.frequency
    except EstimatorError:
        return []
    if frequency is None:
        return []
    ratio_if_absolute = typical(frequency) / probe.rules.nominal_frequency
    ratio_if_deviation = 1 + ratio_if_absolute
    ratios = [ratio for ratio in (ratio_if_absolute, ratio_if_deviation) if 0.1 < ratio < 10]
    return [round(probe.estimator_spec.sampling_rate * ratio) for ratio in ratios]


def _quick_misfit(probe: Probe, rate: float, nominal: float) -> float:
    """Return the code's relative error on a nominal tone, at another sampling rate and nominal frequency (Hz).

    The code gets little time to settle, since many rates are tried.
    """
    return nominal_misfit(_with_rates(probe, rate, nominal).with_keys(lead_in=min(probe.lead_in, _SHORT_LEAD_IN)))


def _likely_rates(probe: Probe, nominal: float) -> Iterator[float]:
    """Yield the sampling rates, other than the spec's, that the code may be written for at a nominal frequency (Hz).

    First come those that its frequency output implies, and then the usual rates at which its error is least.
    """
    given_rate = probe.estimator_spec.sampling_rate
    if nominal == probe.rules.nominal_frequency:
        yield from (rate for rate in _rates_implied_by_frequency(probe) if rate != given_rate)
    whole_per_cycle = [count * nominal for count in _SAMPLES_PER_CYCLE]
    usual_rates = sorted({*_ROUND_RATES, *whole_per_cycle} - {given_rate})
    if probe.form == "sample":
        usual_rates = [rate for rate in usual_rates if rate <= _HIGHEST_RATE_BY_SAMPLE]
    usual_rates.sort(key=lambda rate: _quick_misfit(probe, rate, nominal))
    yield from usual_rates[:_MOST_RATES]


def _is_best_rate(probe: Probe, rate: float, nominal: float) -> bool:
    """Tell whether the code is right at the sampling rate `rate`, and clearly worse at lower and higher ones.

    It is not enough that the code is right, because a coarse method does better at any high rate. `nominal` is the
    nominal frequency (Hz) at which it is tried.
    """
    misfit = nominal_misfit(_with_rates(probe, rate, nominal))
    if misfit > _PLAUSIBLE_MISFIT:
        return False
    clearly_worse = max(1e-4, CLEARLY_BETTER * misfit)
    other_rates = [rate * factor for factor in (0.8, 1.25, 2)]
    return all(nominal_misfit(_with_rates(probe, other, nominal)) > clearly_worse for other in other_rates)


def _ignores_the_rates(told: Probe, right: Probe, *, wholly: bool = False) -> bool:
    """Tell whether the code has a sampling rate and a nominal frequency built in, and ignores those it is passed.

    `told` has the spec's rates, and `right` has the rates that the code seems to be written for. The code gets the same
    samples twice, taken at the rates of `right`. It is passed first those rates, and then the rates of `told`. The two
    runs must give the same magnitudes, or the same frequencies if the code gives no phasor. With `wholly`, they must
    agree in both.

    This tells a built-in rate from a poor method that merely does better at some rates.
    """
    right = right.one_phase().with_convention(frequency="absolute")
    if right.form == "window":
        right = right.with_keys(cycles=None, length=right.window_length)
    true_rate = right.estimator_spec.sampling_rate
    told_rate = told.estimator_spec.sampling_rate
    misled = replace(_with_rates(right, told_rate, told.rules.nominal_frequency), rate_factor=true_rate / told_rate)
    frequency = right.rules.nominal_frequency + 1
    interferer = Tone(0.45 * frequency, 0.1)  # on a clean tone, accurate code reads the same whatever it is told

    def estimates_of(probe: Probe) -> Measurements:
        signal = Steady(frequency - probe.rules.nominal_frequency)
        return probe.run(signal, range(1), FEW_ANGLES, tone=interferer).estimates

    try:
        first = estimates_of(right)
        second = estimates_of(misled)
    except (EstimatorError, BadKeyError):
        return False
    agreements = []
    if first.phasor is not None and second.phasor is not None:
        agreements.append(np.allclose(abs(second.phasor), abs(first.phasor), rtol=_SAME_READING, atol=0))
    if first.frequency is not None and second.frequency is not None:
        agreements.append(np.allclose(second.frequency, first.frequency, rtol=0, atol=_SAME_READING * frequency))
    if not agreements:
        return False
    return all(agreements) if wholly else agreements[0]


def _other_nominal(probe: Probe, *, gross: bool) -> Iterator[Cause]:
    """Suspect that the code is written for 60 Hz where the spec has 50, or the reverse.

    `gross` says that the errors are too large for any sound method. Smaller errors need more evidence, because a
    nominal frequency that divides the sampling rate helps any code. So then neither the magnitude nor the frequency may
    change with the nominal frequency that the code is passed.
    """
    rate = probe.estimator_spec.sampling_rate
    given = probe.rules.nominal_frequency
    other = _OTHER_NOMINAL[given]
    if not _ignores_the_rates(probe, _with_rates(probe, rate, other), wholly=not gross):
        return
    seen = f"it is right at {other:g} Hz, and the spec has {given:g}"
    mistake = CodeMistake("the code assumes another nominal frequency", seen, _CURE_FOR_BUILT_IN_RATES)
    yield Cause(mistake, _with_rates(probe, rate, other), {})
    as_many_per_cycle = rate * other / given
    misfit_at_double_rate = nominal_misfit(_with_rates(probe, 2 * as_many_per_cycle, other))
    if misfit_at_double_rate < _PLAUSIBLE_MISFIT / 10:  # so the code does not assume a sampling rate as well
        yield Cause(mistake, _with_rates(probe, as_many_per_cycle, other), {})


def _other_rates(probe: Probe) -> Iterator[Cause]:
    """Suspect that the code has another sampling rate built in, and perhaps another nominal frequency too."""
    given_rate = probe.estimator_spec.sampling_rate
    given_nominal = probe.rules.nominal_frequency
    for nominal in (given_nominal, _OTHER_NOMINAL[given_nominal]):
        for rate in _likely_rates(probe, nominal):
            at_that_rate = _with_rates(probe, rate, nominal)
            if not (_is_best_rate(probe, rate, nominal) and _ignores_the_rates(probe, at_that_rate)):
                continue
            name = "the code assumes another sampling rate"
            in_code = f"{rate:g} samples/s"
            in_spec = f"{given_rate:g}"
            if nominal != given_nominal:
                name += " and nominal frequency"
                in_code += f" and {nominal:g} Hz"
                in_spec += f" and {given_nominal:g}"
            seen = f"it is right at {in_code}, and the spec has {in_spec}"
            yield Cause(CodeMistake(name, seen, _CURE_FOR_BUILT_IN_RATES), at_that_rate, {})


def _scaled_rate(probe: Probe) -> Iterator[Cause]:
    """Suspect that the code miscalculates its sampling rate.

    The suspicion is tested by sampling at the rate that the code seems to use, while still passing it the spec's rate.
    """
    given = probe.estimator_spec.sampling_rate
    for rate in _rates_implied_by_frequency(probe):
        rate_error = rate / given - 1
        if abs(rate_error) > _LEAST_RATE_ERROR:
            direction = "high" if rate_error > 0 else "low"
            name = f"the code works with a sampling rate that is {100 * abs(rate_error):.2g} % too {direction}"
            seen = f"told {given:g} samples/s, it is right at {rate:g}"
            mistake = CodeMistake(name, seen, "look for a stray factor or a rounded period")
            yield Cause(mistake, replace(probe, rate_factor=rate / given), {})

"""Finding what the phasor's angle refers to: which instant, and a cosine or a sine.

Steady tones suggest values for the convention keys `phase_at`, `reference` and `delay`, but they cannot tell every
case apart. In a window of whole cycles, an angle that is measured against a nominal-frequency oscillator equals the
angle at the window's centre. And an angle at the window's start looks like a late time tag. So the keys must also
hold in a window of another length, and must agree with the instant that a modulated magnitude refers to.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from campaign.check import proof
from campaign.check.frequency import lag_of_frequency
from campaign.check.phasor import relative_phasor
from campaign.check.probe import CodeMistake, Fix, Probe, differing, near, typical
from campaign.errors import BadKeyError
from campaign.plugins.code import EstimatorError
from campaign.quantities import Measurements

_LEAST_ANGLE_ERROR = 0.002
"""An error (rad) under this counts as none, however high the sampling rate is."""
_GROSS_OFFSET = 0.05
"""An offset (rad) under this, which no key removes, is the method's own error."""
_GROSS_LEAD = 4.5e-3
"""A lead (s) under this, which no key removes, is the method's own error."""
_SMALL_LEAD = _GROSS_LEAD / 3
"""Two time shifts (s) that differ by less than this count as the same."""
_PART_OF_A_CYCLE = 0.3
"""The cycles that are added to a lead-in, or to each end of a window, so that it no longer holds whole cycles."""
_SAME_REFERENCE = 0.5
"""An angle that is off by less than this (rad) in another window has kept its reference."""
_SAME_SCORES = (0.005, math.inf, math.inf)
"""The difference (p.u.) within which two phasors count as equal. The frequency and the ROCOF are not compared."""


class _AngleError(NamedTuple):
    """The error of an estimated angle on steady tones: an offset at nominal, and a time shift that adds to it."""

    at_nominal: float
    """The angle's error at the nominal frequency (rad)."""
    lead: float
    """Seconds by which the angle is ahead, from the way its error grows with frequency."""

    @property
    def per_hertz(self) -> float:
        """The size of the error (rad) that each Hz off nominal adds."""
        return abs(math.tau * self.lead)

    @property
    def beside_nominal(self) -> float:
        """The larger of the angle's errors (rad) at 1 Hz below and 1 Hz above nominal."""
        return abs(self.at_nominal) + self.per_hertz


def _angle_error(probe: Probe) -> _AngleError | None:
    """Measure the estimated angle's offset and time shift, on tones at nominal and 0.5 Hz to either side.

    Returns None if the error varies between reports, initial phases or starts of the record, or there is no phasor.
    """
    runs = [probe.tone(deviation) for deviation in (0, -0.5, 0.5)]
    if probe.form != "window":
        # An angle that is measured against an oscillator which starts with the record looks right, if the record starts
        # whole cycles before a report. So try another start too.
        runs.append(
            probe.with_keys(lead_in=probe.lead_in + _PART_OF_A_CYCLE / probe.rules.nominal_frequency).tone(deviation=0)
        )
    mean_errors = []  # the means of unit vectors, which are shorter than 1 if the error varies
    for run in runs:
        relative = relative_phasor(run)
        if relative is None:
            return None
        mean_errors.append(np.nanmean(np.exp(1j * np.angle(relative))))
    at_nominal, below, above, *with_other_start = mean_errors
    is_steady = min(map(abs, mean_errors)) > 0.9
    if not is_steady or any(abs(np.angle(error / at_nominal)) > 0.2 for error in with_other_start):
        return None
    lead = (np.angle(above / at_nominal) + np.angle(at_nominal / below)) / math.tau
    return _AngleError(at_nominal=float(np.angle(at_nominal)), lead=float(lead))


def _is_right_at_nominal(probe: Probe, error: _AngleError) -> bool:
    """Tell whether the angle's error at the nominal frequency is well under the angle that one sample spans."""
    radians_per_sample = math.tau * probe.rules.nominal_frequency / probe.estimator_spec.sampling_rate
    return abs(error.at_nominal) < max(0.3 * radians_per_sample, _LEAST_ANGLE_ERROR)


def _time_tolerance(probe: Probe) -> float:
    """Return the largest time shift (s) of an estimate that is ignored: 0.3 of a sample, but at least 0.1 ms."""
    return max(0.3 / probe.estimator_spec.sampling_rate, 1e-4)


class _Candidate(NamedTuple):
    """A set of convention keys that makes the estimated angle right at the nominal frequency, and a probe with them."""

    keys: dict[str, Any]
    probe: Probe
    lead: float
    """The size of the angle's time shift (s) that is left with these keys."""


def angle_reference(probe: Probe) -> Iterator[Fix]:
    """Detect an angle that refers to a sine or to another instant than the report's, and yield the keys that fix it.

    If no keys do, and the angle's error is gross, yield that as a mistake without keys.
    """
    if relative_phasor(probe.tone(deviation=0)) is None:
        return
    error = _angle_error(probe)
    is_right = bool(error and _is_right_at_nominal(probe, error) and abs(error.lead) < _time_tolerance(probe))
    if probe.estimator_spec.code:
        if is_right and _holds_in_another_window(probe) is not False:
            return
        candidates = list(_candidates(probe, error, is_right=is_right))
        timely = _agreeing_with_magnitude(probe, candidates)
        if best := _best_candidates(_in_any_window(timely)):
            yield from _fixes(probe, best)
            if best[0].keys or len(best) > 1:  # otherwise no key helps, and the error that is left is judged below
                return
        if len(timely) < len(candidates) and not is_right:
            yield Fix({}, _two_instants(probe, min(candidates, key=lambda candidate: candidate.lead)))
            return
    if error is None:
        cure = "it must be that of the cosine at the window's centre"
        yield Fix({}, CodeMistake("angle does not follow the signal's", "", cure, kind="unexplained"))
    elif abs(error.at_nominal) > _GROSS_OFFSET and not is_right:
        seen = f"it is off by {error.at_nominal:.3f} rad at nominal, and by {error.per_hertz:.3f} rad more per Hz"
        yield Fix({}, CodeMistake("angle has an offset that no convention explains", seen))
    elif abs(error.lead) > _GROSS_LEAD:
        seen, cure = f"it is off by {error.per_hertz:.3f} rad per Hz", "look for a filter's uncorrected phase shift"
        yield Fix({}, CodeMistake("angle is right only at the nominal frequency", seen, cure))


def _candidates(probe: Probe, error: _AngleError | None, *, is_right: bool) -> Iterator[_Candidate]:
    """Yield each set of convention keys that makes the estimated angle right at the nominal frequency.

    `error` is the angle's error without those keys, or None if it is not steady. The keys must at least halve the error
    at 1 Hz off nominal. The empty set comes first, if the angle is right at nominal already. `is_right` says that the
    angle is already right off nominal too. In that case, keys that are equally right are also yielded.
    """
    if error and _is_right_at_nominal(probe, error):
        yield _Candidate({}, probe, abs(error.lead))
    before = error.beside_nominal if error else math.inf
    for keys in _keys_to_try(probe):
        changed = probe.with_convention(**keys)
        try:
            after = _angle_error(changed)
        except EstimatorError:  # code that gives its own time tags fits only one delay
            continue
        if after and _is_right_at_nominal(probe, after):
            is_as_right = is_right and abs(after.lead) < _time_tolerance(probe)
            if (is_as_right or after.beside_nominal < before / 2) and not _delay_hides_a_drift(keys, changed):
                yield _Candidate(keys, changed, abs(after.lead))


def _delay_hides_a_drift(keys: dict[str, Any], probe: Probe) -> bool:
    """Tell whether the `delay` in the convention `keys` fits only by chance, because the estimated angle drifts.

    Such a delay cancels the drift up to the end of the lead-in, which is the signal before the first scored report. A
    true delay still fits after a longer lead-in. `probe` runs the code with the keys applied.
    """
    if "delay" not in keys or probe.form == "window":
        return False
    later = _angle_error(probe.with_keys(lead_in=2 * probe.lead_in + 1))
    return later is None or not _is_right_at_nominal(probe, later)


def _keys_to_try(probe: Probe) -> Iterator[dict[str, Any]]:
    """Yield each combination of the convention keys `phase_at`, `reference` and `delay` that might fix the angle."""
    rate = probe.estimator_spec.sampling_rate
    nominal = probe.rules.nominal_frequency
    instants = ("centre", "clock", "start", "end") if probe.form == "window" else ("centre", "clock")
    for phase_at in instants:
        instant_key = {} if phase_at == probe.convention.phase_at else {"phase_at": phase_at}
        error = _angle_error(probe.with_convention(**instant_key))
        if error is None:
            continue
        for reference_key, reference_angle in (({}, 0), ({"reference": "sine"}, math.pi / 2)):
            keys = instant_key | reference_key
            if keys:
                yield keys
            if phase_at == "clock":  # a delay does not change an angle that is measured against an oscillator
                delay = -error.lead * rate
            else:
                # The angle at nominal gives a delay finely, but only to within whole cycles; the lead picks one.
                part_cycle = (reference_angle - error.at_nominal) / math.tau
                whole_cycles = round(-error.lead * nominal - part_cycle)
                delay = (part_cycle + whole_cycles) * rate / nominal
            delay = round(2 * delay) / 2  # to the nearest half sample
            if delay and (probe.has_memory or abs(delay) <= probe.window_length / 2):
                yield keys | {"delay": delay}


def _in_any_window(candidates: list[_Candidate]) -> list[_Candidate]:
    """Keep the candidate conventions under which the angle stays right in a window of another length.

    If none does, the code is written for one length only, and all are kept.
    """
    if len(candidates) < 2:
        return candidates
    return [candidate for candidate in candidates if _holds_in_another_window(candidate.probe)] or candidates


def _holds_in_another_window(probe: Probe) -> bool | None:
    """Tell whether the estimated angle stays about right if the window is made part of a cycle longer at each end.

    Returns None if the code takes no window, or does not work with the longer one.
    """
    if probe.form != "window":
        return None
    per_cycle = probe.estimator_spec.sampling_rate / probe.rules.nominal_frequency
    length = probe.window_length + 2 * round(_PART_OF_A_CYCLE * per_cycle)
    try:
        in_longer = relative_phasor(probe.one_phase().with_keys(cycles=None, length=length).tone(deviation=0))
    except (EstimatorError, BadKeyError):
        return None
    in_given = relative_phasor(probe.tone(deviation=0))
    if in_longer is None or in_given is None or not near(typical(abs(in_longer)), typical(abs(in_given)), 0.2):
        return None
    return bool(abs(np.angle(np.nanmean(in_longer))) < _SAME_REFERENCE)


def _added_delay(probe: Probe, candidate: _Candidate) -> float:
    """Return the seconds by which a candidate convention's delay exceeds the probe's."""
    return (candidate.probe.convention.delay - probe.convention.delay) / probe.estimator_spec.sampling_rate


def _agreeing_with_magnitude(probe: Probe, candidates: list[_Candidate]) -> list[_Candidate]:
    """Drop each candidate convention whose delay suits the angle, but makes the magnitude clearly early or late."""
    if all(abs(_added_delay(probe, candidate)) <= _GROSS_LEAD for candidate in candidates):
        return candidates
    lag = proof.magnitude_under_modulation(probe).lag
    if math.isnan(lag):
        return candidates
    most_lag = abs(lag) + _GROSS_LEAD
    return [candidate for candidate in candidates if abs(lag - _added_delay(probe, candidate)) <= most_lag]


def _best_candidates(candidates: list[_Candidate]) -> list[_Candidate]:
    """Return the simplest of the conventions that leave the least time shift in the angle, followed by any rivals.

    A rival is a convention that fits equally well but gives different errors, so that the user must choose.
    """
    if not candidates:
        return []
    least_lead = min(candidate.lead for candidate in candidates)
    fitting = []
    for candidate in candidates:
        if least_lead > _SMALL_LEAD:  # a delay that leaves so large a time shift is not the true explanation
            fits = "delay" not in candidate.keys and candidate.lead <= least_lead + _GROSS_LEAD
        else:
            fits = candidate.lead <= least_lead + _time_tolerance(candidate.probe)
        if fits:
            fitting.append(candidate)
    if not fitting:
        return []
    simplest, *others = sorted(
        _nearest_in_time(fitting), key=lambda candidate: (len(candidate.keys), "delay" in candidate.keys)
    )
    rivals = [other for other in others if _score_differently(simplest.probe, other.probe)]
    return [simplest, *rivals]


def _nearest_in_time(candidates: list[_Candidate]) -> list[_Candidate]:
    """Keep the candidate conventions under whose `delay` the estimated magnitude is least early or late.

    If the magnitude's lag cannot be measured, the frequency's lag is used.
    """
    if len({candidate.probe.convention.delay for candidate in candidates}) < 2:
        return candidates
    lags = [abs(proof.magnitude_under_modulation(candidate.probe).lag) for candidate in candidates]
    if any(map(math.isnan, lags)):
        lags = [abs(lag_of_frequency(candidate.probe)) for candidate in candidates]
    most_lag = min(lags) + _SMALL_LEAD
    return [candidate for candidate, lag in zip(candidates, lags, strict=True) if not lag > most_lag]  # NaN is kept


def _score_differently(first: Probe, second: Probe) -> bool:
    """Tell whether two conventions differ clearly in their delay, or in the phasor's error 1 Hz above nominal."""

    def with_relative_phasor(probe: Probe) -> Measurements:
        result = probe.tone(deviation=1)
        return result.estimates._replace(phasor=relative_phasor(result))

    seconds_apart = abs(first.convention.delay - second.convention.delay) / first.estimator_spec.sampling_rate
    differences = differing(with_relative_phasor(first), with_relative_phasor(second), _SAME_SCORES)
    return seconds_apart > _SMALL_LEAD or bool(differences)


def _fixes(probe: Probe, best: Sequence[_Candidate]) -> Iterator[Fix]:
    """Yield the fixes for the angle, given the conventions that fit it `best`.

    If there is only one, each of its keys is a fix. If there are several, yield one mistake that asks the user to
    choose.
    """
    if len(best) > 1:
        lines = "".join(f"\n{candidate.probe.convention_line()}" for candidate in best)
        seen = "they score differently"
        yield Fix({}, CodeMistake("the angle fits more than one reference", seen, f"choose one:{lines}", kind="choice"))
    else:
        for key, value in best[0].keys.items():
            yield Fix({key: value}, _reference_mistake(key, value, probe))


def _two_instants(probe: Probe, candidate: _Candidate) -> CodeMistake:
    """Make the mistake for code whose angle and magnitude refer to different instants.

    `candidate` is the convention whose delay makes the angle right. That delay makes the magnitude early or late.
    """
    delay = _added_delay(probe, candidate)
    when = f"{1e3 * abs(delay):.3g} ms {'earlier' if delay > 0 else 'later'}"
    seen = f"the angle is that of {when}, and the magnitude is not"
    cure = "give both for one instant"
    if probe.form == "window" and probe.tone(deviation=0).estimates.frequency is None:
        cure += ", or return the frequency too, with which an angle at either end of the window can be moved"
    cure += f". To score both at the angle's instant:\n{candidate.probe.convention_line()}"
    return CodeMistake("angle and magnitude refer to different instants", seen, cure)


def _reference_mistake(key: str, value: Any, probe: Probe) -> CodeMistake:
    """Put into words the mistake that a convention key corrects. `key` is "reference", "delay" or "phase_at"."""
    if key == "reference":
        return CodeMistake("sine reference in place of a cosine", "the angle is 90 degrees ahead")
    if key == "delay":
        count = "one sample" if abs(value) == 1 else f"{abs(value):g} samples"
        milliseconds = 1e3 * abs(value) / probe.estimator_spec.sampling_rate
        return CodeMistake(
            f"time tag {count} off",
            f"the estimate is that of {milliseconds:.3g} ms {'earlier' if value > 0 else 'later'}",
        )
    if value == "clock":
        hidden = ", which a window of whole cycles can hide" if probe.form == "window" else ""
        name = "angle referred to a nominal-frequency clock that starts with x"
        return CodeMistake(name, f"as from demodulation or an FFT{hidden}")
    seen = "the error can be zero at the nominal frequency, and large at others"
    return CodeMistake(f"angle referred to the window's {value}", seen)

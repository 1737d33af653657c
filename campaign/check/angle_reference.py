"""What the phasor's angle refers to: which instant, and a cosine or a sine.

Steady tones suggest the keys. They cannot tell all apart: in a window of whole cycles a clock's angle equals the
centre's, and an angle at the window's start looks like a late time tag. So the keys must also hold in a window of
another length, and agree with the instant that a modulated magnitude refers to.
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

_LEAST_ANGLE_ERROR = 0.002
_GROSS_OFFSET, _GROSS_LEAD = 0.05, 4.5e-3
"""An offset (rad) or a lead (s) under these, which no key removes, is the method's own error."""
_SMALL_LEAD = _GROSS_LEAD / 3
_PART_OF_A_CYCLE = 0.3
_SAME_REFERENCE = 0.5
"""An angle that is off by less than this (rad) in another window has kept its reference."""
_SAME_SCORES = (0.005, math.inf, math.inf)


class _AngleError(NamedTuple):
    at_nominal: float
    """The angle's error at the nominal frequency (rad)."""
    lead: float
    """Seconds by which the angle is ahead, from the way its error grows with frequency."""

    @property
    def per_hertz(self) -> float:
        return abs(math.tau * self.lead)

    @property
    def beside_nominal(self) -> float:
        """The larger of the errors (rad) at 1 Hz to either side."""
        return abs(self.at_nominal) + self.per_hertz


def _angle_error(probe: Probe) -> _AngleError | None:
    """Measure the angle's error. Return None if it varies between reports, initial phases or starts of the record."""
    runs = [probe.tone(deviation) for deviation in (0, -0.5, 0.5)]
    if probe.form != "window":  # in a record that starts whole cycles before a report, a clock's angle looks right
        runs.append(probe.with_keys(lead_in=probe.lead_in + _PART_OF_A_CYCLE / probe.rules.nominal_frequency).tone(0))
    means = []
    for run in runs:
        if (relative := relative_phasor(run)) is None:
            return None
        means.append(np.nanmean(np.exp(1j * np.angle(relative))))
    if not min(map(abs, means)) > 0.9 or any(abs(np.angle(later / means[0])) > 0.2 for later in means[3:]):
        return None
    lead = (np.angle(means[2] / means[0]) + np.angle(means[0] / means[1])) / math.tau
    return _AngleError(float(np.angle(means[0])), float(lead))


def _is_right_at_nominal(probe: Probe, error: _AngleError) -> bool:
    sample = math.tau * probe.rules.nominal_frequency / probe.estimator_spec.sampling_rate
    return abs(error.at_nominal) < max(0.3 * sample, _LEAST_ANGLE_ERROR)


def _time_tolerance(probe: Probe) -> float:
    return max(0.3 / probe.estimator_spec.sampling_rate, 1e-4)


class _Candidate(NamedTuple):
    """Convention keys that make the angle right at the nominal frequency."""

    keys: dict[str, Any]
    probe: Probe
    lead: float
    """The size of the lead that is left (s)."""


def angle_reference(probe: Probe) -> Iterator[Fix]:
    if relative_phasor(probe.tone(0)) is None:
        return
    error = _angle_error(probe)
    is_right = bool(error and _is_right_at_nominal(probe, error) and abs(error.lead) < _time_tolerance(probe))
    if probe.estimator_spec.code:
        if is_right and _holds_in_another_window(probe) is not False:
            return
        candidates = list(_candidates(probe, error, is_right=is_right))
        timely = _timely(probe, candidates)
        if best := _best(_in_any_window(timely)):
            yield from _fixes(probe, best)
            if best[0].keys or len(best) > 1:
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
    """Yield no keys if the angle is right at nominal as it is, and all keys that make it so and lower its error."""
    if error and _is_right_at_nominal(probe, error):
        yield _Candidate({}, probe, abs(error.lead))
    before = error.beside_nominal if error else math.inf
    for keys in _references(probe):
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
    """Tell whether a delay only cancels what a drifting angle has gained by the end of the lead-in."""
    if "delay" not in keys or probe.form == "window":
        return False
    later = _angle_error(probe.with_keys(lead_in=2 * probe.lead_in + 1))
    return later is None or not _is_right_at_nominal(probe, later)


def _references(probe: Probe) -> Iterator[dict[str, Any]]:
    """Yield the convention keys that might correct the angle."""
    rate, nominal = probe.estimator_spec.sampling_rate, probe.rules.nominal_frequency
    for phase_at in ("centre", "clock", "start", "end") if probe.form == "window" else ("centre", "clock"):
        moved = {} if phase_at == probe.convention.phase_at else {"phase_at": phase_at}
        if not (error := _angle_error(probe.with_convention(**moved))):
            continue
        for turned, turn in (({}, 0), ({"reference": "sine"}, math.pi / 2)):
            # The angle at nominal gives a delay finely, but only to within whole cycles; the lead picks one.
            cycles = (turn - error.at_nominal) / math.tau
            delay = (cycles + round(-error.lead * nominal - cycles)) * rate / nominal
            if phase_at == "clock":  # a delay does not turn this angle
                delay = -error.lead * rate
            if moved or turned:
                yield moved | turned
            samples = round(2 * delay) / 2
            if samples and (probe.has_memory or abs(samples) <= probe.window_length / 2):
                yield moved | turned | {"delay": samples}


def _in_any_window(candidates: list[_Candidate]) -> list[_Candidate]:
    """Keep the candidates that hold in a window of another length. If none does, the code is for one length only."""
    if len(candidates) < 2:
        return candidates
    return [candidate for candidate in candidates if _holds_in_another_window(candidate.probe)] or candidates


def _holds_in_another_window(probe: Probe) -> bool | None:
    """Tell whether the angle keeps its reference if the window gains part of a cycle at each end.

    None if the code has no window, or does not work with that one.
    """
    if probe.form != "window":
        return None
    per_cycle = probe.estimator_spec.sampling_rate / probe.rules.nominal_frequency
    length = probe.window_length + 2 * round(_PART_OF_A_CYCLE * per_cycle)
    try:
        other = relative_phasor(probe.one_phase().with_keys(cycles=None, length=length).tone(0))
    except (EstimatorError, BadKeyError):
        return None
    own = relative_phasor(probe.tone(0))
    if other is None or own is None or not near(typical(abs(other)), typical(abs(own)), 0.2):
        return None
    return bool(abs(np.angle(np.nanmean(other))) < _SAME_REFERENCE)


def _added_delay(probe: Probe, candidate: _Candidate) -> float:
    """The seconds by which a candidate moves the instant that the estimates are scored at."""
    return (candidate.probe.convention.delay - probe.convention.delay) / probe.estimator_spec.sampling_rate


def _timely(probe: Probe, candidates: list[_Candidate]) -> list[_Candidate]:
    """Drop each delay that moves the estimates well away from the instant that their magnitude refers to."""
    if all(abs(_added_delay(probe, candidate)) <= _GROSS_LEAD for candidate in candidates):
        return candidates
    lag = proof.magnitude_under_modulation(probe).lag
    return [one for one in candidates if not abs(lag - _added_delay(probe, one)) > abs(lag) + _GROSS_LEAD]


def _best(candidates: list[_Candidate]) -> list[_Candidate]:
    """Return the candidate with the fewest keys among those that fit best, and then any that scores otherwise."""
    if not candidates:
        return []
    least = min(candidate.lead for candidate in candidates)
    if least > _SMALL_LEAD:  # a delay that leaves such a lead is no time tag
        fitting = [one for one in candidates if "delay" not in one.keys and one.lead <= least + _GROSS_LEAD]
    else:
        fitting = [one for one in candidates if one.lead <= least + _time_tolerance(one.probe)]
    fitting = _nearest_in_time(fitting)
    fitting.sort(key=lambda candidate: (len(candidate.keys), "delay" in candidate.keys))
    return fitting[:1] + [other for other in fitting[1:] if _scores_otherwise(fitting[0].probe, other.probe)]


def _nearest_in_time(candidates: list[_Candidate]) -> list[_Candidate]:
    """Among different delays, keep those under which the magnitude, or else the frequency, lags or leads least."""
    if len({candidate.probe.convention.delay for candidate in candidates}) < 2:
        return candidates
    lags = [abs(proof.magnitude_under_modulation(candidate.probe).lag) for candidate in candidates]
    if any(map(math.isnan, lags)):
        lags = [abs(lag_of_frequency(candidate.probe)) for candidate in candidates]
    return [one for one, lag in zip(candidates, lags, strict=True) if not lag > min(lags) + _SMALL_LEAD]


def _scores_otherwise(first: Probe, second: Probe) -> bool:
    apart = abs(first.convention.delay - second.convention.delay) / first.estimator_spec.sampling_rate
    errors = [probe.tone(1).estimates._replace(phasor=relative_phasor(probe.tone(1))) for probe in (first, second)]
    return apart > _SMALL_LEAD or bool(differing(errors[0], errors[1], _SAME_SCORES))


def _fixes(probe: Probe, best: Sequence[_Candidate]) -> Iterator[Fix]:
    if len(best) > 1:
        lines = "".join(f"\n{candidate.probe.convention_line()}" for candidate in best)
        seen = "they score differently"
        yield Fix({}, CodeMistake("the angle fits more than one reference", seen, f"choose one:{lines}", kind="choice"))
    else:
        yield from (Fix({key: value}, _reference_mistake(key, value, probe)) for key, value in best[0].keys.items())


def _two_instants(probe: Probe, candidate: _Candidate) -> CodeMistake:
    delay = _added_delay(probe, candidate)
    when = f"{1e3 * abs(delay):.3g} ms {'earlier' if delay > 0 else 'later'}"
    seen = f"the angle is that of {when}, and the magnitude is not"
    cure = "give both for one instant"
    if probe.form == "window" and probe.tone(0).estimates.frequency is None:
        cure += ", or return the frequency too, with which an angle at either end of the window can be moved"
    cure += f". To score both at the angle's instant:\n{candidate.probe.convention_line()}"
    return CodeMistake("angle and magnitude refer to different instants", seen, cure)


def _reference_mistake(key: str, value: Any, probe: Probe) -> CodeMistake:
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

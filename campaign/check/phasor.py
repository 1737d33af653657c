"""The unit, sign and reference of the phasor's angle, and the unit of its magnitude."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from campaign.check.frequency import lag_of_frequency
from campaign.check.probe import CodeMistake, Fix, Probe, ProbeResult, near, typical
from campaign.quantities import Complexes
from campaign.signals.fundamentals import Steady

HALF_PLANE = "angle from half the plane"

_SMALL_ANGLE = 0.005
_LEAST_ANGLE_ERROR = 0.002
_GROSS_OFFSET, _GROSS_LEAD = 0.05, 4.5e-3
"""An offset (rad) or a lead (s) under these, which no key removes, is the method's own error."""
_PART_OF_A_CYCLE = 0.3


def _relative(tried: ProbeResult) -> Complexes | None:
    estimates, truth = tried
    assert truth.phasor is not None
    if estimates.phasor is None or not (finite := np.isfinite(estimates.phasor)).any():
        return None
    return np.where(finite, estimates.phasor / truth.phasor, np.nan)


def angle_unit(probe: Probe) -> Iterator[Fix]:
    probe = probe.one_phase()
    if (first := _relative(probe.tone(0))) is None:
        return
    if (second := _relative(probe.run(Steady(), probe.reports(), probe.angles + _SMALL_ANGLE))) is None:
        return
    slopes = 1 + np.angle(second * first.conj()) / _SMALL_ANGLE
    slope = typical(slopes)
    seen = f"the angle moves {slope:.3g} times as far as the signal's"
    if near(slope, math.degrees(1), 0.3):
        yield Fix({"angle": "degrees"}, CodeMistake("angle in degrees in place of radians", seen))
    elif near(slope, -1, 0.3):
        yield Fix({}, CodeMistake("angle with the wrong sign", f"{seen}; take the conjugate of the phasor"))
    elif abs(slope) < 0.7 and np.allclose(np.abs(slopes), 1, atol=0.2):
        yield Fix(
            {}, CodeMistake(HALF_PLANE, "it runs backwards for half of each turn, as from acos or asin; use atan2")
        )


def half_plane(probe: Probe) -> Iterator[Fix]:
    """Detect atan in place of atan2: the angle's error takes two values half a turn apart."""
    if (relative := _relative(probe.one_phase().tone(0))) is None:
        return
    turns = np.exp(1j * np.angle(relative[:, 0]))  # one report, since a clock's angle may turn between two
    if abs(np.nanmean(turns**2)) > 0.9 and abs(np.nanmean(turns)) < 0.7:
        yield Fix({}, CodeMistake(HALF_PLANE, "it is 180 degrees off for half of each turn, as from atan; use atan2"))


def magnitude_unit(probe: Probe) -> Iterator[Fix]:
    if (relative := _relative(probe.tone(0))) is None:
        return
    gain = typical(np.abs(relative))
    seen = f"a tone of 1 p.u. RMS reads as {gain:.4g}"
    if near(gain, math.sqrt(2), 0.05):
        yield Fix({"magnitude": "peak"}, CodeMistake("magnitude is peak in place of RMS", seen))
    elif not near(gain, 1, 0.05):
        yield Fix({}, CodeMistake("magnitude has the wrong gain", f"{seen}; check the scaling in the code"))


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
        if (relative := _relative(run)) is None:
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


def _references(probe: Probe) -> Iterator[dict[str, Any]]:
    """Yield the convention keys that might correct the angle."""
    rate, nominal = probe.estimator_spec.sampling_rate, probe.rules.nominal_frequency
    for phase_at in ("centre", "start", "end", "clock") if probe.form == "window" else ("centre", "clock"):
        same = phase_at == probe.convention.phase_at
        if error := _angle_error(probe if same else probe.with_convention(phase_at=phase_at)):
            for reference, turn in (("cosine", 0), ("sine", math.pi / 2)):
                # The angle at nominal gives a delay finely, but only to within whole cycles; the lead picks one.
                cycles = (turn - error.at_nominal) / math.tau
                delay = (cycles + round(-error.lead * nominal - cycles)) * rate / nominal
                if phase_at == "clock":  # a delay does not turn this angle
                    delay = -error.lead * rate
                for samples in dict.fromkeys((0, round(2 * delay) / 2)):
                    if probe.has_memory or abs(samples) <= probe.window_length / 2:
                        keys = {"phase_at": phase_at, "reference": reference, "delay": samples}
                        yield {key: value for key, value in keys.items() if value not in ("centre", "cosine", 0)}


def _best_reference(probe: Probe, error: _AngleError | None) -> dict[str, Any]:
    """Return the fewest keys that make the angle right at nominal, and lower its error beside it. Empty if none do."""
    tolerance, before = _time_tolerance(probe), error.beside_nominal if error else math.inf
    leads = []
    for keys in filter(None, _references(probe)):
        after = _angle_error(probe.with_convention(**keys))
        if after and _is_right_at_nominal(probe, after) and after.beside_nominal < before / 2:
            leads.append((keys, abs(after.lead)))
    if (least := min((lead for _, lead in leads), default=0.0)) > _GROSS_LEAD / 3:
        fitting = [keys for keys, _ in leads if "delay" not in keys]  # a delay that leaves such a lead is no time tag
    else:
        fitting = [keys for keys, lead in leads if lead <= least + tolerance]
    if len(fitting) > 1:  # steady tones do not show which instant the frequency refers to
        lags = [abs(lag_of_frequency(probe.with_convention(**keys))) for keys in fitting]
        fitting = [keys for keys, lag in zip(fitting, lags, strict=True) if not lag > min(lags) + _GROSS_LEAD / 3]
    return min(fitting, key=lambda keys: (len(keys), "delay" in keys), default={})


def angle_reference(probe: Probe) -> Iterator[Fix]:
    if _relative(probe.tone(0)) is None:
        return
    error = _angle_error(probe)
    if error and _is_right_at_nominal(probe, error) and abs(error.lead) < _time_tolerance(probe):
        return
    if probe.estimator_spec.code and (keys := _best_reference(probe, error)):
        yield from (Fix({key: value}, _reference_mistake(key, value, probe)) for key, value in keys.items())
    elif error is None:
        advice = "it must be that of the cosine at the window's centre"
        yield Fix({}, CodeMistake("angle does not follow the signal's", advice))
    elif abs(error.at_nominal) > _GROSS_OFFSET:
        seen = f"it is off by {error.at_nominal:.3f} rad at nominal, and by {error.per_hertz:.3f} rad more per Hz"
        yield Fix({}, CodeMistake("angle has an offset that no convention explains", seen))
    elif abs(error.lead) > _GROSS_LEAD:
        seen = f"it is off by {error.per_hertz:.3f} rad per Hz; look for a filter whose phase shift is not corrected"
        yield Fix({}, CodeMistake("angle is right only at the nominal frequency", seen))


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
        return CodeMistake("angle referred to a nominal-frequency clock that starts with x", "as demodulation gives it")
    return CodeMistake(
        f"angle referred to the window's {value}", "the error can be zero at the nominal frequency, and large at others"
    )

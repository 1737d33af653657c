"""The unit, sign and reference of the phasor's angle, and the unit of its magnitude."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from campaign.check.probe import CodeMistake, Fix, Probe, ProbeResult, near, typical
from campaign.quantities import Complexes
from campaign.signals.fundamentals import Steady

HALF_PLANE = "angle from half the plane"

_SMALL_ANGLE = 0.005
_LEAST_ANGLE_ERROR = 0.002
_TIME_TOLERANCE = 1.5e-3
_MOST_WINDOW_SLIP = 4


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
    turns = np.exp(1j * np.angle(relative))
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
    """In radians."""
    lead: float
    """Seconds by which the angle is ahead, from the way its error grows with frequency."""


def _angle_error(probe: Probe) -> _AngleError | None:
    """Measure the angle's error. Return None if it varies between reports or initial phases."""
    means = []
    for deviation in (0, -0.5, 0.5):
        if (relative := _relative(probe.tone(deviation))) is None:
            return None
        means.append(np.nanmean(np.exp(1j * np.angle(relative))))
    if min(map(abs, means)) < 0.9:
        return None
    lead = (np.angle(means[2] / means[0]) + np.angle(means[0] / means[1])) / math.tau
    return _AngleError(float(np.angle(means[0])), float(lead))


def _is_right(probe: Probe, error: _AngleError | None) -> bool:
    sample = math.tau * probe.rules.nominal_frequency / probe.estimator_spec.sampling_rate
    tolerance = max(0.3 * sample, _LEAST_ANGLE_ERROR)
    return error is not None and abs(error.at_nominal) < tolerance and abs(error.lead) < _TIME_TOLERANCE


def _references(probe: Probe) -> Iterator[dict[str, Any]]:
    """Yield the convention keys that might correct the angle."""
    rate, nominal = probe.estimator_spec.sampling_rate, probe.rules.nominal_frequency
    whole = probe.form != "window"
    for phase_at in ("centre", "clock") if whole else ("centre", "start", "end", "clock"):
        same = phase_at == probe.convention.phase_at
        if error := _angle_error(probe if same else probe.with_convention(phase_at=phase_at)):
            for reference, turn in (("cosine", 0), ("sine", math.pi / 2)):
                # The angle at nominal gives a delay finely, but only to within whole cycles; the lead picks one.
                cycles = (turn - error.at_nominal) / math.tau
                delay = (cycles + round(-error.lead * nominal - cycles)) * rate / nominal
                if whole and phase_at == "clock":
                    delay = -error.lead * rate
                nearest_half_sample = round(2 * delay) / 2
                for samples in dict.fromkeys((0, nearest_half_sample)):
                    if probe.has_memory or abs(samples) <= _MOST_WINDOW_SLIP:
                        keys = {"phase_at": phase_at, "reference": reference, "delay": samples}
                        yield {key: value for key, value in keys.items() if value not in ("centre", "cosine", 0)}


def angle_reference(probe: Probe) -> Iterator[Fix]:
    if _relative(probe.tone(0)) is None:
        return
    error = _angle_error(probe)
    if _is_right(probe, error):
        return
    candidates = (
        sorted(_references(probe), key=lambda keys: (len(keys), "delay" in keys)) if probe.estimator_spec.code else []
    )
    for keys in filter(None, candidates):
        candidate = probe.with_convention(**keys)
        if _is_right(candidate, _angle_error(candidate)):
            yield from (Fix({key: value}, _reference_mistake(key, value, probe)) for key, value in keys.items())
            return
    if error is None:
        yield Fix(
            {},
            CodeMistake("angle does not follow the signal's", "it must be that of the cosine at the window's centre"),
        )
    elif abs(error.at_nominal) > 0.05 or abs(error.lead) > 3 * _TIME_TOLERANCE:
        per_hertz = abs(math.tau * error.lead)
        seen = f"it is off by {error.at_nominal:.3f} rad at nominal, and by {per_hertz:.3f} rad more per Hz"
        yield Fix({}, CodeMistake("angle has an offset that no convention explains", seen))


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
        f"angle referred to the window's {value}", "this can look perfect at nominal, and is far off beside it"
    )

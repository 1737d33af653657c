"""Proving a call on signals that did not help to find it: both modulations, steps, and ramps of other rates.

The proof asks only whether each output follows its quantity, and not how closely. So poor code passes it, and a wrong
role or unit does not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from campaign.check.frequency import ramp_through_nominal
from campaign.check.probe import FEW_ANGLES, Probe, ProbeResult, typical
from campaign.quantities import Floats
from campaign.signals.fundamentals import Modulated, RampedFrequency, Steady, Step

_MODULATION_FREQUENCY, _DEPTH = 0.7, 0.1
_CARRIER_ANGLES = np.tile([0.1, 0.1 + np.pi / 2], 3)
_MODULATION_PHASES = np.repeat(2 * np.pi * np.arange(3) / 3, 2)
"""Each phase of the modulation comes with two angles a quarter turn apart, between which the image's ripple cancels."""
_RAMP_RATE, _RAMP_DEVIATION = 0.4, 0.7
_FOLLOWS = (0.3, 3.0)
"""The gains within which an output follows its quantity."""
_RIGHT_UNIT = (0.7, 1.4)
"""The gains that prove a unit which nothing but the gain shows, such as that of a deviation or a ROCOF."""
_SAME_LAG, _LEAST_LAG = 0.3, 2e-3


class Response(NamedTuple):
    """How an output follows a modulation. NaN stands for what could not be measured."""

    gain: float
    lag: float
    """In seconds. It is NaN if the output does not follow."""


def _response(probe: Probe, signal: Modulated, values_of: Callable[[ProbeResult], Floats], size: complex) -> Response:
    """Fit a sinusoid to some values under a modulation. Their true course is the real part of size exp(j phase)."""
    probe = probe.one_phase()
    reports = probe.reports()
    values = values_of(probe.run(signal, reports, _CARRIER_ANGLES, modulation=_MODULATION_PHASES)).ravel()
    if not np.isfinite(values).all():
        return Response(math.nan, math.nan)
    phases = (_MODULATION_PHASES[:, None] + math.tau * signal.frequency * probe.instants(reports)).ravel()
    model = np.column_stack([np.cos(phases), -np.sin(phases), np.ones(len(phases))])
    real, imaginary, _ = np.linalg.lstsq(model, values, rcond=None)[0]
    gain = complex(real, imaginary) / size
    lag = -float(np.angle(gain)) / (math.tau * signal.frequency)
    return Response(abs(gain), lag if _is_within(abs(gain), _FOLLOWS) else math.nan)


def magnitude_under_modulation(probe: Probe) -> Response:
    def magnitudes(result: ProbeResult) -> Floats:
        return np.asarray(np.abs(np.asarray(result.estimates.phasor)))

    return _response(probe, Modulated(_MODULATION_FREQUENCY, _DEPTH, 0.0), magnitudes, _DEPTH)


def _under_phase_modulation(probe: Probe, values_of: Callable[[ProbeResult], Floats], order: int) -> Response:
    """Measure the response of the angle (order 0), the frequency (1) or the ROCOF (2)."""
    size = -_DEPTH * (1j * math.tau * _MODULATION_FREQUENCY) ** order / (math.tau if order else 1)
    return _response(probe, Modulated(_MODULATION_FREQUENCY, 0.0, _DEPTH), values_of, size)


def _angle_gain(probe: Probe) -> float:
    reports = probe.one_phase().reports()
    carrier = math.tau * probe.rules.nominal_frequency * probe.instants(reports) + _CARRIER_ANGLES[:, None]

    def angles(result: ProbeResult) -> Floats:
        turned = np.asarray(result.estimates.phasor) * np.exp(-1j * carrier)
        return np.asarray(np.angle(turned / turned.mean()))

    return _under_phase_modulation(probe, angles, 0).gain


def _step_gains(probe: Probe) -> tuple[float, float]:
    """Return the shares of a step in magnitude and angle that the estimate has followed once it has settled."""
    probe = probe.one_phase()
    signals = Steady(), Step(0.0, magnitude=_DEPTH, angle=_DEPTH)
    before, after = (
        np.asarray(probe.run(one, probe.settled_reports(), FEW_ANGLES).estimates.phasor) for one in signals
    )
    return typical(abs(after) - abs(before)) / _DEPTH, typical(np.angle(after / before)) / _DEPTH


def _frequency_gain(probe: Probe) -> float:
    """Return the gain between two ramps, which are read on their way to nominal from either side."""
    probe = probe.one_phase()
    reports = probe.settled_reports()
    span = _RAMP_DEVIATION + _RAMP_RATE * reports[-1] / probe.rules.reporting_rate
    low, high = (probe.run(RampedFrequency(rate, span), reports, FEW_ANGLES) for rate in (_RAMP_RATE, -_RAMP_RATE))
    change = typical(high.estimates.frequency) - typical(low.estimates.frequency)
    return change / (typical(high.truth.frequency) - typical(low.truth.frequency))


def _rocof_gain(probe: Probe) -> float:
    falling, rising = (ramp_through_nominal(probe.one_phase(), rate).estimates.rocof for rate in (-1.5, 1.5))
    return (typical(rising) - typical(falling)) / 3


def _is_within(gain: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= gain <= bounds[1]


def _fails(bounds: tuple[float, float], *gains: float) -> bool:
    """Tell whether every gain that could be measured is out of bounds. A slow loop may follow only the slow signal."""
    measured = [gain for gain in gains if not math.isnan(gain)]
    return bool(measured) and not any(_is_within(gain, bounds) for gain in measured)


def not_followed(probe: Probe) -> dict[str, str]:
    """Describe each output that does not follow its quantity, by the error that it bears on: tve, fe or rfe."""
    phasor, frequency, rocof = probe.tone(0).estimates
    found = {
        "tve": "" if phasor is None else _against_the_phasor(probe),
        "fe": "" if frequency is None else _against_the_frequency(probe, is_timed=phasor is None),
        "rfe": "" if rocof is None else _against_the_rocof(probe),
    }
    return {error: words for error, words in found.items() if words}


def _against_the_phasor(probe: Probe) -> str:
    modulated = magnitude_under_modulation(probe).gain, _angle_gain(probe)
    for name, gain, stepped in zip(("magnitude", "angle"), modulated, _step_gains(probe), strict=True):
        is_slow_loop = probe.has_memory and gain < _FOLLOWS[0] and _is_within(stepped, _FOLLOWS)
        if _fails(_FOLLOWS, stepped) or (_fails(_FOLLOWS, gain) and not is_slow_loop):
            return f"the {name} moves {gain:.2g} times as far as a modulation, and {stepped:.2g} times as far as a step"
    return ""


def _against_the_frequency(probe: Probe, *, is_timed: bool) -> str:
    """`is_timed` says that there is no phasor, so that the convention's delay is the frequency's."""
    gain = _frequency_gain(probe)
    if _fails(_RIGHT_UNIT if probe.convention.frequency.startswith("deviation") else _FOLLOWS, gain):
        return f"on a ramp the frequency moves {gain:.2g} times as far as the signal's"
    if is_timed and (delay := probe.convention.delay / probe.estimator_spec.sampling_rate):
        lag = _under_phase_modulation(probe, lambda result: np.asarray(result.estimates.frequency), 1).lag
        if abs(lag) > _SAME_LAG * abs(delay) + _LEAST_LAG:
            return f"with that delay, the frequency is still {1e3 * abs(lag):.3g} ms off under a modulation"
    return ""


def _against_the_rocof(probe: Probe) -> str:
    gain = _rocof_gain(probe)
    modulated = _under_phase_modulation(probe, lambda result: np.asarray(result.estimates.rocof), 2).gain
    has_other_unit = probe.convention.rocof != "Hz/s" or probe.convention.counts.rocof != 1
    if _fails(_RIGHT_UNIT if has_other_unit else _FOLLOWS, gain, modulated):
        return f"the ROCOF is {gain:.2g} times a ramp's, and {modulated:.2g} times a modulation's"
    return ""

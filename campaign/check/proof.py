"""Confirming a way of calling the code on signals that did not help to find it: modulations, steps and new ramps.

These checks ask only whether each output follows its quantity, and not how closely. So inaccurate code passes them, but
an output that is read as the wrong quantity or in the wrong unit does not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from campaign.check.frequency import ramp_through_nominal
from campaign.check.probe import FEW_ANGLES, Probe, ProbeResult, typical
from campaign.quantities import Floats
from campaign.signals.fundamentals import Modulated, RampedFrequency, Steady, Step

_MODULATION_FREQUENCY = 0.7
"""In Hz."""
_DEPTH = 0.1
"""The size of each modulation and step, in p.u. or rad."""
_CARRIER_ANGLES = np.tile([0.1, 0.1 + np.pi / 2], 3)
_MODULATION_PHASES = np.repeat(2 * np.pi * np.arange(3) / 3, 2)
"""Each phase of the modulation comes with two angles a quarter turn apart, between which the image's ripple cancels."""
_RAMP_RATE = 0.4
"""In Hz/s."""
_RAMP_DEVIATION = 0.7
"""The distance from nominal (Hz) at which a ramp is read."""
_FOLLOWS = (0.3, 3.0)
"""The gains within which an output follows its quantity."""
_RIGHT_UNIT = (0.7, 1.4)
"""The narrower range of gains for an output whose unit shows only in its gain, such as a deviation or a ROCOF."""
_SAME_LAG = 0.3
"""The share of a convention's delay that may remain as a lag."""
_LEAST_LAG = 2e-3
"""The lag (s) that may remain on top of that share."""


class Response(NamedTuple):
    """The gain and the lag with which an estimator's output follows a modulation. NaN if they cannot be measured."""

    gain: float
    lag: float
    """In seconds. It is NaN if the output does not follow."""


def _modulation_response(
    probe: Probe, signal: Modulated, values_of: Callable[[ProbeResult], Floats], size: complex
) -> Response:
    """Measure the gain and the lag of one output under a modulated signal, by fitting a sinusoid to it.

    `values_of` picks the output from a run. `size` is the complex amplitude with which the true quantity varies: at the
    modulation's phase p, the variation is Re(size * exp(j p)).
    """
    probe = probe.one_phase()
    reports = probe.reports()
    values = values_of(probe.run(signal, reports, _CARRIER_ANGLES, modulation=_MODULATION_PHASES)).ravel()
    if not np.isfinite(values).all():
        return Response(math.nan, math.nan)
    phases = (_MODULATION_PHASES[:, None] + math.tau * signal.frequency * probe.instants(reports)).ravel()
    model = np.column_stack([np.cos(phases), -np.sin(phases), np.ones(len(phases))])
    coefficients, *_ = np.linalg.lstsq(model, values, rcond=None)
    real, imaginary, _offset = coefficients
    gain = complex(real, imaginary) / size
    lag = -float(np.angle(gain)) / (math.tau * signal.frequency)
    return Response(abs(gain), lag if _is_within(abs(gain), _FOLLOWS) else math.nan)


def magnitude_under_modulation(probe: Probe) -> Response:
    """Measure the gain and the lag with which the estimated magnitude follows an amplitude modulation."""

    def magnitudes(result: ProbeResult) -> Floats:
        return np.asarray(np.abs(np.asarray(result.estimates.phasor)))

    return _modulation_response(probe, Modulated(_MODULATION_FREQUENCY, _DEPTH, 0.0), magnitudes, _DEPTH)


def _under_phase_modulation(probe: Probe, values_of: Callable[[ProbeResult], Floats], order: int) -> Response:
    """Measure the gain and the lag of one output under a phase modulation.

    `values_of` picks the output from a run. `order` says which derivative of the angle it is: 0 for the angle itself, 1
    for the frequency and 2 for the ROCOF.
    """
    size = -_DEPTH * (1j * math.tau * _MODULATION_FREQUENCY) ** order / (math.tau if order else 1)
    return _modulation_response(probe, Modulated(_MODULATION_FREQUENCY, 0.0, _DEPTH), values_of, size)


def _angle_gain(probe: Probe) -> float:
    """Return the swing of the estimated angle under a phase modulation, divided by the true swing."""
    reports = probe.one_phase().reports()
    carrier = math.tau * probe.rules.nominal_frequency * probe.instants(reports) + _CARRIER_ANGLES[:, None]

    def angles(result: ProbeResult) -> Floats:
        demodulated = np.asarray(result.estimates.phasor) * np.exp(-1j * carrier)
        return np.asarray(np.angle(demodulated / demodulated.mean()))

    return _under_phase_modulation(probe, angles, order=0).gain


def _step_gains(probe: Probe) -> tuple[float, float]:
    """Step the magnitude and the angle at once, and return the fraction of each step that the settled phasor shows."""
    probe = probe.one_phase()
    reports = probe.settled_reports()
    step = Step(0.0, magnitude=_DEPTH, angle=_DEPTH)
    before = np.asarray(probe.run(Steady(), reports, FEW_ANGLES).estimates.phasor)
    after = np.asarray(probe.run(step, reports, FEW_ANGLES).estimates.phasor)
    magnitude_gain = typical(abs(after) - abs(before)) / _DEPTH
    angle_gain = typical(np.angle(after / before)) / _DEPTH
    return magnitude_gain, angle_gain


def _frequency_gain(probe: Probe) -> float:
    """Return the change of the estimated frequency per Hz of true change, which is 1 for a right estimator.

    It is measured between a rising and a falling ramp, each read before it reaches the nominal frequency.
    """
    probe = probe.one_phase()
    reports = probe.settled_reports()
    span = _RAMP_DEVIATION + _RAMP_RATE * reports[-1] / probe.rules.reporting_rate
    low = probe.run(RampedFrequency(_RAMP_RATE, span), reports, FEW_ANGLES)
    high = probe.run(RampedFrequency(-_RAMP_RATE, span), reports, FEW_ANGLES)
    change = typical(high.estimates.frequency) - typical(low.estimates.frequency)
    return change / (typical(high.truth.frequency) - typical(low.truth.frequency))


def _rocof_gain(probe: Probe) -> float:
    """Return the estimated ROCOF per Hz/s of true ROCOF, measured between a falling and a rising ramp."""
    rate = 1.5
    falling = ramp_through_nominal(probe.one_phase(), -rate).estimates.rocof
    rising = ramp_through_nominal(probe.one_phase(), rate).estimates.rocof
    return (typical(rising) - typical(falling)) / (2 * rate)


def _is_within(gain: float, bounds: tuple[float, float]) -> bool:
    lowest, highest = bounds
    return lowest <= gain <= highest


def _all_outside(bounds: tuple[float, float], *gains: float) -> bool:
    """Tell whether every gain that is not NaN lies outside the bounds. False if all are NaN.

    One gain within them is enough, because a slow loop may follow only the slowest signal.
    """
    measured = [gain for gain in gains if not math.isnan(gain)]
    return bool(measured) and not any(_is_within(gain, bounds) for gain in measured)


def not_followed(probe: Probe) -> dict[str, str]:
    """Describe each output that does not follow the signal, keyed by its error's name: "tve", "fe" or "rfe"."""
    phasor, frequency, rocof = probe.tone(deviation=0).estimates
    faults = {}
    if phasor is not None:
        faults["tve"] = _phasor_fault(probe)
    if frequency is not None:
        faults["fe"] = _frequency_fault(probe, sets_the_delay=phasor is None)
    if rocof is not None:
        faults["rfe"] = _rocof_fault(probe)
    return {error: description for error, description in faults.items() if description}


def _phasor_fault(probe: Probe) -> str:
    """Say how the magnitude or the angle fails to follow a modulation and a step. Empty if both follow."""
    modulation_gains = magnitude_under_modulation(probe).gain, _angle_gain(probe)
    least_gain, _ = _FOLLOWS
    for name, gain, stepped in zip(("magnitude", "angle"), modulation_gains, _step_gains(probe), strict=True):
        is_slow_loop = probe.has_memory and gain < least_gain and _is_within(stepped, _FOLLOWS)
        if _all_outside(_FOLLOWS, stepped) or (_all_outside(_FOLLOWS, gain) and not is_slow_loop):
            return f"the {name} moves {gain:.2g} times as far as a modulation, and {stepped:.2g} times as far as a step"
    return ""


def _frequency_fault(probe: Probe, *, sets_the_delay: bool) -> str:
    """Say how the estimated frequency fails to follow the signal. Empty if it follows.

    `sets_the_delay` says that the code gives no phasor. The convention's `delay` then describes the frequency, so it is
    also checked against the frequency's lag under a modulation.
    """
    gain = _frequency_gain(probe)
    bounds = _RIGHT_UNIT if probe.convention.frequency.startswith("deviation") else _FOLLOWS
    if _all_outside(bounds, gain):
        return f"on a ramp the frequency moves {gain:.2g} times as far as the signal's"
    delay = probe.convention.delay / probe.estimator_spec.sampling_rate
    if sets_the_delay and delay:
        lag = _under_phase_modulation(probe, lambda result: np.asarray(result.estimates.frequency), order=1).lag
        if abs(lag) > _SAME_LAG * abs(delay) + _LEAST_LAG:
            return f"with that delay, the frequency is still {1e3 * abs(lag):.3g} ms off under a modulation"
    return ""


def _rocof_fault(probe: Probe) -> str:
    """Say how the estimated ROCOF fails to follow both a ramp and a modulation. Empty if it follows either."""
    gain = _rocof_gain(probe)
    modulated = _under_phase_modulation(probe, lambda result: np.asarray(result.estimates.rocof), order=2).gain
    has_other_unit = probe.convention.rocof != "Hz/s" or probe.convention.counts.rocof != 1
    if _all_outside(_RIGHT_UNIT if has_other_unit else _FOLLOWS, gain, modulated):
        return f"the ROCOF is {gain:.2g} times a ramp's, and {modulated:.2g} times a modulation's"
    return ""

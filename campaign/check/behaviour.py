"""Faults that show only at other magnitudes, at some angles, or after a while."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from campaign.check.accuracy import errors_of, gross_errors
from campaign.check.probe import FEW_ANGLES, CodeMistake, Probe, ProbeResult, differing
from campaign.plugins.code import EstimatorError
from campaign.quantities import Measurements
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Tone
from campaign.standard.rules import DWELL

OVERFLOW_ADVICE = "look for a product, sum or cast that does not fit its integer type"

_LOW_LEVEL = 0.125
"""A power of two, which changes no floating-point rounding."""
_HIGH_LEVELS = (1.2, 2.0)
"""The standard's highest voltage and current."""
_SCALE_TOLERANCES = (0.02, 0.03, np.inf)
"""The changes of phasor, frequency and ROCOF that count. They exceed the rounding of fixed-point code."""


def _means(tried: ProbeResult) -> Measurements:
    (phasor, frequency, _), truth = tried
    gain = None if phasor is None or truth.phasor is None else np.mean(phasor / truth.phasor, keepdims=True)
    return Measurements(gain, None if frequency is None else np.mean(frequency, keepdims=True), None)


def scale_dependence(probe: Probe) -> Iterator[CodeMistake]:
    """Detect results that change on a small signal. A loop that is only slower on it gets a longer lead-in."""
    probe = probe.one_phase()
    low = replace(probe, level=_LOW_LEVEL)
    tones = [None] if probe.has_memory else [None, Tone(0.45 * probe.rules.nominal_frequency, 0.1)]

    def changed(small: Probe, tone: Tone | None) -> list[str]:
        rated, found = (_means(p.run(Steady(0.7), probe.reports(), FEW_ANGLES, tone=tone)) for p in (probe, small))
        return differing(rated, found, _SCALE_TOLERANCES)

    for tone in tones:
        names = changed(low, tone)
        if names and probe.has_memory:
            names = changed(low.with_keys(lead_in=min(probe.lead_in / _LOW_LEVEL**2, 64)), tone)
        if names:
            yield CodeMistake(
                "results depend on the signal's scale",
                f"at {_LOW_LEVEL:g} p.u. the {' and '.join(names)} changed; look for a fixed threshold, gain or "
                "limit, or a missing division by the magnitude",
            )
            return


def overflow(probe: Probe) -> Iterator[CodeMistake]:
    """Detect integer wrap-around. Unlike clipping, it changes the angle or frequency, or lowers the magnitude."""
    probe = probe.one_phase()
    if gross_errors(probe.tone(0), 0):
        return
    for level in _HIGH_LEVELS:
        try:
            tried = replace(probe, level=level).tone(0)
        except EstimatorError as error:
            yield CodeMistake(f"it fails at {level:g} p.u.", str(error))
            return
        if seen := _collapse(tried, level):
            yield CodeMistake(
                "integer overflow", f"it is right at 1 p.u., but at {level:g} p.u. {seen}; {OVERFLOW_ADVICE}"
            )
            return


def _collapse(tried: ProbeResult, level: float) -> str:
    (phasor, frequency, _), truth = tried
    if any(values is not None and not np.isfinite(values).all() for values in (phasor, frequency)):
        return "it gives NaN"
    if phasor is not None and truth.phasor is not None:
        gain = phasor / truth.phasor
        if level * np.abs(gain).min() < 0.95 or np.abs(gain).max() > 1.2 or np.abs(np.angle(gain)).max() > 0.3:
            return f"its TVE is {errors_of(tried)['tve'].worst:.3g} %"
    if phasor is None and frequency is not None and (error := errors_of(tried)["fe"]).bias > 5:
        return f"its FE is {error.worst:.3g} Hz"
    return ""


def spikes_and_drift(probe: Probe) -> Iterator[CodeMistake]:
    """Detect errors over a whole turn of the angle, which takes 2 s at 0.5 Hz off nominal, and where it wraps."""
    probe = probe.one_phase()
    slip = np.pi / probe.estimator_spec.sampling_rate
    angles = [quarter * np.pi / 2 + samples * slip for quarter in range(4) for samples in (-0.5, 0.5)]
    at_wraps = probe.run(Steady(0.5), range(1), angles)
    if probe.has_memory:
        turning = probe.run(Steady(0.5), range(round(DWELL * probe.rules.reporting_rate)), [0.3])
    else:
        turning = probe.run(Steady(0.5), range(1), np.arange(48) * np.pi / 24 + 0.03)
    if (spike := _spike(at_wraps, turning)) is not None:
        yield CodeMistake(
            "frequency spikes when the angle wraps",
            f"a steady {probe.rules.nominal_frequency + 0.5:g} Hz tone read as {spike:.4g} Hz; unwrap the angle "
            "before taking differences, or take the angle of p[k] * conj(p[k - 1])",
        )
    elif errors := gross_errors(turning, 1) or gross_errors(at_wraps, 1):
        when = f"within {DWELL:g} s" if probe.has_memory else "at some angles"
        advice = "look for an integer overflow in a counter or a sum, or an angle that is not wrapped"
        yield CodeMistake("unexplained error", f"{when} of a steady tone its {' and '.join(errors.values())}; {advice}")


def _spike(*runs: ProbeResult) -> float | None:
    readings = [run.estimates.frequency.ravel() for run in runs if run.estimates.frequency is not None]
    frequency = np.concatenate([np.empty(0), *readings])
    if not (finite := frequency[np.isfinite(frequency)]).size:
        return None
    swing = np.abs(finite - np.median(finite))
    return float(finite[swing.argmax()]) if swing.max() > max(1.0, 10 * np.quantile(swing, 0.85)) else None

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

_LOW_LEVEL = 0.125
"""A power of two, which changes no floating-point rounding."""
_NUDGE = 1e-7
"""A change of level that single precision sees in some samples, and a converter's integers hardly ever do."""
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
                f"at {_LOW_LEVEL:g} p.u. the {' and '.join(names)} changed",
                "look for a fixed threshold, gain or limit, or a missing division by the magnitude",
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
            yield fails_when_large(probe, f"it is right at 1 p.u., but at {level:g} p.u. {seen}")
            return


def fails_when_large(probe: Probe, seen: str) -> CodeMistake:
    """Name the fault of code that is right only on smaller signals. Only code that works in integers can overflow."""
    if _works_in_integers(probe):
        cure = "look for a product, sum or cast that does not fit its integer type, or a limit that clips"
        return CodeMistake("integer overflow", seen, cure)
    cure = "look for a limit that clips, a fixed threshold, or a loop whose gain follows the magnitude"
    return CodeMistake("wrong on large signals", seen, cure)


def _works_in_integers(probe: Probe) -> bool:
    """Tell whether the code rounds its samples: then a change in their seventh digit changes nothing at all."""
    small, nudged = (replace(probe.one_phase(), level=level) for level in (_LOW_LEVEL, _LOW_LEVEL * (1 + _NUDGE)))
    try:
        first, second = (one.run(Steady(0.7), range(1), FEW_ANGLES).estimates for one in (small, nudged))
    except EstimatorError:
        return False
    if first.phasor is not None and second.phasor is not None:
        second = second._replace(phasor=second.phasor * (1 + _NUDGE))  # as the code gave it
    return not differing(first, second, (_NUDGE / 100, 0.0, 0.0))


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
            f"a steady {probe.rules.nominal_frequency + 0.5:g} Hz tone read as {spike:.4g} Hz",
            "unwrap the angle before taking differences, or take the angle of p[k] * conj(p[k - 1])",
            kind="spikes",
        )
    elif errors := gross_errors(turning, 1) or gross_errors(at_wraps, 1):
        when = f"within {DWELL:g} s" if probe.has_memory else "at some angles"
        cure = "look for a counter or a sum that overflows, or an angle that is not wrapped"
        yield CodeMistake(
            "unexplained error",
            f"{when} of a steady tone its {' and '.join(errors.values())}",
            cure,
            kind="unexplained",
        )


def _spike(*runs: ProbeResult) -> float | None:
    readings = [run.estimates.frequency.ravel() for run in runs if run.estimates.frequency is not None]
    frequency = np.concatenate([np.empty(0), *readings])
    if not (finite := frequency[np.isfinite(frequency)]).size:
        return None
    swing = np.abs(finite - np.median(finite))
    return float(finite[swing.argmax()]) if swing.max() > max(1.0, 10 * np.quantile(swing, 0.85)) else None

"""Detecting faults of a user's code that show only at other magnitudes, at some angles, or after a while."""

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
"""The magnitude (p.u.) of a small signal. It is a power of two, so it changes no floating-point rounding."""
_NUDGE = 1e-7
"""A change of level that single precision sees in some samples, and a converter's integers hardly ever do."""
_HIGH_LEVELS = (1.2, 2.0)
"""The standard's highest voltage and current, in p.u."""
_SCALE_TOLERANCES = (0.02, 0.03, np.inf)
"""The changes of phasor, frequency and ROCOF that count. They exceed the rounding of fixed-point code."""


def _mean_estimates(result: ProbeResult) -> Measurements:
    """Average a run over its trials and reports: the phasor divided by the true one, and the frequency. No ROCOF."""
    estimates, truth = result
    mean_gain = None
    if estimates.phasor is not None and truth.phasor is not None:
        mean_gain = np.mean(estimates.phasor / truth.phasor, keepdims=True)
    mean_frequency = None
    if estimates.frequency is not None:
        mean_frequency = np.mean(estimates.frequency, keepdims=True)
    return Measurements(phasor=mean_gain, frequency=mean_frequency, rocof=None)


def scale_dependence(probe: Probe) -> Iterator[CodeMistake]:
    """Yield a mistake if scaling the signal down does anything to the estimates other than scale the phasor with it.

    A tracking loop may only be slower on a small signal. So code with state is tried again with more time to settle.
    """
    probe = probe.one_phase()
    low = replace(probe, level=_LOW_LEVEL)
    tones = [None] if probe.has_memory else [None, Tone(0.45 * probe.rules.nominal_frequency, 0.1)]

    def changed_quantities(small: Probe, tone: Tone | None) -> list[str]:
        at_rated_level = probe.run(Steady(deviation=0.7), probe.reports(), FEW_ANGLES, tone=tone)
        at_low_level = small.run(Steady(deviation=0.7), probe.reports(), FEW_ANGLES, tone=tone)
        return differing(_mean_estimates(at_rated_level), _mean_estimates(at_low_level), _SCALE_TOLERANCES)

    for tone in tones:
        names = changed_quantities(low, tone)
        if names and probe.has_memory:
            names = changed_quantities(low.with_keys(lead_in=min(probe.lead_in / _LOW_LEVEL**2, 64)), tone)
        if names:
            yield CodeMistake(
                "results depend on the signal's scale",
                f"at {_LOW_LEVEL:g} p.u. the {' and '.join(names)} changed",
                "look for a fixed threshold, gain or limit, or a missing division by the magnitude",
            )
            return


def overflow(probe: Probe) -> Iterator[CodeMistake]:
    """Yield a mistake if code that is right at 1 p.u. breaks down on larger signals, as from integer wrap-around.

    Clipping alone is not reported. Unlike it, wrap-around changes the angle or frequency, or lowers the magnitude.
    """
    probe = probe.one_phase()
    if gross_errors(probe.tone(deviation=0), 0):
        return
    for level in _HIGH_LEVELS:
        try:
            result = replace(probe, level=level).tone(deviation=0)
        except EstimatorError as error:
            yield CodeMistake(f"it fails at {level:g} p.u.", str(error))
            return
        if seen := _overflow_symptom(result, level):
            yield fails_when_large(probe, f"it is right at 1 p.u., but at {level:g} p.u. {seen}")
            return


def fails_when_large(probe: Probe, seen: str) -> CodeMistake:
    """Make the mistake for code that is right only on small signals, with `seen` as its evidence.

    It is called an overflow only if the code works in integers.
    """
    if _works_in_integers(probe):
        cure = "look for a product, sum or cast that does not fit its integer type, or a limit that clips"
        return CodeMistake("integer overflow", seen, cure)
    cure = "look for a limit that clips, a fixed threshold, or a loop whose gain follows the magnitude"
    return CodeMistake("wrong on large signals", seen, cure)


def _works_in_integers(probe: Probe) -> bool:
    """Tell whether the code rounds its samples to integers: a change in their seventh digit then changes no output."""
    small = replace(probe.one_phase(), level=_LOW_LEVEL)
    nudged = replace(probe.one_phase(), level=_LOW_LEVEL * (1 + _NUDGE))
    try:
        before = small.run(Steady(deviation=0.7), range(1), FEW_ANGLES).estimates
        after = nudged.run(Steady(deviation=0.7), range(1), FEW_ANGLES).estimates
    except EstimatorError:
        return False
    if before.phasor is not None and after.phasor is not None:
        after = after._replace(phasor=after.phasor * (1 + _NUDGE))  # undo the probe's division by the level
    return not differing(before, after, (_NUDGE / 100, 0.0, 0.0))


def _overflow_symptom(result: ProbeResult, level: float) -> str:
    """Describe an error on a tone of `level` p.u. that is worse than clipping would cause. Empty if there is none."""
    phasor, frequency, _ = result.estimates
    if any(values is not None and not np.isfinite(values).all() for values in (phasor, frequency)):
        return "it gives NaN"
    if phasor is not None and result.truth.phasor is not None:
        gain = phasor / result.truth.phasor
        is_below_rated = level * np.abs(gain).min() < 0.95
        is_too_large = np.abs(gain).max() > 1.2
        is_turned = np.abs(np.angle(gain)).max() > 0.3
        if is_below_rated or is_too_large or is_turned:
            return f"its TVE is {errors_of(result)['tve'].worst:.3g} %"
    if phasor is None and frequency is not None:
        frequency_error = errors_of(result)["fe"]
        if frequency_error.bias > 5:
            return f"its FE is {frequency_error.worst:.3g} Hz"
    return ""


def spikes_and_drift(probe: Probe) -> Iterator[CodeMistake]:
    """Yield a mistake if a steady tone gives frequency spikes or gross errors at some angle, or after a while.

    There are two experiments. A tone 0.5 Hz off nominal takes the phasor's angle through a whole turn in 2 s. Other
    trials put the angle just to either side of each quarter turn, where the code may wrap it.
    """
    probe = probe.one_phase()
    radians_per_sample = np.pi / probe.estimator_spec.sampling_rate
    angles = []  # just below and just above each quarter turn
    for quarter in range(4):
        angles += [quarter * np.pi / 2 + samples * radians_per_sample for samples in (-0.5, 0.5)]
    at_wraps = probe.run(Steady(deviation=0.5), range(1), angles)
    if probe.has_memory:
        turning = probe.run(Steady(deviation=0.5), range(round(DWELL * probe.rules.reporting_rate)), [0.3])
    else:
        # With no state, 48 trials whose initial phases cover a turn can replace the long tone.
        turning = probe.run(Steady(deviation=0.5), range(1), np.arange(48) * np.pi / 24 + 0.03)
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
    """Return the frequency estimate (Hz) furthest from the median, if it stands far out from the rest, or else None."""
    readings = [run.estimates.frequency.ravel() for run in runs if run.estimates.frequency is not None]
    frequency = np.concatenate([np.empty(0), *readings])
    finite = frequency[np.isfinite(frequency)]
    if not finite.size:
        return None
    distance = np.abs(finite - np.median(finite))
    # A spike is over 1 Hz, and ten times as far out as most of the estimates are.
    threshold = max(1.0, 10 * np.quantile(distance, 0.85))
    return float(finite[distance.argmax()]) if distance.max() > threshold else None

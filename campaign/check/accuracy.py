"""Measuring an estimator's errors on clean signals, and telling which are gross: too large for any sound method."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from campaign.check.counts import USUAL_COUNTS, are_whole
from campaign.check.frequency import ramp_through_nominal
from campaign.check.probe import FEW_ANGLES, CodeMistake, Probe, ProbeResult
from campaign.errors import BadKeyError
from campaign.plugins.code import EstimatorError
from campaign.signals.fundamentals import Steady
from campaign.standard.metrics import MAIN_ERRORS, METRICS

CLEARLY_BETTER = 10
"""The factor by which a change must lower the errors to explain them."""
GOOD_ENOUGH = 0.1
"""If the errors are under this fraction of their limits, no other scale of the samples, such as volts, is tried."""


class ErrorSize(NamedTuple):
    """The mean and the worst size of one error, such as TVE, over a run, in that error's unit."""

    bias: float
    """The mean over initial phases and reports, in which ripple cancels."""
    worst: float


def errors_of(result: ProbeResult) -> dict[str, ErrorSize]:
    """Return the mean and the worst error of a run, by metric: "tve" in %, "fe" in Hz and "rfe" in Hz/s.

    Values that are not finite are skipped. A metric is left out if the code gives no finite value for it.
    """
    errors = {}
    for name, values, truth in zip(MAIN_ERRORS, result.estimates, result.truth, strict=True):
        if values is None or truth is None:
            continue
        signed = 100 * (values / truth - 1) if name == "tve" else values - truth
        finite = signed[np.isfinite(signed)]
        if finite.size:
            errors[name] = ErrorSize(bias=float(abs(finite.mean())), worst=float(np.abs(finite).max()))
    return errors


def gross_errors(result: ProbeResult, deviation: float) -> dict[str, str]:
    """Describe each error of a run that is too large for any sound method, by metric, as in {"tve": "TVE is 41 %"}.

    The bounds are loose enough for a plain DFT. So they grow with the signal's `deviation` from the nominal frequency
    (Hz), as a DFT's loss of gain and its ripple do.
    """
    offset = abs(deviation)
    bounds = {
        "tve": ErrorSize(bias=5 + 5 * offset**2, worst=10 + 5 * offset**2),
        "fe": ErrorSize(bias=0.05 + 0.05 * offset**2, worst=0.25 + 1.5 * offset),
        "rfe": ErrorSize(bias=5 + 20 * offset, worst=100 + 1000 * offset),
    }
    return {
        name: _in_words(name, error.worst)
        for name, error in errors_of(result).items()
        if error.bias > bounds[name].bias or error.worst > bounds[name].worst
    }


def _in_words(name: str, value: float) -> str:
    """Write a metric's value with its title and unit, as in "TVE is 1.2 %"."""
    return f"{METRICS[name].title} is {value:.3g} {METRICS[name].unit}"


def deviations(probe: Probe) -> tuple[float, ...]:
    """Return the offsets (Hz) from the nominal frequency at which clean test tones are run.

    They are 0, 1 Hz to either side, and both ends of the frequency range of the performance class.
    """
    return 0, -1, 1, -probe.rules.frequency_span, probe.rules.frequency_span


def unexplained(probe: Probe) -> Iterator[CodeMistake]:
    """Yield an "unexplained error" for the first clean signal on which an error is too large for any sound method."""
    for signal, errors in _gross_by_signal(probe):
        if errors:
            cure = "no usual mistake accounts for it, and campaign submit and campaign replay show the trace"
            yield CodeMistake(
                "unexplained error", f"on {signal} its {' and '.join(errors.values())}", cure, kind="unexplained"
            )
            return


def _gross_by_signal(probe: Probe) -> Iterator[tuple[str, dict[str, str]]]:
    """Run each clean tone, and also a ramp if the code has no state, and yield each signal's name with its errors.

    Only errors that are too large for any sound method are included. They are in words, by metric.
    """
    for deviation in deviations(probe):
        frequency = probe.rules.nominal_frequency + deviation
        yield f"a clean {frequency:g} Hz tone", gross_errors(probe.tone(deviation), deviation)
    if not probe.has_memory:
        yield "a ramp of 1 Hz/s", gross_errors(ramp_through_nominal(probe, rate=1), deviation=2)


def falls_behind(probe: Probe) -> Iterator[str]:
    """Yield a remark if code that keeps state has very large errors on a frequency ramp of 1 Hz/s.

    It is a remark and not a mistake, because a correct tracking loop may simply be slow.
    """
    if not probe.has_memory:
        return
    if errors := gross_errors(ramp_through_nominal(probe, rate=1), deviation=0):
        yield f"On a ramp of 1 Hz/s its {' and '.join(errors.values())}."


def share_of_limits(probe: Probe) -> float:
    """Return the larger of TVE and FE on a nominal tone, each divided by its limit, so that over 1 fails.

    The result is infinite if the code gives neither a finite phasor nor a finite frequency.
    """
    errors = errors_of(probe.tone(deviation=0))
    limits = probe.rules.steady_limits
    shares = [errors[name].worst / limits[name] for name in ("tve", "fe") if name in errors]
    return max(shares, default=np.inf)


def limits_missed(probe: Probe) -> Iterator[str]:
    """Yield a remark for each of TVE, FE and RFE that is over its limit on a clean tone, or whose output is missing."""
    for name, values in zip(MAIN_ERRORS, probe.tone(deviation=0).estimates, strict=True):
        metric = METRICS[name]
        limit = probe.rules.steady_limits[name]
        if values is None:
            quantity = "ROCOF" if name == "rfe" else metric.needs
            yield f"It gives no {quantity}, so it fails every {metric.title} limit."
            continue
        for deviation in deviations(probe):
            error = errors_of(probe.tone(deviation)).get(name)
            if error and error.worst > limit:
                tone = f"{probe.rules.nominal_frequency + deviation:g} Hz" if deviation else "nominal"
                yield f"On a clean {tone} tone its {_in_words(name, error.worst)}, over the limit of {limit:g}."
                break


def nominal_misfit(probe: Probe) -> float:
    """Return the larger relative error of magnitude and frequency on a nominal tone. Infinite if the code fails.

    Each output is read in whichever usual unit fits best, so this works before the code's convention is known.
    """
    try:
        phasor, frequency, _ = probe.one_phase().run(Steady(), range(1), FEW_ANGLES[:2]).estimates
    except EstimatorError as error:
        if error.cause == "timeout":
            raise
        return math.inf
    except (ValueError, BadKeyError):
        return math.inf
    nominal = probe.rules.nominal_frequency
    misfits = [0.0]
    if phasor is not None:
        rms_gains = [1, *USUAL_COUNTS]
        peak_gains = [gain * math.sqrt(2) for gain in rms_gains]
        magnitudes = np.abs(phasor).reshape(-1, 1)
        worst_by_gain = np.abs(magnitudes / [*rms_gains, *peak_gains] - 1).max(axis=0)
        misfits.append(worst_by_gain.min())
    if frequency is not None:
        # The output may be in Hz, a deviation from nominal, in rad/s or in per unit.
        readings = [frequency, frequency + nominal, frequency / (2 * np.pi), frequency * nominal]
        if are_whole(frequency):
            readings += [frequency / count for count in USUAL_COUNTS]
        misfits.append(min(np.abs(hertz / nominal - 1).max() for hertz in readings))
    return float(np.nan_to_num(np.max(misfits), nan=math.inf))

"""The errors that are left on clean signals, and which of them are too large for any sound method."""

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
"""The share of the limits under which no other scale of the samples is tried."""


class ErrorSize(NamedTuple):
    """The size of an error, in the metric's unit."""

    bias: float
    """The mean over initial phases and reports, in which ripple cancels."""
    worst: float


def errors_of(tried: ProbeResult) -> dict[str, ErrorSize]:
    """Measure the error of each quantity that the code gives, by metric. Values that are not finite are skipped."""
    found = {}
    for name, values, truth in zip(MAIN_ERRORS, tried.estimates, tried.truth, strict=True):
        if values is not None and truth is not None:
            signed = 100 * (values / truth - 1) if name == "tve" else values - truth
            if (finite := signed[np.isfinite(signed)]).size:
                found[name] = ErrorSize(float(abs(finite.mean())), float(np.abs(finite).max()))
    return found


def gross_errors(tried: ProbeResult, deviation: float) -> dict[str, str]:
    """Describe each gross error, by metric.

    The bounds grow with `deviation` (Hz), as a plain DFT's droop and ripple do.
    """
    away = abs(deviation)
    bounds = {
        "tve": ErrorSize(5 + 5 * away**2, 10 + 5 * away**2),
        "fe": ErrorSize(0.05 + 0.05 * away**2, 0.25 + 1.5 * away),
        "rfe": ErrorSize(5 + 20 * away, 100 + 1000 * away),
    }
    return {
        name: _in_words(name, error.worst)
        for name, error in errors_of(tried).items()
        if error.bias > bounds[name].bias or error.worst > bounds[name].worst
    }


def _in_words(name: str, value: float) -> str:
    return f"{METRICS[name].title} is {value:.3g} {METRICS[name].unit}"


def deviations(probe: Probe) -> tuple[float, ...]:
    return 0, -1, 1, -probe.rules.frequency_span, probe.rules.frequency_span


def unexplained(probe: Probe) -> Iterator[CodeMistake]:
    for signal, errors in _gross_by_signal(probe):
        if errors:
            cure = "no usual mistake accounts for it, and campaign submit and campaign replay show the trace"
            yield CodeMistake(
                "unexplained error", f"on {signal} its {' and '.join(errors.values())}", cure, kind="unexplained"
            )
            return


def _gross_by_signal(probe: Probe) -> Iterator[tuple[str, dict[str, str]]]:
    for deviation in deviations(probe):
        frequency = probe.rules.nominal_frequency + deviation
        yield f"a clean {frequency:g} Hz tone", gross_errors(probe.tone(deviation), deviation)
    if not probe.has_memory:
        yield "a ramp of 1 Hz/s", gross_errors(ramp_through_nominal(probe, 1), 2)


def falls_behind(probe: Probe) -> Iterator[str]:
    """Remark on a slow loop that cannot follow a ramp, which is not a mistake."""
    if probe.has_memory and (errors := gross_errors(ramp_through_nominal(probe, 1), 0)):
        yield f"On a ramp of 1 Hz/s its {' and '.join(errors.values())}."


def share_of_limits(probe: Probe) -> float:
    """The worst TVE or FE on a nominal tone, over its limit."""
    errors, limits = errors_of(probe.tone(0)), probe.rules.steady_limits
    return max((errors[name].worst / limits[name] for name in ("tve", "fe") if name in errors), default=np.inf)


def limits_missed(probe: Probe) -> Iterator[str]:
    for name, values in zip(MAIN_ERRORS, probe.tone(0).estimates, strict=True):
        metric, limit = METRICS[name], probe.rules.steady_limits[name]
        if values is None:
            yield f"It gives no {'ROCOF' if name == 'rfe' else metric.needs}, so it fails every {metric.title} limit."
            continue
        for deviation in deviations(probe):
            error = errors_of(probe.tone(deviation)).get(name)
            if error and error.worst > limit:
                tone = f"{probe.rules.nominal_frequency + deviation:g} Hz" if deviation else "nominal"
                yield f"On a clean {tone} tone its {_in_words(name, error.worst)}, over the limit of {limit:g}."
                break


def nominal_misfit(probe: Probe) -> float:
    """Return the relative error of magnitude and frequency on a nominal tone, in whichever units fit best."""
    try:
        phasor, frequency, _ = probe.one_phase().run(Steady(), range(1), FEW_ANGLES[:2]).estimates
    except EstimatorError as error:
        if error.cause == "timeout":
            raise
        return math.inf
    except (ValueError, BadKeyError):
        return math.inf
    nominal, misfits = probe.rules.nominal_frequency, [0.0]
    if phasor is not None:
        gains = [count * peak for count in (1, *USUAL_COUNTS) for peak in (1, math.sqrt(2))]
        misfits.append(np.abs(np.abs(phasor).reshape(-1, 1) / gains - 1).max(axis=0).min())
    if frequency is not None:
        readings = [frequency, frequency + nominal, frequency / (2 * np.pi), frequency * nominal]
        if are_whole(frequency):
            readings += [frequency / count for count in USUAL_COUNTS]
        misfits.append(min(np.abs(hertz / nominal - 1).max() for hertz in readings))
    return float(np.nan_to_num(np.max(misfits), nan=math.inf))

"""The units of frequency and ROCOF, and the lag of a frequency that has no phasor to time it."""

import math
from collections.abc import Iterator

import numpy as np

from campaign.check.probe import FEW_ANGLES, CodeMistake, Fix, Probe, ProbeResult, near, typical
from campaign.formats.units import FREQUENCY_UNITS
from campaign.signals.fundamentals import RampedFrequency

_LEAST_LAG = 0.002
"""The least lag that is reported (s). On the standard's ramp it gives a fifth of the FE limit."""


def frequency_unit(probe: Probe) -> Iterator[Fix]:
    nominal, rate = probe.rules.nominal_frequency, probe.estimator_spec.sampling_rate
    low, high = probe.tone(-1).estimates.frequency, probe.tone(1).estimates.frequency
    if low is None or high is None:
        return
    below, above = typical(low), typical(high)
    if math.isnan(below) or math.isnan(above):
        return
    slope, centre = (above - below) / 2, (above + below) / 2
    seen = f"tones at {nominal - 1:g} and {nominal + 1:g} Hz read as {below:.4g} and {above:.4g}"
    # The convention's value, if it has one; the reading per Hz; the reading at nominal, in Hz; the mistake.
    units = (
        *((u.convention, u.per_hertz, 0 if u.deviation else nominal, u.mistake) for u in FREQUENCY_UNITS),
        ("per_unit", 1 / nominal, nominal, "frequency in per unit of nominal in place of Hz"),
        (None, 1, 2 * nominal, "frequency with the nominal added twice"),
        (None, 1 / rate, nominal, "frequency in cycles per sample in place of Hz"),
        (None, math.tau / rate, nominal, "frequency in radians per sample in place of Hz"),
        (None, 1e-3, nominal, "frequency in kHz in place of Hz"),
        (None, 360, nominal, "frequency in degrees per second in place of Hz"),
        (None, 1 / math.tau, nominal, "frequency divided by 2 pi once too often"),
        (None, 1 / nominal, 0, "frequency deviation in per unit in place of absolute frequency in Hz"),
        (None, -1 / nominal**2, -nominal, "period in seconds in place of frequency"),
        (None, -1, -nominal, "frequency deviation with the wrong sign"),
        (None, -1, nominal, "frequency with the wrong sign"),
    )
    for unit, scale, origin, name in units:
        if near(slope, scale, 0.6) and abs(centre / scale - origin) < 2:
            if unit is None:
                yield Fix({}, CodeMistake(name, f"{seen}; correct the code"))
            elif unit != "absolute":
                yield Fix({"frequency": unit}, CodeMistake(name, seen))
            return
    yield Fix({}, CodeMistake("frequency does not follow the signal's", f"{seen}; correct the code"))


def ramp_through_nominal(probe: Probe, rate: float) -> ProbeResult:
    """Run a ramp, and read it once settled as it passes nominal, where ripple and droop are least."""
    seconds = probe.window_length / probe.estimator_spec.sampling_rate + min(max(1.0, probe.lead_in), 3.0)
    reports = probe.reports(at=seconds)
    middle = (reports[0] + reports[-1]) / 2 / probe.rules.reporting_rate
    return probe.run(RampedFrequency(rate, abs(rate) * middle), reports, FEW_ANGLES)


def lag_of_frequency(probe: Probe) -> float:
    """Measure the lag (s) on ramps of 1 Hz/s, where a second is 1 Hz of error. A bias cancels between up and down."""
    lag = 0.0
    for rate in (-1, 1):
        found, truth = ramp_through_nominal(probe, rate)
        if found.frequency is not None and truth.frequency is not None:
            lag += typical(truth.frequency - found.frequency) / rate / 2
    return lag


def frequency_lag(probe: Probe) -> Iterator[Fix]:
    estimates = probe.tone(1).estimates
    if estimates.phasor is not None or estimates.frequency is None:
        return
    lag = lag_of_frequency(probe)
    sampling_rate = probe.estimator_spec.sampling_rate
    if max(_LEAST_LAG, 1 / sampling_rate) < abs(lag) < 1:
        samples = round(2 * lag * sampling_rate) / 2
        name = f"frequency {'lags' if lag > 0 else 'leads'} by {abs(samples):g} samples"
        seen = f"on a ramp of 1 Hz/s that is an FE of {1000 * abs(lag):.3g} mHz"
        yield Fix({"delay": probe.convention.delay + samples}, CodeMistake(name, seen))


def rocof_gain(probe: Probe) -> Iterator[Fix]:
    """Check ROCOF on a gentle and a steep ramp, since some smoothing filters pass only large changes."""
    if probe.tone(0).estimates.rocof is None:
        return
    for rate in (0.2, 1.0):
        down, up = (ramp_through_nominal(probe, sign * rate).estimates.rocof for sign in (-1, 1))
        if down is None or up is None or not np.isfinite(up - down).any():
            return
        gains = np.ma.masked_invalid(up - down) / (2 * rate)
        gain, uncertainty = float(gains.mean()), 2 * float(gains.std()) / math.sqrt(gains.count())
        seen = f"a ramp of {rate:g} Hz/s reads as {gain * rate:.3g}"
        if abs(gain - 1) <= 0.25 + uncertainty:  # rounding noise or ripple can hide a ramp
            continue
        if not (up.any() or down.any()):
            advice = f"{seen}; if the code does not estimate it, leave it out, or return None in Python"
            yield Fix({}, CodeMistake("ROCOF is always 0", advice))
        elif near(gain, math.tau, 0.15):
            yield Fix(
                {"rocof": "rad/s2"}, CodeMistake("ROCOF has the wrong gain: rad/s^2, a missing division by 2 pi", seen)
            )
        elif any(near(gain, -factor, 0.25) for factor in (1, math.tau, 1 / math.tau)):
            yield Fix({}, CodeMistake("ROCOF has the wrong sign", f"{seen}; negate it in the code"))
        elif gain < 0:
            yield Fix(
                {}, CodeMistake("ROCOF does not follow the signal's", f"{seen}; look for ripple, or a wrong formula")
            )
        else:
            cause = "look for a stray factor, or a smoothing filter that is too slow or whose gain is not 1"
            if near(gain, 1 / math.tau, 0.05):
                cause = "it is divided by 2 pi once too often"
            yield Fix({}, CodeMistake("ROCOF has the wrong gain", f"{seen}; {cause}"))
        return

"""The units of frequency and ROCOF, and the lag of a frequency that has no phasor to time it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from campaign.check.probe import FEW_ANGLES, CodeMistake, Fix, Probe, ProbeResult, near, typical
from campaign.formats.units import FREQUENCY_UNITS
from campaign.signals.fundamentals import RampedFrequency

_LEAST_LAG = 0.002
"""The least lag that is reported (s). On the standard's ramp it gives a fifth of the FE limit."""
_LEAST_GAIN = 0.01


class FrequencyReading(NamedTuple):
    """A way to read an output as a frequency."""

    convention: str | None
    """The value of convention.frequency that converts it, or None if there is none."""
    per_hertz: float
    at_nominal: float
    """The output at the nominal frequency, over `per_hertz`."""
    mistake: str


def frequency_reading(probe: Probe, below: float, above: float) -> FrequencyReading | None:
    """Recognise the unit of an output from its values 1 Hz below and above nominal."""
    nominal, rate = probe.rules.nominal_frequency, probe.estimator_spec.sampling_rate
    slope, centre = (above - below) / 2, (above + below) / 2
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
        (None, -1e3 / nominal**2, -nominal, "period in milliseconds in place of frequency"),
        (None, -1e6 / nominal**2, -nominal, "period in microseconds in place of frequency"),
        (None, -rate / nominal**2, -nominal, "period in samples in place of frequency"),
        (None, 1e3, nominal, "frequency in mHz in place of Hz"),
        (None, -1, -nominal, "frequency deviation with the wrong sign"),
        (None, -1, nominal, "frequency with the wrong sign"),
    )
    for unit in map(FrequencyReading._make, units):
        if near(slope, unit.per_hertz, 0.6) and abs(centre / unit.per_hertz - unit.at_nominal) < 2:
            return unit
    return None


def frequency_unit(probe: Probe) -> Iterator[Fix]:
    low, high = probe.tone(-1).estimates.frequency, probe.tone(1).estimates.frequency
    if low is None or high is None:
        return
    below, above, nominal = typical(low), typical(high), probe.rules.nominal_frequency
    if math.isnan(below) or math.isnan(above):
        return
    seen = f"tones at {nominal - 1:g} and {nominal + 1:g} Hz read as {below:.4g} and {above:.4g}"
    unit = frequency_reading(probe, below, above)
    if unit is None:
        yield Fix(
            {}, CodeMistake("frequency does not follow the signal's", seen, "correct the code", kind="unexplained")
        )
    elif unit.convention is None:
        yield Fix({}, CodeMistake(unit.mistake, seen, "correct the code", kind="frequency_unit"))
    elif unit.convention != "absolute":
        yield Fix({"frequency": unit.convention}, CodeMistake(unit.mistake, seen))


def ramp_through_nominal(probe: Probe, rate: float) -> ProbeResult:
    """Run a ramp, and read it once settled as it passes nominal, where ripple and droop are least.

    It passes there at the same angles whatever its rate, so the ripple cancels between two ramps.
    """
    reports = probe.settled_reports()
    middle = (reports[0] + reports[-1]) / 2 / probe.rules.reporting_rate
    ramp = RampedFrequency(rate, abs(rate) * middle)
    _, turned = ramp.envelope(np.array(middle), np.zeros(1))
    return probe.run(ramp, reports, FEW_ANGLES - turned)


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
        is_hidden = abs(gain - 1) <= 0.25 + uncertainty  # rounding noise or ripple can hide a ramp
        if is_hidden and not near(gain, math.tau, 0.02):
            continue
        if not (up.any() or down.any()):
            cure = "if the code does not estimate it, leave it out, or return None in Python"
            yield Fix({}, CodeMistake("ROCOF is always 0", seen, cure))
        elif near(gain, math.tau, 0.15):
            yield Fix(
                {"rocof": "rad/s2"}, CodeMistake("ROCOF has the wrong gain: rad/s^2, a missing division by 2 pi", seen)
            )
        elif any(near(gain, -factor, 0.25) for factor in (1, math.tau, 1 / math.tau)):
            yield Fix({}, CodeMistake("ROCOF has the wrong sign", seen, "negate it in the code"))
        elif gain < _LEAST_GAIN:
            cure = 'look for a wrong formula. If that output is no ROCOF, write "_" for it in convention.returns'
            yield Fix({}, CodeMistake("ROCOF does not follow the signal's", seen, cure))
        else:
            cause = "look for a stray factor, or a smoothing filter that is too slow or whose gain is not 1"
            if near(gain, 1 / math.tau, 0.05):
                cause = "it is divided by 2 pi once too often"
            yield Fix({}, CodeMistake("ROCOF has the wrong gain", seen, cause))
        return

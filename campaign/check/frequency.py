"""Detecting wrong units of frequency and ROCOF, and the lag of the frequency in code that gives no phasor."""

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
"""A ROCOF with a smaller gain does not follow the signal at all."""


class FrequencyReading(NamedTuple):
    """A unit in which code may return its frequency, such as rad/s or a period, and how to recognise that unit."""

    convention: str | None
    """The value of convention.frequency that converts it, or None if there is none."""
    per_hertz: float
    """The change of the output per Hz, near the nominal frequency."""
    at_nominal: float
    """The output at the nominal frequency, divided by `per_hertz`."""
    mistake: str
    """The name of the mistake, for the user."""


def frequency_reading(probe: Probe, below: float, above: float) -> FrequencyReading | None:
    """Recognise the unit of a frequency output from its values 1 Hz below and above nominal. None if no unit fits."""
    slope = (above - below) / 2
    centre = (above + below) / 2
    for unit in _known_readings(probe.rules.nominal_frequency, probe.estimator_spec.sampling_rate):
        # The match is loose, so that a poor estimator's unit is recognised too: 60 % in slope, and 2 Hz in offset.
        if near(slope, unit.per_hertz, 0.6) and abs(centre / unit.per_hertz - unit.at_nominal) < 2:
            return unit
    return None


def _known_readings(nominal: float, rate: float) -> Iterator[FrequencyReading]:
    """Yield each unit in which code may return a frequency, at a nominal frequency (Hz) and a sampling rate."""
    for unit in FREQUENCY_UNITS:
        yield FrequencyReading(unit.convention, unit.per_hertz, 0 if unit.deviation else nominal, unit.mistake)
    other_units = (  # each row has the fields of a FrequencyReading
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
    for convention, per_hertz, at_nominal, mistake in other_units:
        yield FrequencyReading(convention, per_hertz, at_nominal, mistake)


def frequency_unit(probe: Probe) -> Iterator[Fix]:
    """Detect a frequency output that is not in absolute Hz, and yield the convention key that converts it, if any."""
    low, high = probe.tone(deviation=-1).estimates.frequency, probe.tone(deviation=1).estimates.frequency
    if low is None or high is None:
        return
    below, above = typical(low), typical(high)
    nominal = probe.rules.nominal_frequency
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
    """Run the estimator on a frequency ramp of `rate` Hz/s, and read it as the ramp passes the nominal frequency.

    The code has settled by then, and a filter's ripple and loss of gain are least at that frequency. The signal has the
    same angles at that moment whatever the rate, so the ripple cancels in the difference between two ramps.
    """
    reports = probe.settled_reports()
    middle_time = (reports[0] + reports[-1]) / 2 / probe.rules.reporting_rate
    ramp = RampedFrequency(rate, abs(rate) * middle_time)
    _, angle_at_middle = ramp.envelope(np.array(middle_time), np.zeros(1))
    return probe.run(ramp, reports, FEW_ANGLES - angle_at_middle)


def lag_of_frequency(probe: Probe) -> float:
    """Measure the seconds by which the estimated frequency lags the true one, on ramps of 1 Hz/s.

    On such a ramp a lag of 1 s is an error of 1 Hz. A constant bias cancels between the rising and the falling one.
    """
    lag = 0.0
    for rate in (-1, 1):
        estimates, truth = ramp_through_nominal(probe, rate)
        if estimates.frequency is not None and truth.frequency is not None:
            lag += typical(truth.frequency - estimates.frequency) / rate / 2
    return lag


def frequency_lag(probe: Probe) -> Iterator[Fix]:
    """Detect a frequency that lags or leads, in code that gives no phasor, and yield the delay that corrects it."""
    estimates = probe.tone(deviation=1).estimates
    if estimates.phasor is not None or estimates.frequency is None:
        return
    lag = lag_of_frequency(probe)
    sampling_rate = probe.estimator_spec.sampling_rate
    if max(_LEAST_LAG, 1 / sampling_rate) < abs(lag) < 1:
        samples = round(2 * lag * sampling_rate) / 2  # to the nearest half sample
        name = f"frequency {'lags' if lag > 0 else 'leads'} by {abs(samples):g} samples"
        seen = f"on a ramp of 1 Hz/s that is an FE of {1000 * abs(lag):.3g} mHz"
        yield Fix({"delay": probe.convention.delay + samples}, CodeMistake(name, seen))


def rocof_gain(probe: Probe) -> Iterator[Fix]:
    """Detect a ROCOF output with the wrong gain or sign.

    It is measured on a gentle and on a steep ramp, since some smoothing filters pass only large changes.
    """
    if probe.tone(deviation=0).estimates.rocof is None:
        return
    for rate in (0.2, 1.0):
        falling = ramp_through_nominal(probe, -rate).estimates.rocof
        rising = ramp_through_nominal(probe, rate).estimates.rocof
        if falling is None or rising is None or not np.isfinite(rising - falling).any():
            return
        gains = np.ma.masked_invalid(rising - falling) / (2 * rate)
        gain = float(gains.mean())
        uncertainty = 2 * float(gains.std()) / math.sqrt(gains.count())
        may_be_right = abs(gain - 1) <= 0.25 + uncertainty  # rounding noise or ripple can hide a ramp
        if may_be_right and not near(gain, math.tau, 0.02):
            continue
        seen = f"a ramp of {rate:g} Hz/s reads as {gain * rate:.3g}"
        if rising.any() or falling.any():
            yield _fix_for_rocof_gain(gain, seen)
        else:
            cure = "if the code does not estimate it, leave it out, or return None in Python"
            yield Fix({}, CodeMistake("ROCOF is always 0", seen, cure))
        return


def _fix_for_rocof_gain(gain: float, seen: str) -> Fix:
    """Name the likely mistake behind a ROCOF that is `gain` times the true one. `seen` is the evidence, in words."""
    if near(gain, math.tau, 0.15):
        name = "ROCOF has the wrong gain: rad/s^2, a missing division by 2 pi"
        return Fix({"rocof": "rad/s2"}, CodeMistake(name, seen))
    if any(near(gain, -factor, 0.25) for factor in (1, math.tau, 1 / math.tau)):
        return Fix({}, CodeMistake("ROCOF has the wrong sign", seen, "negate it in the code"))
    if gain < _LEAST_GAIN:
        cure = 'look for a wrong formula. If that output is no ROCOF, write "_" for it in convention.returns'
        return Fix({}, CodeMistake("ROCOF does not follow the signal's", seen, cure))
    cause = "look for a stray factor, or a smoothing filter that is too slow or whose gain is not 1"
    if near(gain, 1 / math.tau, 0.05):
        cause = "it is divided by 2 pi once too often"
    return Fix({}, CodeMistake("ROCOF has the wrong gain", seen, cause))

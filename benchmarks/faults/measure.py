"""Plain measurements of an estimator's errors on one signal."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.signals import NOMINAL, REPORTING_RATE, STEADY_LIMITS, Latency, Signal, Step, Waveform
from campaign.quantities import Floats

LEAD_IN = 1.0
"""Unscored seconds before t = 0."""
TAIL = 0.25
FULL_SCALE = 1.25 * np.sqrt(2)
JITTER_STREAM = 1
"""Keeps the jitter independent of the noise, which has the same seed."""


def ratios(firmware: Firmware, signal: Signal) -> dict[str, float]:
    """Return each metric's worst value on the signal, divided by its limit."""
    if isinstance(signal, Latency):
        values = {"latency": _latency(firmware, signal.signal)}
    elif isinstance(signal, Step):
        values = _step_response(firmware, signal)
    else:
        values = {metric: abs(error).max() for metric, error in errors(firmware, signal).items()}
    return {metric: float(np.nan_to_num(values[metric] / limit, nan=np.inf)) for metric, limit in signal.limits.items()}


def errors(firmware: Firmware, signal: Waveform) -> dict[str, Floats]:
    """Return each report's TVE (%), and its signed errors of frequency, ROCOF, magnitude and angle."""
    x, reports = _record(firmware, signal)
    settling = np.arange(reports[0], firmware.length, -firmware.sampling_rate // REPORTING_RATE)[:0:-1]
    magnitude, angle, frequency, rocof = firmware.run(x, np.concatenate([settling, reports]))[len(settling) :].T
    truth = signal.truth(signal.report_times())
    relative = magnitude / truth.magnitude * np.exp(1j * (angle - truth.angle))
    return {
        "tve": 100 * abs(relative - 1),
        "fe": frequency - truth.frequency,
        "rfe": rocof - truth.rocof,
        "magnitude": magnitude - truth.magnitude,
        "angle": np.angle(relative),
    }


def _record(firmware: Firmware, signal: Waveform) -> tuple[Floats, NDArray[np.int_]]:
    """Return the samples, with a column for each phase, and the index of each report's sample."""
    rate = firmware.sampling_rate
    hardware = signal.hardware
    end = signal.report_times()[-1] + 1 / REPORTING_RATE + TAIL
    shown = np.arange(-round(LEAD_IN * rate), round(end * rate)) / rate
    t = shown + hardware.lateness(shown)
    if firmware.jitter:
        t += np.random.default_rng([signal.seed, JITTER_STREAM]).normal(0, firmware.jitter, t.shape)
    x = np.empty((len(t), firmware.phases))
    for phase in range(firmware.phases):
        delayed = t - hardware.delay(phase, NOMINAL)
        x[:, phase] = hardware.gain(phase) * signal.samples(delayed, -2 * np.pi * phase / 3)
    if firmware.snr_db:
        x += np.random.default_rng(signal.seed).normal(0, 10 ** (-firmware.snr_db / 20), x.shape)
    if firmware.adc_bits:
        code = FULL_SCALE / 2 ** (firmware.adc_bits - 1)
        x = code * np.rint(x / code)
    return x, np.rint((signal.report_times() + LEAD_IN) * rate).astype(int)


def _step_response(firmware: Firmware, step: Step) -> dict[str, float]:
    """Measure in equivalent time, with the step half-way between each two samples of a reporting interval."""
    interval = 1 / firmware.sampling_rate
    shifts = range(firmware.sampling_rate // REPORTING_RATE)
    steps = [replace(step, at=step.at + (shift + 0.5) * interval, seed=step.seed + shift) for shift in shifts]
    runs = [errors(firmware, shifted) for shifted in steps]
    t = np.concatenate([shifted.report_times() - shifted.at for shifted in steps])
    response = {name: np.concatenate([run[name] for run in runs])[np.argsort(t)] for name in runs[0]}
    t = np.sort(t)

    values = {}
    for metric, threshold in STEADY_LIMITS.items():
        beyond = t[~(abs(response[metric]) <= threshold)]
        values[f"{metric}_response_time"] = np.ptp(beyond) + interval if beyond.size else 0.0
    size = step.sign * (0.1 if step.of == "magnitude" else np.radians(10))
    level = response[step.of] / size + (t >= 0)
    before, after = level[: len(t) // 10].mean(), level[-len(t) // 10 :].mean()
    level = (level - before) / (after - before)
    crossing = slice((after_half := np.argmax(level >= 0.5)) - 1, after_half + 1)
    values["delay_time"] = abs(np.interp(0.5, level[crossing], t[crossing]))
    values["overshoot"] = 100 * max(level.max() - 1, -level.min())
    return values


def _latency(firmware: Firmware, signal: Waveform) -> float:
    """Return the longest time from a report's tag to the true time of its last sample, plus the processing time.

    Jitter has no bound, and is left out.
    """
    x, reports = _record(firmware, signal)
    if firmware.form == "record":
        last = _last_samples(firmware, x, reports)
    else:
        last = reports + firmware.length // 2 + firmware.delay
    rate = firmware.sampling_rate
    waits = (last - reports) / rate + signal.hardware.lateness(last / rate - LEAD_IN)
    return waits.max() + firmware.processing_time


def _last_samples(firmware: Firmware, x: Floats, reports: NDArray[np.int_]) -> NDArray[np.int_]:
    """Return the last sample that changes each report, or else the report's own, trying each sample in turn."""
    unchanged = firmware.run(x, reports)
    last = reports.copy()
    for sample in range(reports[0], len(x)):
        changed = x.copy()
        changed[sample, 0] += 0.01
        moved = (abs(firmware.run(changed, reports) - unchanged) > 1e-9).any(axis=1)
        last[moved & (reports < sample)] = sample
    return last

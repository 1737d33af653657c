"""Plain measurements of an estimator's errors on one signal, and on a dense sweep of the whole suite."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.signals import (
    NOMINAL,
    REPORTING_RATE,
    STEADY_LIMITS,
    Harmonic,
    Latency,
    Modulation,
    Ramp,
    Signal,
    Step,
    Tone,
    Waveform,
)
from campaign.quantities import Floats

LEAD_IN = 1.0
"""Unscored seconds before the first report."""
TAIL = 0.25
FULL_SCALE = 1.25 * np.sqrt(2)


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
    t = np.arange(-round(LEAD_IN * rate), round((signal.seconds + TAIL) * rate)) / rate
    x = np.column_stack([signal.samples(t, -2 * np.pi * phase / 3) for phase in range(firmware.phases)])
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
    """Return the longest time from a report to a later sample that changes it, trying each sample in turn."""
    if firmware.form != "record":
        return (firmware.length // 2 + firmware.delay) / firmware.sampling_rate
    x, reports = _record(firmware, signal)
    unchanged, longest = firmware.run(x, reports), 0
    for sample in range(reports[0], len(x)):
        changed = x.copy()
        changed[sample, 0] += 0.01
        moved = reports[(abs(firmware.run(changed, reports) - unchanged) > 1e-9).any(axis=1)]
        longest = max(longest, sample - moved.min(initial=sample))
    return longest / firmware.sampling_rate


def dense_suite(sampling_rate: int) -> Iterator[Signal]:
    """Yield signals at least ten times as close as the standard's points, and a run of ten minutes at each end."""
    random = np.random.default_rng(0)

    def drawn() -> dict:
        return {"angle": random.uniform(-np.pi, np.pi), "seed": int(random.integers(2**31))}

    for frequency in np.linspace(48, 52, 401):
        yield Tone(frequency=frequency, seconds=1, **drawn())
    for frequency in (48, 52):
        yield Tone(frequency=frequency, seconds=600, **drawn())
    for magnitude in np.linspace(0.8, 1.2, 81):
        yield Tone(magnitude=magnitude, seconds=0.2, **drawn())
    for order in range(2, min(51, -(-sampling_rate // (2 * NOMINAL)))):
        for harmonic_angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
            yield Harmonic(order=order, harmonic_angle=harmonic_angle, seconds=0.2, **drawn())
    for rate in (-1, 1):
        for start in np.arange(20) / 20 / REPORTING_RATE:
            yield Ramp(rate=rate, start=start, **drawn())
    for of in ("magnitude", "angle"):
        for frequency in np.linspace(0.1, 2, 96):
            yield Modulation(of=of, frequency=frequency, seconds=max(2, 1 / frequency), **drawn())
        for sign in (-1, 1) * 4:
            yield Step(of=of, sign=sign, **drawn())
    yield Latency(Tone(frequency=52, seconds=0.4))

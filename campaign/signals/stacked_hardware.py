"""Short records of many signals at once, each through a build of the hardware of its own."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.signals.acquisition import Conditions
from campaign.signals.disturbances import following_waves, offset_at
from campaign.signals.filtered import Filtered, FilteredStretches
from campaign.signals.fundamentals import Modulated, Steady, Step
from campaign.signals.hardware import Hardware
from campaign.signals.instants import parts, turned
from campaign.signals.stacked import stacked
from campaign.signals.waveforms import Phases, Signal


def waveforms_through(
    builds: Sequence[Hardware],
    signals: Sequence[Signal],
    phases: Phases,
    conditions: Conditions,
    rate: float,
    samples: range,
) -> Floats:
    """What reaches the converter, without noise: of shape (signals, phases, samples)."""
    x = np.empty((len(signals), conditions.phases, len(samples)))
    shown = np.arange(samples.start, samples.stop) / rate
    for rows in _computed_together(builds, signals[0], conditions):
        signal, hardware = stacked(signals[rows]), Hardware(*stacked(builds[rows]))
        own_phases, on_the_clock = phases.rows(rows), hardware.drifted(shown)
        filtered = conditions.filtered(signal)
        for phase, lateness in enumerate(hardware.lateness(signal.nominal_frequency, conditions.channel_delays)):
            t = on_the_clock + lateness
            x[rows, phase] = _fundamental(signal, own_phases, filtered, phase, t)
            if signal.tones:
                x[rows, phase] += _tones(signal, own_phases, conditions, rate, phase, t)
            if signal.offsets and phase == 0:
                x[rows, phase] += _offsets(signals[rows], conditions, t)
            hardware.apply_gain_and_offset(x[rows, phase], phase)
    return x


def _computed_together(builds: Sequence[Hardware], signal: Signal, conditions: Conditions) -> list[slice]:
    """Cut the rows into groups. A filter's transients need the same instants in every row of a group."""
    has_transients = not (_is_steady(signal) or isinstance(signal.fundamental, Modulated))
    if not (has_transients and conditions.butterworth):
        return [slice(None)]
    groups, start = [], 0
    for _, alike in groupby(builds):
        groups.append(slice(start, start + len(list(alike))))
        start = groups[-1].stop
    return groups


def _is_steady(signal: Signal) -> bool:
    lasting = all(np.all(np.isinf(scaling.start) & np.isinf(scaling.stop)) for scaling in signal.scalings)
    return isinstance(signal.fundamental, Steady) and lasting


def _fundamental(signal: Signal, phases: Phases, filtered: Filtered | None, phase: int, t: Floats) -> Floats:
    """Return one phase's fundamental at these times. `filtered` is the fundamental behind any Butterworth filter."""
    nominal, fundamental = signal.nominal_frequency, signal.fundamental
    scaling = signal.scalings[phase] if signal.scalings else None
    initial = signal.initial_angle(phases) - 2 * np.pi / 3 * phase
    peaks = math.sqrt(2) * np.exp(1j * initial)
    if isinstance(fundamental, Step) and not scaling:
        return _step(fundamental, nominal, filtered, peaks, t)
    if filtered and not _is_steady(signal):
        return _real_part(peaks, filtered.wave(t, phases.modulation, scaling))
    gain = scaling.at(t) if scaling else np.ones(1)
    if filtered:
        assert isinstance(fundamental, Steady)
        gain = gain * filtered.design.gain(nominal + fundamental.deviation, nominal)
    magnitude, angle = fundamental.envelope(t, phases.modulation)
    return _cosine(magnitude * abs(gain), 2 * np.pi * nominal * t + angle + (initial + np.angle(gain)))


def _step(step: Step, nominal: float, filtered: Filtered | None, peaks: Complexes, t: Floats) -> Floats:
    """Return a row for each complex peak. A step's shifts share one carrier, which spares a cosine for each."""
    frequency = nominal + step.deviation
    carrier = turned(2 * np.pi * frequency * t)
    before = peaks * filtered.design.gain(frequency, nominal) if filtered else peaks
    after = before * (1 + step.magnitude) * np.exp(1j * step.angle)
    x = _real_part(before, carrier)
    np.copyto(x, _real_part(after, carrier), where=step.has_happened(t))
    if filtered:
        assert isinstance(filtered, FilteredStretches)
        for rows, samples, values in filtered.transients(t, len(x), None):
            x[rows, samples] += (peaks[rows, 0] * values).real
    return x


def _real_part(gains: Complexes, wave: Complexes) -> Floats:
    """Return the real part of a column of gains times a wave, which has one row or a row for each gain."""
    if wave.ndim == 1:
        return np.asarray(np.hstack([gains.real, -gains.imag]) @ np.stack([wave.real, wave.imag]))
    return np.asarray(gains.real * wave.real - gains.imag * wave.imag)


def _tones(
    signal: Signal, phases: Phases, conditions: Conditions, rate: float, phase: int, t: Floats
) -> Floats | float:
    total: Floats | float = 0.0
    anti_alias = conditions.butterworth
    following = following_waves(signal, t, anti_alias)
    for k, tone in enumerate(signal.tones):
        gain = np.where(conditions.drops(tone, rate), 0.0, tone.level)
        start = phases.tone[:, k, None] - 2 * np.pi / 3 * phase * tone.sequence
        if tone.follows:
            total = total + math.sqrt(2) * gain * (following[k] * np.exp(1j * start)).real
            continue
        if anti_alias:
            gain = gain * anti_alias.gain(tone.frequency, signal.nominal_frequency)
        if gain.any():
            total = total + _cosine(abs(gain), 2 * np.pi * tone.frequency * t + (start + np.angle(gain)))
    return total


def _offsets(signals: Sequence[Signal], conditions: Conditions, t: Floats) -> Floats:
    times = np.broadcast_to(t, (len(signals), t.shape[-1]))
    return np.array(
        [offset_at(signal, own, conditions.butterworth) for signal, own in zip(signals, times, strict=True)]
    )


def _cosine(rms: Floats, angle: Floats) -> Floats:
    return parts(angle, math.sqrt(2) * rms)[0]

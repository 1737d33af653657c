"""Sampling many short signals at once, each with its own errors of the clock and the input channels."""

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
    """Sample many signals at once, each with its own errors of the clock and the channels from `builds`.

    The result (p.u.) has the shape (signals, phases, samples), at `rate` samples/s. It has passed the anti-alias
    filter, and has no noise or quantisation. `phases` has a row of initial phase angles for each signal.
    """
    x = np.empty((len(signals), conditions.phases, len(samples)))
    clock_times = np.arange(samples.start, samples.stop) / rate
    for rows in _row_groups(builds, signals[0], conditions):
        signal = stacked(signals[rows])
        hardware = Hardware(*stacked(builds[rows]))
        initial = phases.rows(rows)
        drifted_times = hardware.drifted(clock_times)
        filtered = conditions.filtered(signal)
        for phase, lateness in enumerate(hardware.lateness(signal.nominal_frequency, conditions.channel_delays)):
            t = drifted_times + lateness
            x[rows, phase] = _sample_fundamental(signal, initial, filtered, phase, t)
            if signal.tones:
                x[rows, phase] += _sample_tones(signal, initial, conditions, rate, phase, t)
            if signal.offsets and phase == 0:
                x[rows, phase] += _sample_offsets(signals[rows], conditions, t)
            hardware.apply_gain_and_offset(x[rows, phase], phase)
    return x


def _row_groups(builds: Sequence[Hardware], signal: Signal, conditions: Conditions) -> list[slice]:
    """Divide a batch of signals into slices that can be sampled together. `builds` has each one's hardware errors.

    `signal` is any one of the signals. The result is one slice, unless the anti-alias filter has transients. Those need
    the same sampling instants in every row, so each slice then holds consecutive signals with equal hardware errors.
    """
    has_transients = not (_is_steady(signal) or isinstance(signal.fundamental, Modulated))
    if not (has_transients and conditions.butterworth):
        return [slice(None)]
    groups = []
    start = 0
    for _, equal_builds in groupby(builds):
        stop = start + len(list(equal_builds))
        groups.append(slice(start, stop))
        start = stop
    return groups


def _is_steady(signal: Signal) -> bool:
    """Tell whether each phase of a signal's fundamental keeps its magnitude and frequency at all times."""
    return isinstance(signal.fundamental, Steady) and signal.has_constant_scalings


def _sample_fundamental(signal: Signal, phases: Phases, filtered: Filtered | None, phase: int, t: Floats) -> Floats:
    """Sample the fundamental (p.u.) of the phase numbered `phase` at the times `t`, with a row for each signal.

    `phases` has the initial phase angles. `filtered` is the fundamental behind the Butterworth filter, if there is one.
    """
    nominal, fundamental = signal.nominal_frequency, signal.fundamental
    scaling = signal.scalings[phase] if signal.scalings else None
    initial = signal.initial_angle(phases) - 2 * np.pi / 3 * phase
    peaks = math.sqrt(2) * np.exp(1j * initial)
    if isinstance(fundamental, Step) and not scaling:
        return _sample_step(fundamental, nominal, filtered, peaks, t)
    if filtered and not _is_steady(signal):
        return _real_part(peaks, filtered.wave(t, phases.modulation, scaling))
    gain = scaling.at(t) if scaling else np.ones(1)
    if filtered:
        assert isinstance(fundamental, Steady)
        gain = gain * filtered.design.gain(nominal + fundamental.deviation, nominal)
    magnitude, angle = fundamental.envelope(t, phases.modulation)
    return _cosine(magnitude * abs(gain), 2 * np.pi * nominal * t + angle + (initial + np.angle(gain)))


def _sample_step(step: Step, nominal: float, filtered: Filtered | None, peaks: Complexes, t: Floats) -> Floats:
    """Sample a step of magnitude or angle at the times `t`, with a row for each complex peak value in `peaks`.

    All the rows share one carrier, which spares a cosine for each. `filtered` adds a Butterworth filter's effect.
    """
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


def _sample_tones(
    signal: Signal, phases: Phases, conditions: Conditions, rate: float, phase: int, t: Floats
) -> Floats | float:
    """Sum a signal's interfering tones (p.u.) in the phase numbered `phase`, at the times `t`.

    They have passed the anti-alias filter for `rate` samples/s. `phases` has their initial phase angles.
    """
    total: Floats | float = 0.0
    anti_alias = conditions.butterworth
    following = following_waves(signal, t, anti_alias)
    for position, tone in enumerate(signal.tones):
        gain = np.where(conditions.drops(tone, rate), 0.0, tone.level)
        start = phases.tone[:, position, None] - 2 * np.pi / 3 * phase * tone.sequence
        if tone.follows:
            total = total + math.sqrt(2) * gain * (following[position] * np.exp(1j * start)).real
            continue
        if anti_alias:
            gain = gain * anti_alias.gain(tone.frequency, signal.nominal_frequency)
        if gain.any():
            total = total + _cosine(abs(gain), 2 * np.pi * tone.frequency * t + (start + np.angle(gain)))
    return total


def _sample_offsets(signals: Sequence[Signal], conditions: Conditions, t: Floats) -> Floats:
    """Sample each signal's DC offsets (p.u.) behind the anti-alias filter, in the shape (signals, samples)."""
    times_by_signal = np.broadcast_to(t, (len(signals), t.shape[-1]))
    rows = []
    for signal, times in zip(signals, times_by_signal, strict=True):
        rows.append(offset_at(signal, times, conditions.butterworth))
    return np.array(rows)


def _cosine(rms: Floats, angle: Floats) -> Floats:
    """Return sqrt(2) * rms * cos(angle), for angles in radians."""
    real, _ = parts(angle, math.sqrt(2) * rms)
    return real

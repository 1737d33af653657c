"""Computing the samples and the true values of many signals at once, each with parameters of its own.

A `Sampler` makes many trials of one signal. Here every row is a different signal. So the signals are merged into one
object, whose parameters are column arrays with a row for each signal.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from campaign.quantities import Complexes, Floats, Measurements
from campaign.signals.acquisition import Conditions
from campaign.signals.disturbances import following_waves, offset_at
from campaign.signals.filtered import Filtered, FilteredStretches
from campaign.signals.fundamentals import Steady, Step
from campaign.signals.instants import Grid, parts
from campaign.signals.synthesis import Synthesizer
from campaign.signals.waveforms import Phases, Scaling, Signal

T = TypeVar("T")


def stacked(items: Sequence[T]) -> T:
    """Merge objects of the same structure, such as signals, into one that computes them all at once.

    Dataclasses and tuples are merged field by field. A number that differs between the items becomes a column array
    with a row for each. Anything else is taken from the first item.
    """
    first: Any = items[0]
    merged: Any = first
    if is_dataclass(first) and not isinstance(first, type):
        merged_fields = {}
        for field in fields(first):
            values = list(map(attrgetter(field.name), items))
            merged_fields[field.name] = stacked(values)
        merged = replace(first, **merged_fields)
    elif isinstance(first, tuple):
        merged = tuple(map(stacked, zip(*items, strict=True)))
    elif isinstance(first, int | float | complex) and items.count(items[0]) < len(items):
        merged = np.array(items)[:, None]
    result: T = merged
    return result


def waveforms(signals: Sequence[Signal], phases: Phases, conditions: Conditions, rate: float, samples: range) -> Floats:
    """Sample many signals of the same structure at once, behind the anti-alias filter, at `rate` samples/s.

    The result (p.u.) has the shape (signals, phases, samples), and no noise, channel delay or quantisation. `phases`
    has a row of initial phase angles for each signal.
    """
    assert not conditions.channel_delay
    signal = stacked(signals)
    t = np.arange(samples.start, samples.stop) / rate
    nominal, fundamental = signal.nominal_frequency, signal.fundamental
    anti_alias = conditions.butterworth
    shifts = -2 * np.pi / 3 * np.arange(conditions.phases)
    gains = np.asarray(math.sqrt(2) * np.exp(1j * (signal.initial_angle(phases) + shifts)), complex)

    def steady(frequency: Floats | float, gains: Complexes) -> Floats:
        """Sample a steady tone of `frequency` Hz behind the anti-alias filter, for gains of shape (signals, phases)."""
        if anti_alias:
            gains = gains * anti_alias.gain(frequency, nominal)
        return _steady_waves(frequency / rate, gains, samples)

    if isinstance(fundamental, Steady) and signal.has_constant_scalings:
        for phase, scaling in enumerate(signal.scalings[: conditions.phases]):
            gains[:, phase] *= np.ravel(scaling.at(np.zeros(1)))
        x = steady(nominal + fundamental.deviation, fundamental.magnitude * gains)
    elif isinstance(fundamental, Step) and not signal.scalings:
        carrier = nominal + fundamental.deviation
        x = steady(carrier, gains)
        after = steady(carrier, (1 + fundamental.magnitude) * np.exp(1j * fundamental.angle) * gains)
        np.copyto(x, after, where=np.atleast_2d(fundamental.has_happened(t))[:, None])
        if anti_alias:
            for rows, recent, values in FilteredStretches(anti_alias, fundamental, nominal).transients(t, len(x), None):
                x[rows, :, recent] += (gains[rows] * values[:, None]).real
    elif filtered := conditions.filtered(signal):
        x = _filtered_waves(filtered, signal.scalings, t, phases.modulation, gains)
    elif signal.scalings:
        x = np.empty((len(signals), conditions.phases, len(samples)))
        initial = Phases(signal.initial_angle(phases), phases.modulation, tone=phases.tone[:, :0])
        grid = Grid(samples, rate)
        for row, row_signal in enumerate(signals):
            alone = slice(row, row + 1)
            Synthesizer(replace(row_signal, tones=(), offsets=()), None, grid).write(x[alone], initial.rows(alone))
    else:
        magnitude, angle = fundamental.envelope(t, phases.modulation)
        x = _real_parts(gains, *parts(2 * np.pi * nominal * t + angle, magnitude))

    following = following_waves(signal, t, anti_alias)
    for position, tone in enumerate(signal.tones):
        level = np.where(conditions.drops(tone, rate), 0.0, tone.level)
        gains = math.sqrt(2) * level * np.exp(1j * (phases.tone[:, position, None] + tone.sequence * shifts))
        if tone.follows:
            x += _real_parts(gains, following[position].real, following[position].imag)
        else:
            x += steady(tone.frequency, gains)
    for record, row_signal in zip(x, signals, strict=True):
        if row_signal.offsets:
            record[0] += offset_at(row_signal, t, anti_alias)
    return np.ascontiguousarray(x)


def _steady_waves(frequency: Floats | float, gains: Complexes, samples: range) -> Floats:
    """Return the real part of gain * exp(2j pi frequency n) at each sample number n, with no cosine per sample.

    `frequency` is in cycles per sample, `gains` has the shape (signals, phases), and the result (signals, phases,
    samples). The samples are divided into equal blocks. Each sample is then the wave's value at the start of its block,
    times a factor for its place within the block.
    """
    block = math.isqrt(len(samples))
    turn = 2j * np.pi * np.reshape(frequency, (-1, 1))
    starts = gains[..., None] * np.exp(turn * np.arange(samples.start, samples.stop, block))[:, None]
    within = np.exp(turn * np.arange(block))
    x: Floats = starts.view(float).reshape(len(gains), -1, 2) @ np.stack([within.real, -within.imag], axis=1)
    return x.reshape(*gains.shape, -1)[..., : len(samples)]


def _filtered_waves(
    filtered: Filtered, scalings: Sequence[Scaling], t: Floats, modulation: Floats, gains: Complexes
) -> Floats:
    """Sample a fundamental behind a Butterworth filter at the times `t`, in the shape (signals, phases, samples).

    `gains` has the shape (signals, phases), and holds each sinusoid's peak value and initial angle as a complex number.
    `modulation` is a column with the initial phase (rad) of each signal's modulation. For an unbalanced signal,
    `scalings` has a further factor for each of the three phases, which may change over time, as in a dip. For a
    balanced signal it is empty.
    """
    if not scalings:
        wave = filtered.wave(t, modulation, None)
        return _real_parts(gains, wave.real, wave.imag)
    waves = (filtered.wave(t, modulation, scaling) for scaling in scalings[: gains.shape[1]])
    return np.hstack([_real_parts(gains[:, [k]], wave.real, wave.imag) for k, wave in enumerate(waves)])


def _real_parts(gains: Complexes, real: Floats, imaginary: Floats) -> Floats:
    """Return the real part of gain * (real + j imaginary), in the shape (signals, phases, samples).

    `gains` has the shape (signals, phases). The wave has one row of samples, or a row for each signal.
    """
    real, imaginary = np.atleast_2d(real)[:, None], np.atleast_2d(imaginary)[:, None]
    return np.asarray(gains.real[..., None] * real - gains.imag[..., None] * imaginary)


def stacked_truth(signals: Sequence[Signal], t: Floats, phases: Sequence[Phases], count: int) -> Measurements:
    """Return the true phasor, frequency and ROCOF of several signals at the times `t`, with a row for each trial.

    The rows are those of each signal's own `truth`, one under another and the same to the last bit. The signals have
    one nominal frequency, and each has its own initial `phases`. `count` is the number of phases, 1 or 3.
    """
    pairs = list(zip(signals, phases, strict=True))
    if len(signals) == 1:
        return signals[0].truth(t, phases[0], count)
    steady = [signal.fundamental for signal in signals if isinstance(signal.fundamental, Steady)]
    if len(steady) < len(signals) or any(signal.scalings for signal in signals):
        quantities = zip(*(signal.truth(t, initial, count) for signal, initial in pairs), strict=True)
        # Row by row in memory, as one signal's errors are: a mean is summed in the order of the layout.
        joined: list[Any] = [np.ascontiguousarray(np.concatenate(quantity)) for quantity in quantities]
        return Measurements(*joined)

    nominal = signals[0].nominal_frequency
    trials = [len(initial.fundamental) for initial in phases]
    deviation = np.array([[fundamental.deviation] for fundamental in steady])
    magnitude = np.array([[fundamental.magnitude] for fundamental in steady])
    waves = magnitude * np.exp(1j * (2 * np.pi * nominal * t + 2 * np.pi * deviation * t))
    turns = np.exp(1j * np.concatenate([signal.initial_angle(initial) for signal, initial in pairs]))
    phasor = np.repeat(waves, trials, axis=0) * turns
    frequency = np.repeat(nominal + deviation, trials, axis=0)
    return Measurements(phasor, np.broadcast_to(frequency, phasor.shape), np.broadcast_to(0.0, phasor.shape))

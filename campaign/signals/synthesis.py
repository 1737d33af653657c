"""A signal's values at given times, after the anti-alias filter."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import repeat

import numpy as np

from campaign.quantities import Floats
from campaign.signals.butterworth import Butterworth
from campaign.signals.disturbances import following_waves, offset_at
from campaign.signals.filtered import Filtered
from campaign.signals.fundamentals import Course, Modulated, Steady
from campaign.signals.instants import Carrier, Grid, Jittered, Skewed, parts
from campaign.signals.sidebands import Sidebands
from campaign.signals.waveforms import Phases, Scaling, Signal, Tone

_SQRT2 = math.sqrt(2)
_SHIFTS = [-2 * np.pi / 3 * phase for phase in range(3)]
_DEEPEST_AS_SIDEBANDS = 10.0
"""A deeper phase modulation (rad) has over 60 sidebands, whose table would be over twice the record's size."""
_CACHED_SAMPLES = 2**15


def synthesizer(signal: Signal, anti_alias: Filtered | None, grid: Grid) -> "Synthesizer | SteadySynthesizer":
    """Return an object that samples a signal on a grid: the fast one for a sum of steady tones, or the general one."""
    fundamental = signal.fundamental
    is_sum_of_tones = isinstance(fundamental, Steady) or (
        isinstance(fundamental, Modulated) and fundamental.phase_depth <= _DEEPEST_AS_SIDEBANDS
    )
    if is_sum_of_tones and not (signal.offsets or signal.scalings):
        return SteadySynthesizer(signal, anti_alias, grid)
    return Synthesizer(signal, anti_alias, grid)


def _cache_sized_slices(x: Floats) -> list[slice]:
    """Cut the first axis of `x`, its trials, into slices small enough to stay in the processor's cache."""
    trials_at_once = max(1, _CACHED_SAMPLES // math.prod(x.shape[1:]))
    return [slice(first, first + trials_at_once) for first in range(0, len(x), trials_at_once)]


class SteadySynthesizer:
    """A fast sampler of a signal that is a sum of steady tones, which is also cheap to set up.

    The tones are a steady fundamental or a modulated one's sidebands, and any interference.
    """

    def __init__(self, signal: Signal, anti_alias: Filtered | None, grid: Grid) -> None:
        """Prepare to sample `signal` at the instants of `grid`, behind the filter `anti_alias` if there is one.

        The signal is split into steady tones. Each gets a peak value, and an angle in each of the three phases.
        """
        nominal, fundamental = signal.nominal_frequency, signal.fundamental
        self._sidebands = Sidebands.of(fundamental, nominal) if isinstance(fundamental, Modulated) else None
        if self._sidebands:
            fundamental_tones = [Tone(frequency, 1.0) for frequency in self._sidebands.frequencies]
        else:
            assert isinstance(fundamental, Steady)
            fundamental_tones = [Tone(nominal + fundamental.deviation, fundamental.magnitude)]
        tones = [*fundamental_tones, *signal.tones]
        self._fundamental_tone_count = len(fundamental_tones)
        frequencies = [tone.frequency for tone in tones]
        self._peaks = np.array([_SQRT2 * tone.level for tone in tones])
        self._shifts = np.array([[shift * tone.sequence for tone in tones] for shift in _SHIFTS])
        if anti_alias:
            gains = anti_alias.design.gain(np.array(frequencies), nominal)
            self._peaks *= abs(gains)
            self._shifts += np.angle(gains)
        self._waves = grid.steady_waves(frequencies)

    def write(self, x: Floats, phases: Phases, first: int = 0) -> None:
        """Fill `x`, of shape (trials, phases, samples), with the signal (p.u.) at each trial's initial `phases`.

        `x` may hold only some of the phases a, b and c. `first` says with which it begins: 0, 1 or 2.
        """
        columns = [phases.fundamental] * self._fundamental_tone_count + [phases.tone]
        initial = np.concatenate(columns, axis=1)[:, None]
        angles = initial + self._shifts[first : first + x.shape[1]]
        gains = np.ascontiguousarray(np.exp(1j * angles) * self._peaks, complex)
        if self._sidebands:
            sidebands = gains[..., : self._fundamental_tone_count]
            sidebands[:] = np.multiply(sidebands, self._sidebands.gains(phases.modulation)[:, None])
        for trials in _cache_sized_slices(x):
            x[trials] = self._waves.sums(gains[trials])


class Synthesizer:
    """A sampler of any signal at given instants.

    An initial phase only turns a complex wave, so the waves are computed once and all trials share them.
    """

    def __init__(self, signal: Signal, anti_alias: Filtered | None, instants: Grid | Jittered) -> None:
        """Prepare to sample `signal` at `instants`. `anti_alias` is its fundamental behind a filter, or None."""
        self._signal = signal
        self._filter = anti_alias
        self._instants = instants
        self._shared_carriers: dict[Scaling | None, Carrier] = {}
        """A cache of the fundamental's complex wave, for each factor that unbalance puts on a phase."""

    def write(self, x: Floats, phases: Phases, first: int = 0) -> None:
        """Fill `x`, of shape (trials, phases, samples), with the signal (p.u.) at each trial's initial `phases`.

        `x` may hold only some of the phases a, b and c. `first` says with which it begins: 0, 1 or 2.
        """
        for trials in _cache_sized_slices(x):
            self._write_slice(x[trials], phases.rows(trials), first)

    def _write_slice(self, x: Floats, phases: Phases, first: int) -> None:
        """Fill a few trials' samples `x` with the fundamental, tones and offsets, from the phase numbered `first`."""
        signal = self._signal
        carriers = {} if signal.fundamental.uses_phase else self._shared_carriers
        scalings = signal.scalings[first:] or repeat(None)
        for rows, shift, scaling in zip(x.swapaxes(0, 1), _SHIFTS[first:], scalings, strict=False):
            if scaling not in carriers:
                carriers[scaling] = self._fundamental_wave(phases.modulation, scaling)
            real, imaginary = carriers[scaling]
            angle = phases.fundamental + shift
            np.multiply(real, _SQRT2 * np.cos(angle), out=rows)
            rows -= imaginary * (_SQRT2 * np.sin(angle))
            for tone, (real, imaginary), initial in zip(signal.tones, self._tone_waves, phases.tone.T, strict=True):
                angle = initial[:, None] + tone.sequence * shift
                rows += real * (_SQRT2 * np.cos(angle))
                rows -= imaginary * (_SQRT2 * np.sin(angle))
        if signal.offsets and not first:
            x[:, 0] += self._offset

    @cached_property
    def _nominal_wave(self) -> Carrier:
        return self._instants.wave(self._signal.nominal_frequency)

    @cached_property
    def _envelopes(self) -> Callable[[Floats], Course]:
        return self._signal.fundamental.envelopes(self._instants.t)

    def _fundamental_wave(self, modulation_phase: Floats, scaling: Scaling | None) -> Carrier:
        """Return the real and imaginary parts of the fundamental's complex wave (RMS, p.u.), at an initial angle of 0.

        In an unbalanced three-phase signal, `scaling` is the complex factor on the phase that is being sampled.
        Otherwise it is None.
        """
        nominal, t = self._signal.nominal_frequency, self._instants.t
        if self._filter:
            wave = self._filter.wave(t, modulation_phase, scaling)
            return wave.real.copy(), wave.imag.copy()
        if scaling:
            magnitude, angle = self._envelopes(modulation_phase)
            common = magnitude * np.exp(1j * angle)
            envelope = scaling.at(t) * common
            real, imaginary = envelope.real, envelope.imag
        elif isinstance(self._instants, Skewed):  # these instants serve one trial, so no wave is worth keeping
            magnitude, angle = self._signal.fundamental.envelope(t, modulation_phase)
            return parts(2 * np.pi * nominal * t + angle, magnitude)
        elif self._signal.fundamental.uses_phase:
            magnitude, angle = self._envelopes(modulation_phase)
            real, imaginary = parts(angle, magnitude)
        else:
            magnitude, angle = self._envelopes(modulation_phase)
            turned = 2 * np.pi * nominal * t + angle
            return magnitude * np.cos(turned), magnitude * np.sin(turned)
        cos, sin = self._nominal_wave
        return real * cos - imaginary * sin, real * sin + imaginary * cos

    @property
    def _design(self) -> Butterworth | None:
        return self._filter.design if self._filter else None

    @cached_property
    def _tone_waves(self) -> list[Carrier]:
        """The real and imaginary parts of each interfering tone behind any filter, at an initial phase of 0."""
        waves = []
        following = following_waves(self._signal, self._instants.t, self._design)
        for position, tone in enumerate(self._signal.tones):
            if tone.follows:
                waves.append((tone.level * following[position].real, tone.level * following[position].imag))
                continue
            gain = complex(tone.level)
            if self._design:
                gain *= self._design.gain(tone.frequency, self._signal.nominal_frequency)
            waves.append(self._instants.wave(tone.frequency, gain))
        return waves

    @cached_property
    def _offset(self) -> Floats:
        return offset_at(self._signal, self._instants.t, self._design)

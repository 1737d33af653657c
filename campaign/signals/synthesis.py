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
    """Choose the faster `SteadySynthesizer` where it applies, and else the general one."""
    fundamental = signal.fundamental
    is_sum = isinstance(fundamental, Steady) or (
        isinstance(fundamental, Modulated) and fundamental.phase_depth <= _DEEPEST_AS_SIDEBANDS
    )
    if is_sum and not (signal.offsets or signal.scalings):
        return SteadySynthesizer(signal, anti_alias, grid)
    return Synthesizer(signal, anti_alias, grid)


def _in_cache(x: Floats) -> list[slice]:
    """Cut the trials into groups that are small enough to stay in the processor's cache."""
    together = max(1, _CACHED_SAMPLES // math.prod(x.shape[1:]))
    return [slice(k, k + together) for k in range(0, len(x), together)]


class SteadySynthesizer:
    """A sum of tones: a steady fundamental or a modulated one's sidebands, and any others. It is cheap to set up."""

    def __init__(self, signal: Signal, anti_alias: Filtered | None, grid: Grid) -> None:
        nominal, fundamental = signal.nominal_frequency, signal.fundamental
        self._sidebands = Sidebands.of(fundamental, nominal) if isinstance(fundamental, Modulated) else None
        if self._sidebands:
            own = [Tone(frequency, 1.0) for frequency in self._sidebands.frequencies]
        else:
            assert isinstance(fundamental, Steady)
            own = [Tone(nominal + fundamental.deviation, fundamental.magnitude)]
        tones, self._fundamental_tones = [*own, *signal.tones], len(own)
        frequencies = [tone.frequency for tone in tones]
        self._peaks = np.array([_SQRT2 * tone.level for tone in tones])
        self._shifts = np.array([[shift * tone.sequence for tone in tones] for shift in _SHIFTS])
        if anti_alias:
            gains = anti_alias.design.gain(np.array(frequencies), nominal)
            self._peaks *= abs(gains)
            self._shifts += np.angle(gains)
        self._waves = grid.steady_waves(frequencies)

    def write(self, x: Floats, phases: Phases, first: int = 0) -> None:
        """Fill `x`, of shape (trials, phases, samples), from phase number `first` on."""
        initial = np.concatenate([*[phases.fundamental] * self._fundamental_tones, phases.tone], axis=1)[:, None]
        angles = initial + self._shifts[first : first + x.shape[1]]
        gains = np.ascontiguousarray(np.exp(1j * angles) * self._peaks, complex)
        if self._sidebands:
            sidebands = gains[..., : self._fundamental_tones]
            sidebands[:] = np.multiply(sidebands, self._sidebands.gains(phases.modulation)[:, None])
        for some in _in_cache(x):
            x[some] = self._waves.sums(gains[some])


class Synthesizer:
    """Builds any signal's samples. An initial phase only turns a complex wave, so trials share the waves."""

    def __init__(self, signal: Signal, anti_alias: Filtered | None, instants: Grid | Jittered) -> None:
        self._signal, self._filter, self._instants = signal, anti_alias, instants
        self._shared_carriers: dict[Scaling | None, Carrier] = {}

    def write(self, x: Floats, phases: Phases, first: int = 0) -> None:
        """Fill `x`, of shape (trials, phases, samples), from phase number `first` on."""
        for some in _in_cache(x):
            self._write(x[some], phases.rows(some), first)

    def _write(self, x: Floats, phases: Phases, first: int) -> None:
        signal = self._signal
        carriers = {} if signal.fundamental.uses_phase else self._shared_carriers
        scalings = signal.scalings[first:] or repeat(None)
        for rows, shift, scaling in zip(x.swapaxes(0, 1), _SHIFTS[first:], scalings, strict=False):
            if scaling not in carriers:
                carriers[scaling] = self._carrier(phases.modulation, scaling)
            (real, imaginary), angle = carriers[scaling], phases.fundamental + shift
            np.multiply(real, _SQRT2 * np.cos(angle), out=rows)
            rows -= imaginary * (_SQRT2 * np.sin(angle))
            for tone, (real, imaginary), initial in zip(signal.tones, self._tones, phases.tone.T, strict=True):
                angle = initial[:, None] + tone.sequence * shift
                rows += real * (_SQRT2 * np.cos(angle))
                rows -= imaginary * (_SQRT2 * np.sin(angle))
        if signal.offsets and not first:
            x[:, 0] += self._offset

    @cached_property
    def _clock(self) -> Carrier:
        return self._instants.wave(self._signal.nominal_frequency)

    @cached_property
    def _envelopes(self) -> Callable[[Floats], Course]:
        return self._signal.fundamental.envelopes(self._instants.t)

    def _carrier(self, modulation_phase: Floats, scaling: Scaling | None) -> Carrier:
        """The fundamental of a phase with this scaling, at an initial phase of zero."""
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
        cos, sin = self._clock
        return real * cos - imaginary * sin, real * sin + imaginary * cos

    @property
    def _design(self) -> Butterworth | None:
        return self._filter.design if self._filter else None

    @cached_property
    def _tones(self) -> list[Carrier]:
        waves, following = [], following_waves(self._signal, self._instants.t, self._design)
        for k, tone in enumerate(self._signal.tones):
            if tone.follows:
                waves.append((tone.level * following[k].real, tone.level * following[k].imag))
                continue
            gain = complex(tone.level)
            if self._design:
                gain *= self._design.gain(tone.frequency, self._signal.nominal_frequency)
            waves.append(self._instants.wave(tone.frequency, gain))
        return waves

    @cached_property
    def _offset(self) -> Floats:
        return offset_at(self._signal, self._instants.t, self._design)

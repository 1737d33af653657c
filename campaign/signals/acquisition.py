"""From a signal to samples: anti-alias filter, sampling clock, noise and converter, in that order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import Butterworth
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases, Signal, Tone

DEFAULT_ADC_RANGE = 1.25
_SQRT2 = math.sqrt(2)
_STREAMS_PER_RUN = 4  # the clock, and a noise for each of three phases

Carrier = tuple[Floats, Floats]
"""Real and imaginary parts of a complex wave, apart, so that mixing them reads contiguous memory."""


@dataclass(frozen=True)
class Acquisition:
    """One value of each acquisition axis. The defaults are ideal."""

    snr_db: float = math.inf
    adc_bits: float = math.inf
    jitter: float = 0.0


@dataclass(frozen=True)
class Bench:
    """The conditions that hold for a whole campaign. Changing one changes every stored number."""

    seed: int = 1
    nominal_frequency: float = 50.0
    phases: int = 1
    initial_phase: Literal["random", "zero"] = "random"
    anti_alias: Literal["ideal", "none"] | Butterworth = "ideal"
    adc_range: float | None = None
    """Full scale in rated peaks. None: the default with a converter, and no clipping without one."""

    def drops(self, tone: Tone, sampling_rate: float) -> bool:
        return self.anti_alias == "ideal" and tone.frequency >= sampling_rate / 2

    def initial_phases(self, streams: Streams, trials: Sequence[int]) -> Phases:
        if self.initial_phase == "zero":
            return Phases(*np.zeros((3, len(trials), 1)))
        return streams.phases(trials)


class Sampler:
    """Records of one signal. Sample n is taken at t = n / sampling_rate, give or take the jitter.

    `run` tells apart the records of one trial, such as the shifts of a step test: each has its own noise.
    """

    def __init__(
        self,
        signal: Signal,
        bench: Bench,
        acquisition: Acquisition,
        *,
        sampling_rate: float,
        samples: range,
        streams: Streams,
        run: int = 0,
    ) -> None:
        self._signal, self._bench, self._acquisition = signal, bench, acquisition
        self._samples, self._streams, self._clock_stream = samples, streams, run * _STREAMS_PER_RUN
        self._filter = bench.anti_alias if isinstance(bench.anti_alias, Butterworth) else None
        self._tone = None if signal.tone and bench.drops(signal.tone, sampling_rate) else signal.tone
        self._t = np.arange(samples.start, samples.stop) / sampling_rate
        # An initial phase only turns a complex wave, so without jitter all trials share these.
        self._clock = self._wave(signal.nominal_frequency, self._t)
        self._shared_tone = self._tone_carrier(self._t)
        self._shared = None if signal.fundamental.uses_phase else self._carrier(self._t, np.zeros(1))

    def records(self, trials: Sequence[int], phases: Phases) -> Floats:
        """Samples in p.u., of shape (trials, phases, samples)."""
        x = np.empty((len(trials), self._bench.phases, len(self._samples)))
        angles = self._signal.initial_angle(phases)
        for row, trial in enumerate(trials):
            self._synthesize(x[row], trial, angles[row, 0], phases.modulation[row], phases.tone[row, 0])
            self._add_noise(x[row], trial)
            self._convert(x[row])
        return x

    @staticmethod
    def _wave(frequency: float, t: Floats) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * frequency * t))

    def _carrier(self, t: Floats, modulation_phase: Floats) -> Carrier:
        nominal = self._signal.nominal_frequency

        def envelope(times: Floats) -> Complexes:
            magnitude, angle = self._signal.fundamental.envelope(times, modulation_phase)
            return np.asarray(magnitude * np.exp(1j * angle))

        wave = self._clock if t is self._t else self._wave(nominal, t)
        if self._filter:
            return _apart(self._filter.filter_envelope(envelope, t, nominal) * wave * self._filter.correction(nominal))
        return _apart(envelope(t) * wave)

    def _tone_carrier(self, t: Floats) -> Carrier | None:
        if self._tone is None:
            return None
        gain = complex(self._tone.level)
        if self._filter:
            gain *= self._filter.response(self._tone.frequency)
            gain *= self._filter.correction(self._signal.nominal_frequency)
        return _apart(self._wave(self._tone.frequency, t) * gain)

    def _synthesize(self, x: Floats, trial: int, angle: float, modulation: Floats, tone_angle: float) -> None:
        if jitter := self._acquisition.jitter:
            t = self._t + self._streams.normal(trial, self._clock_stream, self._samples, jitter)
            carrier, tone = self._carrier(t, modulation), self._tone_carrier(t)
        else:
            carrier, tone = self._shared or self._carrier(self._t, modulation), self._shared_tone
        for phase, row in enumerate(x):
            shift = -2 * np.pi / 3 * phase
            np.multiply(carrier[0], _SQRT2 * math.cos(angle + shift), out=row)
            row -= carrier[1] * (_SQRT2 * math.sin(angle + shift))
            if self._tone and tone:
                row += tone[0] * (_SQRT2 * math.cos(tone_angle + self._tone.sequence * shift))
                row -= tone[1] * (_SQRT2 * math.sin(tone_angle + self._tone.sequence * shift))

    def _add_noise(self, x: Floats, trial: int) -> None:
        if deviation := 10 ** (-self._acquisition.snr_db / 20):
            for phase, row in enumerate(x):
                row += self._streams.normal(trial, self._clock_stream + 1 + phase, self._samples, deviation)

    def _convert(self, x: Floats) -> None:
        """A mid-tread converter with two's complement codes, or plain clipping if only a range is given."""
        full_scale = _SQRT2 * (self._bench.adc_range or DEFAULT_ADC_RANGE)
        if math.isfinite(self._acquisition.adc_bits):
            half = 2 ** (self._acquisition.adc_bits - 1)
            x *= half / full_scale
            np.clip(np.rint(x, out=x), -half, half - 1, out=x)
            x *= full_scale / half
        elif self._bench.adc_range:
            np.clip(x, -full_scale, full_scale, out=x)


def _apart(wave: Complexes) -> Carrier:
    return wave.real.copy(), wave.imag.copy()

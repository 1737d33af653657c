"""The class P test signals, written from the standard's formulas. Each refuses values outside the standard's ranges."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from benchmarks.faults.hardware import Hardware
from campaign.quantities import Floats

NOMINAL = 50
REPORTING_RATE = 50
STEADY_LIMITS = {"tve": 1.0, "fe": 0.005, "rfe": 0.4}


class Truth(NamedTuple):
    """A fundamental's RMS magnitude (p.u.), whole angle (rad), frequency (Hz) and ROCOF (Hz/s)."""

    magnitude: Floats | float
    angle: Floats
    frequency: Floats | float = NOMINAL
    rocof: Floats | float = 0.0


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """A balanced signal that is scored from t = 0, which is a whole second of the clock."""

    limits: ClassVar[dict[str, float]] = STEADY_LIMITS

    angle: float = 0.0
    """The initial phase (rad)."""
    seconds: float = 5.0
    seed: int = 0
    """Seeds the noise and the jitter, if the firmware is tested with any."""
    hardware: Hardware = field(default_factory=Hardware)
    """The errors of the unit that samples the signal. They do not change the truth."""

    def on(self, hardware: Hardware) -> Self:
        """Return the same signal, sampled by another unit."""
        return replace(self, hardware=hardware)

    def truth(self, t: Floats) -> Truth:
        raise NotImplementedError

    def report_times(self) -> Floats:
        return np.arange(round(self.seconds * REPORTING_RATE)) / REPORTING_RATE

    def samples(self, t: Floats, shift: float) -> Floats:
        """Return the samples of the phase that leads phase A by `shift` radians."""
        truth = self.truth(t)
        return np.sqrt(2) * truth.magnitude * np.cos(truth.angle + shift)

    def _carrier(self, t: Floats) -> Floats:
        return 2 * np.pi * NOMINAL * t + self.angle


@dataclass(frozen=True, kw_only=True)
class Tone(Waveform):
    """A steady tone. The standard moves either its frequency or its magnitude, never both."""

    frequency: float = NOMINAL
    magnitude: float = 1.0

    def __post_init__(self) -> None:
        assert abs(self.frequency - NOMINAL) <= 2 and 0.8 <= self.magnitude <= 1.2, self
        assert self.frequency == NOMINAL or self.magnitude == 1, self

    def truth(self, t: Floats) -> Truth:
        return Truth(self.magnitude, 2 * np.pi * self.frequency * t + self.angle, self.frequency)


@dataclass(frozen=True, kw_only=True)
class Harmonic(Waveform):
    """A nominal tone with one harmonic of 1 %. The order must be under the Nyquist frequency."""

    order: int
    harmonic_angle: float = 0.0

    def __post_init__(self) -> None:
        assert 2 <= self.order <= 50, self

    def truth(self, t: Floats) -> Truth:
        return Truth(1.0, self._carrier(t))

    def samples(self, t: Floats, shift: float) -> Floats:
        harmonic = np.cos(self.order * (self._carrier(t) + shift) + self.harmonic_angle)
        return super().samples(t, shift) + 0.01 * np.sqrt(2) * harmonic


@dataclass(frozen=True, kw_only=True)
class Modulation(Waveform):
    """Modulation of the magnitude by 10 %, or of the angle by 0.1 rad."""

    limits: ClassVar = {"tve": 3.0, "fe": 0.06, "rfe": 2.3}

    of: str
    frequency: float
    modulation_angle: float = 0.0
    """The modulation's own phase at t = 0 (rad)."""

    def __post_init__(self) -> None:
        assert self.of in ("magnitude", "angle") and 0.1 <= self.frequency <= 2, self

    def truth(self, t: Floats) -> Truth:
        turn = 2 * np.pi * self.frequency * t + self.modulation_angle
        if self.of == "magnitude":
            return Truth(1 + 0.1 * np.cos(turn), self._carrier(t))
        frequency = NOMINAL + 0.1 * self.frequency * np.sin(turn)
        rocof = 0.2 * np.pi * self.frequency**2 * np.cos(turn)
        return Truth(1.0, self._carrier(t) - 0.1 * np.cos(turn), frequency, rocof)


@dataclass(frozen=True, kw_only=True)
class Ramp(Waveform):
    """A ramp across 48 to 52 Hz that begins at `start`, in the first second. 40 ms at each corner are not scored."""

    limits: ClassVar = {"tve": 1.0, "fe": 0.01, "rfe": 0.4}

    rate: float = 1.0
    start: float = 0.0

    def __post_init__(self) -> None:
        assert abs(self.rate) == 1 and 0 <= self.start < 1, self

    def report_times(self) -> Floats:
        times = super().report_times()
        return times[abs(times - self.start - 2) < 2 - 2 / REPORTING_RATE - 1e-9]

    def truth(self, t: Floats) -> Truth:
        since = t - self.start
        ramped = np.clip(since, 0, 4)
        turns = self.rate * (ramped * (since - ramped / 2) - 2 * since)
        return Truth(1.0, self._carrier(t) + 2 * np.pi * turns, NOMINAL + self.rate * (ramped - 2), self.rate)


@dataclass(frozen=True, kw_only=True)
class Step(Waveform):
    """A step at time `at`, of the magnitude by 10 % or of the angle by 10 degrees.

    The scored `seconds` have the step in their middle. So `at` from 0.5 to 1.5 reaches all of the clock's second.
    """

    limits: ClassVar = {
        "tve_response_time": 0.04,
        "fe_response_time": 0.09,
        "rfe_response_time": 0.12,
        "delay_time": 0.005,
        "overshoot": 5.0,
    }

    of: str
    sign: int = 1
    at: float = 0.5
    seconds: float = 1.0

    def __post_init__(self) -> None:
        assert self.of in ("magnitude", "angle") and abs(self.sign) == 1, self
        assert self.at >= self.seconds / 2, self

    def report_times(self) -> Floats:
        first = int((self.at - self.seconds / 2) * REPORTING_RATE + 1e-9)
        return (first + np.arange(round(self.seconds * REPORTING_RATE))) / REPORTING_RATE

    def truth(self, t: Floats) -> Truth:
        stepped = self.sign * (t >= self.at)
        if self.of == "magnitude":
            return Truth(1 + 0.1 * stepped, self._carrier(t))
        return Truth(1.0, self._carrier(t) + np.radians(10) * stepped)


@dataclass(frozen=True)
class Latency:
    """The latency of the reports of another signal."""

    limits: ClassVar = {"latency": 2 / REPORTING_RATE}

    signal: Waveform

    @property
    def hardware(self) -> Hardware:
        return self.signal.hardware

    def on(self, hardware: Hardware) -> Self:
        """Return the latency on the same signal, sampled by another unit."""
        return replace(self, signal=self.signal.on(hardware))


Signal = Waveform | Latency

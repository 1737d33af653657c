"""The actual errors of one unit's clock and channels, and the tolerances that bound them."""

import itertools
from dataclasses import dataclass

import numpy as np

from campaign.quantities import Floats


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """One unit's errors, which are none by default. A channel's error is listed by phase, and 0 if left out."""

    clock_offset: float = 0.0
    """Every sample is taken this many seconds late."""
    clock_drift: float = 0.0
    """The clock runs fast by this many parts per million, and is corrected at each whole second that it shows."""
    channel_gain: tuple[float, ...] = ()
    """Each phase's gain, less 1."""
    channel_phase: tuple[float, ...] = ()
    """Each phase's delay, as an angle at the nominal frequency (rad)."""

    def lateness(self, shown: Floats) -> Floats:
        """Return the true time less the clock's time, at the instants when the clock shows `shown`."""
        since_correction = shown % 1
        truly_elapsed = since_correction / (1 + 1e-6 * self.clock_drift)
        return self.clock_offset + (truly_elapsed - since_correction)

    def gain(self, phase: int) -> float:
        return 1 + _of_phase(self.channel_gain, phase)

    def delay(self, phase: int, nominal_frequency: float) -> float:
        """Return the seconds by which a phase's channel delays its signal."""
        return _of_phase(self.channel_phase, phase) / (2 * np.pi * nominal_frequency)


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """How far each error of `Hardware` may go to either side of 0, in a unit with `phases` channels."""

    phases: int
    clock_offset: float
    clock_drift: float
    channel_gain: float
    channel_phase: float

    def __bool__(self) -> bool:
        return any((self.clock_offset, self.clock_drift, self.channel_gain, self.channel_phase))

    def nearest(self, hardware: Hardware) -> Hardware:
        """Return the hardware with each error cut back to its tolerance."""
        return Hardware(
            clock_offset=_clipped(hardware.clock_offset, self.clock_offset),
            clock_drift=_clipped(hardware.clock_drift, self.clock_drift),
            channel_gain=tuple(_clipped(error, self.channel_gain) for error in hardware.channel_gain[: self.phases]),
            channel_phase=tuple(_clipped(error, self.channel_phase) for error in hardware.channel_phase[: self.phases]),
        )

    def corners(self) -> list[Hardware]:
        """List every unit whose errors are all at an end of their tolerances."""
        offsets = _ends(self.clock_offset)
        drifts = _ends(self.clock_drift)
        gains = itertools.product(_ends(self.channel_gain), repeat=self.phases)
        angles = itertools.product(_ends(self.channel_phase), repeat=self.phases)
        return [
            Hardware(clock_offset=offset, clock_drift=drift, channel_gain=gain, channel_phase=angle)
            for offset, drift, gain, angle in itertools.product(offsets, drifts, gains, angles)
        ]

    def drawn(self, random: np.random.Generator) -> Hardware:
        """Draw a unit, with each error spread evenly within its tolerance."""
        return Hardware(
            clock_offset=self.clock_offset * random.uniform(-1, 1),
            clock_drift=self.clock_drift * random.uniform(-1, 1),
            channel_gain=tuple(self.channel_gain * random.uniform(-1, 1) for _ in range(self.phases)),
            channel_phase=tuple(self.channel_phase * random.uniform(-1, 1) for _ in range(self.phases)),
        )


def _of_phase(errors: tuple[float, ...], phase: int) -> float:
    return errors[phase] if phase < len(errors) else 0.0


def _clipped(error: float, tolerance: float) -> float:
    return max(-tolerance, min(error, tolerance))


def _ends(tolerance: float) -> tuple[float, ...]:
    return (-tolerance, tolerance) if tolerance else (0.0,)

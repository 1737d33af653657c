"""An analogue Butterworth anti-alias filter, applied before sampling."""

import math
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from campaign.keys import Keys, Positive, Whole
from campaign.quantities import Complexes, Floats
from campaign.signals.instants import turned
from campaign.signals.waveforms import Offset

MEMORY = 32.0
"""After this many time constants a transient has fallen to 1e-14 of its size, and is left out."""


@cache
def _partial_fractions(order: int, cutoff: float) -> tuple[Complexes, Complexes]:
    """Return the poles (rad/s) and the residues of an analogue Butterworth low-pass filter. `cutoff` is in Hz."""
    angles = np.pi * (2 * np.arange(order) + order + 1) / (2 * order)
    poles = np.asarray(2 * np.pi * cutoff * np.exp(1j * angles), complex)
    residues = [np.prod(-poles) / np.prod(pole - np.delete(poles, k)) for k, pole in enumerate(poles)]
    return poles, np.array(residues)


class Butterworth(Keys):
    order: Annotated[Whole, Field(ge=1, le=12)]
    """Number of poles."""
    cutoff: Positive
    """The 3 dB frequency (Hz)."""
    calibrated: bool = True
    """Take out the gain and phase at the nominal frequency, as a PMU's calibration does."""

    @property
    def poles(self) -> Complexes:
        return _partial_fractions(self.order, self.cutoff)[0]

    @property
    def residues(self) -> Complexes:
        """The residue r of each pole p in the partial fractions of the filter's transfer function.

        The filter's output is a sum of states, one for each pole, and each obeys y' = p y + r x.
        """
        return _partial_fractions(self.order, self.cutoff)[1]

    @property
    def time_constant(self) -> float:
        """The time constant of the slowest pole (s)."""
        return float(-1 / self.poles[0].real)

    def response(self, frequency: Floats | float) -> Any:
        """Return the filter's complex gain at each frequency (Hz), without calibration."""
        poles = self.poles
        return (poles / (poles - 2j * np.pi * np.asarray(frequency)[..., None])).prod(axis=-1)

    def correction(self, nominal_frequency: float) -> complex:
        """Return the factor that undoes the filter's gain and phase at the nominal frequency, or 1 if uncalibrated."""
        return 1 / complex(self.response(nominal_frequency)) if self.calibrated else 1

    def gain(self, frequency: Floats | float, nominal_frequency: float) -> Any:
        """Return the filter's complex gain for a steady tone at each frequency (Hz), calibration included."""
        return self.response(frequency) * self.correction(nominal_frequency)

    def states(self, frequency: Floats | float, rocof: Floats | float = 0.0) -> Complexes:
        """Return the ratio of the filter's state at each pole to its input, for a wave whose frequency is a ramp.

        The ramp is taken to have gone on for ever, so there is no transient.

        `frequency` (Hz) is the present one, and `rocof` (Hz/s) its slope. The result has a last axis of poles, and its
        sum over that axis is the filter's gain.

        For a pole p with residue r, and q = 2j pi frequency - p, the ratio is r times the integral of exp(-q s + j pi
        rocof s^2) over s > 0. That is r / q for a steady tone, and else a value of Faddeeva's function.
        """
        distance = 2j * np.pi * np.asarray(frequency)[..., None] - self.poles
        moving = np.asarray(rocof)[..., None]
        if not moving.any():
            return np.asarray(self.residues / distance)
        from scipy.special import wofz

        root = np.sqrt(-1j * np.pi * np.where(moving, moving, 1))
        integral = wofz(0.5j * distance / root) * (math.sqrt(math.pi) / 2 / root)
        return np.asarray(np.where(moving, integral, 1 / distance) * self.residues)

    def moving_response(self, frequency: Floats, rocof: Floats) -> Complexes:
        """Return the filter's complex gain for a wave of moving frequency (Hz), to first order in its ROCOF (Hz/s)."""
        total = np.zeros(frequency.shape, complex)
        for pole, residue in zip(self.poles, self.residues, strict=True):
            distance = 2j * np.pi * frequency - pole
            total += residue * (1 / distance + 2j * np.pi * rocof / distance**3)
        return total

    def transient(self, states: Complexes, since: Floats) -> Complexes:
        """Return the filter's output with no input, at each of the times `since` (s) after it had these `states`.

        The last axis of `states` runs over the poles.
        """
        upper_poles = self.poles[: (self.order + 1) // 2, None]  # the other poles are their conjugates
        decays = turned(upper_poles.imag * since, np.exp(upper_poles.real * since))
        output = np.zeros(len(since), complex)
        for k, decay in enumerate([*decays, *decays[: self.order // 2][::-1].conj()]):
            output += np.multiply(decay, states[..., k])
        return output

    def filter_offset(self, offset: Offset, t: Floats, nominal_frequency: float) -> Floats:
        """Return the filter's output (p.u.) at the times `t` (s), for a constant or a decaying DC offset at its input.

        Each pole p with residue r answers exp(a t) from t = 0 with r (exp(p t) - exp(a t)) / (p - a).
        """
        gain = abs(self.correction(nominal_frequency))  # an offset has no phase to calibrate
        if offset.time_constant == math.inf:
            return gain * offset.at(t)
        poles = self.poles
        since = np.maximum(t, 0)
        rate = -1 / offset.time_constant
        if (abs(poles - rate) <= 1e-7 * abs(rate)).any():  # the formula would divide by zero there
            rate *= 1 + 2e-7
        states = self.residues / (poles - rate)
        answer = np.where(t > 0, -states.sum().real * np.exp(rate * since), 0.0)
        recent = (t > 0) & (t < MEMORY * self.time_constant)
        answer[recent] += self.transient(states, t[recent]).real
        return np.asarray(gain * math.sqrt(2) * offset.level * answer)

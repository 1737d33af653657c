"""A modulated fundamental as a sum of steady tones."""

import math
from dataclasses import dataclass

import numpy as np

from campaign.quantities import Complexes, Floats, Integers
from campaign.signals.fundamentals import Modulated
from campaign.signals.instants import turned

_NEGLIGIBLE = 1e-13  # p.u.


@dataclass(frozen=True)
class Sidebands:
    """The tones at the carrier's frequency plus each order times the modulation's. The last axis runs over them."""

    orders: Integers
    frequencies: Floats
    levels: Complexes
    """Each tone's value at t = 0, if the modulation's initial phase is zero."""

    @classmethod
    def of(cls, fundamental: Modulated, nominal_frequency: float) -> "Sidebands":
        """The levels are the Fourier series of the envelope, over one period of the modulation.

        Beyond an order equal to the phase depth they fall off fast, as Bessel functions do, so the FFT does not alias.
        """
        highest = 2 * math.ceil(np.max(fundamental.phase_depth)) + 24
        orders, count = np.arange(-highest, highest), 2 * highest
        magnitude, angle = fundamental.envelope(np.zeros(count), 2 * np.pi * np.arange(count) / count)
        envelope = magnitude * np.exp(1j * angle) * np.ones(count)
        levels = np.fft.fft(envelope, norm="forward")[..., orders]
        kept = abs(orders) <= np.where(abs(levels) > _NEGLIGIBLE, abs(orders), 0).max()
        carrier = nominal_frequency + fundamental.deviation
        return cls(orders[kept], carrier + orders[kept] * fundamental.frequency, levels[..., kept])

    def gains(self, phase: Floats) -> Complexes:
        """Each tone's value at t = 0, for this initial phase of the modulation."""
        return np.asarray(self.levels * turned(self.orders * phase))

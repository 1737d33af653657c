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
    """A modulated fundamental as steady tones, at the carrier's frequency plus each order times the modulation's.

    The last axis of each array runs over the tones.
    """

    orders: Integers
    frequencies: Floats
    levels: Complexes
    """Each tone's value at t = 0, if the modulation's initial phase is zero."""

    @classmethod
    def of(cls, fundamental: Modulated, nominal_frequency: float) -> "Sidebands":
        """Split a modulated fundamental into its sidebands, leaving out the outer ones that are negligible.

        Their levels are the Fourier series of the envelope, over one period of the modulation.

        Beyond an order equal to the phase depth they fall off fast, as Bessel functions do, so the FFT does not alias.
        """
        highest = 2 * math.ceil(np.max(fundamental.phase_depth)) + 24
        orders = np.arange(-highest, highest)
        count = len(orders)
        magnitude, angle = fundamental.envelope(np.zeros(count), 2 * np.pi * np.arange(count) / count)
        envelope = magnitude * np.exp(1j * angle) * np.ones(count)
        levels = np.fft.fft(envelope, norm="forward")[..., orders]
        highest_needed = np.where(abs(levels) > _NEGLIGIBLE, abs(orders), 0).max()
        kept = abs(orders) <= highest_needed
        carrier = nominal_frequency + fundamental.deviation
        return cls(orders[kept], carrier + orders[kept] * fundamental.frequency, levels[..., kept])

    def gains(self, phase: Floats) -> Complexes:
        """Return each sideband's complex value at t = 0, for this initial phase (rad) of the modulation."""
        return np.asarray(self.levels * turned(self.orders * phase))

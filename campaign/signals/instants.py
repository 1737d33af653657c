"""The times at which a record is sampled, and steady waves at those times."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from campaign.quantities import Complexes, Floats

Carrier = tuple[Floats, Floats]
"""Real and imaginary parts of a complex wave, apart, so that mixing them reads contiguous memory."""

_BLOCK = 64  # samples
_BLOCKS_PER_TILE = 16


def parts(angle: Floats | float, magnitude: Floats | float) -> Carrier:
    """Return the real and imaginary parts of magnitude * exp(j angle), for an angle in radians.

    Both come from one tangent of the half angle, which NumPy vectorises.
    """
    tangent = np.tan(angle / 2)
    scale = 2 * magnitude / (1 + tangent**2)
    return scale - magnitude, scale * tangent


def turned(angle: Floats, magnitude: Floats | float = 1.0) -> Complexes:
    """Return the complex array magnitude * exp(j angle), for angles in radians. It is faster than `np.exp`."""
    real, imaginary = parts(angle, magnitude)
    wave = np.empty(real.shape, complex)
    wave.real, wave.imag = real, imaginary
    return wave


class SteadyWaves:
    """A fast way to sample sums of sinusoids of fixed frequencies (cycles per sample), with no cosine per sample.

    A wave is its value at the start of a block times the wave within a block, so a sum of waves is a matrix
    product. The products are tiles of one size, aligned to sample 0. So a sample's value does not depend on
    where the record begins or ends, even in the last bit.
    """

    def __init__(self, frequencies: Sequence[float], samples: range) -> None:
        """Prepare to sample sinusoids of these `frequencies` (cycles per sample) at the sample numbers in `samples`.

        The samples are divided into blocks of 64. Two tables are made for each sinusoid: its value at the start of each
        block, and its course within a block. The product of the two gives any sample.
        """
        tile = _BLOCK * _BLOCKS_PER_TILE
        first = samples.start - samples.start % tile
        stop = samples.stop + -samples.stop % tile
        self._kept = slice(samples.start - first, samples.stop - first)
        turns = np.array([2j * np.pi * frequency for frequency in frequencies])
        self._starts = np.exp(np.arange(first, stop, _BLOCK)[:, None] * turns)
        self._within = np.exp(np.arange(0, -_BLOCK, -1)[:, None] * turns).view(float).T.copy()  # rows cos and -sin

    def sums(self, gains: Complexes) -> Floats:
        """Return the real part of the sum of gain * exp(2j pi frequency n) over the waves, at each sample number n.

        `gains` has the shape (..., waves), and the result has the shape (..., samples).
        """
        weights = (self._starts * gains[..., None, :]).view(float).reshape(-1, _BLOCKS_PER_TILE, len(self._within))
        tiles: Floats = weights @ self._within
        return tiles.reshape(*gains.shape[:-1], -1)[..., self._kept]


class Grid:
    """Evenly spaced sampling instants: sample n is at t = n / sampling_rate."""

    def __init__(self, samples: range, sampling_rate: float) -> None:
        """Make the instants of the sample numbers in `samples`, at `sampling_rate` samples/s."""
        self._samples, self._sampling_rate = samples, sampling_rate

    @cached_property
    def t(self) -> Floats:
        return np.arange(self._samples.start, self._samples.stop) / self._sampling_rate

    def steady_waves(self, frequencies: Sequence[float]) -> SteadyWaves:
        """Prepare to sample sums of sinusoids of these frequencies (Hz) at the grid's instants."""
        return SteadyWaves([frequency / self._sampling_rate for frequency in frequencies], self._samples)

    def wave(self, frequency: float, gain: complex = 1.0) -> Carrier:
        """Return the real and imaginary parts of gain * exp(2j pi frequency t) at each sampling instant t."""
        real, imaginary = self.steady_waves([frequency]).sums(np.array([[gain], [-1j * gain]]))
        return real, imaginary


class Jittered:
    """Sampling instants that need not be evenly spaced."""

    def __init__(self, t: Floats) -> None:
        """Keep the sampling instants `t` (s)."""
        self.t = t

    def wave(self, frequency: float, gain: complex = 1.0) -> Carrier:
        """Return the real and imaginary parts of gain * exp(2j pi frequency t) at each sampling instant t."""
        angle = 2 * np.pi * frequency * self.t + np.angle(gain)
        return abs(gain) * np.cos(angle), abs(gain) * np.sin(angle)


class Skewed(Jittered):
    """Sampling instants that hardware tolerances or channel delays have moved.

    Their waves come from a faster formula than those of `Jittered`, so they differ from those in the last bit.
    """

    def wave(self, frequency: float, gain: complex = 1.0) -> Carrier:
        """Return the real and imaginary parts of gain * exp(2j pi frequency t) at each sampling instant t."""
        return parts(2 * np.pi * frequency * self.t + np.angle(gain), abs(gain))

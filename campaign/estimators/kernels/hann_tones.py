"""Tones in the DFT bins of a periodic Hann window: finding one, and computing the bins that it fills.

A spectrum here has the shape (2, bins, windows), with the real parts and then the imaginary ones. The window's
transform is real, and NumPy multiplies two real arrays much faster than a real and a complex one. Every step works on
each window apart, so no result depends on the other windows.
"""

from functools import cached_property

import numpy as np

from campaign.quantities import Floats, Mask

_CONJUGATE = np.array([[1.0], [-1.0]])
_TINY = 1e-100


def power(spectrum: Floats) -> Floats:
    """The squared magnitude of each bin."""
    squares: Floats = spectrum[0] * spectrum[0]
    squares += spectrum[1] * spectrum[1]
    return squares


class HannBins:
    """The first bins of a window of N samples, with their phase at the window's centre.

    With a = pi / N, a tone at p bins puts W(k - p) into bin k, where

        W(u) = sin(pi u) (cot(a u) - (cot(a (u - 1)) + cot(a (u + 1))) / 2) / N.

    With t = tan(a p), T[k] = tan(a k) and D[k] = T[k] - t, that is a product which needs no tangent for each bin:

        W(k - p) = sin(pi p) (1 + t^2) * c[k] (1 + T[k] t) / (D[k - 1] D[k] D[k + 1]),
        c[k] = (-1)^k sin(a)^2 / (N cos(a (k - 1)) cos(a (k + 1))).

    `tangent_and_scale` gives the factor before the star, and `shape` the one after it.
    """

    def __init__(self, bins: int, length: int) -> None:
        self._angle = np.pi / length
        k = np.arange(-1.0, bins + 1)
        self._signs = (-1.0) ** k
        self._tangents = np.tan(self._angle * k)
        cosines = np.cos(self._angle * k)
        weights = self._signs[1:-1] * np.sin(self._angle) ** 2 / (length * cosines[:-2] * cosines[2:])
        self._weights, self._slopes = weights[:, None], (weights * self._tangents[1:-1])[:, None]
        self._from_last = np.arange(bins - 3, -1, -1, dtype=np.int16)[:, None]

    def interpolate(self, spectrum: Floats) -> "Tone":
        """Find the tone by the three-point formula, about the largest bin that has two neighbours."""
        powers = power(spectrum)
        bins, windows = powers.shape
        is_largest = powers[1:-1] == powers[1:-1].max(axis=0)
        peak = bins - 2 - (is_largest * self._from_last).max(axis=0).astype(np.intp)  # argmax, but quicker
        at_peak = peak * windows + np.arange(windows)
        below, top, above = np.sqrt(powers.take([at_peak - windows, at_peak, at_peak + windows]))
        offset = 2 * (above - below) / (below + 2 * top + above)
        angle = np.pi * offset + _TINY
        gain = np.abs((1 - offset * offset) * angle / np.sin(angle))
        return Tone(self, peak + offset, spectrum.reshape(2, -1).take(at_peak, axis=1) * gain)

    def tangent_and_scale(self, position: Floats) -> tuple[Floats, Floats]:
        """Return t and sin(pi p) (1 + t^2), for a tone at `position` p, from bin -1 to one past the last.

        Near a bin both the sine and that bin's D are nearly 0. So the sine is computed from D, and their rounding
        cancels. A tone exactly on a bin is moved off it by a rounding error.
        """
        nearest = np.rint(position).astype(np.intp) + 1
        of_bin = self._tangents.take(nearest, mode="clip")  # a dead input has no position
        tangent = np.tan(self._angle * position)
        if (on_bin := tangent == of_bin).any():
            tangent[on_bin] = np.nextafter(tangent[on_bin] + _TINY, np.inf)
        beyond_bin = np.arctan((tangent - of_bin) / (1 + tangent * of_bin))
        sine = np.sin(beyond_bin * (np.pi / self._angle)) * self._signs.take(nearest, mode="clip")
        return tangent, sine * (1 + tangent * tangent)

    def shape(self, tangent: Floats) -> Floats:
        """Return c[k] (1 + T[k] t) / (D[k - 1] D[k] D[k + 1]) for every bin k."""
        distances = self._tangents[:, None] - tangent
        denominator = distances[:-2] * distances[1:-1]
        denominator *= distances[2:]
        shape: Floats = self._slopes * tangent
        shape += self._weights
        shape /= denominator
        return shape


class Tone:
    """A real tone in each window."""

    def __init__(self, bins: HannBins, position: Floats, amplitude: Floats) -> None:
        self._bins = bins
        self.position = position
        """The frequency in bins."""
        self.amplitude = amplitude
        """Half the peak value, with the phase at the window's centre: its real part and its imaginary part."""
        self._tangent, scale = bins.tangent_and_scale(position)
        self._scaled = amplitude * scale

    def only(self, windows: Mask) -> "Tone":
        """The tone in these windows."""
        return Tone(self._bins, self.position[windows], self.amplitude.compress(windows, axis=1))

    def replaced(self, windows: Mask, other: "Tone") -> "Tone":
        """This tone, with `other` in its place in these windows."""
        position, amplitude = self.position.copy(), self.amplitude.copy()
        position[windows], amplitude[:, windows] = other.position, other.amplitude
        return Tone(self._bins, position, amplitude)

    @cached_property
    def negative_image(self) -> Floats:
        """The spectrum of its component at the negative frequency."""
        return np.asarray((self._scaled * -_CONJUGATE)[:, None] * self._bins.shape(-self._tangent))

    def both_images(self) -> Floats:
        """Its whole spectrum."""
        spectrum: Floats = self._scaled[:, None] * self._bins.shape(self._tangent)
        spectrum += self.negative_image
        return spectrum

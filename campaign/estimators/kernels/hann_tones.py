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
    """Return the squared magnitude of each bin of a spectrum whose first axis has the real and the imaginary parts."""
    squares: Floats = spectrum[0] * spectrum[0]
    squares += spectrum[1] * spectrum[1]
    return squares


class HannBins:
    """The formulas for a tone in the first DFT bins under a periodic Hann window of N samples.

    The bins' phase refers to the window's centre.

    With a = pi / N, a tone at p bins puts W(k - p) into bin k, where

        W(u) = sin(pi u) (cot(a u) - (cot(a (u - 1)) + cot(a (u + 1))) / 2) / N.

    With t = tan(a p), T[k] = tan(a k) and D[k] = T[k] - t, that is a product which needs no tangent for each bin:

        W(k - p) = sin(pi p) (1 + t^2) * c[k] (1 + T[k] t) / (D[k - 1] D[k] D[k + 1]),
        c[k] = (-1)^k sin(a)^2 / (N cos(a (k - 1)) cos(a (k + 1))).

    `tangent_and_scale` gives the factor before the star, and `shape` the one after it.
    """

    def __init__(self, bins: int, length: int) -> None:
        """Tabulate the terms that do not depend on the tone, for the first `bins` bins of a DFT of `length` samples."""
        self._angle = np.pi / length
        k = np.arange(-1.0, bins + 1)
        self._signs = (-1.0) ** k
        self._tangents = np.tan(self._angle * k)
        cosines = np.cos(self._angle * k)
        weights = self._signs[1:-1] * np.sin(self._angle) ** 2 / (length * cosines[:-2] * cosines[2:])
        self._weights, self._slopes = weights[:, None], (weights * self._tangents[1:-1])[:, None]
        self._from_last = np.arange(bins - 3, -1, -1, dtype=np.int16)[:, None]

    def interpolate(self, spectrum: Floats) -> "Tone":
        """Estimate the largest tone in each window of a spectrum of shape (2, bins, windows).

        It uses the three-point interpolated DFT, about the largest bin that has two neighbours.
        """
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
        """Return the two factors of a tone's Hann spectrum that all bins share.

        They are t = tan(pi p / N) and sin(pi p) (1 + t^2). p is the tone's `position` in bins, from -1 to one past the
        last bin, and N is the window's length.

        Near a bin k, both the sine and the divisor D = tan(pi k / N) - t are nearly 0. So the sine is computed from D,
        and their rounding cancels. A tone exactly on a bin is moved off it by a rounding error.
        """
        nearest = np.rint(position).astype(np.intp) + 1
        bin_tangent = self._tangents.take(nearest, mode="clip")  # a dead input has no position
        tangent = np.tan(self._angle * position)
        on_bin = tangent == bin_tangent
        if on_bin.any():
            tangent[on_bin] = np.nextafter(tangent[on_bin] + _TINY, np.inf)
        beyond_bin = np.arctan((tangent - bin_tangent) / (1 + tangent * bin_tangent))
        sine = np.sin(beyond_bin * (np.pi / self._angle)) * self._signs.take(nearest, mode="clip")
        return tangent, sine * (1 + tangent * tangent)

    def shape(self, tangent: Floats) -> Floats:
        """Return the factor of a tone's Hann spectrum that differs between bins, in the shape (bins, windows).

        `tangent` is t = tan(pi p / N), for a tone at p bins and a window of N samples. In the symbols of the class's
        formula, the factor is c[k] (1 + T[k] t) / (D[k - 1] D[k] D[k + 1]).
        """
        distances = self._tangents[:, None] - tangent
        denominator = distances[:-2] * distances[1:-1]
        denominator *= distances[2:]
        shape: Floats = self._slopes * tangent
        shape += self._weights
        shape /= denominator
        return shape


class Tone:
    """One real sinusoid in each of many windows, from which the DFT bins that it fills can be computed."""

    def __init__(self, bins: HannBins, position: Floats, amplitude: Floats) -> None:
        """Describe a tone by its `position` (in DFT bins) and its complex `amplitude` in each window.

        Their shapes are (windows,) and (2, windows), with the real parts first. `bins` has the formulas for the
        spectrum.
        """
        self._bins = bins
        self.position = position
        """The frequency in bins."""
        self.amplitude = amplitude
        """Half the peak value, with the phase at the window's centre: its real part and its imaginary part."""
        self._tangent, scale = bins.tangent_and_scale(position)
        self._scaled = amplitude * scale

    def only(self, windows: Mask) -> "Tone":
        """Return the tone in only the windows that the mask selects."""
        return Tone(self._bins, self.position[windows], self.amplitude.compress(windows, axis=1))

    def replaced(self, windows: Mask, other: "Tone") -> "Tone":
        """Return a copy of the tone, with the values of `other` in the windows that the mask selects."""
        position, amplitude = self.position.copy(), self.amplitude.copy()
        position[windows], amplitude[:, windows] = other.position, other.amplitude
        return Tone(self._bins, position, amplitude)

    @cached_property
    def negative_image(self) -> Floats:
        """The DFT bins of the tone's negative-frequency component, in the shape (2, bins, windows)."""
        return np.asarray((self._scaled * -_CONJUGATE)[:, None] * self._bins.shape(-self._tangent))

    def both_images(self) -> Floats:
        """Return the tone's DFT bins, with its positive and negative frequency, in the shape (2, bins, windows)."""
        spectrum: Floats = self._scaled[:, None] * self._bins.shape(self._tangent)
        spectrum += self.negative_image
        return spectrum

"""The iterative interpolated DFT of Derviskadic, Romano and Paolone (doi 10.1109/TIM.2017.2779378).

Spectra here have the shape (bins, windows), and their phase refers to the window's centre.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup
from campaign.estimators.kernels.bins import centred_bins
from campaign.estimators.kernels.differences import rate_of_change
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.windows import window_weights
from campaign.keys import NonNegative, Whole
from campaign.quantities import Complexes, Floats, Integers, Measurements, positive_sequence

_WINDOWS_IN_CACHE = 1024


class _Tone(NamedTuple):
    position: Floats
    """The frequency in bins."""
    amplitude: Complexes
    """Half the peak value, with the phase at the window's centre."""


class IterativeIpdft(Algorithm):
    """Iterative interpolated DFT: alternately removes the fundamental's image and one interfering tone.

    The window is a periodic Hann. ROCOF is the difference between reports.
    """

    cycles: Cycles = 3
    """Window length in nominal cycles, at least 2."""
    image_iterations: Annotated[Whole, Field(ge=0, le=100)] = 2
    """Rounds that remove a tone's negative-frequency image (P)."""
    interference_iterations: Annotated[Whole, Field(ge=0, le=1000)] = 28
    """Rounds that remove the interfering tone (Q); 0 gives the enhanced IpDFT."""
    threshold: NonNegative = 3.3e-3
    """Residual energy, as a fraction of the spectrum's, above which an interfering tone is assumed."""

    def configure(self, setup: Setup) -> Estimator:
        if self.cycles < 2:
            raise BadKeyError("cycles", f"{self.cycles:g} is too short to separate the tones; use at least 2")
        half = setup.half_window(self.cycles)
        bins = range(math.ceil(3 * self.cycles) + 2)  # up to the third harmonic, and one more
        bank = FilterBank(centred_bins(window_weights("hann", 2 * half, 0, periodic=True), bins, setup))
        kernel = _HannKernel(len(bins), 2 * half)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            spectra = bank(x, centres - half)
            flat = spectra.reshape(len(bins), -1)
            parts = np.array_split(flat, -(-flat.shape[1] // _WINDOWS_IN_CACHE), axis=1)
            tones = zip(*(self._fundamental(part, kernel) for part in parts), strict=True)
            position, amplitude = (np.concatenate(values).reshape(spectra.shape[1:]) for values in tones)
            frequency = position.mean(axis=1) * setup.sampling_rate / (2 * half)
            phasor = positive_sequence(math.sqrt(2) * amplitude)
            return Measurements(phasor, frequency, rate_of_change(frequency, centres, setup))

        return Estimator(estimate=estimate, before=half, after=half - 1, warm_up=1, trusted_latency=True)

    def _fundamental(self, spectrum: Complexes, kernel: "_HannKernel") -> _Tone:
        found = self._enhanced(spectrum, kernel, None)
        residual = _power(spectrum - kernel.both_images(found)).sum(axis=0)
        disturbed = residual > self.threshold * _power(spectrum).sum(axis=0)
        if disturbed.any():
            spectrum = np.ascontiguousarray(spectrum[:, disturbed])
            main, other = _Tone(found.position[disturbed], found.amplitude[disturbed]), None
            for _ in range(self.interference_iterations):
                # Each search starts from the last round's tone. From scratch, FE stays above 200 mHz.
                other = self._enhanced(spectrum - kernel.both_images(main), kernel, other)
                main = self._enhanced(spectrum - kernel.both_images(other), kernel, main)
            found.position[disturbed], found.amplitude[disturbed] = main
        return found

    def _enhanced(self, spectrum: Complexes, kernel: "_HannKernel", start: _Tone | None) -> _Tone:
        tone = start if start and self.image_iterations else _interpolate(spectrum)
        for _ in range(self.image_iterations):
            tone = _interpolate(spectrum - kernel.negative_image(tone))
        return tone


def _power(spectrum: Complexes) -> Floats:
    return spectrum.real**2 + spectrum.imag**2


def _interpolate(spectrum: Complexes) -> _Tone:
    """The three-point formula for a Hann window, about the largest bin that has two neighbours."""
    size, column = np.abs(spectrum), np.arange(spectrum.shape[1])
    peak = 1 + np.argmax(size[1:-1], axis=0)
    below, top, above = size[peak - 1, column], size[peak, column], size[peak + 1, column]
    offset = 2 * (above - below) / (below + 2 * top + above)
    return _Tone(peak + offset, spectrum[peak, column] * np.abs((1 - offset**2) / np.sinc(offset)))


class _HannKernel:
    """Computes the DFT bins of a tone under the Hann window.

    About the centre, the Hann window's transform is real: with C(u) = cot(pi u / N),
    W(u) = sin(pi u) (C(u) - (C(u - 1) + C(u + 1)) / 2) / N. Across the bins, sin(pi u) only changes sign.
    """

    def __init__(self, bins: int, length: int) -> None:
        self._bins = np.arange(-1.0, bins + 1)[:, None]
        self._signs = (-1.0) ** self._bins[1:-1]
        self._length = length

    def _at(self, position: Floats) -> Floats:
        """W(k - position) for every bin k."""
        nearest = np.rint(position)
        fraction = position - nearest
        fraction[fraction == 0] = 1e-100  # on a bin the formula is 0 / 0; this gives its limit
        cotangents = 1 / np.tan((self._bins - nearest - fraction) * (np.pi / self._length))
        scale = np.sin(np.pi * fraction) * (2 * (nearest % 2) - 1) / self._length
        return np.asarray((cotangents[1:-1] - (cotangents[:-2] + cotangents[2:]) / 2) * self._signs * scale)

    def negative_image(self, tone: _Tone) -> Complexes:
        return tone.amplitude.conj() * self._at(-tone.position)

    def both_images(self, tone: _Tone) -> Complexes:
        return tone.amplitude * self._at(tone.position) + self.negative_image(tone)

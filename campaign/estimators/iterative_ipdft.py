"""The iterative interpolated DFT of Derviskadic, Romano and Paolone (doi 10.1109/TIM.2017.2779378)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Setup
from campaign.estimators.kernels.bins import centred_bins
from campaign.estimators.kernels.differences import rate_of_change
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.hann_tones import HannBins, Tone, power
from campaign.estimators.kernels.windows import window_weights
from campaign.keys import NonNegative, Whole
from campaign.quantities import Floats, Integers, Measurements, positive_sequence

_WINDOWS_AT_ONCE = 4096
"""With fewer, NumPy's time for each call dominates; with more, the spectra leave the processor's cache."""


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
        """Build the estimator: Hann DFT bins up to the third harmonic, in which the fundamental is then found."""
        if self.cycles < 2:
            raise BadKeyError("cycles", f"{self.cycles:g} is too short to separate the tones; use at least 2")
        half = setup.half_window(self.cycles)
        bins = range(math.ceil(3 * self.cycles) + 2)  # up to the third harmonic, and one more
        bank = FilterBank(centred_bins(window_weights("hann", 2 * half, 0, periodic=True), bins, setup))
        hann = HannBins(len(bins), 2 * half)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            """Compute the DFT bins of each report's window, and find the fundamental in a few thousand at a time."""
            spectra = bank(x, centres - half)
            flat = spectra.reshape(len(bins), -1)
            positions, amplitudes = [], []
            for part in np.array_split(flat, math.ceil(flat.shape[1] / _WINDOWS_AT_ONCE), axis=1):
                tone = self._fundamental(np.array([part.real, part.imag]), hann)
                positions.append(tone.position)
                amplitudes.append(tone.amplitude[0] + 1j * tone.amplitude[1])
            position = np.concatenate(positions).reshape(spectra.shape[1:])
            frequency = position.mean(axis=1) * setup.sampling_rate / (2 * half)
            phasor = positive_sequence(math.sqrt(2) * np.concatenate(amplitudes).reshape(position.shape))
            return Measurements(phasor, frequency, rate_of_change(frequency, centres, setup))

        return Estimator(estimate=estimate, before=half, after=half - 1, warm_up=1, trusted_latency=True)

    def _fundamental(self, spectrum: Floats, hann: HannBins) -> Tone:
        """Find the fundamental in each window's DFT bins, given in the shape (2, bins, windows).

        The first axis has the real and the imaginary parts. If the fundamental leaves more than `threshold` of a
        window's energy unexplained, an interfering tone is assumed. The two are then estimated in turn, each with the
        other subtracted.
        """
        first_estimate = self._enhanced_ipdft(spectrum, hann, None)
        residual = power(spectrum - first_estimate.both_images()).sum(axis=0)
        disturbed = residual > self.threshold * power(spectrum).sum(axis=0)
        if not disturbed.any():
            return first_estimate
        spectrum = spectrum.compress(disturbed, axis=-1)
        main = first_estimate.only(disturbed)
        interferer = None
        for _ in range(self.interference_iterations):
            # Each search starts from the last round's tone. From scratch, FE stays above 200 mHz.
            interferer = self._enhanced_ipdft(spectrum - main.both_images(), hann, interferer)
            main = self._enhanced_ipdft(spectrum - interferer.both_images(), hann, main)
        return first_estimate.replaced(disturbed, main)

    def _enhanced_ipdft(self, spectrum: Floats, hann: HannBins, start: Tone | None) -> Tone:
        """Find a spectrum's largest tone by repeated interpolation, each time without its negative-frequency image.

        Each round subtracts the image of the previous round's estimate. `start` is an estimate to begin from, or None.
        """
        tone = start if start and self.image_iterations else hann.interpolate(spectrum)
        for _ in range(self.image_iterations):
            tone = hann.interpolate(spectrum - tone.negative_image)
        return tone

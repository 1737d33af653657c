"""The standard's reference models (its annex on signal processing), in the form of the campaign's edition."""

import math

import numpy as np

from campaign.estimators.interface import Algorithm, Estimator, Setup
from campaign.estimators.kernels.demodulation import Differences, demodulating_estimator, windowed_sinc
from campaign.quantities import Floats

_SAMPLES_PER_CYCLE = 16
_CENTRAL = Differences(first={1: 0.5, -1: -0.5}, second={1: 1.0, -1: 1.0})

# 2011: dF is 0.6, 0.3 and 0.1 of the last three increments of the angle, and ROCOF is the increment of dF.
_BACKWARD = Differences(first={-1: -0.3, -2: -0.2, -3: -0.1}, second={-1: -0.9, -2: 0.1, -3: 0.1, -4: 0.1})

# (nominal frequency, reporting rate): the filter's reference frequency (Hz) and its order at 16 samples per
# cycle, in 2011 and in the later editions.
_M_FILTERS = {
    (50, 10): ((1.920, 700), (1.779, 806)),
    (50, 25): ((4.800, 280), (4.355, 338)),
    (50, 50): ((8.850, 100), (7.75, 142)),
    (50, 100): ((16.00, 44), (14.1, 66)),
    (60, 10): ((1.920, 794), (1.78, 968)),
    (60, 12): ((2.304, 660), (2.125, 816)),
    (60, 15): ((2.880, 528), (2.64, 662)),
    (60, 20): ((3.840, 396), (3.50, 502)),
    (60, 30): ((5.616, 238), (5.02, 306)),
    (60, 60): ((10.32, 96), (8.19, 164)),
    (60, 120): ((18.96, 40), (16.25, 70)),
}


def _differences(setup: Setup) -> Differences:
    """Return the finite differences of the angle that give frequency and ROCOF in this edition of the standard."""
    return _BACKWARD if setup.standard == "2011" else _CENTRAL


class _Reference(Algorithm):
    @classmethod
    def revision(cls, standard: str) -> str:
        return "2011 model" if standard == "2011" else "2014 model"

    @classmethod
    def unintended_use(cls, *, phases: int, samples_per_cycle: float, noisy: bool) -> list[str]:
        """Return a sentence for each way in which a campaign runs the reference model outside what it is meant for."""
        sentences = []
        if phases == 1:
            sentences.append("The standard's model is meant for three phases, and ran on one.")
        if noisy and samples_per_cycle > _SAMPLES_PER_CYCLE:
            sentences.append(
                f"It is meant for less noise at this rate: it differentiates from sample to sample, and ran at "
                f"{samples_per_cycle:.4g} samples per cycle, where the standard has at most {_SAMPLES_PER_CYCLE}."
            )
        return sentences


class ReferenceP(_Reference):
    """The standard's class P model: a two-cycle triangular filter with a magnitude correction.

    It is meant for three phases. With one, it fails FE and RFE off nominal.
    """

    def configure(self, setup: Setup) -> Estimator:
        nominal = setup.nominal_frequency
        half = max(1, math.ceil(setup.sampling_rate / nominal) - 1)
        triangle = 1 - np.abs(setup.times(half)) * nominal

        def gain(deviation: Floats) -> Floats:
            """Return the standard's approximation of the filter's gain, at a deviation (Hz) from nominal."""
            return np.sin(np.pi * (nominal + 1.625 * deviation) / (2 * nominal))

        return demodulating_estimator(triangle, _differences(setup), setup, gain=gain)


class ReferenceM(_Reference):
    """The standard's class M model: a Hamming-windowed sinc, chosen by the reporting rate.

    It is meant for three phases. At a rate other than 16 samples per cycle the filter keeps its duration.
    """

    def configure(self, setup: Setup) -> Estimator:
        original, later = _M_FILTERS[round(setup.nominal_frequency), setup.reporting_rate]
        reference_frequency, order = original if setup.standard == "2011" else later
        half = setup.half_window(order / _SAMPLES_PER_CYCLE)
        taps = windowed_sinc(np.hamming(2 * half + 1), reference_frequency, setup)
        return demodulating_estimator(taps, _differences(setup), setup)

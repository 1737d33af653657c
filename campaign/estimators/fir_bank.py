"""Demodulation and a bank of filters: one for the phasor, and three for its frequency and ROCOF."""

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Estimator, Setup
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.quantities import Complexes, Floats, Integers, Measurements

FILTERS = 4


def bank_weights(taps: Floats, setup: Setup) -> Complexes:
    """Turn a bank's four impulse responses into complex weights for a window's samples, demodulation included.

    `taps` and the result have four columns: the filter h that gives the phasor, and the filters g0, g1 and g2 that give
    frequency and ROCOF. h is divided by its own gain at 0 Hz, and the other three by that of g0.
    """
    gains = taps.sum(axis=0)[[0, 1, 1, 1]]
    if not (abs(gains[:2]) > 1e-9 * abs(taps[:, :2]).sum(axis=0)).all():
        raise BadKeyError("file", "the first two columns must be low-pass filters, but one sums to zero")
    clock = np.exp(-2j * np.pi * setup.nominal_frequency * setup.times(len(taps) // 2))
    return np.asarray(np.sqrt(2) * taps[::-1] / gains * clock[:, None])


class FirBank(Algorithm):
    """Demodulation and separate filters for the phasor, frequency and ROCOF, as `campaign design --form bank` makes.

    The filter h gives the phasor, and g0, g1 and g2 give p0, p1 and p2. With q = -j p1 / p0, the frequency is nominal
    plus Re q, and ROCOF is -2 pi Im(p2 / p0 - q^2). So the taps hold for one sampling rate only.
    """

    file: str
    """The impulse responses: a row for each of an odd number of taps, and the columns h, g0, g1 and g2."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator from the four columns of taps in the user's file."""
        taps = np.frombuffer(setup.files["taps"], "<f8").reshape(-1, FILTERS)
        if len(taps) % 2 == 0 or len(taps) < 3:
            raise BadKeyError("file", f"{self.file} has {len(taps)} taps; give an odd number, 3 or more")
        weights = bank_weights(taps, setup)
        half = len(taps) // 2
        bank = FilterBank(weights)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            phasor, p0, p1, p2 = bank.positive_sequence(x, centres - half)
            q = -1j * p1 / p0
            return Measurements(phasor, setup.nominal_frequency + q.real, -2 * np.pi * (p2 / p0 - q**2).imag)

        return Estimator(
            estimate=estimate,
            before=half,
            after=half,
            window_length=len(taps),
            phasor_filter=weights[:, 0],
            trusted_latency=True,
        )

"""Frequency and ROCOF from differences between consecutive reports."""

import numpy as np

from campaign.estimators.interface import Setup
from campaign.quantities import Complexes, Floats, Integers


def rate_of_change(values: Floats, centres: Integers, setup: Setup) -> Floats:
    """Return each value's change per second since the previous report. `centres` has the reports' sample numbers.

    The first is NaN, so each use needs one report of warm-up.
    """
    return np.diff(values, prepend=np.nan) * setup.sampling_rate / np.diff(centres, prepend=np.nan)


def frequency_from_angle(phasor: Complexes, centres: Integers, setup: Setup) -> Floats:
    """Return the frequency (Hz) at each report, from the change of the phasor's angle since the previous report.

    `phasor` has the shape (trials, reports). The first report gets NaN, so one report of warm-up is needed. The result
    is unambiguous within half the reporting rate of nominal.
    """
    interval = np.diff(centres) / setup.sampling_rate
    slip = phasor[:, :-1].conj() * phasor[:, 1:] * np.exp(-2j * np.pi * setup.nominal_frequency * interval)
    frequency = np.full(phasor.shape, np.nan)
    frequency[:, 1:] = setup.nominal_frequency + np.angle(slip) / (2 * np.pi * interval)
    return frequency

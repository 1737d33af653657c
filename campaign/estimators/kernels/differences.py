"""Frequency and ROCOF from differences between consecutive reports."""

import numpy as np

from campaign.estimators.interface import Setup
from campaign.quantities import Complexes, Floats, Integers


def rate_of_change(values: Floats, centres: Integers, setup: Setup) -> Floats:
    """The change per second since the previous report. Each use needs one report of warm-up."""
    return np.diff(values, prepend=np.nan) * setup.sampling_rate / np.diff(centres, prepend=np.nan)


def frequency_from_angle(phasor: Complexes, centres: Integers, setup: Setup) -> Floats:
    """The frequency from the angle's change since the previous report. Needs one report of warm-up.

    It is unambiguous within half the reporting rate of nominal.
    """
    interval = np.diff(centres) / setup.sampling_rate
    slip = phasor[:, :-1].conj() * phasor[:, 1:] * np.exp(-2j * np.pi * setup.nominal_frequency * interval)
    frequency = np.full(phasor.shape, np.nan)
    frequency[:, 1:] = setup.nominal_frequency + np.angle(slip) / (2 * np.pi * interval)
    return frequency

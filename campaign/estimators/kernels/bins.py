"""DFT bins as filters."""

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import Setup, check_size
from campaign.quantities import Complexes, Floats


def centred_bins(window: Floats, bins: range, setup: Setup) -> Complexes:
    """Return a column of filter weights for each of these DFT bins, under a periodic window of N samples.

    Each has unit gain, and its phase refers to the window's centre, sample N / 2.
    """
    if bins[-1] >= len(window) / 2:
        needed = 2 * bins[-1] * setup.sampling_rate / len(window)
        raise BadKeyError(
            "sampling_rate",
            f"{setup.sampling_rate:g} samples/s is too low for DFT bin {bins[-1]}; use more than {needed:.0f}",
        )
    check_size(len(window), len(bins))
    turns = np.outer(np.arange(len(window)) / len(window) - 0.5, bins)
    return np.asarray(window[:, None] / window.sum() * np.exp(-2j * np.pi * turns))

"""The strongest tone in some samples, which shows whether a recording's times were read rightly."""

import numpy as np

from campaign.quantities import Floats

MAINS = (40.0, 70.0)
"""The frequencies (Hz) that a power system's fundamental may have, on either grid."""
_FEWEST_BINS = 2**16
_MOST_SAMPLES = 2**20


def strongest_tone(values: Floats) -> float:
    """Return the frequency of the largest peak in the spectrum, in cycles per sample. It is 0 for a constant."""
    values = values[np.isfinite(values)][:_MOST_SAMPLES]
    if not values.size or values.min() == values.max():
        return 0.0
    bins = max(_FEWEST_BINS, 2 ** (4 * len(values)).bit_length())
    spectrum = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)), bins))
    return float(spectrum.argmax() / bins)

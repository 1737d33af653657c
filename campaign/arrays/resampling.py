"""Bringing a recording's samples to an estimator's sampling rate."""

import math

import numpy as np
from scipy import ndimage, signal

from campaign.formats.waveforms.recorded import Stretch

PASSED = 0.4
"""Tones up to this share of the lower rate keep their level and phase. Those over 1 - PASSED of it are removed."""
_ATTENUATION_DB = 125
_SPLINE_ORDER, _SPLINE_SAMPLES = 5, 5
"""The spline's order, and its points for each sample at the lower rate. With these, its error is a millionth."""


def has_rate(stretch: Stretch, sampling_rate: float) -> bool:
    return math.isclose(stretch.sampling_rate, sampling_rate, rel_tol=1e-12)


def resampled(stretch: Stretch, sampling_rate: float) -> Stretch:
    """Resample an unbroken part of a recording at the multiples of 1 / sampling_rate, for any ratio of the two rates.

    A polyphase low-pass filter gives points at several times the lower rate, and a spline through them gives the
    samples. Half the filter's length is lost at each end, so that no sample depends on anything beyond the recording.
    """
    lower = min(stretch.sampling_rate, sampling_rate)
    ratio = _SPLINE_SAMPLES * lower / stretch.sampling_rate
    up, down = math.ceil(ratio), max(1, math.floor(1 / ratio))
    filter_rate = up * stretch.sampling_rate
    length, beta = signal.kaiserord(_ATTENUATION_DB, (1 - 2 * PASSED) * lower / (filter_rate / 2))
    half = length // 2
    first = math.ceil((stretch.start + half / filter_rate) * sampling_rate)
    last = math.floor((stretch.end - half / filter_rate) * sampling_rate)
    if last < first:
        return Stretch(stretch.x[:, :0], first / sampling_rate, sampling_rate)

    taps = signal.firwin(2 * half + 1, lower / 2, window=("kaiser", beta), fs=filter_rate)
    points = signal.resample_poly(stretch.x, up, down, axis=1, window=taps)
    places = (np.arange(first, last + 1) / sampling_rate - stretch.start) * filter_rate / down
    x = [ndimage.map_coordinates(row, [places], order=_SPLINE_ORDER, mode="mirror") for row in points]
    return Stretch(np.array(x), first / sampling_rate, sampling_rate)

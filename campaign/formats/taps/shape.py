"""What a list of taps shows of its filter: its symmetry, its padding, and the band that it passes."""

import numpy as np
from numpy.typing import NDArray

Taps = NDArray[np.float64]

LOW_PASS = "a low-pass filter"

_ROUNDING = 1e-6  # of the largest tap
_ZERO = 1e-14  # of the largest tap, since a window's formula may end in 1e-17
_STOPPED = 0.25
"""The relative gain below which a frequency counts as stopped."""
_PASSED = 0.9
"""The relative gain above which a frequency counts as passed."""
_FREQUENCIES_PER_TAP = 8


def is_symmetric(taps: Taps) -> bool:
    """Whether the taps read the same backwards, apart from rounding."""
    half = taps / 2  # so that no difference overflows
    return bool(np.abs(half - half[::-1]).max(initial=0) <= _ROUNDING * np.abs(half).max(initial=0))


def between_zeros(taps: Taps) -> slice:
    """Return the slice of a filter's taps that leaves out the zeros at both ends."""
    (kept,) = np.nonzero(np.abs(taps) > _ZERO * np.abs(taps).max(initial=0))
    return slice(int(kept[0]), int(kept[-1]) + 1) if len(kept) else slice(0, 0)


def is_symmetric_but_for_zeros(taps: Taps) -> bool:
    """Whether the taps are symmetric, with or without the zeros at their ends."""
    return is_symmetric(taps) or is_symmetric(taps[between_zeros(taps)])


def kind_of_filter(taps: Taps) -> str:
    """Name an FIR filter by the band that it passes, such as "a high-pass filter".

    A poor low-pass filter still counts as low-pass.
    """
    if not taps.any():
        return "all zero"
    size = 2 ** (_FREQUENCIES_PER_TAP * len(taps)).bit_length()
    gains = np.abs(np.fft.rfft(taps / np.abs(taps).max(), size))
    at_zero, at_nyquist = gains[0], gains[-1]
    if at_zero < _STOPPED * gains.max():
        return "a band-pass filter" if at_nyquist < _STOPPED * gains.max() else "a high-pass filter"
    passed = gains > _PASSED * at_zero
    if passed.all():
        return "a filter that stops no frequency"
    if passed[-1] and passed.mean() > 0.5:
        return "a band-stop filter"
    return LOW_PASS

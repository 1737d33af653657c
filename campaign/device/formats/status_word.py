"""The status word, STAT, that IEEE C37.118.2 sends with each report."""

_FAULTS = 0b1111_0010_0011_0000
"""Error or test mode (bits 15, 14), sync lost (13), sorted by arrival (12), modified (9), clock unlocked (5, 4)."""
_WORST_TIME_QUALITY = 3
"""In bits 8 to 6: within 10 microseconds. The next code, for 100, allows over 3 % of TVE."""


def is_usable(word: int) -> bool:
    time_quality = word >> 6 & 0b111
    return not word & _FAULTS and time_quality <= _WORST_TIME_QUALITY

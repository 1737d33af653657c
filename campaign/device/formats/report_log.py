"""A device's reports, as any log or capture holds them."""

from collections import Counter
from dataclasses import dataclass, field

from campaign.quantities import Floats, Integers, Mask

_FAULTS = 0b1111_0010_0011_0000
"""Error or test mode (bits 15, 14), sync lost (13), sorted by arrival (12), modified (9), clock unlocked (5, 4)."""
_WORST_TIME_QUALITY = 3
"""In bits 8 to 6: within 10 microseconds. The next code, for 100, allows over 3 % of TVE."""


def is_usable(word: int) -> bool:
    time_quality = word >> 6 & 0b111
    return not word & _FAULTS and time_quality <= _WORST_TIME_QUALITY


@dataclass(frozen=True)
class ReportLog:
    """A value for each report, in the file's order. A quantity that the file lacks is None."""

    nanoseconds: Integers
    """Each time tag, since 1970 in UTC."""
    tag_resolution: float
    """The step (s) in which the file gives them."""
    magnitude: Floats | None
    """RMS, in the file's own unit, such as volts."""
    angle: Floats | None
    """Radians, against the nominal-frequency clock."""
    frequency: Floats | None
    """Hz."""
    rocof: Floats | None
    """Hz/s."""
    valid: Mask
    """False where the device, or the file, marks the report as not to be used."""
    losses: Counter[str] = field(default_factory=Counter)
    """What could not be read as a report, counted by a plain name such as "frames with a bad checksum"."""
    nominal_frequency: float | None = None
    reporting_rate: float | None = None
    """These two, where the file states them."""

"""A device's reports, as any log or capture holds them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from campaign.quantities import Floats, Integers, Mask


class Fault(IntEnum):
    """The reason why a device's report is invalid, such as a bit of its status word. NONE marks a valid report."""

    NONE = 0
    DEVICE_ERROR = auto()
    SYNC_LOST = auto()
    SORTED_BY_ARRIVAL = auto()
    MODIFIED = auto()
    TIME_QUALITY = auto()
    UNLOCKED = auto()
    MESSAGE_TIME = auto()
    FRACTION = auto()
    ERROR_CODE = auto()
    MARKED = auto()
    NOT_FINITE = auto()


FAULT_TEXTS = {
    Fault.DEVICE_ERROR: "STAT bit 15 or 14 says that the device has an error, or is in test mode",
    Fault.SYNC_LOST: "STAT bit 13 says that synchronisation was lost",
    Fault.SORTED_BY_ARRIVAL: "STAT bit 12 says that the data were sorted by arrival",
    Fault.MODIFIED: "STAT bit 9 says that the data were modified",
    Fault.TIME_QUALITY: "STAT bits 8 to 6 allow a time error of over 10 microseconds",
    Fault.UNLOCKED: "STAT bit 5 or 4 says that the clock is unlocked",
    Fault.MESSAGE_TIME: "the frame's time quality allows an error of over 10 microseconds",
    Fault.FRACTION: "the frame's fraction of a second is a second or more",
    Fault.ERROR_CODE: "its status is neither OK nor a good STAT word",
    Fault.MARKED: "its valid column is not 1 or true",
    Fault.NOT_FINITE: "a value is absent or not finite",
}
Faults = NDArray[np.uint8]

_STATUS_BITS = {
    0xC000: Fault.DEVICE_ERROR,
    0x2000: Fault.SYNC_LOST,
    0x1000: Fault.SORTED_BY_ARRIVAL,
    0x0200: Fault.MODIFIED,
    0x0100: Fault.TIME_QUALITY,  # the codes from 100 microseconds up, which allow over 3 % of TVE
    0x0030: Fault.UNLOCKED,
}


@cache
def status_fault(word: int) -> Fault:
    """Return the first fault that a STAT word of IEEE C37.118.2 shows."""
    return next((fault for bits, fault in _STATUS_BITS.items() if word & bits), Fault.NONE)


def with_not_finite(faults: Faults, columns: Iterable[Floats]) -> Faults:
    """Set the fault NOT_FINITE, in place, for each report that has no fault yet but is not finite in some column.

    Returns the same array `faults`.
    """
    for column in columns:
        faults[(faults == Fault.NONE) & ~np.isfinite(column)] = Fault.NOT_FINITE
    return faults


@dataclass(frozen=True)
class ReportLog:
    """A device's reports as read from a log or a capture: arrays with a value for each report, in the file's order.

    A quantity that the file lacks is None.
    """

    nanoseconds: Integers
    """Each time tag, since 1970 in UTC."""
    tag_resolution: float
    """The step (s) in which the file gives them."""
    magnitude: Floats | None
    """RMS, in the file's own unit, such as volts."""
    angle: Floats | None
    """Radians, against the nominal-frequency clock."""
    frequency: Floats | None
    """In Hz."""
    rocof: Floats | None
    """In Hz/s."""
    faults: Faults
    reading: str
    """Which columns or channel were read, and in which units."""
    losses: Counter[str] = field(default_factory=Counter)
    """What could not be read as a report, counted by a plain name such as "frames with a bad checksum"."""
    examples: Mapping[str, str] = field(default_factory=dict)
    """An example of a loss, by its name."""
    nominal_frequency: float | None = None
    reporting_rate: float | None = None
    """The nominal frequency and the reporting rate, where the file states them."""

    @cached_property
    def valid(self) -> Mask:
        return np.asarray(self.faults == Fault.NONE)

"""One phasor's reports, from the data frames of IEEE C37.118.2."""

import math
import struct
from array import array
from collections import Counter

import numpy as np

from campaign.device.formats.captures.frame_layout import (
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    POLAR,
    FrameLayout,
    PhasorField,
)
from campaign.device.formats.report_log import Fault, ReportLog, status_fault, with_not_finite

ABSENT = -0x8000
"""What an integer holds in place of a value. A float holds NaN."""
WORST_MESSAGE_TIME = 5
"""The code in a frame's head for a time within 10 microseconds, as STAT must show too."""


class ReportCollector:
    """Gathers one phasor's reports from IEEE C37.118.2 data frames, in compact arrays of 49 bytes a report."""

    def __init__(self) -> None:
        """Start with no reports. The arrays get entries for each report, and the sets collect distinct settings."""
        self._packets = array("q")
        self._nanoseconds = array("q")
        self._values = array("d")
        """Four numbers for each report: its magnitude, angle, frequency and ROCOF."""
        self._faults = bytearray()
        self._time_bases: set[int] = set()
        self._nominal_frequencies: set[float] = set()
        self._reporting_rates: set[float | None] = set()

    def __len__(self) -> int:
        return len(self._faults)

    def add(self, frame: bytes, packet: int, layout: FrameLayout, phasor: PhasorField) -> None:
        """Decode the time tag, status, phasor, frequency and ROCOF of one data frame, and keep them as a report.

        `packet` is the number of the packet that carried it. `layout` describes the frame, and `phasor` says where in
        it the chosen phasor lies.
        """
        seconds, fracsec = struct.unpack_from(">II", frame, 6)
        quality = (fracsec >> 24) & 0xF
        fraction = fracsec & 0xFFFFFF
        (status,) = struct.unpack_from(">H", frame, phasor.status_at)
        values = _magnitude_and_angle(frame, phasor) + _frequency_and_rocof(frame, phasor)
        fault = status_fault(status)
        if not fault and quality > WORST_MESSAGE_TIME:
            fault = Fault.MESSAGE_TIME
        elif not fault and fraction >= layout.time_base:
            fault = Fault.FRACTION
        rounded_nanoseconds = (fraction * 10**9 + layout.time_base // 2) // layout.time_base
        self._packets.append(packet)
        self._nanoseconds.append(seconds * 10**9 + rounded_nanoseconds)
        self._values.extend(values)
        self._faults.append(fault)
        self._time_bases.add(layout.time_base)
        self._nominal_frequencies.add(phasor.nominal_frequency)
        self._reporting_rates.add(layout.reporting_rate)

    def log(self, losses: Counter[str], reading: str) -> ReportLog:
        """Return the gathered reports as a log, in the order of their packets.

        The log states a nominal frequency or a reporting rate only if all the reports have the same one.

        `losses` counts what could not be read, by kind. `reading` tells the user which phasor was read.
        """
        order = np.argsort(self._packets, kind="stable")
        magnitude, angle, frequency, rocof = (column[order] for column in np.asarray(self._values).reshape(-1, 4).T)
        return ReportLog(
            nanoseconds=np.asarray(self._nanoseconds)[order],
            tag_resolution=1 / min(self._time_bases),
            magnitude=magnitude,
            angle=angle,
            frequency=frequency,
            rocof=rocof,
            faults=with_not_finite(np.frombuffer(self._faults, np.uint8)[order], (magnitude, angle, frequency, rocof)),
            reading=reading,
            losses=losses,
            nominal_frequency=next(iter(self._nominal_frequencies)) if len(self._nominal_frequencies) == 1 else None,
            reporting_rate=next(iter(self._reporting_rates)) if len(self._reporting_rates) == 1 else None,
        )


def _magnitude_and_angle(frame: bytes, phasor: PhasorField) -> tuple[float, float]:
    """Decode a phasor's magnitude and angle (rad) from a data frame, polar or rectangular. NaN if marked absent."""
    floating = phasor.format & FLOAT_PHASORS
    if phasor.format & POLAR:
        magnitude, angle = struct.unpack_from(">ff" if floating else ">Hh", frame, phasor.phasor_at)
        if floating:
            return magnitude * phasor.scale, angle
        return (math.nan, math.nan) if angle == ABSENT else (magnitude * phasor.scale, angle / 1e4)
    real, imaginary = struct.unpack_from(">ff" if floating else ">hh", frame, phasor.phasor_at)
    if not floating and ABSENT in (real, imaginary):
        return math.nan, math.nan
    return math.hypot(real, imaginary) * phasor.scale, math.atan2(imaginary, real)


def _frequency_and_rocof(frame: bytes, phasor: PhasorField) -> tuple[float, float]:
    """Decode a PMU's frequency (Hz) and ROCOF (Hz/s) from a data frame, with NaN for a value marked absent."""
    if phasor.format & FLOAT_FREQUENCY:
        return struct.unpack_from(">ff", frame, phasor.frequency_at)
    deviation, rocof = struct.unpack_from(">hh", frame, phasor.frequency_at)
    return (
        math.nan if deviation == ABSENT else phasor.nominal_frequency + deviation / 1000,
        math.nan if rocof == ABSENT else rocof / 100,
    )

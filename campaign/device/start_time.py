"""The time at which a joined playback began: as the user gives it, and as its log shows it."""

from datetime import UTC, datetime, timedelta

import numpy as np

from campaign.device.mistakes import angles_agree, frequencies_agree
from campaign.device.records import Export
from campaign.device.replies import SECOND, PlaybackLog
from campaign.device.spot_checks import joined, spots_of, values_at
from campaign.errors import InputError
from campaign.formats.units import FREQUENCY_UNITS
from campaign.quantities import Floats, Integers

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = 2**33
"""Seconds since 1970. Later times would overflow as nanoseconds."""
_LEAP_SECONDS = {18: "GPS time and UTC", 19: "TAI and GPS time", 37: "TAI and UTC"}
_QUARTER_HOUR, _WIDEST_ZONE = 900, 14 * 3600
_STARTS_AT_ONCE, _MOST_STARTS = 1000, 100_000
_NEAR = 2_000_000
"""Nanoseconds within which a tag is taken for a report's."""


def parse_start(text: str) -> int:
    """Convert --start to seconds since 1970. A time with no offset is in UTC."""
    example = "write the UTC time of the first sample, as in --start 2025-03-01T12:00:00Z"
    try:
        seconds = float(text)
    except ValueError:
        try:
            time = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
        except ValueError:
            raise InputError(f"--start {text} is not a time; {example}") from None
        seconds = (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH).total_seconds()
    if not 0 <= seconds < _LATEST:
        raise InputError(f"--start {text} is out of range; {example}")
    if not seconds.is_integer():
        raise InputError(
            f"--start {text} is not a whole second. A PMU's reports and its clock's phase count from the second, "
            "so the playback must begin on one"
        )
    return int(seconds)


def start_text(seconds: int) -> str:
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%SZ}"


class StartFinder:
    """Tries starts by how many of a few reports have the true angle and frequency, in any of the usual units."""

    def __init__(self, export: Export, log: PlaybackLog) -> None:
        self._log, self._nominal = log, export.spec.conditions.nominal_frequency
        records = list(export.records())
        self._lengths = {round(record.seconds) for record in records}
        spots = spots_of(export, records)
        self._truth = joined([spot.truth for spot in spots])
        times = np.concatenate([(spot.record.offset or 0) + spot.times for spot in spots])
        self._tags = np.rint(times * SECOND).astype(np.int64)

    def _shares(self, starts: Integers) -> tuple[Floats, Floats]:
        """For each start, the share of the reports that are there, and of those that are there and agree."""
        log, truth = self._log.log, self._truth
        rows = self._log.rows_near(starts[:, None] * SECOND + self._tags, _NEAR)
        values = values_at(log, rows)
        there = (rows >= 0) & log.valid[rows]
        agree = there.copy()
        if log.angle is not None:
            readings = (values.angle, np.radians(values.angle), np.degrees(values.angle))
            by_unit = np.array([angles_agree(angle, truth.angle) for angle in readings])
            agree &= by_unit[by_unit.sum(axis=2).argmax(axis=0), np.arange(len(starts))]
        if log.frequency is not None:
            units = [frequencies_agree(values.frequency, truth.frequency, u, self._nominal) for u in FREQUENCY_UNITS]
            agree &= np.any(units, axis=0)
        return there.mean(axis=1), agree.mean(axis=1)

    def best(self) -> tuple[int, float]:
        """The start at which most reports agree, and their share. Of equals, the nearest to the log's `start`."""
        seconds = np.unique(self._log.tags // SECOND)
        anchors = self._tags[[0, len(self._tags) // 2]] // SECOND
        starts = np.unique(seconds[:, None] - anchors)
        starts = starts[np.argsort(np.abs(starts - self._log.start), kind="stable")][:_MOST_STARTS]
        parts = [starts[k : k + _STARTS_AT_ONCE] for k in range(0, len(starts), _STARTS_AT_ONCE)]
        shares = np.concatenate([self._shares(part)[1] for part in parts])
        return int(starts[shares.argmax()]), float(shares.max())

    def check(self) -> None:
        """Raises InputError if another start explains the log, and the given one does not."""
        given, tags = self._log.start, self._log.tags
        (there,), (agree,) = self._shares(np.array([given]))
        if agree > 0.9 * there:
            return
        best, share = self.best()
        if share > 0.5 and 1 - share < (1 - agree) / 3:
            raise InputError(
                f"wrong start time: the reports in {self._log.path} fit a playback that began "
                f"{self._difference(best - given)}. Give --start {start_text(best)}"
            )
        if not (tags[0] <= given * SECOND + self._tags[-1] and given * SECOND + self._tags[0] <= tags[-1]):
            first, last = (start_text(int(tag) // SECOND) for tag in tags[[0, -1]])
            raise InputError(
                f"wrong start time: {self._log.path} runs from {first} to {last}, and has no report of a playback "
                f"that began at {start_text(given)}. Correct --start, which is in UTC unless it has an offset"
            )

    def _difference(self, seconds: int) -> str:
        size, way = abs(seconds), "later" if seconds > 0 else "earlier"
        if size % _QUARTER_HOUR == 0 and size <= _WIDEST_ZONE:
            return f"{size / 3600:g} h {way}, as from a time zone"
        if size in _LEAP_SECONDS:
            return f"{size} s {way}, as from the leap seconds between {_LEAP_SECONDS[size]}"
        return f"{size:,} s {way}" + (", which is one record off" if size in self._lengths else "")

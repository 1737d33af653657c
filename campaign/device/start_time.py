"""The time at which a device began to be fed an export's single long waveform file.

The user gives it with --start, and it is checked against the device's log of reports.
"""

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
_QUARTER_HOUR = 900
_WIDEST_ZONE = 14 * 3600
"""The largest offset (s) of any time zone from UTC."""
_STARTS_AT_ONCE = 1000
_MOST_STARTS = 100_000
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
    """Format seconds since 1970 as a UTC time that --start accepts."""
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%SZ}"


class StartFinder:
    """Finds or checks the time at which a device began to be fed an export's waveforms, from its log of reports.

    The waveforms were joined in one file. A candidate time is rated by how many of a sample of the reports then have
    the true angle and frequency, in any usual unit.
    """

    def __init__(self, export: Export, log: PlaybackLog) -> None:
        """Pick some instants from all over an export, with their true values, to compare with a device's `log`."""
        self._log = log
        self._nominal = export.spec.conditions.nominal_frequency
        records = list(export.records())
        self._lengths = {round(record.seconds) for record in records}
        """The lengths (s) of the export's waveforms, to recognise a start that is wrong by one waveform."""
        spots = spots_of(export, records)
        self._truth = joined([spot.truth for spot in spots])
        times = np.concatenate([(spot.record.offset or 0) + spot.times for spot in spots])
        self._tags = np.rint(times * SECOND).astype(np.int64)
        """The sampled instants, in nanoseconds from the export's first sample."""

    def _shares(self, starts: Integers) -> tuple[Floats, Floats]:
        """Rate candidates for the time (s since 1970) at which the device was fed the first sample, against its log.

        Returns two arrays with a value for each start: the share of the sampled instants that have a valid report,
        and the share that have one which agrees with the true angle and frequency.
        """
        log = self._log.log
        rows = self._log.rows_near(starts[:, None] * SECOND + self._tags, _NEAR)
        values = values_at(log, rows)
        present = (rows >= 0) & log.valid[rows]
        agree = present.copy()
        if log.angle is not None:
            angles = (values.angle, np.radians(values.angle), np.degrees(values.angle))
            by_unit = np.array([angles_agree(angle, self._truth.angle) for angle in angles])  # (units, starts, reports)
            best_unit = by_unit.sum(axis=2).argmax(axis=0)
            agree &= by_unit[best_unit, np.arange(len(starts))]
        if log.frequency is not None:
            in_any_unit = np.zeros_like(agree)
            for unit in FREQUENCY_UNITS:
                in_any_unit |= frequencies_agree(values.frequency, self._truth.frequency, unit, self._nominal)
            agree &= in_any_unit
        return present.mean(axis=1), agree.mean(axis=1)

    def best(self) -> tuple[int, float]:
        """Find the time (s since 1970) at which the device was most likely fed the export's first sample.

        That is the start with which most sampled reports agree with their true values. It is returned with the share
        that agree. Of equally good starts, the one nearest to the user's --start is taken.
        """
        # Try each start that puts the first or the middle sampled report in a second that the log has.
        logged_seconds = np.unique(self._log.tags // SECOND)
        anchors = self._tags[[0, len(self._tags) // 2]] // SECOND
        starts = np.unique(logged_seconds[:, None] - anchors)
        nearest_first = np.argsort(np.abs(starts - self._log.start), kind="stable")
        starts = starts[nearest_first][:_MOST_STARTS]
        parts = []
        for first in range(0, len(starts), _STARTS_AT_ONCE):
            _, agreeing = self._shares(starts[first : first + _STARTS_AT_ONCE])
            parts.append(agreeing)
        shares = np.concatenate(parts)
        return int(starts[shares.argmax()]), float(shares.max())

    def check(self) -> None:
        """Raise InputError if the user's --start, the time at which the device was fed the first sample, seems wrong.

        It seems wrong if the logged reports agree far better with their true values under another start. It also does
        if, with this start, the log would end before the tests began or begin after they ended.
        """
        given = self._log.start
        tags = self._log.tags
        (present,), (agree,) = self._shares(np.array([given]))
        if agree > 0.9 * present:  # nearly all the sampled reports that the log has are right
            return
        best, share = self.best()
        # Blame the start only if another makes most reports right, and leaves under a third as many wrong.
        if share > 0.5 and 1 - share < (1 - agree) / 3:
            raise InputError(
                f"wrong start time: the reports in {self._log.path} fit a playback that began "
                f"{self._difference(best - given)}. Give --start {start_text(best)}"
            )
        first_due, last_due = given * SECOND + self._tags[[0, -1]]
        if last_due < tags[0] or tags[-1] < first_due:
            first, last = (start_text(int(tag) // SECOND) for tag in tags[[0, -1]])
            raise InputError(
                f"wrong start time: {self._log.path} runs from {first} to {last}, and has no report of a playback "
                f"that began at {start_text(given)}. Correct --start, which is in UTC unless it has an offset"
            )

    def _difference(self, seconds: int) -> str:
        """Describe an error (s) of the start time in words, with its likely cause, such as a time zone."""
        size = abs(seconds)
        way = "later" if seconds > 0 else "earlier"
        if size % _QUARTER_HOUR == 0 and size <= _WIDEST_ZONE:
            return f"{size / 3600:g} h {way}, as from a time zone"
        if size in _LEAP_SECONDS:
            return f"{size} s {way}, as from the leap seconds between {_LEAP_SECONDS[size]}"
        return f"{size:,} s {way}" + (", which is one record off" if size in self._lengths else "")

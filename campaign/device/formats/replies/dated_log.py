"""Reading a device's CSV log of one long recording of all the tests, in which each report has an absolute time.

The times are dates, or counts of seconds or smaller units since 1970.
"""

import math
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from campaign.device.formats.replies.choices import NO_CHOICES, ReplyChoices
from campaign.device.formats.replies.report_columns import in_plain_units, reading_of
from campaign.device.formats.replies.report_table import UNREADABLE, CellBlock, ReportTable
from campaign.device.formats.report_log import ReportLog
from campaign.errors import InputError
from campaign.formats.cells import plain_number
from campaign.formats.time_stamps import (
    SECONDS_IN,
    DateOrder,
    StampError,
    UnknownDateOrderError,
    read_dates,
    unit_of_counts,
    with_date,
    with_separators,
)
from campaign.formats.units import ColumnUnit
from campaign.quantities import Integers

_SECOND = 10**9
_MINUTE = 60 * _SECOND
_LATEST = 2**63 - 2 * _MINUTE
_TICK = 100
_TICKS_FROM = (62_135_596_800, 11_644_473_600)
"""The seconds before 1970 from which ticks of 100 ns count: the year 1 in .NET, and 1601 in Windows."""
_SECONDS = re.compile(r"(.*?(?:(?<!\d)\d\d?:\d\d:|T\d{4}))([0-5]\d)(?:[.,](\d{1,30})|:(\d{3}))?(\D.*)?", re.ASCII)
_COUNT = re.compile(r"[+-]?\d{1,20}(?:\.(\d{0,30}))?(?:[eE]([+-]?\d\d?))?", re.ASCII)


def read_dated_log(
    path: Path, choices: ReplyChoices = NO_CHOICES, *, nominal_frequency: float | None = None
) -> ReportLog:
    """Read a device's CSV log, whose reports carry dates or counts from 1970.

    A time with no UTC offset is taken as it stands. `nominal_frequency` (Hz) is needed if the log gives the frequency
    as a deviation.
    """
    table = ReportTable(path, choices)
    _settle_angle_unit(table)
    tags = _TimeTags(table, choices.date_order)
    rows = table.read(tags.read)
    if not len(rows.times):
        raise InputError(f"{path} has headings and no reports; check the logger")
    values = in_plain_units(path, table.columns, rows.values, nominal_frequency)
    return ReportLog(
        nanoseconds=tags.since_1970(rows.times),
        tag_resolution=max(tags.resolution, 1 / _SECOND),
        magnitude=values.get("magnitude"),
        angle=values.get("angle"),
        frequency=values.get("frequency"),
        rocof=values.get("rocof"),
        faults=rows.faults,
        reading=reading_of(table.columns),
        losses=table.losses,
        examples=table.examples,
    )


def _settle_angle_unit(table: ReportTable) -> None:
    """Decide the unit of a log's angle column where neither the file nor the user states it.

    A column headed exactly `angle` stays in radians. One in the layout of PMU Connection Tester is set to degrees. Any
    other raises InputError.
    """
    angle = table.columns.get("angle")
    magnitude = table.columns.get("magnitude")
    if angle is None or angle.unit.scale or angle.heading == "angle":
        return
    magnitude_follows_angle = magnitude is not None and magnitude.position == angle.position + 1
    is_from_connection_tester = "status" in table.columns and magnitude_follows_angle
    if not is_from_connection_tester:
        problem = f"the column {angle.heading or angle.position + 1!r} has no unit"
        raise table.header.error(problem, "give --unit angle=deg or --unit angle=rad")
    table.columns["angle"] = replace(angle, unit=ColumnUnit(math.pi / 180))


class _TimeTags:
    """Parses the time tags of a log, a block of rows at a time, into whole nanoseconds since 1970.

    The order of day and month may show only once all the dates are known. So there are two steps: `read` numbers the
    distinct minutes as it meets them and gives provisional tags, and `since_1970` then puts each minute in its place.
    """

    def __init__(self, table: ReportTable, order: DateOrder | None) -> None:
        """Prepare to parse the time column of `table`. `order` is the order of day and month, if the user gave it."""
        self.resolution = math.inf
        """The smallest step (s) in which any time so far was written."""
        self._table = table
        self._order = order
        self._minutes: dict[str, int] = {}
        """A number for each distinct minute met so far, by the text of its date and time."""
        self._dated: bool | None = None
        """Whether the times are dates, and not plain numbers. None until the first rows have been read."""
        self._scale = table.columns["time"].unit.scale
        """For times that are plain numbers, the seconds in one unit, once that is known."""

    def read(self, block: CellBlock) -> list[int]:
        """Parse the times in some rows of a log, and return an integer (ns) or UNREADABLE for each row.

        `block` holds the rows' cells by quantity. For dates the integers are provisional: once the whole log is read,
        `since_1970` converts them to true times.
        """
        texts = [with_separators(text) for text in block["time"]]
        if self._dated is None:
            bare_numbers = sum(bool(_COUNT.fullmatch(plain_number(text))) for text in texts)
            self._dated = bare_numbers <= len(texts) / 2
        if self._dated and "date" in block:
            texts = list(map(with_date, block["date"], texts))
        if self._dated:
            tags = list(map(self._date, texts))
        else:
            self._scale = self._scale or self._scale_of(texts)
            unit = Decimal(str(self._scale)) * _SECOND
            tags = [self._count(text, unit) for text in texts]
        if "fraction" in block:
            tags = self._with_fractions(tags, block)
        return tags

    def _date(self, text: str) -> int:
        """Convert a date and time to a provisional tag (ns), or UNREADABLE, and keep track of the tags' resolution.

        The distinct minutes are numbered as they are met. The tag is that number of minutes, plus the time within the
        minute. `since_1970` later replaces the number by the minute's true time.
        """
        if not (match := _SECONDS.fullmatch(text)):
            return UNREADABLE
        before, seconds, decimals, milliseconds, after = match.groups("")
        minute = f"{before}00{after}"
        if minute not in self._minutes:
            if not _is_date(minute):
                return UNREADABLE
            self._minutes[minute] = len(self._minutes)
        digits = decimals or milliseconds
        self.resolution = min(self.resolution, 10.0 ** -len(digits))
        nanoseconds_in_minute = int(seconds + digits[:9].ljust(9, "0"))
        return self._minutes[minute] * _MINUTE + nanoseconds_in_minute

    def _count(self, text: str, unit: Decimal) -> int:
        """Convert a time that is written as a number to nanoseconds, or UNREADABLE. One count is `unit` nanoseconds.

        Ticks of 100 ns from the year 1 or 1601 are moved to count from 1970. The tags' resolution is updated too.
        """
        if not (match := _COUNT.fullmatch(plain_number(text))):
            return UNREADABLE
        tag = round(Decimal(match[0]) * unit)
        if unit == _TICK:
            tag -= next((zero * _SECOND for zero in _TICKS_FROM if tag > zero * _SECOND), 0)
        if abs(tag) > _LATEST:
            return UNREADABLE
        decimals, exponent = match.groups("")
        last_digit = int(exponent or 0) - len(decimals)
        self.resolution = min(self.resolution, 10.0**last_digit * float(unit) / _SECOND)
        return tag

    def _scale_of(self, texts: list[str]) -> float:
        """Infer the seconds in one count of a time column that states no unit, from the size of its numbers."""
        counts = [float(text) for text in map(plain_number, texts) if _COUNT.fullmatch(text)]
        try:
            upper_half = sorted(counts)[len(counts) // 2 :]
            return float(SECONDS_IN[unit_of_counts(upper_half)])
        except StampError as error:
            ticks = max(counts) * _TICK / _SECOND
            is_ticks = any(0 < ticks - zero < _LATEST / _SECOND for zero in _TICKS_FROM)
            way_out = "if it counts ticks, give --unit time=100ns" if is_ticks else "save the times as dates"
            raise InputError(f"{self._table.path}: {error}; {way_out}") from None

    def _with_fractions(self, tags: list[int], block: CellBlock) -> list[int]:
        """Add the fractions of a second, from a column of their own, to some rows' time `tags` (ns).

        `block` holds the rows' cells by quantity. The tags must be whole seconds. A row whose fraction is unreadable,
        or is a second or more, gives UNREADABLE.
        """
        column = self._table.columns["fraction"]
        unit = Decimal(str(column.unit.scale or 1)) * _SECOND
        fractions = [self._count(text, unit) for text in block["fraction"]]
        if column.unit.scale is None and max(fractions) >= _SECOND:
            raise InputError(
                f"{self._table.path}: the column {column.heading!r} has no unit; "
                "give one, as in --unit fraction=us, or the time base, as in --unit fraction=1/16777216"
            )
        if any(tag % _SECOND for tag in tags if tag != UNREADABLE):
            raise InputError(
                f"{self._table.path}: the times have a fraction of a second, and so has the column "
                f"{column.heading!r}; leave that out with --column fraction="
            )
        return [
            tag + fraction if tag != UNREADABLE and 0 <= fraction < _SECOND else UNREADABLE
            for tag, fraction in zip(tags, fractions, strict=True)
        ]

    def since_1970(self, tags: Integers) -> Integers:
        """Convert the provisional tags that `read` gave to nanoseconds since 1970, once the whole log has been read."""
        if not self._dated:
            return tags
        path = self._table.path
        minutes = list(self._minutes)
        try:
            seconds = read_dates(minutes, self._order).seconds
        except UnknownDateOrderError as error:
            raise InputError(f"{path}: {error}; say which, as in --date-order day-first") from None
        except StampError as error:
            raise InputError(f"{path}: {error}") from None
        if re.match(r"\d\d?:", minutes[0]):
            problem = "the times of day have no date"
            raise self._table.header.error(problem, "name its column with --column date=HEADING")
        minute, within = np.divmod(tags, _MINUTE)
        nanoseconds: Integers = seconds[minute] * _SECOND + within
        return nanoseconds


def _is_date(text: str) -> bool:
    """Whether the text is a date, in any order of day and month, that 64 bits of nanoseconds can hold."""
    try:
        return abs(int(read_dates([text], elapsed_only=True).seconds[0])) * _SECOND < _LATEST
    except StampError:
        return False

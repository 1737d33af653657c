"""Time stamps as loggers write them: dates, times of day, and counts of some unit.

One double holds a present-day date only to 0.2 microseconds, so whole seconds and their fraction stay apart.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_FLOOR, Decimal
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

TimeUnit = Literal["s", "ms", "us", "100ns", "ns", "min", "h", "days"]
DateOrder = Literal["day_first", "month_first", "year_first"]

DAY = 86_400
SECONDS_IN: dict[TimeUnit, Decimal] = {
    "s": Decimal(1),
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
    "100ns": Decimal("1e-7"),
    "ns": Decimal("1e-9"),
    "min": Decimal(60),
    "h": Decimal(3600),
    "days": Decimal(DAY),
}
_SPELLINGS: dict[TimeUnit, str] = {
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "\N{GREEK SMALL LETTER MU}s \N{MICRO SIGN}s usec micros microsecond microseconds",
    "100ns": "ticks",
    "ns": "nsec nanos nanosecond nanoseconds",
    "min": "minute minutes",
    "h": "hr hour hours",
    "days": "d day",
}
TIME_UNITS: dict[str, TimeUnit] = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}

_EPOCH_SECONDS = (1e9, 4e9)  # 2001 to 2096
_MOST_PLAIN_SECONDS = 1e11  # more than have passed since the year 1
_DAY_NUMBERS = ((25_569, 90_000), (719_529, 770_000), (2_440_587, 2_490_000))  # spreadsheets, MATLAB, Julian
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_STAMP = re.compile(
    r"""(?:(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/.\ ]+(?:\d{1,2}|[a-z]{3,9})[-/.,\ ]+\d{1,4}|\d{8})(?:[T_:-]|,?\s+))?
    (?P<clock>\d{1,2}:\d\d(?::\d\d)?|(?<=T)\d{6})
    (?P<fraction>[.,]\d+|:\d{3})?
    \s*(?P<half>[AP]M)?
    \s*(?P<zone>(?:UTC|GMT)?[+-](?:[01]\d|\d(?!\d))(?::?[0-5]\d)?|Z|[A-Z]{3,5})?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(
    r"(?:\d{1,4}|[a-z]{3,9})[-/. ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4}|(?:19|20)\d{6}", re.IGNORECASE | re.ASCII
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[ _-]?([0-2]\d)([0-5]\d)(?:([0-5]\d)(?:[.,](\d+)|(\d{3}))?)?(Z?)", re.ASCII
)
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?")


class StampError(ValueError):
    """A time stamp cannot be read. `index` is its position in the list of stamps."""

    def __init__(self, index: int, problem: str) -> None:
        """Keep the message `problem`, and the `index` of the faulty time stamp in the list that was being read."""
        super().__init__(problem)
        self.index = index


class UnknownUnitError(StampError):
    """The unit of a column of times is unclear. The caller adds advice on how the user can state the unit."""


class UnknownDateOrderError(StampError):
    """Some dates could have the day or the month first. The caller adds advice on how the user can say which."""


@dataclass(frozen=True)
class TimeStamps:
    """A series of times, each as whole seconds and a fraction of a second, so that no precision is lost."""

    seconds: NDArray[np.int64]
    """From 1970 for dates, from the first midnight for times of day, and from their own zero for counts."""
    fraction: NDArray[np.float64]
    utc: bool = False
    """Whether the stamps state their offset from UTC, which is then taken off."""

    def since(self, seconds: int, fraction: float = 0.0) -> NDArray[np.float64]:
        """Return each time in seconds after the instant `seconds + fraction`."""
        return (self.seconds - seconds) + (self.fraction - fraction)

    def elapsed(self) -> NDArray[np.float64]:
        """Return each time in seconds after the first."""
        return self.since(self.seconds[0], self.fraction[0])


def unit_of_counts(counts: Sequence[float]) -> TimeUnit:
    """Infer the unit of times that are given as bare numbers.

    The unit is seconds, unless the size of the numbers shows ms, us or ns since 1970. Raises UnknownUnitError if they
    are too large for seconds and fit none of those, or could as well be day numbers.
    """
    first = counts[0]
    if abs(first) >= _MOST_PLAIN_SECONDS:
        for unit in ("ms", "us", "ns"):
            if _EPOCH_SECONDS[0] <= first * float(SECONDS_IN[unit]) < _EPOCH_SECONDS[1]:
                return unit
        raise UnknownUnitError(0, f"the time {first:.12g} has no unit, and is too large for seconds")
    if len(counts) > 1 and any(low <= first < high for low, high in _DAY_NUMBERS):
        span = counts[-1] - first
        if span > 0 and _may_count_days(span, step=float(np.median(np.diff(counts)))):
            raise UnknownUnitError(
                0,
                f"the times could be seconds, and span {span:.6g} s, "
                f"or days as a spreadsheet counts them, and span {span * DAY:.6g} s",
            )
    return "s"


def _may_count_days(span: float, step: float) -> bool:
    """Tell whether times with this total `span` and usual `step` may well count days, and not seconds."""
    if span < 1 or step < 0.9e-3:  # as seconds: under one in all, or well over 1000 rows a second
        return True
    step_in_minutes_if_days = round(step * DAY / 60, 2)
    return step_in_minutes_if_days in (2, 5, 10, 15, 20, 30, 60)  # a logger's usual intervals


def read_counts(counts: Sequence[Decimal], unit: TimeUnit) -> TimeStamps:
    """Convert times that are counts of `unit` to whole seconds and fractions of a second."""
    seconds, fractions = [], []
    for index, count in enumerate(counts):
        exact = count * SECONDS_IN[unit]
        if abs(exact) >= 2**53:
            raise StampError(index, f"{count:.6g} {unit} is too large for a time; check the unit")
        whole = exact.to_integral_value(ROUND_FLOOR)
        seconds.append(int(whole))
        fractions.append(float(exact - whole))
    return TimeStamps(np.array(seconds, np.int64), np.array(fractions))


def with_separators(text: str) -> str:
    """Rewrite a date such as 20240315081030 as 2024-03-15 08:10:30. Any other text is unchanged."""
    if not (match := _COMPACT.fullmatch(text)):
        return text
    year, month, day, hour, minute, second, decimals, milliseconds, zone = match.groups("")
    fraction = f".{decimals or milliseconds}" if decimals or milliseconds else ""
    return f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{fraction}{zone}"


def is_date_or_clock(text: str) -> bool:
    """Tell whether a text has the form of a time of day, with or without a date before it."""
    return _STAMP.fullmatch(with_separators(text)) is not None


def is_date(text: str) -> bool:
    """Tell whether a text is a date with no time of day, in any order of day and month."""
    if not _DATE.fullmatch(text):
        return False
    try:
        _days_since_1970([text], None, elapsed_only=True)
    except StampError:
        return False
    return True


def with_date(day: str, time: str) -> str:
    """Join a date cell and a time-of-day cell into one time stamp.

    A spreadsheet may have added midnight to the date, and the time cell may hold the date already.
    """
    day = re.sub(r"[ T]0?0:00(:00)?$", "", day)
    return time if time.startswith(day) else f"{day} {time}"


def foreign_month(text: str) -> str:
    """Return an error message if the date in `text` names its month in another language than English, or else ""."""
    named = re.search(r"(?:^|\d[-/. ]+)([^\W\d_]{3,10})[-/., ]+\d+[-/., T_]+\d", text)
    if not named or named[1][:3].lower() in _MONTHS:
        return ""
    return f"the month {named[1]!r} in {text!r:.50} is not in English; save the dates with the month as a number"


class _Stamp(NamedTuple):
    """The parts of one time stamp. `date` and `zone` are still text, and are "" if the stamp has none."""

    date: str
    second_of_day: int
    fraction: float
    zone: str


def read_dates(texts: Sequence[str], order: DateOrder | None = None, *, elapsed_only: bool = False) -> TimeStamps:
    """Parse time stamps that are all dates with a time of day, or all times of day alone.

    `order` says whether the day, month or year comes first; with None it is inferred. Raises UnknownDateOrderError if
    several orders fit. `elapsed_only` says that the caller needs only the time between the stamps, so that orders
    which agree on that are no error. Raises StampError for a stamp that cannot be read.
    """
    stamps = [_parse_stamp(index, text) for index, text in enumerate(texts)]
    offsets = {zone: _utc_offset(zone) for zone in {stamp.zone for stamp in stamps}}
    first = stamps[0]
    utc = offsets[first.zone] is not None
    for index, stamp in enumerate(stamps):
        same_clock = offsets[stamp.zone] is not None if utc else stamp.zone == first.zone
        if not same_clock or bool(stamp.date) != bool(first.date):
            raise StampError(
                index, f"{texts[index]!r} differs from {texts[0]!r} in its form or zone; write all the times alike"
            )
    seconds = np.array([stamp.second_of_day for stamp in stamps], np.int64)
    if first.date:
        days = _days_since_1970([stamp.date for stamp in stamps], order, elapsed_only)
    else:
        past_midnight = np.diff(seconds, prepend=seconds[0]) < 3600 - DAY  # the time of day falls by over 23 hours
        days = np.cumsum(past_midnight)
    seconds += DAY * days - np.array([offsets[stamp.zone] or 0 for stamp in stamps])
    return TimeStamps(seconds, np.array([stamp.fraction for stamp in stamps]), utc)


def _parse_stamp(index: int, text: str) -> _Stamp:
    """Split one time stamp into its parts. `index` is its position in the column, for the StampError if that fails."""
    unreadable = f"{text!r:.50} is not a time such as 2021-01-08 13:05:00.25; correct it or delete the row"
    if not (match := _STAMP.fullmatch(with_separators(text))):
        raise StampError(index, foreign_month(text) or unreadable)
    fields = [int(field) for field in re.findall(r"\d\d?", match["clock"])]
    if len(fields) == 2 and not match["date"] and match["fraction"]:
        fields.insert(0, 0)  # a spreadsheet's mm:ss.0
    elif len(fields) == 2 and match["date"] and not match["fraction"]:
        fields.append(0)
    elif len(fields) == 2:
        raise StampError(index, f"{text!r} could be hours and minutes, or minutes and seconds; write hh:mm:ss")
    hour, minute, second = fields
    if second == 60:
        raise StampError(index, f"{text!r} is in a leap second; give the times as elapsed seconds")
    if hour > (12 if match["half"] else 23) or minute > 59 or second > 59:
        raise StampError(index, unreadable)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    fraction = float(f"0.{match['fraction'][1:]}") if match["fraction"] else 0.0
    return _Stamp(match["date"] or "", 3600 * hour + 60 * minute + second, fraction, (match["zone"] or "").upper())


def _utc_offset(zone: str) -> int | None:
    """Return the seconds by which a time zone such as "+01:00" or "Z" is ahead of UTC, or None if that is unknown.

    A name such as CST gives None, because it means different things in different places.
    """
    if match := _OFFSET.search(zone):
        seconds = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        return -seconds if match[1] == "-" else seconds
    return 0 if zone in ("Z", "UTC", "GMT") else None


def _days_since_1970(dates: Sequence[str], order: DateOrder | None, elapsed_only: bool) -> NDArray[np.int64]:
    """Convert date texts to days since 1970, in the given order of day and month, or else the one that fits them all.

    Raises UnknownDateOrderError if several orders fit and give different days. With `elapsed_only`, it is no error
    if two orders merely shift all the dates by the same number of days.
    """
    orders: list[DateOrder] = [order] if order else ["day_first", "month_first", "year_first"]
    if order is None and re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", dates[0]):
        orders = ["day_first"]
    readings: dict[DateOrder, dict[str, int]] = {candidate: {} for candidate in orders}
    for text in dict.fromkeys(dates):
        for candidate in list(readings):
            try:
                readings[candidate][text] = (_parse_date(text, candidate) - date(1970, 1, 1)).days
            except ValueError:
                del readings[candidate]
        if not readings:
            how = f"with the {order.replace('_', ' ')}" if order else "in the order of the others"
            raise StampError(
                dates.index(text), foreign_month(f"{text} 0:00") or f"{text!r} is not a date {how}; correct it"
            )
    chosen, *others = readings.values()
    for other in others:
        shifts = {other[text] - chosen[text] for text in chosen}
        order_matters = len(shifts) > 1 if elapsed_only else shifts != {0}
        if order_matters:
            choices = " or the ".join(candidate.replace("_", " ") for candidate in readings)
            raise UnknownDateOrderError(0, f"the date {dates[0]!r} could have the {choices}")
    return np.array([chosen[text] for text in dates], np.int64)


def _parse_date(text: str, order: DateOrder) -> date:
    """Parse a date. A month's name, or a leading year of four digits, overrules `order`."""
    fields = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\w+", text.lower())
    if fields[0].isalpha():
        month, day, year = fields
    elif len(fields[0]) == 4 or (order == "year_first" and len(fields[2]) <= 2):
        year, month, day = fields
    elif order == "day_first" or fields[1].isalpha():
        day, month, year = fields
    elif order == "month_first":
        month, day, year = fields
    else:
        raise ValueError(f"{text} does not begin with its year")
    century = 2000 if len(year) <= 2 else 0
    month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(century + int(year), month_number, int(day))

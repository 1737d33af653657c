"""The trajectory test, in which frequency and magnitude follow a table in the user's file."""

import datetime
import hashlib
import math
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from campaign.formats.headings import parse_unit
from campaign.formats.time_stamps import TIME_UNITS, DateOrder, TimeUnit, is_date_or_clock
from campaign.keys import Keys, Positive, choose, one_of, to_number
from campaign.quantities import Floats
from campaign.signals.fundamentals import Recorded
from campaign.signals.waveforms import Signal
from campaign.standard.kind import Kind, Point, Scenario, reports_before
from campaign.standard.rules import Limits, Rules

_ORDERS = {"dmy": "day_first", "mdy": "month_first", "ymd": "year_first"}


def _column(name: object) -> str | int:
    """Validate how a spec names a column of a file: by its heading, which is normalized, or by its number from 1."""
    if isinstance(name, str):
        return unicodedata.normalize("NFKC", name).strip()  # as the file's headings are
    if type(name) is not int or name < 1:
        raise ValueError(f"give the column's heading, or its number from 1, not {name!r:.60}")
    return name


_Column = Annotated[str | int, BeforeValidator(_column)]


def _frequency_unit(text: str) -> str:
    """Return the text unchanged if it names a unit of frequency, and otherwise raise an error."""
    parse_unit("frequency", text)
    return text


def _parse_start(value: object) -> float | str:
    """Validate the key `start`, and return a date or a time of day as text, or else seconds from the first row."""
    text = value.isoformat() if isinstance(value, datetime.datetime | datetime.time) else str(value).strip()
    if is_date_or_clock(text):
        return text
    with suppress(ValueError):
        if 0 <= (seconds := to_number(value)) < math.inf:
            return seconds
    raise ValueError(f'give seconds from the first row, or a date such as "2024-03-15 08:10:00"; got {value!r:.60}')


class Columns(Keys):
    """Where each quantity stands in the file."""

    time: _Column | None = None
    frequency: _Column | None = None
    magnitude: _Column | None = None
    date: _Column | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, given: object) -> dict[str, object]:
        if not isinstance(given, Mapping):
            raise ValueError('give a table such as {time = "Stamp", frequency = 2}')
        return {choose(quantity, list(cls.model_fields), {}): name for quantity, name in given.items()}


class Trajectory(Kind):
    """Frequency and magnitude follow a table, such as a recorded grid event. No limits unless you give some."""

    name = "trajectory"
    traced = True
    internal_keys = ("table",)

    file: str
    """CSV with the columns time (s, or dates), frequency (Hz) and, if wanted, magnitude (p.u.)."""
    # The next keys only say how to read the file, so they are no part of the stored settings.
    columns: Columns | None = Field(None, exclude=True)
    """The heading or number of time, frequency, magnitude or date, as in {time = "Stamp", frequency = 2}."""
    time_unit: Annotated[TimeUnit, one_of(*get_args(TimeUnit), **TIME_UNITS)] | None = Field(None, exclude=True)
    """The unit of times that are numbers: s, ms, us, 100ns, ns, min, h or days. It overrules the file's."""
    date_order: Annotated[DateOrder, one_of(*get_args(DateOrder), **_ORDERS)] | None = Field(None, exclude=True)
    """day_first, month_first or year_first, for dates such as 01/02/21."""
    frequency_unit: Annotated[str, AfterValidator(_frequency_unit)] | None = Field(None, exclude=True)
    """Hz, mHz or rad/s; add ",deviation" for the difference from the nominal frequency. It overrules the file's."""
    start: Annotated[float | str, BeforeValidator(_parse_start)] | None = Field(None, exclude=True)
    """Where to begin: seconds from the file's first row, or a date such as "2024-03-15 08:10:00"."""
    rated: Positive | None = Field(None, exclude=True)
    """The value of 1 p.u. in the magnitude column, for a file in volts."""
    table: bytes = Field(b"", exclude=True, repr=False)
    """The file's three columns as doubles, with time from 0. The spec reader fills it in."""

    def recorded_table(self) -> bytes:
        return self.table

    def table_hash(self) -> str:
        return self.file

    def with_table(self, table: bytes) -> Self:
        return self.model_copy(update={"table": table})

    @property
    def _columns(self) -> Floats:
        """The trajectory's time (s), frequency (Hz) and magnitude (p.u.), as an array of shape (3, rows)."""
        return np.frombuffer(self.table, "<f8").reshape(3, -1)

    def settings(self) -> dict[str, Any]:
        """Return the keys that the results depend on, with the file given by a hash of its numbers, not its name."""
        return super().settings() | {"file": hashlib.sha256(self.table).hexdigest()}

    def limits(self, rules: Rules) -> Limits:
        return {}

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        time, frequency, magnitude = self._columns
        course = Recorded(time, frequency - rules.nominal_frequency, magnitude)
        reports = reports_before(min(time[-1], self.duration or np.inf), rules)
        return Scenario([Signal(rules.nominal_frequency, course)], reports)

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        _, frequency, _ = self._columns
        return float(frequency.max())

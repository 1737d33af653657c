"""What a user can say about a file of reports: which column is which, and in what units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

from campaign.errors import InputError, suggest
from campaign.formats.headings import MEASURED, parse_unit
from campaign.formats.time_stamps import DateOrder
from campaign.formats.units import PARTS, SCALES, ColumnUnit

TRUE = tuple(f"true_{quantity}" for quantity in MEASURED)
COLUMNS = ("time", "date", "fraction", *MEASURED, *PARTS, *TRUE, "status", "valid")
NUMBERS = (*MEASURED, *PARTS, *TRUE)
"""The columns that hold a report's values."""

UNDECIDED = "NUMBER"
"""Stands for a column in advice, where only the user can tell which it is."""

_TIME_BASE = re.compile(r"1/([1-9]\d{0,11})")


@dataclass(frozen=True)
class ReplyChoices:
    """What the user has said on the command line about reading a device's reports: columns, units, channel, dates."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading, or the number from 1, of any of COLUMNS. "" leaves it out."""
    units: Mapping[str, ColumnUnit] = field(default_factory=dict)
    """The units that the user gave, which overrule the file's."""
    channel: str | None = None
    """Words in the headings of one phasor, or its number from 1."""
    date_order: DateOrder | None = None


NO_CHOICES = ReplyChoices()


def column_options(names: Mapping[str, str | int]) -> str:
    """Write the options that name these columns, as a shell takes them."""
    options = []
    for quantity, name in names.items():
        is_word = isinstance(name, int) or name in ("", UNDECIDED)
        options.append(f"--column {quantity}={name}" if is_word else f'--column {quantity}="{name}"')
    return " ".join(options)


def parse_choices(
    columns: Sequence[str] = (), units: Sequence[str] = (), channel: str | None = None, date_order: str | None = None
) -> ReplyChoices:
    """Parse the values of `--column`, `--unit`, `--channel` and `--date-order`."""
    orders: dict[str, DateOrder] = {order.replace("_", "-"): order for order in get_args(DateOrder)}
    order = (date_order or "").lower().replace("_", "-")
    if order and order not in orders:
        raise InputError(f"--date-order {date_order} is not known; {suggest(order, orders)}")
    named = _pairs("--column", columns, COLUMNS, 'angle="V1 Ang"')
    stated = _pairs("--unit", units, (*SCALES, *TRUE), "angle=deg")
    parsed = {quantity: _parse_unit(quantity, text) for quantity, text in stated.items()}
    return ReplyChoices(named, parsed, channel, orders.get(order))


def _pairs(option: str, texts: Sequence[str], known: Sequence[str], example: str) -> dict[str, str]:
    """Parse the QUANTITY=VALUE arguments of a command-line option into a dict. Raises InputError for a bad one.

    `known` lists the quantities that are allowed, and `example` is shown in the error message.
    """
    pairs: dict[str, str] = {}
    for text in texts:
        quantity, equals, value = text.partition("=")
        quantity, value = quantity.strip().lower(), value.strip().strip('"')
        if not equals:
            raise InputError(f"{option} {text} has no =; write it as in {option} {example}")
        if quantity not in known:
            raise InputError(f"{option} {text}: there is no quantity {quantity!r}; {suggest(quantity, known)}")
        if pairs.setdefault(quantity, value) != value:
            raise InputError(f"{option} gives {quantity} twice, as {pairs[quantity]!r} and {value!r}; keep one")
    return pairs


def _parse_unit(quantity: str, text: str) -> ColumnUnit:
    """Parse the unit in `--unit QUANTITY=TEXT`. A fraction of a second may also give a time base, as 1/16777216."""
    if quantity == "fraction" and (base := _TIME_BASE.fullmatch(text)):
        return ColumnUnit(1 / int(base[1]))
    try:
        return parse_unit(quantity, text)
    except ValueError as error:
        raise InputError(f"--unit {quantity}={text}: {error}") from None

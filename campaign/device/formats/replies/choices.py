"""What a user can say about a file of reports: which column is which, and in what units."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

from campaign.errors import InputError, suggest
from campaign.formats.time_stamps import SECONDS_IN, TIME_UNITS, DateOrder

MEASURED = ("magnitude", "angle", "frequency", "rocof")
TRUE = tuple(f"true_{quantity}" for quantity in MEASURED)
COLUMNS = ("time", "date", "fraction", *MEASURED, *TRUE, "status", "valid")

_TIME = {word: float(SECONDS_IN[unit]) for word, unit in TIME_UNITS.items() if unit in ("s", "ms", "us", "ns")}
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 1.0)
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}"), math.pi / 180)
SCALES: Mapping[str, Mapping[str, float]] = {
    "time": _TIME,
    "fraction": _TIME,
    "magnitude": {"pu": 1, "%": 0.01, "v": 1, "volts": 1, "kv": 1e3, "mv": 1e-3, "a": 1, "ka": 1e3, "ma": 1e-3},
    "angle": _RADIANS | _DEGREES | {"mrad": 1e-3, "crad": 1e-2},
    "frequency": {"hz": 1, "mhz": 1e-3, "rad/s": 1 / math.tau},
    "rocof": {"hz/s": 1, "mhz/s": 1e-3},
}
_QUALIFIERS = {"magnitude": ("rms", "peak", "pk"), "frequency": ("absolute", "deviation", "dev", "delta")}
_TIME_BASE = re.compile(r"1/([1-9]\d{0,11})")


def words_of(text: str) -> list[str]:
    """The words of a heading or a unit, in which "Hz/s", "hz_per_s" and "Hz/sec" are the same."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text).lower().replace("p.u", "pu")
    text = re.sub(r"(hz|rad)(?: ?/ ?|[ _]per[ _]|_)s(?:ec(?:ond)?)?\b", r"\1/s", text)
    text = re.sub(r"d[ _]?f[ /_]*dt", "dfdt", text)
    text = re.sub(r"(?<![a-z])(k?[va])(rms|pk|peak)\b", r"\1 \2", text)
    return re.findall(r"[^\W_]+(?:/s\b)?|[%\N{DEGREE SIGN}]", text)


def unit_words(quantity: str) -> list[str]:
    quantity = quantity.removeprefix("true_")
    return [*SCALES.get(quantity, ()), *_QUALIFIERS.get(quantity, ())]


@dataclass(frozen=True)
class Unit:
    scale: float | None = None
    """To seconds, radians, Hz, Hz/s, and volts, amperes or p.u. None if it is not stated."""
    peak: bool = False
    deviation: bool = False
    """From the nominal frequency."""


def unit_from(quantity: str, words: Sequence[str]) -> Unit:
    """Of the words that give a scale, the last one counts: "Phase A Magnitude kV" is not in amperes."""
    scales = SCALES.get(quantity.removeprefix("true_"), {})
    return Unit(
        scale=next((scales[word] for word in reversed(words) if word in scales), None),
        peak=quantity.endswith("magnitude") and not {"peak", "pk"}.isdisjoint(words),
        deviation=quantity.endswith("frequency") and not {"deviation", "dev", "delta"}.isdisjoint(words),
    )


@dataclass(frozen=True)
class ReplyChoices:
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading, or the number from 1, of any of COLUMNS. "" leaves it out."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    """They overrule the file's."""
    channel: str | None = None
    """Words in the headings of one phasor, or its number from 1."""
    date_order: DateOrder | None = None


NO_CHOICES = ReplyChoices()


def parse_choices(
    columns: Sequence[str] = (), units: Sequence[str] = (), channel: str | None = None, date_order: str | None = None
) -> ReplyChoices:
    """From the values of `--column angle="V1 Ang"`, `--unit magnitude=kV,peak`, `--channel` and `--date-order`."""
    orders: dict[str, DateOrder] = {order.replace("_", "-"): order for order in get_args(DateOrder)}
    order = (date_order or "").lower().replace("_", "-")
    if order and order not in orders:
        raise InputError(f"--date-order {date_order} is not known; {suggest(order, orders)}")
    named = _pairs("--column", columns, COLUMNS, 'angle="V1 Ang"')
    stated = _pairs("--unit", units, (*SCALES, *TRUE), "angle=deg")
    parsed = {quantity: _parse_unit(quantity, text) for quantity, text in stated.items()}
    return ReplyChoices(named, parsed, channel, orders.get(order))


def _pairs(option: str, texts: Sequence[str], known: Sequence[str], example: str) -> dict[str, str]:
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


def _parse_unit(quantity: str, text: str) -> Unit:
    if quantity == "fraction" and (base := _TIME_BASE.fullmatch(text)):
        return Unit(1 / int(base[1]))
    words, known = words_of(text) or [""], unit_words(quantity)
    for word in words:
        if word not in known:
            raise InputError(f"--unit {quantity}={text}: {word!r} is no unit of it; {suggest(word, known)}")
    if sum(word in SCALES[quantity.removeprefix("true_")] for word in words) > 1:
        raise InputError(f"--unit {quantity}={text} gives two units; keep one")
    return unit_from(quantity, words)

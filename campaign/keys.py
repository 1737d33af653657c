"""The types that spec keys are declared with. One declaration serves validation, help and the manual."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from campaign.errors import suggest

T = TypeVar("T")

MAX_AXIS_VALUES = 100_000


class Keys(BaseModel):
    """The base of the classes that declare a spec's tables. Each field is a key, and its docstring is the help."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    internal_keys: ClassVar[tuple[str, ...]] = ()
    """The fields that the spec's reader fills in, and that a user cannot write."""


def plain(word: str) -> str:
    """Normalise a name for comparison: lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", word.strip().lower())


def to_number(value: Any) -> float:
    """Parse a number, quoted or not. A decimal comma is accepted where it cannot be a thousands separator."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
            whole, fraction = text.replace(",", ""), text.replace(",", ".")
            raise ValueError(f"{value!r} could mean {whole} or {fraction}; write the one you mean, unquoted")
        value = text.replace(",", ".")
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"expected one number, got {value!r:.60}")
    try:
        number = float(value)
    except (ValueError, OverflowError):
        raise ValueError(f"expected a number with no unit, got {value!r:.60}") from None
    if math.isnan(number):
        raise ValueError("expected a number, got nan")
    return number + 0.0  # -0.0 and 0.0 are one value


def _to_whole(value: Any) -> int:
    """Parse a whole number from an int, a float or a text. Raise ValueError if it has a fraction or is no number."""
    if type(value) is int:
        return value
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    number = to_number(value)
    if not number.is_integer():
        raise ValueError(f"expected a whole number, got {value!r}")
    return int(number)


def _expand_range(table: Mapping[str, Any]) -> list[float]:
    """List the values of a range that a spec gives as start, stop and either step or count.

    Both ends are included, so the last step may be short. Steps are added as decimals, so that 0.1 + 0.2 gives 0.3.
    """
    given = {plain(str(key)): value for key, value in table.items()}
    if set(given) - {"scale"} == {"start", "stop", "count"}:
        return _expand_counted_range(given)
    if set(given) != {"start", "stop", "step"}:
        forms = 'the keys start, stop and step; or start, stop, count and scale = "log"'
        raise ValueError(f"a range has {forms}; got {', '.join(given)}")
    start, stop, step = (Decimal(repr(to_number(given[key]))) for key in ("start", "stop", "step"))
    if not all(end.is_finite() for end in (start, stop, step)) or step == 0 or (stop - start) / step < 0:
        raise ValueError(f"steps of {step} do not lead from {start} to {stop}; correct the range")
    steps = math.ceil((stop - start) / step - Decimal("1e-6"))
    if steps >= MAX_AXIS_VALUES:
        raise ValueError(f"the range has more than {MAX_AXIS_VALUES:,} values; use a larger step")
    number_type = int if all(type(value) is int for value in given.values()) else float
    values = [number_type(start + index * step) for index in range(steps)]
    return [*values, number_type(stop)]


def _expand_counted_range(given: Mapping[str, Any]) -> list[float]:
    """List `count` values from `start` to `stop`, evenly spaced on a linear or a log `scale`.

    Those four are the keys of `given`. If both ends are ints, so is each whole value, for spec keys that need an int.
    """
    start, stop = to_number(given["start"]), to_number(given["stop"])
    count = _to_whole(given["count"])
    is_log = choose(given.get("scale", "linear"), ("linear", "log"), {"logarithmic": "log"}) == "log"
    if not 2 <= count <= MAX_AXIS_VALUES:
        raise ValueError(f"a range's count goes from 2 to {MAX_AXIS_VALUES:,}, got {count}")
    if not math.isfinite(start * stop) or (is_log and start * stop <= 0):
        raise ValueError(
            f"no such range leads from {start:g} to {stop:g}; its ends must be finite, and on a log scale "
            "on one side of 0"
        )
    shares = [index / (count - 1) for index in range(count)]
    if is_log:
        values = [start * (stop / start) ** share for share in shares]
    else:
        values = [start + (stop - start) * share for share in shares]
    rounded = [float(f"{value:.12g}") for value in values]
    has_whole_ends = type(given["start"]) is int and type(given["stop"]) is int
    return [int(value) if has_whole_ends and value.is_integer() else value for value in rounded]


def is_range(value: Any) -> bool:
    """Tell whether a value in a spec is meant as a range: a table with a start, a stop or a step."""
    return isinstance(value, Mapping) and any(plain(str(key)) in ("start", "stop", "step") for key in value)


def axis_values(value: Any) -> list[Any]:
    """Expand a value, a range or a list of both into a list of values."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    values: list[Any] = []
    items: Sequence[Any] = value if isinstance(value, list | tuple | range) else [value]
    for item in items:
        values.extend(_expand_range(item) if is_range(item) else [item])
        if len(values) > MAX_AXIS_VALUES:
            raise ValueError(f"the axis has more than {MAX_AXIS_VALUES:,} values; use fewer")
    if not values:
        raise ValueError("the list is empty; give a value or leave the key out")
    return values


def choose(value: Any, names: Sequence[str], aliases: Mapping[str, str]) -> str:
    """Return the one of `names` that `value` spells, directly or by an alias, in any letter case.

    Raise ValueError, with a suggestion, if it spells none.
    """
    known = {plain(name): name for name in names} | dict(aliases)
    word = plain(str(value))
    if word not in known:
        raise ValueError(f"unknown value {value!r:.60}; {suggest(word, names)}")
    return known[word]


def one_of(*names: str, **aliases: str) -> BeforeValidator:
    """Make a pydantic validator for a key that takes one of `names`. Each keyword is an alias for a name."""
    return BeforeValidator(lambda value: choose(value, names, aliases))


AXIS = BeforeValidator(axis_values)
Axis = Annotated[tuple[T, ...], AXIS]
"""A key that takes a value, a range, or a list of both. The default () stands for a key left out."""

NumberOrInfinity = Annotated[float, BeforeValidator(to_number)]
"""A number that may be infinite."""
Number = Annotated[float, Field(ge=-1e9, le=1e9), BeforeValidator(to_number)]
Positive = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(to_number)]
NonNegative = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(to_number)]
Whole = Annotated[int, BeforeValidator(_to_whole)]

"""Finding the columns of a file of reports, and their units, by the user's choices or by their headings."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from campaign.device.formats.replies.choices import COLUMNS, TRUE, ReplyChoices
from campaign.errors import InputError
from campaign.formats.headings import MEASURED, quantity_of, words_of
from campaign.formats.units import SCALES, ColumnUnit, unit_from, unit_words
from campaign.quantities import Floats

_NO_UNITS = {"", "in", "utc", "gmt", "local", "epoch", "unix", "iso", "since", "1970", "8601"}
_PHASOR = ("magnitude", "angle")


@dataclass(frozen=True)
class ReportColumn:
    position: int
    heading: str
    unit: ColumnUnit


def column_error(path: Path, headings: Sequence[str], problem: str, way_out: str) -> InputError:
    listed = ", ".join(f"{number} {heading!r:.50}" for number, heading in enumerate(headings[:60], 1))
    return InputError(f"{path}: {problem}; {way_out}. Its columns are {listed}")


def find_columns(
    path: Path, headings: Sequence[str], choices: ReplyChoices, units: Sequence[str] = ()
) -> dict[str, ReportColumn]:
    """The time and at least one measured quantity. `units` is the row under the headings, if it gives units."""
    positions = {quantity: _named(path, headings, name) for quantity, name in choices.columns.items() if name}
    meanings = {k: quantity_of(words_of(heading)) for k, heading in enumerate(headings) if k not in positions.values()}
    for quantity in COLUMNS:
        found = [k for k, meaning in meanings.items() if meaning == quantity]
        if found and quantity not in choices.columns:
            positions[quantity] = _choose(path, headings, quantity, found, choices.channel)
    if "time" not in positions and "date" in positions:
        positions["time"] = positions.pop("date")

    for quantity in MEASURED:
        unknown = [headings[k].lower() for k, meaning in meanings.items() if meaning is None]
        if quantity not in {*positions, *choices.columns} and (near := get_close_matches(quantity, unknown, 1, 0.8)):
            way_out = f'say so with --column {quantity}="{near[0]}", or leave it out with --column {quantity}='
            raise column_error(path, headings, f"{near[0]!r} may be the {quantity}", way_out)
    for needed in (("time",), MEASURED):
        if positions.keys().isdisjoint(needed):
            way_out = f"name it by its heading or its number, as in --column {needed[0]}=2"
            raise column_error(path, headings, f"no column is known to hold the {' or '.join(needed)}", way_out)
    for quantity, k in positions.items():
        if twice := [other for other in positions if other != quantity and positions[other] == k]:
            raise column_error(path, headings, f"column {k + 1} is both {quantity} and {twice[0]}", "correct --column")
    return {
        quantity: ReportColumn(k, headings[k], _unit(path, quantity, headings[k], "".join(units[k : k + 1]), choices))
        for quantity, k in positions.items()
    }


def _named(path: Path, headings: Sequence[str], name: str) -> int:
    found = [k for k, heading in enumerate(headings) if heading == name]
    found = found or [k for k, heading in enumerate(headings) if words_of(heading) == words_of(name)]
    found = found or [k for k in range(len(headings)) if str(k + 1) == name]
    if len(found) != 1:
        problem = f"{'several columns are' if found else 'no column is'} called {name!r}"
        raise column_error(path, headings, problem, "give --column a heading or a number")
    return found[0]


def _choose(path: Path, headings: Sequence[str], quantity: str, found: list[int], channel: str | None) -> int:
    if channel and (len(found) > 1 or quantity in _PHASOR):
        wanted = f" {' '.join(words_of(channel))} "
        matching = [k for k in found if wanted in f" {' '.join(words_of(headings[k]))} "]
        if channel.isdecimal() and quantity in _PHASOR:
            matching = [k for number, k in enumerate(found, 1) if str(number) == channel]
        if not matching and quantity in _PHASOR:
            way_out = f"give --channel words of its heading, or use --column {quantity}={found[0] + 1}"
            raise column_error(path, headings, f"no {quantity} belongs to the channel {channel!r}", way_out)
        found = matching or found
    if quantity == "time":  # in a replayed trial, `time` is that of the samples
        found = [k for k in found if headings[k] == "report_time"] or found
    if len(found) > 1:
        first, second = (headings[k] for k in found[:2])
        name = found[0] + 1 if first == second else f'"{first}"'
        way_out = f"choose one, as in --column {quantity}={name}"
        if quantity in _PHASOR:
            way_out += ", or a phasor with --channel"
        raise column_error(path, headings, f"{first!r} and {second!r} could both be the {quantity}", way_out)
    return found[0]


def _unit(path: Path, quantity: str, heading: str, below: str, choices: ReplyChoices) -> ColumnUnit:
    if quantity not in (*SCALES, *TRUE):
        return ColumnUnit()
    in_heading, in_row = unit_from(quantity, words_of(heading)), unit_from(quantity, words_of(below))
    stated = unit_from(quantity, words_of(f"{heading} {below}"))
    if chosen := choices.units.get(quantity):
        return replace(chosen, scale=chosen.scale or stated.scale)
    way_out = f"give the unit with --unit {quantity}=UNIT"
    if in_heading.scale and in_row.scale and in_heading.scale != in_row.scale and "a" not in words_of(heading):
        raise InputError(f"{path}: the unit {below!r} contradicts the heading {heading!r}; {way_out}")
    for text in (*re.findall(r"[(\[]([^()\[\]]*)[)\]]$", heading), below):
        is_date_format = quantity == "time" and re.search(r"(?i)yy|hh", text)
        if not is_date_format and not set(words_of(text)) <= {*unit_words(quantity), *_NO_UNITS}:
            raise InputError(f"{path}: {text!r} is not a known unit of the column {heading!r}; {way_out}")
    return replace(stated, scale=1.0) if quantity == "time" and "soc" in words_of(heading) else stated


def in_plain_units(
    path: Path, columns: Mapping[str, ReportColumn], values: Mapping[str, Floats], nominal_frequency: float | None
) -> dict[str, Floats]:
    """Convert to RMS, radians, Hz and Hz/s. A true value with no unit has that of the measured one."""
    plain = {}
    for quantity, numbers in values.items():
        unit = columns[quantity].unit
        if unit == ColumnUnit():
            unit = columns.get(quantity.removeprefix("true_"), columns[quantity]).unit
        plain[quantity] = numbers * (unit.scale or 1.0)
        if unit.peak:
            plain[quantity] /= math.sqrt(2)
        if unit.deviation:
            if nominal_frequency is None:
                raise InputError(f"{path} gives the frequency as a deviation; give the nominal frequency too")
            plain[quantity] += nominal_frequency
    return plain

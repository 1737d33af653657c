"""Finding the columns of a file of reports, and their units, by the user's choices or by their headings."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from campaign.device.formats.replies.choices import COLUMNS, ReplyChoices
from campaign.device.formats.replies.one_pmu import ColumnDoubtError, of_one_pmu
from campaign.errors import InputError
from campaign.formats.headings import MEASURED, holds_another_quantity, quantity_of, words_of
from campaign.formats.units import PARTS, SCALES, ColumnUnit, measured_as, unit_from, unit_text, unit_words
from campaign.quantities import Floats

_NO_UNITS = {"", "in", "utc", "gmt", "local", "epoch", "unix", "iso", "since", "1970", "8601"}
_POLAR = ("magnitude", "angle")
_WHOLE_PHASOR = "name both the real and the imaginary part, or else the magnitude and the angle"
_DEFAULT_UNITS = {"angle": "rad", "frequency": "Hz", "rocof": "Hz/s"}
_MOST_LISTED = 8


@dataclass(frozen=True)
class ReportColumn:
    position: int
    heading: str
    unit: ColumnUnit


def column_error(path: Path, headings: Sequence[str], problem: str, way_out: str) -> InputError:
    listed = ", ".join(f"{number} {heading!r:.50}" for number, heading in enumerate(headings[:60], 1))
    return InputError(f"{path}: {problem}; {way_out}. Its columns are {listed}")


def find_columns(
    path: Path, headings: Sequence[str], choices: ReplyChoices, units: Sequence[str] = (), values: Sequence[Floats] = ()
) -> dict[str, ReportColumn]:
    """Find the time and at least one measured quantity, all of one PMU.

    `units` is the row under the headings, if it gives units. `values` are each column's first few numbers.
    """
    positions = {quantity: _named(path, headings, name) for quantity, name in choices.columns.items() if name}
    meanings = {k: quantity_of(words_of(heading)) for k, heading in enumerate(headings)}
    candidates = {
        quantity: [k for k, meaning in meanings.items() if meaning == quantity and k not in positions.values()]
        for quantity in COLUMNS
        if quantity not in choices.columns
    }
    present = {*positions, *(quantity for quantity, found in candidates.items() if found)}
    is_rectangular = present >= set(PARTS) and (not present >= set(_POLAR) or not positions.keys().isdisjoint(PARTS))
    for quantity in _POLAR if is_rectangular else PARTS:
        if quantity in positions:
            raise column_error(path, headings, f"--column {quantity} gives half a phasor", _WHOLE_PHASOR)
        unused = candidates.pop(quantity, [])
        meanings |= dict.fromkeys(() if is_rectangular else unused)  # "IM" alone is no imaginary part
    try:
        positions = of_one_pmu(headings, positions, candidates, choices.channel)
    except ColumnDoubtError as doubt:
        raise column_error(path, headings, *doubt.args) from None
    if "time" not in positions and "date" in positions:
        positions["time"] = positions.pop("date")
    if "time" not in positions:
        free = [k + 1 for k in range(len(headings)) if k not in positions.values()]
        way_out = f"name it by its heading or its number, as in --column time={min(free, default=1)}"
        raise column_error(path, headings, "no column is known to hold the time", way_out)

    unread = [k for k, meaning in meanings.items() if not (meaning or k in positions.values())]
    unread = [k for k in unread if not holds_another_quantity(headings[k]) and np.isfinite(values[k]).any()]
    given = {*positions, *choices.columns, *(_POLAR if is_rectangular else ())}
    is_replay = headings[positions["time"]] == "report_time"
    if unread and not is_replay and (missing := [quantity for quantity in MEASURED if quantity not in given]):
        listed = " and ".join(f"{k + 1} {headings[k]!r:.50}".removesuffix(" ''") for k in unread[:_MOST_LISTED])
        problem = f"it gives no {' or '.join(missing)}, while the column{'s' * (len(unread) > 1)} {listed} went unread"
        options = _likely_options(missing, {k: (headings[k], values[k]) for k in unread})
        raise column_error(path, headings, problem, f"name each, or leave it empty if there is none, as in {options}")
    if positions.keys().isdisjoint((*MEASURED, *PARTS)):
        problem = f"no column is known to hold the {' or '.join(MEASURED)}"
        raise column_error(path, headings, problem, "name one by its heading or its number with --column")
    for quantity, k in positions.items():
        if twice := [other for other in positions if other != quantity and positions[other] == k]:
            raise column_error(path, headings, f"column {k + 1} is both {quantity} and {twice[0]}", "correct --column")
    return {
        quantity: ReportColumn(k, headings[k], _unit(path, quantity, headings[k], "".join(units[k : k + 1]), choices))
        for quantity, k in sorted(positions.items(), key=lambda pair: COLUMNS.index(pair[0]))
    }


def _likely_options(missing: Sequence[str], unread: Mapping[int, tuple[str, Floats]]) -> str:
    """Propose an unread column for each missing quantity: by a misspelt heading, or else by its values."""
    likely: dict[str, int] = {}
    for k, (heading, values) in unread.items():
        typical, spread = np.nanmedian(values), np.nanmax(values) - np.nanmin(values)
        by_values = {
            "frequency": any(abs(typical - nominal) < 6 for nominal in (50, 60)) and spread < 12,
            "magnitude": typical > 0 and spread < 0.5 * typical,
            "angle": np.nanmax(np.abs(values)) <= 360 and spread > 0,
        }
        guesses = [*get_close_matches(heading.lower(), missing, 1, 0.8), *filter(by_values.get, by_values)]
        if quantity := next((guess for guess in guesses if guess in missing and guess not in likely), None):
            likely[quantity] = k + 1
    return " ".join(f"--column {quantity}={likely.get(quantity, '')}" for quantity in missing)


def reading_of(columns: Mapping[str, ReportColumn]) -> str:
    """Say which column each quantity was taken from, and in which unit."""
    parts = []
    for quantity, column in columns.items():
        unit = unit_text(quantity, column.unit) or _DEFAULT_UNITS.get(measured_as(quantity), "")
        name = repr(column.heading) if column.heading else f"column {column.position + 1}"
        parts.append(f"{quantity} from {name}" + (f" in {unit}" if unit else ""))
    return ", ".join(parts)


def _named(path: Path, headings: Sequence[str], name: str) -> int:
    found = [k for k, heading in enumerate(headings) if heading == name]
    found = found or [k for k, heading in enumerate(headings) if words_of(heading) == words_of(name)]
    found = found or [k for k in range(len(headings)) if str(k + 1) == name]
    if len(found) != 1:
        problem = f"{'several columns are' if found else 'no column is'} called {name!r}"
        raise column_error(path, headings, problem, "give --column a heading or a number")
    return found[0]


def _unit(path: Path, quantity: str, heading: str, below: str, choices: ReplyChoices) -> ColumnUnit:
    if measured_as(quantity) not in SCALES:
        return ColumnUnit()
    in_heading, in_row = unit_from(quantity, words_of(heading)), unit_from(quantity, words_of(below))
    stated = unit_from(quantity, words_of(f"{heading} {below}"))
    if chosen := choices.units.get("magnitude" if quantity in PARTS else quantity):
        return replace(chosen, scale=chosen.scale or stated.scale)
    name = "magnitude" if quantity in PARTS else quantity
    way_out = f"give the unit with --unit {name}=UNIT, one of {', '.join(unit_words(quantity)[:12])}"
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
    if plain.keys() >= set(PARTS):
        real, imaginary = map(plain.get, PARTS)
        assert real is not None and imaginary is not None
        plain |= {"magnitude": np.hypot(real, imaginary), "angle": np.arctan2(imaginary, real)}
    return {quantity: numbers for quantity, numbers in plain.items() if quantity not in PARTS}

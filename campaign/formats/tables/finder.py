"""Finding the column of each quantity: by the user's names, by the headings, and for dates and times by the values."""

from collections.abc import Mapping

from campaign.errors import suggest
from campaign.formats.headings import (
    holds_another_quantity,
    mentions,
    numbered_quantity_of,
    quantity_of,
    words_of,
)
from campaign.formats.tables.column_units import Column, column_at
from campaign.formats.tables.contents import holds, is_clock
from campaign.formats.tables.header import Header
from campaign.formats.tables.one_pmu import of_one_pmu
from campaign.formats.tables.request import ColumnRequest
from campaign.formats.time_stamps import is_date, is_date_or_clock
from campaign.formats.units import PARTS

_POLAR = ("magnitude", "angle")


def find_columns(header: Header, request: ColumnRequest) -> dict[str, Column]:
    """Return the column of each requested quantity that a table has, all from the same PMU.

    Raises InputError if the choice is ambiguous.

    `request` lists the quantities, and any columns that the user has named for them.
    """
    named = {}
    for quantity, name in request.named.items():
        if name:
            named[quantity] = _position_of_named(header, request, quantity, name)
    candidates = _candidates(header, request, taken=set(named.values()))
    _keep_one_form_of_phasor(header, request, named, candidates)
    _find_times_by_values(header, request, named, candidates)
    dates = candidates.pop("date", [])
    positions = of_one_pmu(header, request, named, candidates)
    _add_date(header, request, positions, dates)

    columns: dict[str, Column] = {}
    for quantity in sorted(positions, key=request.quantities.index):
        for other, column in columns.items():
            if column.position == positions[quantity]:
                raise header.error(f"column {column.position + 1} is both {other} and {quantity}", "name another")
        columns[quantity] = column_at(header, positions[quantity], quantity)
    return columns


def meanings_of(header: Header) -> list[str | None]:
    """Return the quantity that each column's heading states, or None for a heading that states none.

    Headings with a number joined on, such as "Mag1", are recognised only if at least one of them states a quantity
    that no plain heading does.
    """
    plain = [quantity_of(words_of(heading)) for heading in header.headings]
    numbered = [numbered_quantity_of(heading) for heading in header.headings]
    added_quantities = set(numbered) - {*plain, None}
    return numbered if added_quantities else plain


def _position_of_named(header: Header, request: ColumnRequest, quantity: str, name: str | int) -> int:
    """Return the position of the column that the user has named for a quantity, by heading or by number from 1.

    An exact heading is tried first, then one in other capitals, then one with the same words.
    """
    headings, text = header.headings, str(name)
    matches = []
    if isinstance(name, str):
        matches = [k for k, heading in enumerate(headings) if heading == name]
        matches = matches or [k for k, heading in enumerate(headings) if heading.casefold() == name.casefold()]
        matches = matches or [
            k for k, heading in enumerate(headings) if heading and words_of(heading) == words_of(name)
        ]
    matches = matches or [k for k in range(len(headings)) if str(k + 1) == text]
    if len(matches) > 1:
        way_out = f"give a number, as in {request.option({quantity: matches[0] + 1})}"
        raise header.error(f"several columns are called {name!r}", way_out)
    if matches:
        return matches[0]
    if text.isdecimal():
        raise header.error(f"there is no column {name}", f"give a number from 1 to {len(headings)}")
    hint = suggest(text, filter(None, headings[:20])) if any(headings) else "give its number"
    raise header.error(f"no column is called {name!r}", hint.removesuffix("?"))


def _candidates(header: Header, request: ColumnRequest, taken: set[int]) -> dict[str, list[int]]:
    """Return, for each requested quantity that the user has not named, the positions of the columns that may hold it.

    Those are the columns whose headings state the quantity, or else hint at it, as "Grid f" does. The positions in
    `taken` are left out.
    """
    meanings = meanings_of(header)
    free = [position for position in range(len(meanings)) if position not in taken]
    hinting = {}
    for position in free:
        heading = header.headings[position]
        if request.judged and holds_another_quantity(heading):
            continue
        if meanings[position] is None or (meanings[position] == "true_frequency" and not request.judged):
            hinting[position] = words_of(f"{heading} {header.unit_below(position)}")
    candidates = {}
    for quantity in request.quantities:
        if quantity not in request.named:
            stated = [position for position in free if meanings[position] == quantity]
            candidates[quantity] = stated or [
                position for position, words in hinting.items() if mentions(words, quantity)
            ]
    return candidates


def _keep_one_form_of_phasor(
    header: Header, request: ColumnRequest, named: Mapping[str, int], candidates: dict[str, list[int]]
) -> None:
    """Decide whether a table's phasor is polar or rectangular, and remove the other form from `candidates`.

    `named` holds the columns that the user chose, and `candidates` the possible columns of each other quantity. Raises
    InputError if the user has named a column of the form that is not used.
    """
    present = set(named) | {quantity for quantity, positions in candidates.items() if positions}
    has_polar = present.issuperset(_POLAR)
    user_named_a_part = any(part in named for part in PARTS)
    is_rectangular = present.issuperset(PARTS) and (user_named_a_part or not has_polar)
    unused_form = _POLAR if is_rectangular else PARTS
    for quantity in unused_form:
        if quantity in named:
            raise header.error(
                f"{request.option({quantity: request.named[quantity]})} gives half a phasor",
                "name both the real and the imaginary part, or else the magnitude and the angle",
            )
        candidates.pop(quantity, None)


def _find_times_by_values(
    header: Header, request: ColumnRequest, named: Mapping[str, int], candidates: dict[str, list[int]]
) -> None:
    """Correct the list of possible time columns, `candidates["time"]`, by looking at the columns' values.

    A column of bare dates is not the time, even if headed "UTC date". If that leaves none, a column of time stamps is
    taken whatever its heading.
    """
    if "time" not in candidates:
        return
    times = [position for position in candidates["time"] if not holds(header, position, is_date)]
    if not times:
        for position, heading in enumerate(header.headings):
            is_free = position not in named.values() and not (request.judged and holds_another_quantity(heading))
            if is_free and holds(header, position, is_date_or_clock):
                times.append(position)
        headed_as_date = [position for position in times if position in candidates.get("date", ())]
        times = headed_as_date or times
    candidates["time"] = times or candidates["time"] or candidates.get("date", [])


def _add_date(header: Header, request: ColumnRequest, positions: dict[str, int], headed_as_date: list[int]) -> None:
    """Find the date column that goes with a column of times of day, and record both in `positions`.

    `headed_as_date` lists the columns whose heading says "date". Without one, a column of dates beside the times is
    taken.
    """
    if "time" not in positions and "date" in positions:
        positions["time"] = positions.pop("date")
    if "time" not in positions or "date" in request.named:
        return
    time = positions["time"]
    neighbours = [k for k in (time - 1, time + 1) if 0 <= k < len(header.headings)]
    beside = [k for k in neighbours if k not in positions.values()]
    if holds(header, time, is_date):
        clocks = [k for k in beside if holds(header, k, is_clock)]
        if len(clocks) == 1:
            positions.update(date=time, time=clocks[0])
    elif holds(header, time, is_clock):
        headed_as_date = [k for k in headed_as_date if k not in positions.values()]
        dated = [k for k in beside if holds(header, k, is_date)]
        dates = [k for k in headed_as_date if k in dated] or headed_as_date or dated
        if len({tuple(header.texts(k)) for k in dates}) > 1:
            problem = f"the columns {header.name(dates[0])} and {header.name(dates[1])} could both be the date"
            raise header.error(problem, f"choose one, as in {request.option({'date': dates[0] + 1})}")
        if dates:
            positions["date"] = dates[0]

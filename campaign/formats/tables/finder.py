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
    """Find those of the requested quantities that the table has, all of one PMU. A doubt raises InputError."""
    named = {}
    for quantity, name in request.named.items():
        if name:
            named[quantity] = _named(header, request, quantity, name)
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
    """Return the quantity that each heading states. "Mag1" counts where it names one that no other heading does."""
    plain = [quantity_of(words_of(heading)) for heading in header.headings]
    numbered = [numbered_quantity_of(heading) for heading in header.headings]
    return numbered if set(numbered) - {*plain, None} else plain


def _named(header: Header, request: ColumnRequest, quantity: str, name: str | int) -> int:
    headings, text = header.headings, str(name)
    found = []
    if isinstance(name, str):
        found = [k for k, heading in enumerate(headings) if heading == name]
        found = found or [k for k, heading in enumerate(headings) if heading.casefold() == name.casefold()]
        found = found or [k for k, heading in enumerate(headings) if heading and words_of(heading) == words_of(name)]
    found = found or [k for k in range(len(headings)) if str(k + 1) == text]
    if len(found) > 1:
        way_out = f"give a number, as in {request.option({quantity: found[0] + 1})}"
        raise header.error(f"several columns are called {name!r}", way_out)
    if found:
        return found[0]
    if text.isdecimal():
        raise header.error(f"there is no column {name}", f"give a number from 1 to {len(headings)}")
    hint = suggest(text, filter(None, headings[:20])) if any(headings) else "give its number"
    raise header.error(f"no column is called {name!r}", hint.removesuffix("?"))


def _candidates(header: Header, request: ColumnRequest, taken: set[int]) -> dict[str, list[int]]:
    """List the columns whose headings state each quantity, or else those that hint at it, as "Grid f" does."""
    meanings = meanings_of(header)
    free = [k for k in range(len(meanings)) if k not in taken]
    hinting = {}
    for k in free:
        heading = header.headings[k]
        if request.judged and holds_another_quantity(heading):
            continue
        if meanings[k] is None or (meanings[k] == "true_frequency" and not request.judged):
            hinting[k] = words_of(f"{heading} {header.unit_below(k)}")
    candidates = {}
    for quantity in request.quantities:
        if quantity not in request.named:
            stated = [k for k in free if meanings[k] == quantity]
            candidates[quantity] = stated or [k for k, words in hinting.items() if mentions(words, quantity)]
    return candidates


def _keep_one_form_of_phasor(
    header: Header, request: ColumnRequest, named: Mapping[str, int], candidates: dict[str, list[int]]
) -> None:
    """Drop the candidates for the real and imaginary parts, or else those for the magnitude and the angle."""
    present = {*named, *(quantity for quantity, found in candidates.items() if found)}
    prefers_parts = not present >= set(_POLAR) or not named.keys().isdisjoint(PARTS)
    is_rectangular = present >= set(PARTS) and prefers_parts
    for quantity in _POLAR if is_rectangular else PARTS:
        if quantity in named:
            raise header.error(
                f"{request.option({quantity: request.named[quantity]})} gives half a phasor",
                "name both the real and the imaginary part, or else the magnitude and the angle",
            )
        candidates.pop(quantity, None)


def _find_times_by_values(
    header: Header, request: ColumnRequest, named: Mapping[str, int], candidates: dict[str, list[int]]
) -> None:
    """Correct the candidates for the time: "UTC date" is none, and a column of stamps is one whatever its heading."""
    if "time" not in candidates:
        return
    times = [k for k in candidates["time"] if not holds(header, k, is_date)]
    if not times:
        for k, heading in enumerate(header.headings):
            is_free = k not in named.values() and not (request.judged and holds_another_quantity(heading))
            if is_free and holds(header, k, is_date_or_clock):
                times.append(k)
        headed_as_date = [k for k in times if k in candidates.get("date", ())]
        times = headed_as_date or times
    candidates["time"] = times or candidates["time"] or candidates.get("date", [])


def _add_date(header: Header, request: ColumnRequest, positions: dict[str, int], headed: list[int]) -> None:
    """Give times of day their dates: from the column that is headed so, or else from one of dates beside them."""
    if "time" not in positions and "date" in positions:
        positions["time"] = positions.pop("date")
    if "time" not in positions or "date" in request.named:
        return
    time = positions["time"]
    beside = [k for k in (time - 1, time + 1) if 0 <= k < len(header.headings) and k not in positions.values()]
    if holds(header, time, is_date):
        clocks = [k for k in beside if holds(header, k, is_clock)]
        if len(clocks) == 1:
            positions.update(date=time, time=clocks[0])
    elif holds(header, time, is_clock):
        headed = [k for k in headed if k not in positions.values()]
        dated = [k for k in beside if holds(header, k, is_date)]
        dates = [k for k in headed if k in dated] or headed or dated
        if len({tuple(header.texts(k)) for k in dates}) > 1:
            problem = f"the columns {header.name(dates[0])} and {header.name(dates[1])} could both be the date"
            raise header.error(problem, f"choose one, as in {request.option({'date': dates[0] + 1})}")
        if dates:
            positions["date"] = dates[0]

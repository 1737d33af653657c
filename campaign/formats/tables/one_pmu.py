"""Choosing among columns of one quantity, so that all that is read comes from one PMU and one phasor."""

import re
from collections.abc import Mapping, Sequence

from campaign.formats.cells import is_missing
from campaign.formats.headings import begins_with, is_bare_name, loose_quantity_of, source_of, words_of
from campaign.formats.tables.header import Header
from campaign.formats.tables.request import ColumnRequest
from campaign.formats.units import PARTS, unit_from

_PHASOR = ("magnitude", "angle", *PARTS)
_LEADING = (*_PHASOR, "frequency", "rocof")
"""The quantities that may say which PMU is read. The first that the user names does, or else the first there is."""


def of_one_pmu(
    header: Header, request: ColumnRequest, named: Mapping[str, int], candidates: Mapping[str, list[int]]
) -> dict[str, int]:
    """Add a position for each quantity that has candidates to those that the user has `named`."""
    positions, headings, channel = dict(named), header.headings, request.channel
    leaders = [q for q in _LEADING if q in named] + [q for q in _LEADING if candidates.get(q)]
    leader = leaders[0] if leaders else None
    if leader and leader not in positions:
        positions[leader] = _only(header, request, leader, _in_channel(header, leader, candidates[leader], channel))
    for quantity, found in candidates.items():
        if not found or quantity in positions:
            continue
        own = [k for k in found if not (leader and _is_foreign(headings, k, positions[leader]))]
        if leader and not own and request.judged:
            raise header.error(
                f"{headings[found[0]]!r} seems to be of another PMU or phasor than {headings[positions[leader]]!r}",
                f"leave it out with {request.option({quantity: ''})}, "
                f"or read it anyway with {request.option({quantity: found[0] + 1})}",
            )
        own = own or found
        if quantity in _PHASOR:
            channel_decides = len(own) > 1 or leader not in _PHASOR
        else:
            channel_decides = len(own) > 1 and not _is_number(channel)
        if channel_decides:
            own = _in_channel(header, quantity, own, channel)
        positions[quantity] = _only(header, request, quantity, own)
    return positions


def _is_number(channel: str | None) -> bool:
    return bool(channel and channel.isdecimal())


def _is_foreign(headings: Sequence[str], column: int, leader: int) -> bool:
    """Tell whether a column's heading names another source than the leading column's does."""
    theirs, ours = source_of(headings[column]), source_of(headings[leader])
    if _contains(ours, theirs):
        return False
    if ours.isdecimal() and theirs.isdecimal():
        return True
    numbered = dict(_numbered(ours))
    if any(numbered.get(stem, number) != number for stem, number in _numbered(theirs)):
        return True
    rivals = [
        source_of(heading)
        for k, heading in enumerate(headings)
        if k != leader and loose_quantity_of(heading) == loose_quantity_of(headings[leader])
    ]
    return any(_contains(rival, theirs) for rival in rivals)


def _contains(whole: str, part: str) -> bool:
    return not part or f" {part} " in f" {whole} "


def _numbered(source: str) -> list[tuple[str, str]]:
    """Split "pmu 1 v2 bay b" into the pairs (pmu, 1), (v, 2) and (bay, b)."""
    return [(stem, number.strip()) for stem, number in re.findall(r"([a-z]+)( ?\d+| [a-z]\b)", source)]


def _in_channel(header: Header, quantity: str, found: list[int], channel: str | None) -> list[int]:
    """Narrow the candidates to those with the channel's words in their headings, or to the phasor of its number."""
    if not channel or (len(found) == 1 and quantity not in _PHASOR):
        return found
    matching = [k for k in found if _contains(" ".join(words_of(header.headings[k])), " ".join(words_of(channel)))]
    if _is_number(channel) and quantity in _PHASOR:
        matching = [k for number, k in enumerate(found, 1) if str(number) == channel]
    if not matching and quantity in _PHASOR:
        way_out = f"give --channel words of its heading, or use --column {quantity}={found[0] + 1}"
        raise header.error(f"no {quantity} belongs to the channel {channel!r}", way_out)
    return matching or found


def _only(header: Header, request: ColumnRequest, quantity: str, found: list[int]) -> int:
    """Return the one candidate, or ask which is meant."""
    headings = header.headings
    if not request.judged:
        found = _plainest(headings, quantity, found)
    if quantity == "time":  # in a replayed trial, `time` is that of the samples
        found = [k for k in found if headings[k] == "report_time"] or found
    if len(found) == 1:
        return found[0]
    filled = [k for k in found if not all(map(is_missing, header.texts(k)))]
    offered = (filled or found)[0]
    heading = headings[offered]
    is_usable = heading and headings.count(heading) == 1 and not re.search(r'["\\\n]', heading)
    way_out = f"choose one, as in {request.option({quantity: heading if is_usable else offered + 1})}"
    if quantity in _PHASOR and "angle" in request.quantities:
        way_out += ", or a phasor with --channel"
    first, second = (repr(headings[k]) if headings[k] else f"column {k + 1}" for k in found[:2])
    raise header.error(f"{first} and {second} could both be the {quantity}", way_out)


def _plainest(headings: Sequence[str], quantity: str, found: list[int]) -> list[int]:
    """Keep the candidates whose headings say least besides the quantity."""
    words = {k: words_of(headings[k]) for k in found}
    absolute = [k for k in found if not unit_from(quantity, words[k]).deviation] or found
    leading = [k for k in absolute if begins_with(words[k], quantity)] or absolute
    bare = [k for k in leading if is_bare_name(words[k], quantity)] or leading
    if quantity != "frequency":
        return bare
    return [k for k in bare if unit_from(quantity, words[k]).scale in (None, 1)] or bare

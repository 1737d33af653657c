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
    """Choose one column for each quantity, all from the same PMU and phasor, and return their positions.

    `named` holds the positions that the user chose, and `candidates` the possible ones for the other quantities.
    One quantity, called the leader, gets its column first. That column's heading says which PMU the others must match.
    """
    positions = dict(named)
    headings = header.headings
    channel = request.channel
    leaders = [quantity for quantity in _LEADING if quantity in named]
    leaders += [quantity for quantity in _LEADING if candidates.get(quantity)]
    leader = leaders[0] if leaders else None
    if leader and leader not in positions:
        in_channel = _in_channel(header, leader, candidates[leader], channel)
        positions[leader] = _single_candidate(header, request, leader, in_channel)

    for quantity, possible in candidates.items():
        if not possible or quantity in positions:
            continue
        remaining = possible
        if leader:
            of_same_pmu = [column for column in possible if not _is_foreign(headings, column, positions[leader])]
            if not of_same_pmu and request.judged:
                heading, leading_heading = headings[possible[0]], headings[positions[leader]]
                raise header.error(
                    f"{heading!r} seems to be of another PMU or phasor than {leading_heading!r}",
                    f"leave it out with {request.option({quantity: ''})}, "
                    f"or read it anyway with {request.option({quantity: possible[0] + 1})}",
                )
            remaining = of_same_pmu or possible
        if quantity in _PHASOR:
            channel_decides = len(remaining) > 1 or leader not in _PHASOR
        else:
            channel_decides = len(remaining) > 1 and not _is_number(channel)
        if channel_decides:
            remaining = _in_channel(header, quantity, remaining, channel)
        positions[quantity] = _single_candidate(header, request, quantity, remaining)
    return positions


def _is_number(channel: str | None) -> bool:
    return bool(channel and channel.isdecimal())


def _is_foreign(headings: Sequence[str], column: int, leader: int) -> bool:
    """Tell whether the heading at position `column` names another PMU or phasor than that at position `leader`."""
    source = source_of(headings[column])
    leader_source = source_of(headings[leader])
    if _contains(leader_source, source):
        return False
    if leader_source.isdecimal() and source.isdecimal():
        return True
    leader_numbers = dict(_numbered(leader_source))
    for stem, number in _numbered(source):
        if stem in leader_numbers and leader_numbers[stem] != number:  # as "pmu 2" beside "pmu 1"
            return True
    # It may belong with another column of the leader's quantity.
    leader_quantity = loose_quantity_of(headings[leader])
    for position, heading in enumerate(headings):
        is_rival = position != leader and loose_quantity_of(heading) == leader_quantity
        if is_rival and _contains(source_of(heading), source):
            return True
    return False


def _contains(whole: str, part: str) -> bool:
    """Tell whether `part` occurs in `whole` as whole words. An empty `part` always does."""
    return not part or f" {part} " in f" {whole} "


def _numbered(source: str) -> list[tuple[str, str]]:
    """List the numbered or lettered names in a text: "pmu 1 v2 bay b" gives (pmu, 1), (v, 2) and (bay, b)."""
    return [(stem, number.strip()) for stem, number in re.findall(r"([a-z]+)( ?\d+| [a-z]\b)", source)]


def _in_channel(header: Header, quantity: str, candidates: list[int], channel: str | None) -> list[int]:
    """Narrow a quantity's candidate columns to those of the channel that the user chose with --channel.

    `channel` is words of a heading, or a phasor's number from 1. If no column matches, a quantity that belongs to
    the phasor, such as its angle, raises InputError. Any other quantity keeps all its candidates.
    """
    if not channel or (len(candidates) == 1 and quantity not in _PHASOR):
        return candidates
    matching = [k for k in candidates if _contains(" ".join(words_of(header.headings[k])), " ".join(words_of(channel)))]
    if _is_number(channel) and quantity in _PHASOR:
        matching = [k for number, k in enumerate(candidates, 1) if str(number) == channel]
    if not matching and quantity in _PHASOR:
        way_out = f"give --channel words of its heading, or use --column {quantity}={candidates[0] + 1}"
        raise header.error(f"no {quantity} belongs to the channel {channel!r}", way_out)
    return matching or candidates


def _single_candidate(header: Header, request: ColumnRequest, quantity: str, candidates: list[int]) -> int:
    """Return the position of the one column that holds a quantity.

    If several candidates remain, raises an InputError that shows the user how to choose.
    """
    headings = header.headings
    if not request.judged:
        candidates = _plainest(headings, quantity, candidates)
    if quantity == "time":  # `campaign replay` writes both `report_time` and the samples' `time`
        candidates = [k for k in candidates if headings[k] == "report_time"] or candidates
    if len(candidates) == 1:
        return candidates[0]
    filled = [k for k in candidates if not all(map(is_missing, header.texts(k)))]
    offered = (filled or candidates)[0]
    heading = headings[offered]
    is_usable = heading and headings.count(heading) == 1 and not re.search(r'["\\\n]', heading)
    way_out = f"choose one, as in {request.option({quantity: heading if is_usable else offered + 1})}"
    if quantity in _PHASOR and "angle" in request.quantities:
        way_out += ", or a phasor with --channel"
    first, second = (repr(headings[k]) if headings[k] else f"column {k + 1}" for k in candidates[:2])
    raise header.error(f"{first} and {second} could both be the {quantity}", way_out)


def _plainest(headings: Sequence[str], quantity: str, candidates: list[int]) -> list[int]:
    """Narrow a quantity's candidate columns to those with the plainest headings, as "Frequency" before "Frequency 2".

    Each preference applies only if it leaves a candidate.
    """
    words = {k: words_of(headings[k]) for k in candidates}
    absolute = [k for k in candidates if not unit_from(quantity, words[k]).deviation] or candidates
    leading = [k for k in absolute if begins_with(words[k], quantity)] or absolute
    bare = [k for k in leading if is_bare_name(words[k], quantity)] or leading
    if quantity != "frequency":
        return bare
    return [k for k in bare if unit_from(quantity, words[k]).scale in (None, 1)] or bare

"""Choosing among columns of one quantity, so that all that is read comes from one PMU and one phasor."""

import re
from collections.abc import Mapping, Sequence

from campaign.formats.headings import quantity_of, source_of, words_of
from campaign.formats.units import PARTS

_PHASOR = ("magnitude", "angle", *PARTS)
_LEADING = (*_PHASOR, "frequency", "rocof")
"""The quantities that may say which PMU is read. The first that the user names does, or else the first there is."""


class ColumnDoubtError(Exception):
    """The headings do not settle a column. The arguments are the problem and the way out."""


def of_one_pmu(
    headings: Sequence[str], named: Mapping[str, int], candidates: Mapping[str, list[int]], channel: str | None
) -> dict[str, int]:
    """Add a position for each quantity that has candidates to those that the user has `named`."""
    positions = dict(named)
    leaders = [q for q in _LEADING if q in named] + [q for q in _LEADING if candidates.get(q)]
    leader = leaders[0] if leaders else None
    if leader and leader not in positions:
        positions[leader] = _only(headings, leader, _in_channel(headings, leader, candidates[leader], channel))
    for quantity, found in candidates.items():
        if found and quantity not in positions:
            own = [k for k in found if not (leader and _is_foreign(headings, k, positions[leader]))]
            if leader and not own:
                problem = (
                    f"{headings[found[0]]!r} seems to be of another PMU or phasor than {headings[positions[leader]]!r}"
                )
                way_out = (
                    f"leave it out with --column {quantity}=, or read it anyway with --column {quantity}={found[0] + 1}"
                )
                raise ColumnDoubtError(problem, way_out)
            if len(own) > 1 or (quantity in _PHASOR and leader not in _PHASOR):
                own = _in_channel(
                    headings, quantity, own, channel if quantity in _PHASOR or not _is_number(channel) else None
                )
            positions[quantity] = _only(headings, quantity, own)
    return positions


def _is_number(channel: str | None) -> bool:
    return bool(channel and channel.isdecimal())


def _is_foreign(headings: Sequence[str], column: int, leader: int) -> bool:
    """Tell whether a column's heading names another source than the leading column's does."""
    theirs, ours = source_of(headings[column]), source_of(headings[leader])
    if _contains(ours, theirs):
        return False
    numbered = dict(_numbered(ours))
    if any(numbered.get(stem, number) != number for stem, number in _numbered(theirs)):
        return True
    rivals = [
        source_of(heading)
        for k, heading in enumerate(headings)
        if k != leader and _kind(heading) == _kind(headings[leader])
    ]
    return any(_contains(rival, theirs) for rival in rivals)


def _kind(heading: str) -> str | None:
    return quantity_of(words_of(heading))


def _contains(whole: str, part: str) -> bool:
    return not part or f" {part} " in f" {whole} "


def _numbered(source: str) -> list[tuple[str, str]]:
    """Split "pmu 1 v2 bay b" into the pairs (pmu, 1), (v, 2) and (bay, b)."""
    return [(stem, number.strip()) for stem, number in re.findall(r"([a-z]+)( ?\d+| [a-z]\b)", source)]


def _in_channel(headings: Sequence[str], quantity: str, found: list[int], channel: str | None) -> list[int]:
    """Narrow the candidates to those with the channel's words in their headings, or to the phasor of its number."""
    if not channel or (len(found) == 1 and quantity not in _PHASOR):
        return found
    matching = [k for k in found if _contains(" ".join(words_of(headings[k])), " ".join(words_of(channel)))]
    if _is_number(channel) and quantity in _PHASOR:
        matching = [k for number, k in enumerate(found, 1) if str(number) == channel]
    if not matching and quantity in _PHASOR:
        way_out = f"give --channel words of its heading, or use --column {quantity}={found[0] + 1}"
        raise ColumnDoubtError(f"no {quantity} belongs to the channel {channel!r}", way_out)
    return matching or found


def _only(headings: Sequence[str], quantity: str, found: list[int]) -> int:
    if quantity == "time":  # in a replayed trial, `time` is that of the samples
        found = [k for k in found if headings[k] == "report_time"] or found
    if len(found) > 1:
        first, second = (headings[k] for k in found[:2])
        name = found[0] + 1 if headings.count(first) > 1 or '"' in first else f'"{first}"'
        way_out = f"choose one, as in --column {quantity}={name}"
        if quantity in _PHASOR:
            way_out += ", or a phasor with --channel"
        raise ColumnDoubtError(f"{first!r} and {second!r} could both be the {quantity}", way_out)
    return found[0]

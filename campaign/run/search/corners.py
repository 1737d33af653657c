"""Searching the ends of the hardware's tolerances, together with the places."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from campaign.run.search.cell import Cell
from campaign.run.search.places import WorstPlace, WorstPlaces
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Phases

_MOST_SEARCHED = 6
_WORSE = 1.001
"""A corner is searched if it is this many times as bad as all that were."""
_SMALLEST_NEARNESS = 1e-6


def at_first_corner(cell: Cell) -> Cell:
    tolerances = cell.acquisition.tolerances
    return replace(cell, hardware=Hardware.corners(tolerances, cell.conditions.phases)[0]) if tolerances else cell


def over_corners(cell: Cell, find: Callable[[Cell], WorstPlaces]) -> Iterator[tuple[Cell, WorstPlaces]]:
    """Find the worst places at one corner, try every corner at those places, and go on from each that is worse."""
    if not (tolerances := cell.acquisition.tolerances):
        yield cell, find(cell)
        return
    corners = [replace(cell, hardware=one) for one in Hardware.corners(tolerances, cell.conditions.phases)]
    chosen = [0]
    for number in chosen:
        yield corners[number], (found := find(corners[number]))
        for heights in _heights(corners, found.places).values():
            worst, known = int(np.argmax(heights)), max(*(heights[k] for k in chosen), _SMALLEST_NEARNESS)
            if heights[worst] > _WORSE * known and len(chosen) < _MOST_SEARCHED:
                chosen.append(worst)


def _heights(corners: Sequence[Cell], places: Sequence[WorstPlace]) -> dict[str, list[float]]:
    """By metric, each corner's highest value at these places."""
    points, phases = [place.point for place in places], Phases.of(np.array([place.phases for place in places]))
    if not points:
        return {}
    corners[0].expect(batch for corner in corners for batch in corner.probes(points, phases))
    found = [corner.probe(points, phases) for corner in corners]
    names = [name for name in found[0] if name in corners[0].limits] or list(found[0])
    return {name: [float(heights[name].max()) for heights in found] for name in names}

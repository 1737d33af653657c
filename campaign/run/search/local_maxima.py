"""A shortened worst-case search, of only the first stages, for figures that do not affect a verdict."""

from collections.abc import Sequence

from campaign.run.search.cell import Cell
from campaign.run.search.space import Candidate
from campaign.run.search.stages import confirmation, local_search, scan, under_tolerances
from campaign.standard.band import Band


def local_maxima(cell: Cell, bands: Sequence[Band], *, thorough: bool) -> list[Candidate]:
    """Search the ranges in `bands` with short signals without noise, and return the worst candidates found.

    The hardware's errors vary within the cell's tolerances. With `thorough`, even metrics that are far from their
    limits are maximised.
    """
    state = scan.run(cell, bands, thorough=thorough)
    local_search.run(state)
    under_tolerances.run(state)
    return confirmation.choose(state)

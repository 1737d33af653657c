"""The first stages of a search by themselves, for figures that bear on no verdict."""

from collections.abc import Sequence

from campaign.run.search.cell import Cell
from campaign.run.search.space import Candidate
from campaign.run.search.stages import confirmation, local_search, scan, under_tolerances
from campaign.standard.band import Band


def local_maxima(cell: Cell, bands: Sequence[Band], *, thorough: bool) -> list[Candidate]:
    """Return the worst candidates that the scan and the local search find, within the cell's tolerances."""
    state = scan.run(cell, bands, thorough=thorough)
    local_search.run(state)
    under_tolerances.run(state)
    return confirmation.choose(state)

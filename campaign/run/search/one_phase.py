"""How the phasor of a three-phase configuration does on one phase alone. The scope of a verdict quotes it."""

import math

from campaign.plugins.code import EstimatorError
from campaign.run.search.cell import Cell
from campaign.run.search.local_maxima import local_maxima
from campaign.run.search.stages import confirmation
from campaign.run.search.worst_cases import WorstCases
from campaign.store.format.findings import Request


def worst_on_one_phase(cell: Cell, request: Request) -> dict[str, float] | None:
    """Return the worst value of each limited metric of the phasor, with any one phase as the input.

    It is None if the campaign has only one phase, or if the method needs all three.
    """
    if cell.test.kind.beyond_standard:  # the scope's claim about one phase is a claim about the suite
        return {}
    if cell.conditions.phases == 1:
        return None
    found: dict[str, float] = {}
    for delay in dict.fromkeys(cell.conditions.channel_delays):
        alone, worst = cell.on_one_phase(delay), WorstCases()
        if not alone.limits:
            return {}
        try:
            confirmation.run(alone, local_maxima(alone, request.bands, thorough=request.thorough), worst)
        except EstimatorError:
            return None
        for metric in alone.limits:
            found[metric] = max(worst.by_metric[metric].value, found.get(metric, -math.inf))
    return found

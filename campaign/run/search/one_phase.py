"""The phasor errors of a three-phase configuration that is given only one phase. Reports quote them with a pass."""

import math

from campaign.plugins.code import EstimatorError
from campaign.run.search.cell import Cell
from campaign.run.search.local_maxima import local_maxima
from campaign.run.search.stages import confirmation
from campaign.run.search.worst_cases import WorstCases
from campaign.store.format.findings import Request


def worst_on_one_phase(cell: Cell, request: Request) -> dict[str, float] | None:
    """Search a three-phase cell with each phase alone as the input, and return each phasor metric's worst value.

    Only metrics with limits are searched. The result is None if the campaign has only one phase, or if the method needs
    all three.
    """
    if cell.test.kind.beyond_standard:  # what a report says about one phase covers only the standard's tests
        return {}
    if cell.conditions.phases == 1:
        return None
    highest: dict[str, float] = {}
    for delay in dict.fromkeys(cell.conditions.channel_delays):
        one_phase = cell.on_one_phase(delay)
        worst = WorstCases()
        if not one_phase.limits:
            return {}
        try:
            candidates = local_maxima(one_phase, request.bands, thorough=request.thorough)
            confirmation.run(one_phase, candidates, worst)
        except EstimatorError:
            return None
        for metric in one_phase.limits:
            highest[metric] = max(worst.by_metric[metric].value, highest.get(metric, -math.inf))
    return highest

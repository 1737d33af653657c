"""The worst whole trials that one search has run."""

import math

import numpy as np

from campaign.judge.limits import exceeds
from campaign.quantities import Floats
from campaign.run.search.batches import WholeTrials
from campaign.run.search.cell import Cell
from campaign.standard.kind import Point, Scores
from campaign.standard.metrics import ERRORS
from campaign.store.format.findings import Case


class WorstCases:
    """Runs a search's full trials, and keeps the worst trial of each metric."""

    def __init__(self) -> None:
        self.by_metric: dict[str, Case] = {}

    def over(self, cell: Cell) -> bool:
        """Tell whether the worst case of any metric is over the cell's limit."""
        return any(exceeds(self.by_metric[metric].value, limit) for metric, limit in cell.limits.items())

    def run(
        self, cell: Cell, point: Point, trials: range, phases: tuple[float, ...] | None = None
    ) -> dict[str, Floats]:
        """Run trials of a point, keep any new worst case, and return each trial's ratio to each limit."""
        batch = cell.search_trials(point, trials, phases)
        scores = cell.trials(point, batch.numbers, batch.phases)
        self.keep(cell, batch, scores, phases=phases)
        return cell.ratios_to_limits(point, scores)

    def keep(
        self,
        cell: Cell,
        batch: WholeTrials,
        scores: Scores,
        *,
        phases: tuple[float, ...] | None = None,
        duration: float | None = None,
    ) -> None:
        """Record the worst of a batch's scored trials for each metric, if it is worse than the one kept so far.

        The initial `phases` and the `duration` (s) are stored with the case, if the search chose them.
        """
        kind = cell.test.kind
        (point,) = batch.points
        for metric in kind.metrics:
            row = int(scores.values[metric].argmax())
            value = float(scores.values[metric][row])
            if metric in self.by_metric and value <= self.by_metric[metric].value:
                continue
            time = first_over = None
            if metric in scores.errors:
                times = kind.times(cell.test.rules, point)
                errors = scores.errors[metric][row]
                time = float(times[np.nanargmax(errors)])
                times_over = times[exceeds(errors, cell.limits.get(metric, math.inf))]
                if times_over.size:
                    first_over = float(times_over[0])
            events = () if metric in ERRORS else scores.events.get(row, ())
            self.by_metric[metric] = Case(
                value=value,
                point=dict(point),
                trial=batch.numbers[row],
                phases=phases,
                hardware=batch.hardware,
                duration=duration,
                time=time,
                first_over=first_over,
                fine=bool(events),
                events=events,
            )

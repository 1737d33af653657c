"""Putting the cost on a target into the rows of the latency test, and judging the load."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from campaign.judge.confidence import confidence_of
from campaign.judge.group_results import GroupResults
from campaign.judge.row import Place, Row, TargetCost
from campaign.store.format.findings import Case, Cost

MOST_LOAD = 1.0


def with_costs(group: GroupResults, rows: Iterable[Row]) -> Iterator[Row]:
    """Give the latency of code on a target its cost. With a clock, follow it with a row for the load."""
    for row in rows:
        processor = group.facts.processors.get(row.configuration.label)
        if processor is None or row.metric != "latency":
            yield row
            continue
        cell = row.configuration.label, row.configuration.acquisition
        counts = [one.cost for one in group.findings if one.cost and (one.estimator, one.acquisition) == cell]
        cost = TargetCost(processor, _greatest(counts), row.configuration.reporting_rate) if counts else None
        yield replace(row, cost=cost)
        if processor.clock:
            yield _load_row(row, cost)


def _greatest(counts: Sequence[Cost]) -> Cost:
    """Combine the counts that were made under different tests, so that none of their worst figures is lost."""
    most = max(counts, key=lambda count: count.instructions)
    figures = ("ram", "stack") if most.time_to_compute is None else ("ram", "stack", "time_to_compute")
    return most.model_copy(update={name: max(getattr(count, name) for count in counts) for name in figures})


def _load_row(latency: Row, cost: TargetCost | None) -> Row:
    """Without a count the load is unknown, which leaves the verdict incomplete."""
    load, worst = math.nan, None
    if cost:
        load = cost.load
        worst = Place({}, case=Case(value=load, point={}, trial=0, fine=True, signal=cost.counted.hardest))
    return replace(
        latency,
        metric="load",
        value=load,
        grid_value=math.nan,
        worst=worst,
        limit=MOST_LOAD,
        comparable=True,
        to_measure=(),
        confidence=confidence_of(np.full(latency.confidence.trials, load), MOST_LOAD, random=False),
        cost=cost,
    )

"""Adding the instructions and memory that code needs on its target processor to the summary, and judging its load."""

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
    """Yield a test's rows, adding to each latency row the instructions and memory counted on a target processor.

    Only code that names such a processor has those counts.

    If the processor's clock rate is given, a row for its load follows the latency row.
    """
    for row in rows:
        processor = group.facts.processors.get(row.configuration.label)
        if processor is None or row.metric != "latency":
            yield row
            continue
        cell = row.configuration.label, row.configuration.acquisition
        findings = [finding for finding in group.findings if (finding.estimator, finding.acquisition) == cell]
        counts = [finding.cost for finding in findings if finding.cost]
        cost = TargetCost(processor, _greatest(counts), row.configuration.reporting_rate) if counts else None
        yield replace(row, cost=cost)
        if processor.clock:
            yield _load_row(row, cost)


def _greatest(counts: Sequence[Cost]) -> Cost:
    """Combine several counts of one configuration's instructions and memory into one with the worst of each figure."""
    most = max(counts, key=lambda count: count.instructions)
    figures = ("ram", "stack") if most.time_to_compute is None else ("ram", "stack", "time_to_compute")
    return most.model_copy(update={name: max(getattr(count, name) for count in counts) for name in figures})


def _load_row(latency: Row, cost: TargetCost | None) -> Row:
    """Make the summary's row for the share of a processor's time that the code needs, from its latency row.

    Without a counted cost the load is NaN, which leaves the verdict incomplete.
    """
    load = math.nan
    worst = None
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

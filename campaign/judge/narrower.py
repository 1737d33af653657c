"""Carrying failures over from narrower tolerances to wider ones.

Hardware that lies within a narrow tolerance, or that is ideal, also lies within a wider one. So a trial that fails
under the one fails under the other, whether or not the wider tolerance's own trials and search came upon it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from campaign.judge.doubt import doubt_of
from campaign.judge.group_results import GroupResults
from campaign.judge.limits import exceeds
from campaign.judge.row import Place, Row
from campaign.judge.searches import searches_of
from campaign.signals.acquisition import Acquisition
from campaign.signals.hardware import Hardware
from campaign.store.format.findings import Case

_Failures = dict[tuple[str, str], list[tuple[Acquisition, Case]]]
"""By label and metric, each failing trial with the acquisition under which it ran."""


def with_narrower_failures(group: GroupResults, rows: Iterable[Row], *, searched: bool) -> Iterator[Row]:
    """Yield a test's rows, with each failure under narrower hardware tolerances carried over to the wider ones.

    A row that does not fail by itself takes the value of the worst such failure of its estimator and metric.

    With `searched`, failures that the worst-case search found count too, even under acquisitions that a filter has
    taken out of `group`.
    """
    if not any(acquisition.tolerances for acquisition in group.acquisitions):
        yield from rows
        return
    rows = list(rows)
    failures = _failures_among(rows)
    if searched:
        _add_failures_of_searches(group, failures)
    for row in rows:
        tolerated = row.configuration.acquisition
        same_metric = failures.get((row.configuration.label, row.metric), ())
        narrower = [(acquisition, case) for acquisition, case in same_metric if tolerated.contains(acquisition)]
        if narrower and not row.fails_for_certain:
            acquisition, case = max(narrower, key=lambda failure: failure[1].value)
            yield replace(row, value=case.value, worst=Place(case.point, case=case, under=acquisition), to_measure=())
        else:
            yield row


def _failures_among(rows: Sequence[Row]) -> _Failures:
    """Collect the worst trial of each row that fails for certain, with its hardware, by estimator and metric."""
    failures: _Failures = {}
    for row in rows:
        if not row.fails_for_certain or not row.worst or row.of_device:
            continue
        case = row.worst.case or Case(value=row.value, point=dict(row.worst.point), trial=row.worst.trial or 0)
        hardware = row.worst_hardware or Hardware.ideal(row.conditions.phases)
        case = case.model_copy(update={"hardware": hardware})
        failures.setdefault((row.configuration.label, row.metric), []).append((row.configuration.acquisition, case))
    return failures


def _add_failures_of_searches(group: GroupResults, failures: _Failures) -> None:
    """Add to `failures` those that searches found under acquisitions which a filter has taken out of `group`.

    A value that still needs a finer measurement is left out.
    """
    keys = {estimator["label"]: estimator for estimator in group.estimators}
    for (label, acquisition), search in searches_of(group).items():
        if label not in keys or acquisition in group.acquisitions:
            continue
        for metric, case in search.worst.items():
            doubt = doubt_of(group, keys[label], metric)
            is_certain = case.fine or not (doubt and case.value in doubt)
            is_judged = metric not in group.facts.not_comparable
            if is_judged and is_certain and exceeds(case.value, group.limits.get(metric, math.inf)):
                drawn = group.conditions.hardware(acquisition, case.point, keys[label]["sampling_rate"], case.trial)
                case = case.model_copy(update={"hardware": case.hardware or drawn})
                failures.setdefault((label, metric), []).append((acquisition, case))

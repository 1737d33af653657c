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
    """Raise each row that does not fail to the worst failure under narrower tolerances, with all else equal.

    With `searched`, the search's failures count also under acquisitions that are not selected.
    """
    if not any(acquisition.tolerances for acquisition in group.acquisitions):
        yield from rows
        return
    rows = list(rows)
    failures = _failures_among(rows)
    if searched:
        _add_failures_of_searches(group, failures)
    for row in rows:
        own = row.configuration.acquisition
        alike = failures.get((row.configuration.label, row.metric), ())
        within = [(acquisition, case) for acquisition, case in alike if own.contains(acquisition)]
        if within and not row.fails_for_certain:
            acquisition, case = max(within, key=lambda failure: failure[1].value)
            yield replace(row, value=case.value, worst=Place(case.point, case=case, under=acquisition), to_measure=())
        else:
            yield row


def _failures_among(rows: Sequence[Row]) -> _Failures:
    failures: _Failures = {}
    for row in rows:
        if row.fails_for_certain and row.worst and not row.of_device:
            case = row.worst.case or Case(value=row.value, point=dict(row.worst.point), trial=row.worst.trial or 0)
            case = case.model_copy(update={"hardware": row.worst_hardware or Hardware.ideal(row.conditions.phases)})
            failures.setdefault((row.configuration.label, row.metric), []).append((row.configuration.acquisition, case))
    return failures


def _add_failures_of_searches(group: GroupResults, failures: _Failures) -> None:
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

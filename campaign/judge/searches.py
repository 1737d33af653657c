"""What the worst-case searches and the finer measurements have found for each configuration in a test."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from campaign.judge.group_results import GroupResults
from campaign.judge.limits import exceeds
from campaign.signals.acquisition import Acquisition
from campaign.store.format.findings import Case, Finding
from campaign.store.outdated import UpdatedFinding


class CellSearch(NamedTuple):
    """The results of the worst-case searches of one configuration in one test."""

    worst: dict[str, Case]
    """Each metric's worst case, over all the searches."""
    findings: list[UpdatedFinding]
    """Finished searches whose limits still apply."""
    error: str
    cases: Mapping[str, Sequence[Case]] = {}
    """Each metric's cases, from all the searches and measurements."""
    measurements: Sequence[Finding] = ()
    """Finished measurements."""
    chance: float | None = None
    """Under noise, a bound on the chance that a run of the test fails, here or under any narrower tolerances."""


NOT_SEARCHED = CellSearch(worst={}, findings=[], error="")
_Searches = dict[tuple[str, Acquisition], CellSearch]


def searches_of(group: GroupResults, *, only_measurements: bool = False) -> _Searches:
    """Return what a test's searches and fine measurements found, by the estimator's label and the acquisition.

    The result is empty if `group` has been narrowed to some of its trials. With `only_measurements`, the worst-case
    searches are left out.
    """
    if len(group.trials) < group.facts.asked.trials or not group.points:
        return {}
    by_cell: dict[tuple[str, Acquisition], list[UpdatedFinding]] = defaultdict(list)
    for finding in group.findings:
        if not (only_measurements and finding.request.is_search):
            by_cell[finding.estimator, finding.acquisition].append(finding)
    return _with_narrower_chances({cell: _combined(group, findings) for cell, findings in by_cell.items()})


def _combined(group: GroupResults, findings: Sequence[UpdatedFinding]) -> CellSearch:
    """Combine all the searches and finer measurements of one configuration in one test.

    Of their worst cases, only those count that lie among the points selected in `group`.
    """
    cases: list[tuple[str, Case]] = []
    for finding in findings:
        cases += [(metric, case) for metric, case in finding.worst.items() if group.includes(case.point)]
    worst = dict(sorted(cases, key=lambda pair: pair[1].value))  # each metric's highest comes last, and stays
    by_metric = {metric: [case for name, case in cases if name == metric] for metric in worst}
    measurements = [finding for finding in findings if finding.request.coarse and not finding.error]

    if group.facts.search == "off":  # a failure that was found still stands
        findings = [finding for finding in findings if finding.request.counted_under]
    error = next((finding.error for finding in findings if finding.error), "")
    finished = [finding for finding in findings if finding.is_finished_search and _still_applies(finding, group)]
    return CellSearch(
        worst=worst,
        findings=finished,
        error=error,
        cases=by_metric,
        measurements=measurements,
        chance=_latest_chance(finished),
    )


def _latest_chance(finished: Sequence[Finding]) -> float | None:
    """Return the bound on the chance of failing under noise that the latest search of a test gave, or None.

    If several stores each made that search and were merged, the greatest bound holds.
    """
    bounded = [finding for finding in finished if finding.chance is not None]
    repeats = [finding.chance or 0.0 for finding in bounded if finding.request == bounded[-1].request]
    return max(repeats, default=None)


def _with_narrower_chances(searches: _Searches) -> _Searches:
    """Raise each configuration's chance of failing to the greatest that it has under narrower hardware tolerances.

    Hardware that lies within the narrower tolerances also lies within the wider ones, so its chance applies to both.
    """
    by_label: dict[str, list[tuple[Acquisition, float]]] = defaultdict(list)
    for (label, acquisition), search in searches.items():
        if search.chance is not None:
            by_label[label].append((acquisition, search.chance))
    raised = {}
    for label, chances in by_label.items():
        for acquisition, own_chance in chances:
            if acquisition.tolerances:
                narrower = [chance for other, chance in chances if acquisition.contains(other)]
                raised[label, acquisition] = searches[label, acquisition]._replace(chance=max([own_chance, *narrower]))
    return searches | raised


def _still_applies(finding: Finding, group: GroupResults) -> bool:
    """Tell whether a stored search still counts under a test's present limits.

    It must have searched against limits that were no looser. If they were tighter, it must not have stopped early at a
    failure.
    """
    searched_to = finding.request.limits
    as_tight = all(searched_to.get(metric, math.inf) <= limit for metric, limit in group.limits.items())
    # A search stops at its first failure, so under a looser limit it may have left work undone.
    cut_short = any(exceeds(case.value, searched_to.get(metric, math.inf)) for metric, case in finding.worst.items())
    return as_tight and (searched_to == group.limits or not cut_short)

"""What the search adds to each cell of a group, as far as a selection of the group leaves it standing."""

import math
from collections import defaultdict
from typing import NamedTuple

from campaign.judge.group_results import GroupResults
from campaign.signals.acquisition import Acquisition
from campaign.standard.band import covered
from campaign.store.format.findings import Case, Finding, parse_findings


class CellSearch(NamedTuple):
    worst: dict[str, Case]
    """By metric, of all the searches that the cell has had."""
    findings: list[Finding]
    """Those that vouch for it: finished, and against limits no looser than today's."""
    error: str


NOT_SEARCHED = CellSearch({}, [], "")


def searches_of(group: GroupResults) -> dict[tuple[str, Acquisition], CellSearch]:
    """By label and acquisition. A selection of some trials is about those trials, and leaves the search out."""
    attrs = group.dataset.attrs
    if "findings" not in attrs or len(group.trials) < attrs["latest"]["trials"] or not group.points:
        return {}
    by_cell: dict[tuple[str, Acquisition], list[Finding]] = defaultdict(list)
    for finding in parse_findings(attrs["findings"]):
        by_cell[finding.estimator, finding.acquisition].append(finding)
    selected = group.as_run.bands(group.rules, group.points)

    searches = {}
    for cell, findings in by_cell.items():
        cases = [pair for finding in findings for pair in finding.worst.items() if covered(pair[1].point, selected)]
        worst = dict(sorted(cases, key=lambda pair: pair[1].value))
        if attrs["search"] == "off":  # a failure that was found still stands
            searches[cell] = CellSearch(worst, [], "")
        else:
            error = next((finding.error for finding in findings if finding.error), "")
            searches[cell] = CellSearch(worst, [finding for finding in findings if _vouches(finding, group)], error)
    return searches


def _vouches(finding: Finding, group: GroupResults) -> bool:
    searched_to = finding.request.limits
    as_tight = all(searched_to.get(metric, math.inf) <= limit for metric, limit in group.limits.items())
    # A search stops at its first failure, so under a looser limit it may have left work undone.
    cut_short = any(case.value > searched_to.get(metric, math.inf) for metric, case in finding.worst.items())
    return as_tight and not finding.error and (searched_to == group.limits or not cut_short)

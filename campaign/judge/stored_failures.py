"""Putting the failures that stand from earlier specs into the summary's rows."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Place, Row
from campaign.signals.acquisition import Acquisition
from campaign.tree.unlisted import StoredFailure


def with_stored_failures(group: GroupResults, rows: Iterable[Row], *, searched: bool) -> Iterator[Row]:
    """Raise each row to its stored failure. Of a test that the spec no longer has, only the failing cells stay.

    Unless `searched`, what the search of the latest spec has found in a gap is left out.
    """
    unlisted = group.facts.unlisted
    if unlisted is None:
        yield from rows
        return
    failures: dict[tuple[str, Acquisition, str], list[StoredFailure]] = {}
    for failure in unlisted.failures:
        is_selected = len(group.trials) == unlisted.trials and group.includes(failure.case.point, anywhere=True)
        if is_selected and (searched or not (failure.by_search and unlisted.in_a_gap(failure.case.point))):
            failures.setdefault((failure.label, failure.acquisition, failure.metric), []).append(failure)
    failing_cells = {(failure.label, failure.acquisition) for failure in unlisted.failures}
    for row in rows:
        cell = row.configuration.label, row.configuration.acquisition
        if unlisted.retired:
            if cell not in failing_cells:
                continue
            row = replace(row, missing=0, to_measure=(), search=row.search._replace(error=""))
        stored = failures.get((*cell, row.metric), [])
        if counting := [failure for failure in stored if unlisted.retired or not failure.case.value <= row.value]:
            row = replace(row, to_measure=[*row.to_measure, *(one.case for one in counting if one.in_doubt)])
            row = _raised(row, max(counting, key=lambda failure: failure.case.value))
        yield row


def _raised(row: Row, failure: StoredFailure) -> Row:
    case = failure.case
    if failure.by_search:
        return replace(row, value=case.value, worst=Place(case.point, case=case, stored=True))
    return replace(row, value=case.value, grid_value=case.value, worst=Place(case.point, case.trial, stored=True))

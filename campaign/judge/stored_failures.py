"""Putting into the summary's rows the failures that were stored under earlier specs, and still count."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Place, Row
from campaign.signals.acquisition import Acquisition
from campaign.tree.unlisted import StoredFailure


def with_stored_failures(group: GroupResults, rows: Iterable[Row], *, searched: bool) -> Iterator[Row]:
    """Yield a test's rows, each raised to any worse failure that is stored from an earlier spec.

    If the latest spec no longer has the test, only the rows of failing configurations are kept. The search also covers
    the gaps between tests that share a sweep. If `searched` is false, the failures that it found there are left out.
    """
    unlisted = group.facts.unlisted
    if unlisted is None:
        yield from rows
        return
    failures: dict[tuple[str, Acquisition, str], list[StoredFailure]] = {}
    for failure in unlisted.failures:
        is_selected = len(group.trials) == unlisted.trials and group.includes(failure.case.point, anywhere=True)
        is_left_out = not searched and failure.by_search and unlisted.in_a_gap(failure.case.point)
        if is_selected and not is_left_out:
            failures.setdefault((failure.label, failure.acquisition, failure.metric), []).append(failure)

    failing_cells = {(failure.label, failure.acquisition) for failure in unlisted.failures}
    for row in rows:
        cell = row.configuration.label, row.configuration.acquisition
        stored = failures.get((*cell, row.metric), [])
        if unlisted.retired:
            if cell not in failing_cells:
                continue
            row = replace(row, missing=0, to_measure=(), search=row.search._replace(error=""))
        else:
            stored = [failure for failure in stored if not failure.case.value <= row.value]  # the row may be NaN
        if stored:
            in_doubt = [failure.case for failure in stored if failure.in_doubt]
            row = replace(row, to_measure=[*row.to_measure, *in_doubt])
            row = _raised(row, max(stored, key=lambda failure: failure.case.value))
        yield row


def _raised(row: Row, failure: StoredFailure) -> Row:
    """Return a copy of a summary's row that has a stored failure as its worst value."""
    case = failure.case
    if failure.by_search:
        return replace(row, value=case.value, worst=Place(case.point, case=case, stored=True))
    return replace(row, value=case.value, grid_value=case.value, worst=Place(case.point, case.trial, stored=True))

"""Notes on where a result comes from: an earlier spec, outdated work, or a test stricter than a laboratory's."""

from collections.abc import Iterator, Mapping, Sequence

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, tightest
from campaign.report.wording import place_text, shown_unit, value_text
from campaign.standard.band import uncovered
from campaign.standard.metrics import METRICS


def stored_failure_remarks(verdict: Verdict) -> Iterator[str]:
    """Describe each test's worst failure among those that stand from an earlier spec."""
    for rows in verdict.by_test.values():
        if row := tightest(row for row in rows.values() if row.stands_from_earlier and row.verdict == "fail"):
            unit, power = shown_unit(row.unit)
            value = f"{METRICS[row.metric].title} of {value_text(row.value, row.limit, power)} {unit}"
            yield (
                f"An earlier submit to this store found {value} in the test {row.test}, {place_text(row)}. The spec no "
                "longer asks for that, but it is the same code within the standard's range, so the failure stands."
            )


def resubmit_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Say what the next submit would add: what the searches have not tried, and a corrected latency."""
    groups = {group.name: group for group in tests}
    untried = dict.fromkeys(phrase for verdict in verdicts for phrase in _untried(verdict, groups))
    if untried:
        yield (
            f"Searched by an earlier release, which did not try: {'; '.join(untried)}. "
            "Submit the spec again: it repeats only the searches that have changed."
        )
    labels = {label for group in tests for label in group.facts.outdated_latency}
    if outdated := list(dict.fromkeys(v.configuration.label for v in verdicts if v.configuration.label in labels)):
        yield (
            f"An earlier release counted the latency of {', '.join(outdated)} from the estimate's own instant and on "
            "an ideal clock, and not from the time tag. Submit the spec again: it corrects that."
        )


def _untried(verdict: Verdict, groups: Mapping[str, GroupResults]) -> list[str]:
    """List what a configuration's searches have not tried, in the cells that the next submit searches again."""
    phrases: list[str] = []
    has_gaps = False
    for name, rows in verdict.by_test.items():
        facts, findings = groups[name].facts, next(iter(rows.values())).findings
        if not findings or verdict.configuration.label not in facts.asked.labels:
            continue
        if verdict.verdict == "fail" and facts.search != "all":  # no further search could change that
            continue
        most_thorough = min(findings, key=lambda finding: len(finding.untried))
        phrases += most_thorough.untried
        searched = [band for finding in findings for band in finding.request.bands]
        if facts.unlisted and uncovered(facts.unlisted.gaps, searched):
            has_gaps = True
    if phrases and has_gaps:
        phrases.append("the gaps between tests that share a sweep")
    if phrases and any(row.to_measure for row in verdict.rows):
        phrases.append("a finer measurement of the step responses or the latency that could decide a verdict")
    return phrases


def harmonic_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Tell how to repeat a failed harmonic test with the phases that a laboratory uses."""
    if tests[0].conditions.initial_phase != "zero" and any(
        _fails_by_harmonic(row) for verdict in verdicts for row in verdict.rows
    ):
        yield (
            "The harmonic test tries every phase, which is stricter than a laboratory: that holds the harmonic in "
            'phase with the fundamental. To try it so, set initial_phase = "zero" at the top of the spec, and submit '
            "it with a new --out."
        )


def _fails_by_harmonic(row: Row) -> bool:
    """Tell whether a row fails with a harmonic that reached the estimator."""
    if row.verdict != "fail" or not row.provided:
        return False
    return row.worst_harmonic is not None and not row.harmonic_was_dropped

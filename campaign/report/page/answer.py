"""The page's first screen: who complies in each class, and why each other configuration does not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from campaign.estimators.registry import BUILT_IN
from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import Section, entry
from campaign.report.page.words import limit_with_unit, listed, spaced, target_text, value_with_unit
from campaign.report.wording import BEST_FIRST, NO_LIMITS, milliseconds, missing_quantity, ratio_text, verdict_text
from campaign.standard.metrics import ERRORS, METRICS

_MOST_NAMED = 6
"""The most configurations that one line names."""
_MOST_OTHER_TESTS = 4
"""The most failed tests that are named after the worst one."""


class _Claim(NamedTuple):
    """The words for a verdict other than a failure: said of one configuration, said of several, and their meaning."""

    singular: str
    plural: str
    meaning: str


_STANDINGS = {
    "compliant": _Claim("complies", "comply", ""),
    "marginal": _Claim("passes, but is marginal", "pass, but are marginal", "Noise may fail a run of the whole suite."),
    "not searched": _Claim(
        "passes, but was not searched", "pass, but were not searched", "Only a search shows compliance."
    ),
    "pass": _Claim("passes the tests that ran", "pass the tests that ran", "They are not the whole suite."),
    NO_LIMITS: _Claim("has no verdict", "have no verdict", "These tests have no limits."),
    "incomplete": _Claim("is incomplete", "are incomplete", "Some results are missing, or cannot be judged."),
    "skipped": _Claim("was skipped", "were skipped", "A screen found a failure in a test that is not shown here."),
}


@dataclass(frozen=True)
class Finding:
    """What the HTML page's opening summary says of one configuration: its outcome, and the reasons for it."""

    name: str
    outcome: str
    claim: str
    """The words after its name, such as "complies" or "fails the ramp test"."""
    test: str
    """The test that decides its verdict, or that comes closest to a limit."""
    reasons: Sequence[str]


@dataclass(frozen=True)
class Alike:
    """Configurations with the same outcome in the page's summary. If a class has many, they share one line of text."""

    outcome: str
    claim: str
    reason: str
    findings: Sequence[Finding]


@dataclass(frozen=True)
class Answer:
    """The page's opening summary of one class and reporting rate: a headline, and the configurations by outcome."""

    headline: str
    groups: Sequence[Alike]


def standing_of(verdict: Verdict) -> str:
    """Return the most specific word for a verdict, such as "compliant", "marginal", "pass", "fail" or "no limits"."""
    return verdict.standing or verdict.verdict or NO_LIMITS


def answer_for(section: Section) -> Answer:
    """Summarise a section for the top of the page, with its configurations grouped by outcome, best first."""
    alike: dict[tuple[str, str], list[Verdict]] = {}
    for verdict in sorted(section.verdicts, key=rank):
        row = _deciding_row(verdict)
        failed_test = row.test if row and verdict.verdict == "fail" else ""
        alike.setdefault((standing_of(verdict), failed_test), []).append(verdict)
    return Answer(_headline(section.verdicts), [_alike(verdicts) for verdicts in alike.values()])


def rank(verdict: Verdict) -> tuple[int, float]:
    """Return a sort key for verdicts: the best outcome first, and within an outcome the widest margin to the limits."""
    row = _deciding_row(verdict)
    severity = row.severity if row else math.inf
    return BEST_FIRST.index(standing_of(verdict)), severity


def _deciding_row(verdict: Verdict) -> Row | None:
    """Return a failed verdict's worst failure, or a pass's result that is closest to its limit, or else None."""
    if verdict.verdict == "fail":
        return tightest(row for row in verdict.rows if row.fails)
    return tightest(verdict.rows) if verdict.verdict == "pass" else None


def _headline(verdicts: Sequence[Verdict]) -> str:
    """Sum up verdicts in a few words, such as "2 of 5 comply"."""
    total = len(verdicts)
    if total == 1:
        (only,) = verdicts
        claim = "fails" if only.verdict == "fail" else _STANDINGS[standing_of(only)].singular
        return f"{only.name} {claim}"
    if compliant := sum(verdict.compliant for verdict in verdicts):
        return f"{compliant} of {total} {'complies' if compliant == 1 else 'comply'}"
    if passing := sum(verdict.verdict == "pass" for verdict in verdicts):
        return f"{passing} of {total} {'passes' if passing == 1 else 'pass'}, but none is shown to comply"
    if all(verdict.verdict == "fail" for verdict in verdicts):
        return f"None of {total} complies"
    return f"None of {total} is shown to comply"


def _alike(verdicts: Sequence[Verdict]) -> Alike:
    """Word one line of the page's summary for `verdicts`, which have the same outcome and are sorted best first."""
    findings = [_finding(verdict) for verdict in verdicts]
    first = findings[0]
    count = len(findings)
    if first.outcome != "fail":
        names = listed([finding.name for finding in findings], _MOST_NAMED)
        claim = f"{count} {_STANDINGS[standing_of(verdicts[0])].plural}"
        return Alike(first.outcome, claim, f"{names}.", findings)
    claim = f"{count} fail, and worst in the {spaced(first.test)} test"
    return Alike(first.outcome, claim, f"The nearest to passing is {first.name}. {first.reasons[0]}", findings)


def _finding(verdict: Verdict) -> Finding:
    """Word one configuration's outcome for the page's summary, with the sentences that explain it."""
    row = _deciding_row(verdict)
    if verdict.verdict == "fail":
        assert row
        claim = f"fails the {spaced(row.test)} test"
        reasons = [_failure(row), _other_failures(verdict, row.test), *_unintended_use(verdict)]
    else:
        words = _STANDINGS[standing_of(verdict)]
        claim = words.singular
        reasons = [words.meaning, _closest(row) if row else ""]
    if verdict.of_device and verdict.verdict == "pass":
        reasons.append(f"It is a device, scored on the exported records alone: {verdict_text(verdict)}.")
    if verdict.leaves_no_time:
        reasons.append(f"Its latency leaves {milliseconds(verdict.time_to_compute, down=True)} to compute a report.")
    if verdict.cost:
        reasons.append(target_text(verdict.cost))
    test = (row or verdict.rows[0]).test
    return Finding(verdict.name, verdict.verdict, claim, test, [reason for reason in reasons if reason])


def _failure(row: Row) -> str:
    """Say in a sentence why a row fails: its value against its limit, or the quantity that is missing."""
    title = METRICS[row.metric].title
    if not row.provided:
        return f"It gives no {missing_quantity(row)}, which this test scores."
    limit = "" if math.isnan(row.limit) else f", and the limit is {limit_with_unit(row)}"
    if entry(row).text == "inf":
        return f"Its {title} {'is not finite' if row.metric in ERRORS else 'never settles'}{limit}."
    return f"Its {title} is {value_with_unit(row)}{limit} ({ratio_text(row.ratio, failed=True)} times)."


def _closest(row: Row) -> str:
    title = METRICS[row.metric].title
    where = "" if row.test == title else f" in the {spaced(row.test)} test"
    return f"Closest to a limit: {title} of {value_with_unit(row)}{where}, against {limit_with_unit(row)}."


def _other_failures(verdict: Verdict, test: str) -> str:
    """Say in a sentence which tests a configuration fails besides `test`, or return "" if there are none."""
    others = dict.fromkeys(spaced(row.test) for row in verdict.rows if row.fails and row.test != test)
    if not others:
        return ""
    if len(others) > _MOST_OTHER_TESTS:
        return f"It also fails {len(others)} other tests."
    return f"It also fails the {listed(list(others), _MOST_OTHER_TESTS)} {'test' if len(others) == 1 else 'tests'}."


def _unintended_use(verdict: Verdict) -> list[str]:
    """Say if a built-in method has failed under conditions that it is not meant for."""
    if verdict.keys["algorithm"] not in BUILT_IN:
        return []
    return BUILT_IN[verdict.keys["algorithm"]].unintended_use(
        phases=verdict.rows[0].conditions.phases,
        samples_per_cycle=verdict.keys["sampling_rate"] / verdict.rules.nominal_frequency,
        noisy=verdict.configuration.acquisition.is_noisy,
    )

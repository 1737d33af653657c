"""The verdict matrix: the highest ratio of error to limit for each configuration and test, with explanations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, outcome_of, tightest
from campaign.report.content import SEARCH_MARK, entry
from campaign.report.wording import (
    capitalised,
    limit_text,
    origin_text,
    percent,
    place_text,
    ratio_text,
    shown_unit,
    value_text,
)
from campaign.standard.metrics import METRICS

SHADES = {
    "wide": ("#a9cbe8", "under 0.1"),
    "clear": ("#d5e6f4", "0.1 to 0.5"),
    "close": ("#f5f0dc", "0.5 to 1"),
    "over": ("#f2a380", "over 1"),
    "far": ("#a8271f", "over 3"),
    "none": ("#e9e9e9", "no verdict"),
}
"""Each shade's colour and legend text. Blue against red stays distinct under colour blindness."""


@dataclass(frozen=True)
class Square:
    """One cell of the verdict matrix: its text, its verdict, and the key of its colour in `SHADES`."""

    text: str
    verdict: str
    shade: str


def square(verdict: Verdict, test: str) -> Square:
    """Make the verdict matrix's cell for one configuration in one test, from its highest ratio of error to limit."""
    rows = list(verdict.by_test.get(test, {}).values())
    outcome = outcome_of(rows)
    row = tightest(rows)
    if outcome == "skipped":
        return Square("skipped", outcome, "none")
    if row is None:
        return Square("-", outcome, "none")
    ratio = row.severity
    text = ratio_text(ratio, failed=outcome == "fail") if row.provided else "n/a"
    if outcome != "fail" and ratio < 0.01:
        text = "<0.01"
    mark = SEARCH_MARK if row.found_by == "search" else ""
    return Square(text + mark, outcome, _shade(outcome, ratio))


def _shade(outcome: str, ratio: float) -> str:
    """Choose the key in `SHADES` for a test's outcome and its ratio of error to limit."""
    if outcome == "fail":
        return "far" if ratio > 3 else "over"
    if outcome != "pass":
        return "none"
    if ratio < 0.1:
        return "wide"
    return "clear" if ratio < 0.5 else "close"


def explain(row: Row) -> str:
    """Describe a row of the summary in sentences: its value and limit, where it is worst, and how its trials fared."""
    title = capitalised(METRICS[row.metric].title)
    unit, power = shown_unit(row.unit)
    if entry(row).verdict == "skipped":
        return f"{title}: skipped, because this configuration has failed."
    if not row.provided:
        return f"{title}: the estimator does not provide this."
    if row.worst is None:
        return f"{title}: not computed."
    limit = "no limit" if math.isnan(row.limit) else f"limit {limit_text(row.limit, power)} {unit}".strip()
    words = f"{title}: {entry(row).text} {unit} ({limit})"
    if not (row.depends_on_trial or row.worst.case):
        return f"{words}."
    origin = origin_text(row) if row.worst.case else "worst"
    words += f", {origin} {place_text(row)}."
    if row.is_counted:
        return words
    if row.worst.case:
        return f"{words} On the grid it is {value_text(row.grid_value, row.limit, power)} {unit}."
    return " ".join([words, *_trial_sentences(row)])


def _trial_sentences(row: Row) -> Iterator[str]:
    """Say how many of a row's trials were skipped, are missing or are over the limit, with the confidence bound."""
    if row.skipped:
        yield f"{row.skipped:,} records were skipped, because this configuration has failed."
    if row.missing:
        yield f"{row.missing:,} records are missing."
    confidence = row.confidence
    if not confidence.trials or math.isnan(confidence.share_over_limit):
        return
    bound = confidence.share_over_limit_bound
    if math.isnan(bound):
        yield "Nothing is random here, so every trial is the same."
        return
    unit, power = shown_unit(row.unit)
    yield f"Over the limit: {confidence.over_limit:,} of {confidence.trials:,} trials."
    yield f"The 99th percentile is {value_text(confidence.p99, row.limit, power)} {unit}."
    if bound < 1:
        yield f"With 95 % confidence, at most {percent(bound)} of all such trials would be over."

"""The verdict matrix: the highest ratio of error to limit for each configuration and test, with explanations."""

import math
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
    text: str
    verdict: str
    shade: str


def square(verdict: Verdict, test: str) -> Square:
    rows = list(verdict.by_test.get(test, {}).values())
    outcome, row = outcome_of(rows), tightest(rows)
    if outcome == "skipped":
        return Square("skipped", outcome, "none")
    if row is None:
        return Square("-", outcome, "none")
    ratio = row.severity
    text = ratio_text(ratio, failed=outcome == "fail") if row.provided else "n/a"
    mark = SEARCH_MARK if row.found_by == "search" else ""
    if outcome == "fail":
        return Square(text + mark, outcome, "far" if ratio > 3 else "over")
    shade = "none" if outcome != "pass" else "wide" if ratio < 0.1 else "clear" if ratio < 0.5 else "close"
    return Square(("<0.01" if ratio < 0.01 else text) + mark, outcome, shade)


def explain(row: Row) -> str:
    """Describe a row's result in sentences."""
    title, (unit, power) = capitalised(METRICS[row.metric].title), shown_unit(row.unit)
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
    words += f", {origin_text(row)} {place_text(row)}." if row.worst.case else f", worst {place_text(row)}."
    if row.is_counted:
        return words
    if row.worst.case:
        return f"{words} On the grid it is {value_text(row.grid_value, row.limit, power)} {unit}."
    if row.skipped:
        words += f" {row.skipped:,} records were skipped, because this configuration has failed."
    if row.missing:
        words += f" {row.missing:,} records are missing."
    if row.confidence.trials and not math.isnan(row.confidence.share_over_limit):
        over, bound = row.confidence.over_limit, row.confidence.share_over_limit_bound
        if math.isnan(bound):
            return f"{words} Nothing is random here, so every trial is the same."
        p99 = value_text(row.confidence.p99, row.limit, power)
        words += f" Over the limit: {over:,} of {row.confidence.trials:,} trials. The 99th percentile is {p99} {unit}."
        if bound < 1:
            words += f" With 95 % confidence, at most {percent(bound)} of all such trials would be over."
    return words

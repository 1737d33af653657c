"""Verdicts in words."""

import math

from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, tightest
from campaign.report.numbers import ratio_text
from campaign.standard.metrics import ERRORS, METRICS
from campaign.standard.registry import KINDS

NO_LIMITS = "no limits"
BEST_FIRST = ("compliant", "marginal", "not searched", "pass", NO_LIMITS, "incomplete", "skipped", "fail")
_WORDS = {"pass": "pass", "fail": "FAIL", "incomplete": "incomplete", "skipped": "skipped", "": NO_LIMITS}


def verdict_word(verdict: Verdict) -> str:
    return _WORDS[verdict.verdict]


def verdict_text(verdict: Verdict) -> str:
    return f"pass, {verdict.standing}" if verdict.standing else verdict_word(verdict)


def remarks_heading(verdict: Verdict) -> str:
    return f"Scope of {verdict.name}" if verdict.compliant else f"About {verdict.name}"


def tightest_text(verdict: Verdict) -> str:
    """Such as "ramp FE at 1.24 times its limit"."""
    if (row := tightest(verdict.rows)) is None:
        return "-"
    text = _against_limit(row) if row.test == "latency" else f"{row.test} {_against_limit(row)}"
    return f"{text}, found by search" if row.found_by == "search" else text


def place_text(row: Row) -> str:
    """Where a row's worst value occurred, such as "in trial 3 at frequency 47.5 Hz"."""
    assert row.worst
    units, case = KINDS[row.kind].axes | {"instant": "s"}, row.worst.case
    axes = [f"{axis.replace('_', ' ')} {value:.5g} {units[axis]}".strip() for axis, value in row.worst.point.items()]
    parts = [] if case else [f"in trial {row.worst.trial}"]
    if axes:
        parts.append(f"at {', '.join(axes)}")
    if case and case.duration:
        parts.append(f"in a run of {case.duration:g} s")
        if case.first_over is not None:
            parts[-1] += f", over the limit after {case.first_over:.0f} s"
    return " ".join(parts or ["with other initial phases"]).rstrip(".")


def _against_limit(row: Row) -> str:
    metric = METRICS[row.metric]
    if not row.provided:
        needed = KINDS[row.kind].needs(row.metric)
        return f"{metric.title}: the estimator gives no {'ROCOF' if needed == 'rocof' else needed}"
    if row.value == math.inf:
        return f"{metric.title}: {'not finite' if row.metric in ERRORS else 'never settles'}"
    return f"{metric.title} at {ratio_text(row.ratio, failed=row.verdict == 'fail')} times its limit"

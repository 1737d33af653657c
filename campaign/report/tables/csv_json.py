"""The summary as CSV and as JSON, at full precision."""

import json
import math
import re
from typing import Any

from campaign.formats.columns import csv_text
from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import Report, Section
from campaign.report.notes import search_remarks
from campaign.signals.acquisition import added_axes_last


def csv(report: Report) -> str:
    """Return the summary as CSV.

    Two columns are filled only in each configuration's first row: `standing`, such as "compliant" or "marginal", and
    `scope`, the conditions under which it complies.
    """
    unwritten = {}
    for section in report.sections:
        for verdict in section.verdicts:
            unwritten[verdict.configuration] = (verdict.standing, " ".join(_scope(section, verdict)))
    standings = []
    scopes = []
    for row in report.rows:
        standing, scope = unwritten.pop(row.configuration, ("", ""))
        standings.append(standing)
        scopes.append(scope)
    table = report.summary.assign(standing=standings, scope=scopes)
    return csv_text(table[added_axes_last(table.columns)])


def _scope(section: Section, verdict: Verdict) -> list[str]:
    """Return the conditions of a compliant verdict as sentences, worded for CSV and JSON.

    One sentence keeps an older wording here, since programs may match it.
    """
    return [
        re.sub(r"otherwise TVE rises by (\S+) %", r"not to costs \1 % TVE", text) for text in section.scope(verdict)
    ]


def json_safe(value: Any) -> Any:
    """Replace the numbers that JSON lacks: NaN with null, and infinity with the text "inf"."""
    if isinstance(value, dict):
        return {key: json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _verdict(section: Section, verdict: Verdict) -> dict[str, Any]:
    """Return one configuration's verdict as an object for the JSON report."""
    closest = None
    if row := tightest(verdict.rows):
        closest = {name: getattr(row, name) for name in ("test", "metric", "value", "limit", "ratio", "found_by")}
    return verdict.configuration.columns() | {
        "verdict": verdict.verdict,
        "compliant": verdict.compliant,
        "standing": verdict.standing,
        "searched": verdict.searched,
        "chance": verdict.chance,
        "scope": _scope(section, verdict),
        "remarks": list(search_remarks(verdict)),
        "left_out": verdict.left_out,
        "tightest": closest,
        "scores": verdict.scores,
        "latency": verdict.latency,
        "cpu_time": verdict.cpu_time,
        **(verdict.cost.columns() if verdict.cost else {}),
    }


def as_json(report: Report) -> str:
    """Return a report as JSON text: the campaign's facts, the notes, each verdict, and the summary's rows."""
    notes = []
    verdicts = []
    for section in report.sections:
        notes += [f"{section.title}: {note}" for note in section.notes]
        verdicts += [_verdict(section, verdict) for verdict in section.verdicts]
    document = {
        "name": report.facts.name,
        "standard": report.facts.standard,
        "seed": report.facts.seed,
        "versions": report.facts.versions,
        "partial": report.partial,
        "notes": notes + report.notes,
        "verdicts": verdicts,
        "summary": report.summary.to_dict("records"),
    }
    return json.dumps(json_safe(document), indent=1, allow_nan=False) + "\n"

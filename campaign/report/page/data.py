"""The data that the page's scripts show. Every figure is written out here, so that it reads as in any other report."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row, TargetCost
from campaign.judge.verdicts import Verdict
from campaign.report.content import MOST_COLUMNS, Report, Section, entry
from campaign.report.matrix import explain, square
from campaign.report.page.filters import differing_axes, filter_values, sort_values
from campaign.report.page.plot_data import envelopes_data, gains_data
from campaign.report.page.step_responses import step_responses
from campaign.report.page.words import limit_with_unit, load_text, processor_text, spaced, value_with_unit
from campaign.report.styles import Palette
from campaign.report.tables.csv_json import json_safe
from campaign.report.wording import origin_text, place_text, remarks_heading, tightest_text, value_text, verdict_text
from campaign.standard.metrics import METRICS
from campaign.store.reader import Store

_POINTS_IN_ALL = 25_000
"""Each curve is thinned to this many points divided by the number of configurations, to limit the page's size."""


def section_key(section: Section) -> str:
    """Name a class and reporting rate in the page's address, as in "M50"."""
    return f"{section.rules.performance_class}{section.rules.reporting_rate}"


def page_data(report: Report, store: Store) -> Any:
    """Return all the data that the HTML page's scripts draw, in a form that can be written as JSON."""
    axes = list(differing_axes(report.verdicts))
    most_points = min(1000, max(100, _POINTS_IN_ALL // len(report.verdicts)))
    sections = [_section(section, store, axes, most_points) for section in report.sections]
    return json_safe({"few": MOST_COLUMNS, "sections": sections})


def _section(section: Section, store: Store, axes: Sequence[str], most_points: int) -> dict[str, Any]:
    """Return the page's data for one class and reporting rate: its tests, curves, notes and configurations.

    `axes` are the settings by which the page can filter. Each curve is thinned to about `most_points`.
    """
    rules = section.rules
    palette = Palette.of(store.manifest)
    envelopes = envelopes_data(section, most_points)
    lines = [*section.lines(), *section.score_lines()]
    configurations = []
    for position, verdict in enumerate(section.verdicts):
        entries = [line.entries[position] for line in lines]
        configurations.append(
            _configuration(section, verdict, axes)
            | {
                "colour": palette.style(verdict.configuration.label, verdict.configuration.acquisition).colour,
                "entries": [{"mark": cell.mark, "text": cell.text, "outcome": cell.verdict} for cell in entries],
            }
        )
    return {
        "key": section_key(section),
        "title": f"Class {rules.performance_class}, {rules.reporting_rate} frames/s",
        "notes": section.notes,
        "latencyLimit": 1e3 * rules.latency_limits.get("latency", math.nan),
        "lines": [{"test": spaced(line.test), "metric": line.metric, "limit": line.limit} for line in lines],
        "tests": [
            {
                "name": group.name,
                "title": spaced(group.name),
                "hasEvent": group.kind.has_event,
                "envelopes": envelopes.get(group.name),
                "steps": step_responses(store, section, group),
            }
            for group in section.tests
        ],
        "gains": gains_data(store, section),
        "configurations": configurations,
    }


def _configuration(section: Section, verdict: Verdict, axes: Sequence[str]) -> dict[str, Any]:
    """Return the page's data for one configuration. `axes` are those by which the page can filter."""
    return {
        "name": verdict.name,
        "label": verdict.configuration.label,
        "outcome": verdict.verdict,
        "verdict": verdict_text(verdict),
        "tightest": tightest_text(verdict),
        "remarksHeading": remarks_heading(verdict),
        "remarks": section.remarks(verdict),
        "filterValues": filter_values(verdict, axes),
        "sortValues": sort_values(verdict),
        "tests": [_test(verdict, group) for group in section.tests],
        "score": _number(value_text(verdict.scores["max"], 1.0)),
        "latency": _number(_latency_text(verdict)),
        "cpu": _number(value_text(verdict.cpu_time, power=6)),
        "target": _target(verdict.cost) if verdict.cost else None,
    }


def _number(text: str) -> float:
    """Parse a number as a table prints it, so that the page shows the same rounding. No value gives NaN."""
    return math.nan if text in ("-", "n/a", "skipped") else float(text)


def _latency_text(verdict: Verdict) -> str:
    """Format a configuration's latency in ms, exactly as its row in the tables has it if there is one."""
    for row in verdict.rows:
        if row.metric == "latency":
            return entry(row).text
    return value_text(verdict.latency, power=3)


def _target(cost: TargetCost) -> dict[str, str]:
    """Return the load, instructions and memory of code on its target processor, as text by column heading."""
    counted = cost.counted
    return {
        "processor": processor_text(cost),
        "load": load_text(cost),
        "instructions": f"{counted.instructions:,}",
        "flash (bytes)": f"{counted.flash:,}",
        "RAM (bytes)": f"{counted.ram:,}",
        "stack (bytes)": f"{counted.stack:,}",
    }


def _test(verdict: Verdict, group: GroupResults) -> dict[str, Any]:
    """Return a configuration's cell of the verdict matrix, and the results behind it."""
    cell = square(verdict, group.name)
    results = [_result(row) for row in _shown_rows(verdict, group)]
    return {"text": cell.text, "outcome": cell.verdict, "shade": cell.shade, "results": results}


def _shown_rows(verdict: Verdict, group: GroupResults) -> Iterator[Row]:
    """Yield the rows that the page lists for a configuration in one test.

    These are the test's main metrics, any other metric that has a limit, and any that fails.
    """
    for row in verdict.by_test.get(group.name, {}).values():
        if row.metric in group.kind.headline or not math.isnan(row.limit) or row.fails:
            yield row


def _result(row: Row) -> dict[str, str]:
    """Return the texts with which the page shows one row of the summary."""
    return {
        "metric": METRICS[row.metric].title,
        "value": value_with_unit(row),
        "limit": limit_with_unit(row),
        "outcome": row.outcome,
        "place": _place(row),
        "words": explain(row),
    }


def _place(row: Row) -> str:
    """Say where a row's worst value lies. Empty if it has no value, or the same one everywhere."""
    if row.worst is None or not row.provided or entry(row).verdict == "skipped":
        return ""
    if row.worst.case:
        return f"{origin_text(row)} {place_text(row)}."
    return f"{place_text(row)}." if row.depends_on_trial else ""

"""A comparison as text for the terminal and as Markdown."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, get_args

from rich.console import Console
from rich.text import Text

from campaign.judge.row import Configuration
from campaign.regression.baseline import Reading
from campaign.regression.rules import STRONGER_PASS, WEAKER_PASS, Change, Comparison, Difference
from campaign.report.content import metric_title
from campaign.report.tables.markdown import markdown_table, markdown_text
from campaign.report.tables.terminal import plain_table
from campaign.report.wording import limit_text, shown_unit, value_text
from campaign.spec.labels import acquisition_label
from campaign.standard.metrics import ERRORS, MAIN_ERRORS, METRICS

_CHANGES = get_args(Change)
_MOST_BRIEF_LINES = 3


class ChangeLine(NamedTuple):
    change: str
    test: str
    old: str
    new: str
    limit: str
    reason: str

    def __str__(self) -> str:
        limit = f", limit {self.limit}" if self.limit not in ("", "-") else ""
        return f"{self.test}: {self.old} -> {self.new}{limit}" + (f" ({self.reason})" if self.reason else "")


def line_of(difference: Difference) -> ChangeLine:
    old, new = difference.old, difference.new
    change = difference.change.upper() if difference.regression else difference.change
    if not difference.metric:
        verdicts = (difference.old_verdict or "-", difference.new_verdict or "-")
        reason = difference.reason
        if reason in (WEAKER_PASS, STRONGER_PASS):
            reason = f"was {difference.old_verdict}, now {difference.new_verdict}"
        return ChangeLine(change, "verdict", *verdicts, "", reason)
    power = shown_unit(METRICS[difference.metric].unit)[1]

    def value(reading: Reading | None) -> str:
        return value_text(reading.value, reading.limit, power) if reading else "-"

    limits = dict.fromkeys(limit_text(reading.limit, power) for reading in (old, new) if reading)
    title = metric_title(difference.metric)
    test = title if difference.test == difference.metric else f"{difference.test} {title}"
    return ChangeLine(change, test, value(old), value(new), " -> ".join(limits), difference.reason)


def title_of(configuration: Configuration) -> str:
    rules = f"class {configuration.performance_class}, {configuration.reporting_rate} frames/s"
    return f"{configuration.label} ({rules}, {acquisition_label(configuration.acquisition)})"


def _sort_key(difference: Difference) -> tuple[bool, int, bool, float]:
    size = 0.0 if math.isnan(difference.rise) else abs(difference.rise)
    same_verdict = difference.old_verdict == difference.new_verdict
    return bool(difference.metric), _CHANGES.index(difference.change), same_verdict, -size


def notable(comparison: Comparison) -> dict[Configuration, list[Difference]]:
    """Group the changes by configuration, worst first. For a lost or new one, omit its complete values."""
    found: dict[Configuration, list[Difference]] = {}
    one_sided = {d.configuration for d in comparison.differences if not d.metric and d.change in ("lost", "new")}
    for difference in sorted(comparison.differences, key=lambda d: (not d.regression, _sort_key(d))):
        if difference.change == "same":
            continue
        if difference.metric and difference.configuration in one_sided and difference.change != "incomplete":
            continue
        reading = difference.new or difference.old
        is_part_of_tve = difference.metric in ERRORS and difference.metric not in MAIN_ERRORS
        if is_part_of_tve and reading and math.isnan(reading.limit) and not difference.regression:
            continue
        found.setdefault(difference.configuration, []).append(difference)
    return {configuration: sorted(differences, key=_sort_key) for configuration, differences in found.items()}


def counts(comparison: Comparison) -> str:
    values = Counter(difference.change for difference in comparison.differences if difference.metric)
    return "Values: " + ", ".join(f"{values[change]:,} {change}" for change in _CHANGES if values[change]) + "."


def conclusion(comparison: Comparison) -> str:
    outcome = "No regression" if comparison.passed else "REGRESSION"
    return f"{outcome}, at a tolerance of {100 * comparison.tolerance:g} % of each limit. {counts(comparison)}"


def notes(comparison: Comparison) -> Iterator[str]:
    old, new = comparison.old, comparison.new
    pairs = [(d.old, d.new) for d in comparison.differences if d.old and d.new]
    if not pairs:
        yield "Nothing matches: the two share no label with the same class, reporting rate, acquisition and test."
    if len(old.labels) == len(new.labels) == 1 and old.labels != new.labels:
        names = f"{old.labels[0]} with {new.labels[0]}"
        yield f"This compares {names}." if pairs else f"To compare {names}, add --ignore-labels."
    if any(after.whole and after.trials < before.trials for before, after in pairs):
        yield "The new results have fewer trials, so their worst values tend to be lower."
    if not all(before.whole for before, _ in pairs):
        yield "The old results are incomplete."
    for side, readings in ((old, [before for before, _ in pairs]), (new, [after for _, after in pairs])):
        if any(reading.settings is None for reading in readings):
            yield (
                f"{side.name} does not give the tests' settings, such as thresholds, exclusion and duration, so they "
                "were not compared. Write it again with campaign report to include them."
            )
    if new.holds_retired:
        yield f"{new.name} includes results that its latest spec no longer asks for; --latest leaves them out."


def print_comparison(comparison: Comparison, console: Console) -> None:
    console.print(Text(f"From {comparison.old.name} to {comparison.new.name}\n"))
    for configuration, differences in notable(comparison).items():
        console.print(Text(title_of(configuration), "bold"))
        table = plain_table(gap=1)
        for name in ChangeLine._fields:
            table.add_column(name, justify="right" if name in ("old", "new", "limit") else "left", overflow="fold")
        for difference in differences:
            style = "red" if difference.regression else "green" if difference.change == "better" else ""
            table.add_row(*map(Text, line_of(difference)), style=style)
        console.print(table)
        console.print()
    for note in notes(comparison):
        console.print(Text(note))
    console.print(Text(conclusion(comparison), "bold"))


def markdown(comparison: Comparison) -> str:
    heading = f"## From {comparison.old.name} to {comparison.new.name}"
    out = [f"{markdown_text(text)}\n" for text in (heading, conclusion(comparison), *notes(comparison))]
    for configuration, differences in notable(comparison).items():
        out.append(f"### {markdown_text(title_of(configuration))}\n")
        rows = [[*map(markdown_text, line_of(difference))] for difference in differences]
        out += markdown_table(ChangeLine._fields, rows, 2)
    return "\n".join(out)


def in_brief(comparison: Comparison) -> Iterator[str]:
    """Yield a short summary: the counts, and the largest regressions and improvements."""
    yield counts(comparison)
    differences = sorted((d for found in notable(comparison).values() for d in found), key=_sort_key)
    several = len({difference.configuration for difference in comparison.differences}) > 1
    for changes in (("worse", "lost"), ("better",)):
        for difference in [d for d in differences if d.change in changes][:_MOST_BRIEF_LINES]:
            name = title_of(difference.configuration) if several else difference.configuration.label
            yield f"  {difference.change}: {name} {line_of(difference)}"

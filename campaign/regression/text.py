"""A comparison as text for the terminal and as Markdown."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import chain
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
    """One row of a comparison's table, with every cell as text."""

    change: str
    test: str
    old: str
    new: str
    limit: str
    reason: str

    def __str__(self) -> str:
        limit = f", limit {self.limit}" if self.limit not in ("", "-") else ""
        reason = f" ({self.reason})" if self.reason else ""
        return f"{self.test}: {self.old} -> {self.new}{limit}{reason}"


def line_of(difference: Difference) -> ChangeLine:
    """Format a changed verdict or value as a row of a comparison's table. A regression is marked in capitals."""
    change = difference.change.upper() if difference.regression else difference.change
    if not difference.metric:
        reason = difference.reason
        if reason in (WEAKER_PASS, STRONGER_PASS):
            reason = f"was {difference.old_verdict}, now {difference.new_verdict}"
        return ChangeLine(
            change=change,
            test="verdict",
            old=difference.old_verdict or "-",
            new=difference.new_verdict or "-",
            limit="",
            reason=reason,
        )
    _, power = shown_unit(METRICS[difference.metric].unit)

    def value(reading: Reading | None) -> str:
        return value_text(reading.value, reading.limit, power) if reading else "-"

    limits = [limit_text(reading.limit, power) for reading in (difference.old, difference.new) if reading]
    title = metric_title(difference.metric)
    return ChangeLine(
        change=change,
        test=title if difference.test == difference.metric else f"{difference.test} {title}",
        old=value(difference.old),
        new=value(difference.new),
        limit=" -> ".join(dict.fromkeys(limits)),  # a limit that has not changed is shown once
        reason=difference.reason,
    )


def title_of(configuration: Configuration) -> str:
    rules = f"class {configuration.performance_class}, {configuration.reporting_rate} frames/s"
    return f"{configuration.label} ({rules}, {acquisition_label(configuration.acquisition)})"


def _sort_key(difference: Difference) -> tuple[bool, int, bool, float]:
    """Order differences: verdicts before values, then the worst kind of change, changed verdicts, and the largest."""
    size = 0.0 if math.isnan(difference.rise) else abs(difference.rise)
    same_verdict = difference.old_verdict == difference.new_verdict
    return bool(difference.metric), _CHANGES.index(difference.change), same_verdict, -size


def notable(comparison: Comparison) -> dict[Configuration, list[Difference]]:
    """Return the differences that are worth showing, by configuration, with the worst first.

    Three kinds are left out. The first is unchanged results. The second is the single values of a configuration that
    only one side has, unless they are incomplete. The third is changes in a magnitude error or phase error that has no
    limit, unless they are regressions.
    """
    shown: dict[Configuration, list[Difference]] = {}
    one_sided = set()
    for difference in comparison.differences:
        if not difference.metric and difference.change in ("lost", "new"):
            one_sided.add(difference.configuration)

    def regressions_first(difference: Difference) -> tuple[bool, tuple[bool, int, bool, float]]:
        return not difference.regression, _sort_key(difference)

    for difference in sorted(comparison.differences, key=regressions_first):
        if difference.change == "same":
            continue
        if difference.metric and difference.configuration in one_sided and difference.change != "incomplete":
            continue
        reading = difference.new or difference.old
        is_part_of_tve = difference.metric in ERRORS and difference.metric not in MAIN_ERRORS
        if is_part_of_tve and reading and math.isnan(reading.limit) and not difference.regression:
            continue
        shown.setdefault(difference.configuration, []).append(difference)
    return {configuration: sorted(differences, key=_sort_key) for configuration, differences in shown.items()}


def counts(comparison: Comparison) -> str:
    """Write a sentence that counts a comparison's values by kind of change, such as worse, better or the same."""
    values = Counter(difference.change for difference in comparison.differences if difference.metric)
    return "Values: " + ", ".join(f"{values[change]:,} {change}" for change in _CHANGES if values[change]) + "."


def conclusion(comparison: Comparison) -> str:
    """Write a comparison's closing line: whether there is a regression, the tolerance, and the counts of changes."""
    outcome = "No regression" if comparison.passed else "REGRESSION"
    return f"{outcome}, at a tolerance of {100 * comparison.tolerance:g} % of each limit. {counts(comparison)}"


def notes(comparison: Comparison) -> Iterator[str]:
    """Yield the caveats that a reader of a comparison should know, such as fewer trials or an incomplete baseline."""
    old, new = comparison.old, comparison.new
    pairs = [
        (difference.old, difference.new) for difference in comparison.differences if difference.old and difference.new
    ]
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
    """Print a table of the notable changes for each configuration, and then the notes and the conclusion."""
    console.print(Text(f"From {comparison.old.name} to {comparison.new.name}\n"))
    for configuration, differences in notable(comparison).items():
        console.print(Text(title_of(configuration), "bold"))
        table = plain_table(gap=1)
        for name in ChangeLine._fields:
            table.add_column(name, justify="right" if name in ("old", "new", "limit") else "left", overflow="fold")
        for difference in differences:
            style = ""
            if difference.regression:
                style = "red"
            elif difference.change == "better":
                style = "green"
            table.add_row(*map(Text, line_of(difference)), style=style)
        console.print(table)
        console.print()
    for note in notes(comparison):
        console.print(Text(note))
    console.print(Text(conclusion(comparison), "bold"))


def markdown(comparison: Comparison) -> str:
    """Write a comparison as Markdown: its conclusion and notes, and a table of changes for each configuration."""
    heading = f"## From {comparison.old.name} to {comparison.new.name}"
    lines = [f"{markdown_text(text)}\n" for text in (heading, conclusion(comparison), *notes(comparison))]
    for configuration, differences in notable(comparison).items():
        lines.append(f"### {markdown_text(title_of(configuration))}\n")
        rows = [[*map(markdown_text, line_of(difference))] for difference in differences]
        lines += markdown_table(ChangeLine._fields, rows, 2)
    return "\n".join(lines)


def in_brief(comparison: Comparison) -> Iterator[str]:
    """Yield the lines of a comparison's short summary: the counts, and the largest regressions and improvements."""
    yield counts(comparison)
    differences = sorted(chain.from_iterable(notable(comparison).values()), key=_sort_key)
    regressions = [difference for difference in differences if difference.change in ("worse", "lost")]
    improvements = [difference for difference in differences if difference.change == "better"]
    configurations = {difference.configuration for difference in comparison.differences}
    for difference in regressions[:_MOST_BRIEF_LINES] + improvements[:_MOST_BRIEF_LINES]:
        name = title_of(difference.configuration) if len(configurations) > 1 else difference.configuration.label
        yield f"  {difference.change}: {name} {line_of(difference)}"

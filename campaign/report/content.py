"""The content of a report: its sections, table lines and notes, which every output format renders."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import pandas as pd
import xarray as xr

from campaign.errors import InputError, suggest
from campaign.judge.cost import MOST_LOAD
from campaign.judge.filters import judged_by
from campaign.judge.group_results import GroupResults, groups_in
from campaign.judge.row import Row
from campaign.judge.summary import as_table, failed_among, rows_in, rows_of, with_skips
from campaign.judge.verdicts import Verdict, outcome_of, tightest, verdicts_of, with_hidden_results
from campaign.keys import plain
from campaign.report.notes import conditions, search_remarks, section_notes
from campaign.report.scope import scope_of
from campaign.report.unjudged import MEANS, Unjudged, row_metric, with_unjudged
from campaign.report.wording import limit_text, ratio_text, shown_unit, value_text
from campaign.standard.metrics import METRICS
from campaign.standard.rules import EDITIONS, Rules
from campaign.tree.facts import campaign_facts

FAILED_MARK = "*"
"""Marks a value that is over its limit."""
INCOMPLETE_MARK = "?"
"""Marks a value that lacks some of its records."""
SEARCH_MARK = "^"
"""Marks a value that the worst-case search found."""
VERDICT_MARKS = {"fail": FAILED_MARK, "incomplete": INCOMPLETE_MARK}
MOST_COLUMNS = 8
"""With more configurations than this, each gets a row rather than a column."""
LEGEND = (
    f"{FAILED_MARK} over the limit, {SEARCH_MARK} found by search, {INCOMPLETE_MARK} incomplete, "
    "n/a not provided, inf not finite or unsettled"
)


@dataclass(frozen=True)
class TableEntry:
    """One cell of a report's table: a value as text, its verdict, and whether the worst-case search found it."""

    text: str
    verdict: str
    by_search: bool = False

    @property
    def mark(self) -> str:
        """The symbols printed beside the value: * if it fails or ? if it is incomplete, and ^ if found by search."""
        return self.verdict_mark + (SEARCH_MARK if self.by_search else "")

    @property
    def verdict_mark(self) -> str:
        return VERDICT_MARKS.get(self.verdict, "")


@dataclass(frozen=True)
class MetricLine:
    """A row of a table: one metric of one test, with an entry for each configuration."""

    test: str
    first: bool
    """Whether this is the first line of its test."""
    quantity: str
    unit: str
    limit: str
    entries: Sequence[TableEntry]

    @property
    def metric(self) -> str:
        """The metric's title followed by its unit, as in "FE mHz"."""
        return f"{self.quantity} {self.unit}".strip()

    @property
    def heading(self) -> str:
        """The text of the table's first column: the test's name on its first line, and nothing on the others."""
        return self.test if self.first else ""


def entry(row: Row | None, *, relative: bool = False) -> TableEntry:
    """Format a row of the summary as a table's cell. With `relative`, the value is divided by its limit."""
    if row is None:
        return TableEntry("", "")
    if row.skipped and not row.fails:  # a partial maximum would look like a pass
        return TableEntry("skipped", "skipped")
    verdict = "incomplete" if row.unfinished and not row.verdict else row.verdict
    if not row.provided:
        return TableEntry("n/a", verdict)
    by_search = row.found_by == "search"
    if relative:
        return TableEntry(ratio_text(row.ratio, failed=verdict == "fail"), verdict, by_search)
    _, power = shown_unit(row.unit)
    return TableEntry(value_text(row.value, row.limit, power), verdict, by_search)


def severity_entry(row: Row) -> TableEntry:
    """Make a table's cell for a row's error divided by its limit.

    If an estimate was not finite, the cell is a failing "inf", even where there is no limit.
    """
    if row.broken:
        return TableEntry("inf", "fail", by_search=row.found_by == "search")
    return entry(row, relative=True)


def metric_title(metric: str) -> str:
    """Return a metric's title followed by the unit that tables use, as in "FE mHz"."""
    unit, _ = shown_unit(METRICS[metric].unit)
    return f"{METRICS[metric].title} {unit}"


@dataclass(frozen=True)
class Section:
    """The part of a report that covers one class at one reporting rate."""

    rules: Rules
    tests: Sequence[GroupResults]
    verdicts: Sequence[Verdict]
    metrics: Sequence[str] = ()
    """The metrics to show; empty for the default ones. Verdicts always use all metrics."""

    @property
    def title(self) -> str:
        rules = self.rules
        return f"Class {rules.performance_class}, {rules.reporting_rate} frames/s, {EDITIONS[rules.edition]}"

    @property
    def conditions(self) -> str:
        return conditions(self.tests, self.verdicts)

    def caption(self, relative: bool) -> str:
        """Return the line above a table: the tests' conditions, and whether errors are `relative` to their limits."""
        return f"{self.conditions}, errors divided by their limits" if relative else self.conditions

    @cached_property
    def notes(self) -> list[str]:
        return list(section_notes(self.tests, self.verdicts))

    @property
    def brief_notes(self) -> list[str]:
        """The notes, with long lists shortened if there are many configurations."""
        return list(section_notes(self.tests, self.verdicts, brief=self.crowded))

    @property
    def crowded(self) -> bool:
        """Whether there are too many configurations for each to have its own column in a table."""
        return len(self.verdicts) > MOST_COLUMNS

    @cached_property
    def shared_scope(self) -> list[str]:
        """The conditions under which a verdict holds, as sentences, that all the section's compliant verdicts share."""
        scopes = [self.scope(verdict) for verdict in self.verdicts if verdict.compliant]
        if not scopes:
            return []
        first, *others = scopes
        return [sentence for sentence in first if all(sentence in scope for scope in others)]

    def scope(self, verdict: Verdict) -> list[str]:
        """List, as sentences, the conditions under which a compliant verdict holds. Any other verdict has none."""
        return scope_of(verdict, self.tests)

    def remarks(self, verdict: Verdict) -> list[str]:
        """Return the sentences under a verdict: the conditions under which it complies, or else why it does not."""
        return self.scope(verdict) + list(search_remarks(verdict))

    def lines(self, *, relative: bool = False) -> Iterator[MetricLine]:
        """Yield a table's line for each metric of each test. With `relative`, errors are divided by their limits."""
        for group in self.tests:
            yield from self._lines_of_test(group, relative=relative)

    def _lines_of_test(self, group: GroupResults, *, relative: bool) -> Iterator[MetricLine]:
        """Yield a table's lines for one test: the metrics to show, and then any mean errors that were asked for.

        With `relative`, errors are divided by their limits, and those that have no limit are left out.
        """
        name = group.name
        limits = group.limits
        judged = group.kind.metrics
        if any("load" in verdict.by_test.get(name, {}) for verdict in self.verdicts):
            judged = (*judged, "load")
            limits = {**limits, "load": MOST_LOAD}
        wanted = self.metrics or (*limits, *group.kind.headline)
        available = [metric for metric in judged if metric in limits or not relative]
        metrics = [metric for metric in available if metric in wanted]
        for metric in metrics:
            unit, power = shown_unit(METRICS[metric].unit)
            rows = [verdict.by_test.get(name, {}).get(metric) for verdict in self.verdicts]
            yield MetricLine(
                test=name,
                first=metric == metrics[0],
                quantity=METRICS[metric].title,
                unit=unit,
                limit=limit_text(limits.get(metric, math.nan), power),
                entries=[entry(row, relative=relative) for row in rows],
            )
        asked_means = [MEANS[metric] for metric in self.metrics if metric in MEANS]
        means = [mean for mean in asked_means if mean.beside in available]
        for mean in means:
            yield self._mean_line(name, mean, first=not metrics and mean == means[0], relative=relative)

    def _mean_line(self, test: str, mean: Unjudged, *, first: bool, relative: bool) -> MetricLine:
        """Return the line of an error's mean over all reports, trials and points of a test.

        `mean` says which error. `first` says that this is the test's first line in the table. With `relative`, the mean
        is divided by the error's limit.
        """
        unit, power = shown_unit(mean.unit)
        entries = []
        for verdict in self.verdicts:
            row = verdict.by_test.get(test, {}).get(mean.beside)
            if row is not None and row.skipped:
                entries.append(TableEntry("skipped", ""))
            elif row is None or not row.provided:
                entries.append(TableEntry(entry(row).text, ""))
            else:
                text = value_text(row.mean / row.limit) if relative else value_text(row.mean, power=power)
                entries.append(TableEntry(text, "" if row.whole else "incomplete"))
        return MetricLine(test, first, mean.title, unit, limit_text(math.nan), entries)

    def score_lines(self) -> Iterator[MetricLine]:
        """Yield a table's last lines, which give each configuration's overall scores and its cost.

        If the user chose which metrics to show, there is instead a line for the worst of the others, and one for the
        CPU time if that was chosen.
        """
        if self.metrics:
            entries = [self._worst_not_shown(verdict) for verdict in self.verdicts]
            yield MetricLine("other metrics", first=True, quantity="max / limit", unit="", limit="1", entries=entries)
            if "cpu_time" in self.metrics:
                yield self._cpu_line()
            return
        for key, title in {"max": "max", "mean_of_maxima": "mean of max", "mean_of_means": "mean of mean"}.items():
            scores = [TableEntry(value_text(verdict.scores[key], 1.0), "") for verdict in self.verdicts]
            yield MetricLine(
                "TVE,FE,RFE / limit", first=key == "max", quantity=title, unit="", limit="", entries=scores
            )
        yield self._cpu_line()
        if any(verdict.cost for verdict in self.verdicts):
            yield from self._cost_lines()

    def _cpu_line(self) -> MetricLine:
        costs = [TableEntry(value_text(verdict.cpu_time, power=6), "") for verdict in self.verdicts]
        return MetricLine("cost per estimate", first=True, quantity="CPU", unit="us", limit="", entries=costs)

    def _cost_lines(self) -> Iterator[MetricLine]:
        """Yield a table's lines for the cost on a target processor: instructions, and bytes of flash, RAM and stack."""
        titles = {"instructions": "instructions", "flash": "flash", "ram": "RAM", "stack": "stack"}
        for key, title in titles.items():
            texts = [f"{verdict.cost.columns()[key]:,}" if verdict.cost else "" for verdict in self.verdicts]
            entries = [TableEntry(text, "") for text in texts]
            first = key == "instructions"
            unit = "" if key == "instructions" else "bytes"
            yield MetricLine("cost on the target", first=first, quantity=title, unit=unit, limit="", entries=entries)

    def _worst_not_shown(self, verdict: Verdict) -> TableEntry:
        """Make the table's cell for a configuration's highest ratio to a limit among the metrics that are hidden."""
        hidden = [row for row in verdict.rows if row.metric not in self.metrics]
        outcome = outcome_of(hidden)
        worst = tightest(hidden)
        if worst is None:
            return TableEntry("-", outcome)
        return replace(severity_entry(worst), verdict=outcome)


class Report:
    """The judged results of a campaign, with a section for each class and reporting rate, ready to be rendered."""

    def __init__(self, tree: xr.DataTree, notes: Sequence[str] = (), unfiltered: xr.DataTree | None = None) -> None:
        """Judge the results in `tree`. `notes` are shown at the report's end.

        If filters hide some of a configuration's results from `tree`, `unfiltered` must hold them all.
        """
        # Tests that the spec no longer has may be of another edition.
        tree = judged_by(tree, campaign_facts(tree).standard)
        self.facts = campaign_facts(tree)
        self.notes = list(notes)
        rows = {group: list(rows_of(group)) for group in groups_in(tree)}
        self._unfiltered = unfiltered
        if self.facts.screen:
            failed = failed_among(chain(self._unfiltered_rows, *rows.values()))
            rows = {group: with_skips(group_rows, failed) for group, group_rows in rows.items()}
        self.rows = list(chain.from_iterable(rows.values()))
        if not self.rows:
            raise InputError("the store holds no results for this; check the options, or submit its spec again")
        if edition_run := self.facts.run_as:
            self.notes.append(
                f"Tests that ran under the {edition_run} edition are judged by the limits of {self.facts.standard}."
            )
        self.sections = []
        for rules in dict.fromkeys(group.rules for group in rows if rows[group]):
            tests = [group for group in rows if group.rules == rules]
            verdicts = verdicts_of(tests, chain.from_iterable(rows[group] for group in tests))
            if unfiltered is not None and any(verdict.standing for verdict in verdicts):
                verdicts = [with_hidden_results(verdict, self._unfiltered_rows) for verdict in verdicts]
            self.sections.append(Section(rules, tests, verdicts))

    @cached_property
    def _unfiltered_rows(self) -> list[Row]:
        if self._unfiltered is None:
            return []
        return list(rows_in(judged_by(self._unfiltered, self.facts.standard)))

    def showing(self, metrics: Sequence[str]) -> "Report":
        """Return a copy of the report that shows only the given metrics, and any failed or incomplete rows.

        Verdicts do not change. Raises InputError for a metric that no test has.
        """
        known = with_unjudged([row.metric for row in self.rows])
        chosen = list(dict.fromkeys(map(plain, metrics)))
        for metric in chosen:
            if metric not in known:
                raise InputError(f"--metric {metric}: these tests have no such metric; {suggest(metric, known)}")
        shown = copy.copy(self)
        shown.sections = [replace(section, metrics=chosen) for section in self.sections]
        in_rows = set(map(row_metric, chosen))
        shown.rows = [row for row in self.rows if row.metric in in_rows or row.outcome in ("fail", "incomplete")]
        return shown

    @property
    def summary(self) -> pd.DataFrame:
        return as_table(self.rows)

    @property
    def verdicts(self) -> list[Verdict]:
        return [verdict for section in self.sections for verdict in section.verdicts]

    @property
    def partial(self) -> bool:
        """Whether any result is still unfinished."""
        return any(row.unfinished for row in self.rows)

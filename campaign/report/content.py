"""A report's content, which every format renders."""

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

FAILED_MARK, INCOMPLETE_MARK, SEARCH_MARK = "*", "?", "^"
VERDICT_MARKS = {"fail": FAILED_MARK, "incomplete": INCOMPLETE_MARK}
MOST_COLUMNS = 8
"""With more configurations than this, each gets a row rather than a column."""
LEGEND = (
    f"{FAILED_MARK} over the limit, {SEARCH_MARK} found by search, {INCOMPLETE_MARK} incomplete, "
    "n/a not provided, inf not finite or unsettled"
)


@dataclass(frozen=True)
class TableEntry:
    text: str
    verdict: str
    by_search: bool = False

    @property
    def mark(self) -> str:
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
        return f"{self.quantity} {self.unit}".strip()

    @property
    def heading(self) -> str:
        return self.test if self.first else ""


def entry(row: Row | None, *, relative: bool = False) -> TableEntry:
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
    return TableEntry(value_text(row.value, row.limit, shown_unit(row.unit)[1]), verdict, by_search)


def severity_entry(row: Row) -> TableEntry:
    """Return the error divided by its limit, or inf if an estimate was not finite, even without a limit."""
    return TableEntry("inf", "fail", row.found_by == "search") if row.broken else entry(row, relative=True)


def metric_title(metric: str) -> str:
    return f"{METRICS[metric].title} {shown_unit(METRICS[metric].unit)[0]}"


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
        return len(self.verdicts) > MOST_COLUMNS

    @cached_property
    def shared_scope(self) -> list[str]:
        """The sentences that are in the scope of every compliant verdict."""
        scopes = [self.scope(verdict) for verdict in self.verdicts if verdict.compliant]
        return [sentence for sentence in scopes[0] if all(sentence in scope for scope in scopes)] if scopes else []

    def scope(self, verdict: Verdict) -> list[str]:
        return scope_of(verdict, self.tests)

    def remarks(self, verdict: Verdict) -> list[str]:
        """Return the text under a verdict: its scope if it is compliant, or else remarks on the search."""
        return self.scope(verdict) + list(search_remarks(verdict))

    def lines(self, *, relative: bool = False) -> Iterator[MetricLine]:
        """Yield a line for each metric of each test. With `relative`, errors are divided by their limits."""
        for group in self.tests:
            name, limits = group.name, group.limits
            judged = group.kind.metrics
            if any("load" in verdict.by_test.get(name, {}) for verdict in self.verdicts):
                judged, limits = (*judged, "load"), {**limits, "load": MOST_LOAD}
            wanted = self.metrics or (*limits, *group.kind.headline)
            metrics = [m for m in judged if m in wanted and (m in limits or not relative)]
            for metric in metrics:
                unit, power = shown_unit(METRICS[metric].unit)
                limit = limit_text(limits.get(metric, math.nan), power)
                rows = [verdict.by_test.get(name, {}).get(metric) for verdict in self.verdicts]
                entries = [entry(row, relative=relative) for row in rows]
                yield MetricLine(name, metric == metrics[0], METRICS[metric].title, unit, limit, entries)
            means = [MEANS[m] for m in self.metrics if m in MEANS and MEANS[m].beside in judged]
            means = [mean for mean in means if mean.beside in limits or not relative]
            for mean in means:
                yield self._mean_line(name, mean, first=not metrics and mean == means[0], relative=relative)

    def _mean_line(self, test: str, mean: Unjudged, *, first: bool, relative: bool) -> MetricLine:
        """Return the line of an error's mean over all reports, trials and points of a test."""
        unit, power = shown_unit(mean.unit)
        entries = []
        for verdict in self.verdicts:
            row = verdict.by_test.get(test, {}).get(mean.beside)
            if row is None or row.skipped or not row.provided:
                entries.append(TableEntry("skipped" if row and row.skipped else entry(row).text, ""))
            else:
                text = value_text(row.mean / row.limit) if relative else value_text(row.mean, power=power)
                entries.append(TableEntry(text, "" if row.whole else "incomplete"))
        return MetricLine(test, first, mean.title, unit, limit_text(math.nan), entries)

    def score_lines(self) -> Iterator[MetricLine]:
        """Yield a table's last lines: the overall scores and the cost, or the worst of the metrics not shown."""
        if self.metrics:
            entries = [self._worst_not_shown(verdict) for verdict in self.verdicts]
            yield MetricLine("other metrics", True, "max / limit", "", "1", entries)
            if "cpu_time" in self.metrics:
                yield self._cpu_line()
            return
        for key, title in {"max": "max", "mean_of_maxima": "mean of max", "mean_of_means": "mean of mean"}.items():
            scores = [TableEntry(value_text(verdict.scores[key], 1.0), "") for verdict in self.verdicts]
            yield MetricLine("TVE,FE,RFE / limit", key == "max", title, "", "", scores)
        yield self._cpu_line()
        if any(verdict.cost for verdict in self.verdicts):
            yield from self._cost_lines()

    def _cpu_line(self) -> MetricLine:
        costs = [TableEntry(value_text(verdict.cpu_time, power=6), "") for verdict in self.verdicts]
        return MetricLine("cost per estimate", True, "CPU", "us", "", costs)

    def _cost_lines(self) -> Iterator[MetricLine]:
        titles = {"instructions": "instructions", "flash": "flash", "ram": "RAM", "stack": "stack"}
        for key, title in titles.items():
            texts = [f"{verdict.cost.columns()[key]:,}" if verdict.cost else "" for verdict in self.verdicts]
            first, entries = key == "instructions", [TableEntry(text, "") for text in texts]
            yield MetricLine("cost on the target", first, title, "" if first else "bytes", "", entries)

    def _worst_not_shown(self, verdict: Verdict) -> TableEntry:
        hidden = [row for row in verdict.rows if row.metric not in self.metrics]
        outcome, worst = outcome_of(hidden), tightest(hidden)
        return replace(severity_entry(worst), verdict=outcome) if worst else TableEntry("-", outcome)


class Report:
    def __init__(self, tree: xr.DataTree, notes: Sequence[str] = (), unfiltered: xr.DataTree | None = None) -> None:
        """Judge `tree`. If filters hide some of a configuration's results, `unfiltered` has them all."""
        # Tests that the spec no longer has may be of another edition.
        tree = judged_by(tree, campaign_facts(tree).standard)
        self.facts, self.notes = campaign_facts(tree), list(notes)
        rows = {group: list(rows_of(group)) for group in groups_in(tree)}
        self._unfiltered = unfiltered
        if self.facts.screen:
            failed = failed_among(chain(self._unfiltered_rows, *rows.values()))
            rows = {group: with_skips(found, failed) for group, found in rows.items()}
        self.rows = [row for found in rows.values() for row in found]
        if not self.rows:
            raise InputError("the store holds no results for this; check the options, or submit its spec again")
        if ran := self.facts.run_as:
            self.notes.append(
                f"Tests that ran under the {ran} edition are judged by the limits of {self.facts.standard}."
            )
        self.sections = []
        for rules in dict.fromkeys(group.rules for group in rows if rows[group]):
            tests = [group for group in rows if group.rules == rules]
            verdicts = verdicts_of(tests, (row for group in tests for row in rows[group]))
            if unfiltered is not None and any(verdict.standing for verdict in verdicts):
                verdicts = [with_hidden_results(verdict, self._unfiltered_rows) for verdict in verdicts]
            self.sections.append(Section(rules, tests, verdicts))

    @cached_property
    def _unfiltered_rows(self) -> list[Row]:
        if self._unfiltered is None:
            return []
        return list(rows_in(judged_by(self._unfiltered, self.facts.standard)))

    def showing(self, metrics: Sequence[str]) -> "Report":
        """Return a copy with only these metrics, plus any failed or incomplete rows. Verdicts do not change."""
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
        return any(row.unfinished for row in self.rows)

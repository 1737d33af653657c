"""The verdict on each configuration, from its rows of the summary."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal

from campaign.judge.chance import COMPLIANT_CHANCE
from campaign.judge.coverage import (
    CURRENT,
    covers_current,
    easier_than_standard,
    is_searched,
    left_out,
    range_is_searched,
)
from campaign.judge.group_results import GroupResults
from campaign.judge.outcome import Outcome, worst_outcome
from campaign.judge.row import Configuration, Row, TargetCost
from campaign.spec.labels import acquisition_label
from campaign.standard.kind import Kind
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.registry import KINDS
from campaign.standard.rules import Rules

Standing = Literal["compliant", "marginal", "not searched", ""]
"""Empty for anything but a pass of the whole suite."""
LEAST_TIME_TO_COMPUTE = 1e-3
"""The least time (s) that any real PMU needs to compute a report and send it."""


def outcome_of(rows: Iterable[Row]) -> Outcome:
    return worst_outcome(row.outcome for row in rows)


def tightest(rows: Iterable[Row]) -> Row | None:
    """Return the summary's row that is furthest over its limit, or else nearest to it. None if no row has a ratio."""
    return max((row for row in rows if not math.isnan(row.severity)), key=lambda row: row.severity, default=None)


@dataclass(frozen=True)
class Verdict:
    """Whether one configuration passes its tests and complies with the standard, from its rows of the summary."""

    name: str
    """The estimator's label, with the acquisition if there are several."""
    rows: Sequence[Row]
    rules: Rules
    left_out: Sequence[str]
    """Phrases for what its tests lack of the standard's suite, or else for the tests that filters hide and that it has
    not passed."""
    ran_current: bool
    """Whether it ran the standard's whole magnitude test for current."""
    stress_tests: Sequence[GroupResults] = ()
    """The tests beyond the standard that it ran, and that have limits."""
    easier_tests: Collection[str] = ()
    """The names of tests that are easier than the standard's, so that their searches cover nothing."""
    processing_time: float = 0.0
    """The part of its latency that the spec gives for computing and sending (s)."""

    @property
    def configuration(self) -> Configuration:
        return self.rows[0].configuration

    @property
    def keys(self) -> Mapping[str, Any]:
        return self.rows[0].keys

    @property
    def of_device(self) -> bool:
        return self.rows[0].of_device

    @cached_property
    def verdict(self) -> Outcome:
        """The worst outcome of the configuration's rows, such as "pass", "fail" or "incomplete"."""
        return outcome_of(self.rows)

    @cached_property
    def searched(self) -> bool:
        """Whether the worst-case search has covered the whole suite, and each test beyond it that has limits."""
        suite = all(self._has_searched(KINDS[name]()) for name in self.rules.suite)
        beyond = (is_searched(test.kind, test.points, self.by_test[test.name].values()) for test in self.stress_tests)
        return suite and all(beyond)

    @cached_property
    def _needs_whole_ranges(self) -> bool:
        """Whether compliance needs the standard's whole ranges searched, and every coarse value measured finely.

        That is false only if an earlier release made all the searches. It had to cover just the standard's test points.
        """
        findings = [finding for row in self.rows for finding in row.findings]
        return not findings or any(finding.needs_whole_ranges for finding in findings)

    def _has_searched(self, standard: Kind) -> bool:
        """Tell whether the configuration's worst-case searches cover one of the standard's tests."""
        if not self._needs_whole_ranges:
            return is_searched(standard, standard.points(self.rules), self.rows)
        return range_is_searched(standard, self.rules, (row for row in self.rows if row.test not in self.easier_tests))

    @property
    def in_doubt(self) -> bool:
        """Whether a finer measurement could still change the verdict."""
        return any(row.to_measure for row in self.rows) and not any(row.fails_for_certain for row in self.rows)

    @cached_property
    def may_fail_by_chance(self) -> bool:
        """Whether the configuration fails, but perhaps only by rare draws of the noise."""
        failing = [row for row in self.rows if row.fails]
        return bool(failing) and all(row.may_fail_by_chance for row in failing)

    @cached_property
    def chance(self) -> float | None:
        """An upper bound on the chance that noise fails the configuration when all its tests are performed once.

        None if there is no noise, if the search is unfinished, or if the configuration fails without noise too.
        """
        is_in_question = self.verdict == "pass" or self.may_fail_by_chance
        if not (self.configuration.acquisition.is_noisy and is_in_question and self.searched):
            return None
        by_test = {row.test: row.search.chance for row in self.rows}
        if any(row.verdict == "fail" and by_test[row.test] is None for row in self.rows):
            return None
        return min(1.0, sum(chance or 0.0 for chance in by_test.values()))

    @cached_property
    def standing(self) -> Standing:
        """What a pass of the whole suite amounts to: "compliant", "marginal" or "not searched".

        It is empty unless the configuration has passed the whole suite. A pass is marginal if noise has a chance of 1 %
        or more of failing a repeat of the tests.
        """
        if self.verdict != "pass" or self.left_out:
            return ""
        if not self.searched or (self.in_doubt and self._needs_whole_ranges):
            return "not searched"
        return "marginal" if (self.chance or 0) >= COMPLIANT_CHANCE else "compliant"

    @property
    def compliant(self) -> bool:
        return self.standing == "compliant"

    @property
    def covers_current(self) -> bool:
        """Whether the magnitude test was run and searched over the range for current, and not only for voltage."""
        return self.ran_current and self._has_searched(CURRENT)

    @cached_property
    def by_test(self) -> dict[str, dict[str, Row]]:
        """The configuration's rows, by the test's name and then by the metric."""
        rows: dict[str, dict[str, Row]] = {}
        for row in self.rows:
            rows.setdefault(row.test, {})[row.metric] = row
        return rows

    @property
    def latency(self) -> float:
        """The latency in seconds; NaN if it has to be measured and was not."""
        for row in self.rows:
            if row.metric == "latency":
                return row.value
        return float(self.keys["look_ahead"])

    @cached_property
    def cost(self) -> TargetCost | None:
        """The instructions and memory that the code needs on its target processor. None unless they were counted."""
        return next((row.cost for row in self.rows if row.cost), None)

    @property
    def time_to_compute(self) -> float:
        """The time (s) that the limit on latency leaves to compute a report and send it. NaN if it was not tested."""
        limits = [row.limit for row in self.rows if row.metric == "latency"]
        if not limits or self.of_device:
            return math.nan
        counted = self.cost.counted.time_to_compute if self.cost else None
        # The latency already includes the spec's processing time, and any time that was counted on a target.
        return limits[0] - self.latency + self.processing_time + (counted or 0.0)

    @property
    def leaves_no_time(self) -> bool:
        """Whether the configuration passes, but leaves under 1 ms of the latency limit to compute and send a report."""
        return self.verdict == "pass" and round(self.time_to_compute, 12) < LEAST_TIME_TO_COMPUTE

    @property
    def cpu_time(self) -> float:
        """The seconds per estimate, as the median over the tests. The latency test has too few reports to count."""
        times = sorted(row.cpu_time for row in self.rows if row.metric == "tve" and not math.isnan(row.cpu_time))
        return times[len(times) // 2] if times else math.nan

    @cached_property
    def scores(self) -> dict[str, float]:
        """Duda and Zielinski's overall scores, from each TVE, FE and RFE that has a limit, divided by that limit.

        All the scores are NaN if any of those values is incomplete.
        """
        rows = [row for row in self.rows if row.metric in MAIN_ERRORS and row.verdict]
        if not rows or any(not row.whole or math.isnan(row.ratio) for row in rows):
            return dict.fromkeys(("max", "mean_of_maxima", "mean_of_means"), math.nan)
        return {
            "max": max(row.ratio for row in rows),
            "mean_of_maxima": sum(row.ratio for row in rows) / len(rows),
            "mean_of_means": sum(row.mean / row.limit for row in rows) / len(rows),
        }


def verdicts_of(groups: Sequence[GroupResults], rows: Iterable[Row]) -> list[Verdict]:
    """Make a verdict for each configuration, from the tests of one class and reporting rate and their summary rows."""
    by_configuration: dict[Configuration, list[Row]] = {}
    for row in rows:
        by_configuration.setdefault(row.configuration, []).append(row)
    labels = list(dict.fromkeys(keys["label"] for group in groups for keys in group.estimators))
    several_acquisitions = len({configuration.acquisition for configuration in by_configuration}) > 1
    rules = groups[0].rules
    processing_time = _processing_time(groups)

    @cache  # most configurations ran the same tests
    def coverage(ran: frozenset[str], hidden: frozenset[str]) -> tuple[list[str], bool, set[str]]:
        """Return what the named tests lack of the suite, whether they cover current, and which are easier."""
        tests = [group for group in groups if group.name in ran]
        return left_out(rules, tests, hidden), covers_current(rules, tests), easier_than_standard(rules, tests)

    verdicts = []
    for configuration in sorted(by_configuration, key=lambda configuration: labels.index(configuration.label)):
        ran = frozenset(row.test for row in by_configuration[configuration])
        hidden = frozenset(groups[0].facts.hidden_kinds.get(configuration.label, ()))
        lacking, ran_current, easier_tests = coverage(ran, hidden)
        name = configuration.label
        if several_acquisitions:
            name += f" {acquisition_label(configuration.acquisition)}"
        stress_tests = [group for group in groups if group.name in ran and group.kind.beyond_standard and group.limits]
        verdicts.append(
            Verdict(
                name=name,
                rows=by_configuration[configuration],
                rules=rules,
                left_out=lacking,
                ran_current=ran_current,
                stress_tests=stress_tests,
                easier_tests=easier_tests,
                processing_time=processing_time,
            )
        )
    return verdicts


def with_hidden_results(verdict: Verdict, all_rows: Iterable[Row]) -> Verdict:
    """Keep a verdict from counting as compliant if filters hide a test that failed or is incomplete.

    The verdict that is returned names those tests in `left_out`.

    `all_rows` are those of the results without the filters.
    """
    if not verdict.standing:
        return verdict
    own_rows = [row for row in all_rows if row.configuration == verdict.configuration]
    gaps = []
    for outcome, words in (("fail", "failed"), ("incomplete", "incomplete")):
        if tests := dict.fromkeys(row.test for row in own_rows if row.outcome == outcome):
            gaps.append(f"not shown, and {words}: {', '.join(tests)}")
    return replace(verdict, left_out=gaps)


def _processing_time(groups: Sequence[GroupResults]) -> float:
    """Return the time to compute and to send (s) that the test of latency includes, or 0 if there is no such test."""
    for group in groups:
        seconds = group.as_run.added_latency()
        if seconds is not None:
            return seconds
    return 0.0

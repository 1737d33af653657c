"""Ranking the compliant configurations by a key that the user chooses, such as latency or window length."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from campaign.errors import InputError, suggest
from campaign.judge.verdicts import Verdict, tightest
from campaign.store.format.coordinates import RENAMED

_MEASURED = ("latency", "cpu_time")


class Goal(NamedTuple):
    """What configurations are ranked by: a numeric key, such as latency, and whether more is better."""

    key: str
    maximise: bool = False

    @property
    def option(self) -> str:
        """The goal as it is typed on the command line."""
        return f"--{'maximise' if self.maximise else 'minimise'} {self.key}"

    def cost(self, value: float) -> float:
        """Convert a value to a cost, of which lower is better."""
        return -value if self.maximise else value


class Candidate(NamedTuple):
    """A configuration in a ranking: its verdict, and its value of the key that it is ranked by."""

    verdict: Verdict
    value: float
    """The value of the goal's key. NaN if it has no such key, or that was not measured."""


@dataclass(frozen=True)
class Ranking:
    """The configurations of one class and reporting rate, in the order of a goal.

    If the goal is the reporting rate itself, one ranking holds all the rates.
    """

    performance_class: str
    reporting_rate: int | None
    count: int
    """The number of configurations, compliant or not."""
    compliant: Sequence[Candidate]
    """The compliant configurations, best first."""
    undecided: Sequence[Candidate]
    """The configurations that have not failed and are not compliant, and could be better than the best."""


def rankings(verdicts: Sequence[Verdict], goal: Goal) -> list[Ranking]:
    """Rank the configurations by a goal, with one ranking for each class and reporting rate.

    Raises InputError if no configuration has the goal's key.
    """
    all_values = [_rankable_values(verdict) for verdict in verdicts]
    known = list(dict.fromkeys(name for values in all_values for name in values))
    if goal.key not in known:
        raise InputError(f"{goal.option}: these results have no such numeric axis; {suggest(goal.key, known)}")
    rivals: dict[tuple[str, int | None], list[Candidate]] = {}
    for verdict, values in zip(verdicts, all_values, strict=True):
        rate = None if goal.key == "reporting_rate" else verdict.configuration.reporting_rate
        candidate = Candidate(verdict, values.get(goal.key, math.nan))
        rivals.setdefault((verdict.configuration.performance_class, rate), []).append(candidate)
    return [_ranking(name, rate, candidates, goal) for (name, rate), candidates in rivals.items()]


def _ranking(performance_class: str, rate: int | None, candidates: Sequence[Candidate], goal: Goal) -> Ranking:
    """Order rival configurations by a goal, and split them into the compliant and those that could still win."""
    compliant = []
    undecided = []
    for candidate in sorted(candidates, key=lambda candidate: _sort_key(candidate, goal)):
        if candidate.verdict.compliant:
            compliant.append(candidate)
        elif candidate.verdict.verdict not in ("fail", "skipped"):
            undecided.append(candidate)
    if compliant:
        undecided = [candidate for candidate in undecided if _may_beat(candidate, best=compliant[0], goal=goal)]
    return Ranking(performance_class, rate, len(candidates), compliant, undecided)


def _sort_key(candidate: Candidate, goal: Goal) -> tuple[bool, float, float]:
    """Return a key that sorts configurations best first by a goal.

    One with no value comes last, and a tie goes to the one that is furthest from its limits.
    """
    has_no_value = math.isnan(candidate.value)
    cost = 0.0 if has_no_value else goal.cost(candidate.value)
    nearest_to_limit = tightest(candidate.verdict.rows)
    severity = nearest_to_limit.severity if nearest_to_limit else math.inf
    return has_no_value, cost, severity


def _may_beat(candidate: Candidate, best: Candidate, goal: Goal) -> bool:
    """Tell whether an undecided configuration could rank above the best compliant one, if it proves compliant.

    A configuration that has no value yet could do so if the goal is latency or CPU time, which may still be measured.
    """
    if math.isnan(candidate.value):
        return goal.key in _MEASURED
    return math.isnan(best.value) or goal.cost(candidate.value) < goal.cost(best.value)


def _rankable_values(verdict: Verdict) -> dict[str, float]:
    """Collect, by name, all the numbers that a configuration can be ranked by.

    An estimator's key gets a prefix if its name is also that of a figure which every configuration has, such as
    `latency`.
    """
    configuration = verdict.configuration
    common = asdict(configuration.acquisition) | {"reporting_rate": configuration.reporting_rate}
    common |= {"latency": verdict.latency, "cpu_time": verdict.cpu_time}
    if cost := verdict.cost:
        common |= cost.columns() | {"clock": cost.processor.clock or math.nan}
    estimator_keys = {}
    for name, value in verdict.keys.items():
        if isinstance(value, float) and not math.isnan(value) and name != "look_ahead":
            key = name.removeprefix(RENAMED)
            estimator_keys[RENAMED + key if key in common else key] = value
    return estimator_keys | common

"""The compliant configurations, in the order of one key."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from campaign.errors import InputError, suggest
from campaign.judge.verdicts import Verdict, tightest
from campaign.store.format.coordinates import RENAMED

_MEASURED = ("latency", "cpu_time")


class Goal(NamedTuple):
    key: str
    maximise: bool = False

    @property
    def option(self) -> str:
        return f"--{'maximise' if self.maximise else 'minimise'} {self.key}"

    def cost(self, value: float) -> float:
        """Convert a value to a cost, of which lower is better."""
        return -value if self.maximise else value


class Candidate(NamedTuple):
    verdict: Verdict
    value: float
    """The value of the goal's key. NaN if it has no such key, or that was not measured."""


@dataclass(frozen=True)
class Ranking:
    """The ranking of one class at one reporting rate; or at all of them, if that rate is the goal."""

    performance_class: str
    reporting_rate: int | None
    count: int
    """The number of configurations, compliant or not."""
    compliant: Sequence[Candidate]
    """The compliant configurations, best first."""
    undecided: Sequence[Candidate]
    """The configurations that have not failed and are not compliant, and could be better than the best."""


def rankings(verdicts: Sequence[Verdict], goal: Goal) -> list[Ranking]:
    numbers = [_numbers(verdict) for verdict in verdicts]
    known = list(dict.fromkeys(name for found in numbers for name in found))
    if goal.key not in known:
        raise InputError(f"{goal.option}: these results have no such numeric axis; {suggest(goal.key, known)}")
    rivals: dict[tuple[str, int | None], list[Candidate]] = {}
    for verdict, found in zip(verdicts, numbers, strict=True):
        rate = None if goal.key == "reporting_rate" else verdict.configuration.reporting_rate
        candidate = Candidate(verdict, found.get(goal.key, math.nan))
        rivals.setdefault((verdict.configuration.performance_class, rate), []).append(candidate)
    return [_ranking(name, rate, candidates, goal) for (name, rate), candidates in rivals.items()]


def _ranking(performance_class: str, rate: int | None, candidates: Sequence[Candidate], goal: Goal) -> Ranking:
    ordered = sorted(candidates, key=lambda candidate: _order(candidate, goal))
    compliant = [candidate for candidate in ordered if candidate.verdict.compliant]
    undecided = [c for c in ordered if c.verdict.verdict not in ("fail", "skipped") and not c.verdict.compliant]
    if compliant:
        undecided = [candidate for candidate in undecided if _may_beat(candidate, compliant[0], goal)]
    return Ranking(performance_class, rate, len(candidates), compliant, undecided)


def _order(candidate: Candidate, goal: Goal) -> tuple[bool, float, float]:
    """Return a sort key: no value comes last, and a tie goes to the one furthest from its limits."""
    absent, row = math.isnan(candidate.value), tightest(candidate.verdict.rows)
    return absent, 0.0 if absent else goal.cost(candidate.value), row.severity if row else math.inf


def _may_beat(candidate: Candidate, best: Candidate, goal: Goal) -> bool:
    if math.isnan(candidate.value):
        return goal.key in _MEASURED
    return math.isnan(best.value) or goal.cost(candidate.value) < goal.cost(best.value)


def _numbers(verdict: Verdict) -> dict[str, float]:
    """All that a configuration can be ranked by. An estimator's key has a prefix where its name is taken."""
    configuration = verdict.configuration
    common = asdict(configuration.acquisition) | {"reporting_rate": configuration.reporting_rate}
    common |= {"latency": verdict.latency, "cpu_time": verdict.cpu_time}
    if cost := verdict.cost:
        common |= cost.columns() | {"clock": cost.processor.clock or math.nan}
    own = {}
    for name, value in verdict.keys.items():
        if isinstance(value, float) and not math.isnan(value) and name != "look_ahead":
            key = name.removeprefix(RENAMED)
            own[RENAMED + key if key in common else key] = value
    return own | common

"""Estimates of what each estimator costs, from the results so far, and which estimators fail too often to go on."""

from collections import Counter, defaultdict

from campaign.run.unit import PENALTIES, PENALTY_LIMIT, Result, Unit
from campaign.spec.estimator import EstimatorSpec

_BUILT_IN_COST, _PLUGIN_COST = 2e-5, 1e-3
"""Seconds per estimate, as guessed before any is measured."""
_TESTS_BEFORE_GIVING_UP = 3


class CostEstimates:
    def __init__(self) -> None:
        self._costs: dict[tuple[str, str], float] = {}
        self._latest_costs: dict[str, float] = {}
        self._penalties: dict[str, Counter[str]] = defaultdict(Counter)
        self._working: set[str] = set()
        self._abandoned: set[str] = set()

    def learn(self, unit: Unit, result: Result) -> None:
        for position, seconds in result.seconds.items():
            estimates = sum(p.reports * len(p.trials) for p in unit.parts if position in p.estimators)
            key = unit.estimators[position].key
            self._costs[unit.test.path, key] = seconds / estimates
            if estimates > sum(len(part.trials) for part in unit.parts):  # one report a trial says little
                self._latest_costs[key] = seconds / estimates
        working = {block.estimator for block in result.peaks if block.values is not None}
        self._working.update(unit.estimators[position].key for position in working)
        for failure in result.failures:
            penalties = self._penalties[failure.key]
            penalties[failure.group] += PENALTIES[failure.cause]
            lost_tests = sum(count >= PENALTY_LIMIT for count in penalties.values())
            if failure.key not in self._working and (failure.cause == "load" or lost_tests >= _TESTS_BEFORE_GIVING_UP):
                self._abandoned.add(failure.key)

    def gave_up(self, path: str, estimator_spec: EstimatorSpec) -> bool:
        key = estimator_spec.key
        return key in self._abandoned or (key in self._penalties and self._penalties[key][path] >= PENALTY_LIMIT)

    def cost(self, path: str, estimator_spec: EstimatorSpec) -> float:
        """Seconds per estimate: as measured in this group, or else in the latest one."""
        key = estimator_spec.key
        guess = _PLUGIN_COST if estimator_spec.code else _BUILT_IN_COST
        return self._costs.get((path, key)) or self._latest_costs.get(key) or guess

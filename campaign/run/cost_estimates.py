"""Estimates of what each estimator costs, from the results so far, and which estimators fail too often to go on."""

from collections import Counter, defaultdict

from campaign.run.unit import PENALTIES, PENALTY_LIMIT, Result, Unit
from campaign.spec.estimator import EstimatorSpec

_BUILT_IN_COST = 2e-5
"""The seconds per estimate that a built-in method is guessed to take, before any is measured."""
_PLUGIN_COST = 1e-3
"""The same guess for a user's code."""
_TESTS_BEFORE_GIVING_UP = 3


class CostEstimates:
    """Each estimator's speed and failures so far. The planner sizes units by them, and drops broken estimators."""

    def __init__(self) -> None:
        self._costs: dict[tuple[str, str], float] = {}
        self._latest_costs: dict[str, float] = {}
        self._penalties: dict[str, Counter[str]] = defaultdict(Counter)
        self._working: set[str] = set()
        self._abandoned: set[str] = set()

    def learn(self, unit: Unit, result: Result) -> None:
        """Update each estimator's speed and count of failures from a finished unit."""
        self._learn_speeds(unit, result)
        self._learn_failures(unit, result)

    def _learn_speeds(self, unit: Unit, result: Result) -> None:
        trials = sum(len(part.trials) for part in unit.parts)
        for position, seconds in result.seconds.items():
            estimates = sum(part.reports * len(part.trials) for part in unit.parts if position in part.estimators)
            key = unit.estimators[position].key
            self._costs[unit.test.path, key] = seconds / estimates
            if estimates > trials:  # one report a trial says little
                self._latest_costs[key] = seconds / estimates

    def _learn_failures(self, unit: Unit, result: Result) -> None:
        """Add up penalties. Abandon an estimator that has never worked, if it cannot load or has lost several tests."""
        working = {block.estimator for block in result.peaks if block.values is not None}
        self._working.update(unit.estimators[position].key for position in working)
        for failure in result.failures:
            penalty_by_test = self._penalties[failure.key]
            penalty_by_test[failure.group] += PENALTIES[failure.cause]
            lost_tests = sum(penalty >= PENALTY_LIMIT for penalty in penalty_by_test.values())
            if failure.key not in self._working and (failure.cause == "load" or lost_tests >= _TESTS_BEFORE_GIVING_UP):
                self._abandoned.add(failure.key)

    def gave_up(self, path: str, estimator_spec: EstimatorSpec) -> bool:
        """Tell whether an estimator has failed too often to be run again in the test at `path`."""
        key = estimator_spec.key
        return key in self._abandoned or (key in self._penalties and self._penalties[key][path] >= PENALTY_LIMIT)

    def cost(self, path: str, estimator_spec: EstimatorSpec) -> float:
        """Return an estimator's seconds per estimate: measured in the test at `path`, or in the latest, or guessed."""
        key = estimator_spec.key
        guess = _PLUGIN_COST if estimator_spec.code else _BUILT_IN_COST
        return self._costs.get((path, key)) or self._latest_costs.get(key) or guess

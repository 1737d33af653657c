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
        """Start with nothing measured and no failure known."""
        self._costs: dict[tuple[str, str], float] = {}
        """The measured seconds per estimate, by the test's path and the estimator's key."""
        self._latest_costs: dict[str, float] = {}
        """The latest such figure from any test, by the estimator's key."""
        self._penalties: dict[str, Counter[str]] = defaultdict(Counter)
        """The summed weight of the failures, by the estimator's key and then by the test's path."""
        self._working: set[str] = set()
        """The keys of the estimators that have given some result."""
        self._abandoned: set[str] = set()
        """The keys of the estimators that are not to be run again in any test."""

    def learn(self, unit: Unit, result: Result) -> None:
        """Update each estimator's speed and count of failures from a finished unit."""
        self._learn_speeds(unit, result)
        self._learn_failures(unit, result)

    def _learn_speeds(self, unit: Unit, result: Result) -> None:
        """Note the seconds per estimate that each estimator took in a finished unit."""
        trials = sum(len(part.trials) for part in unit.parts)
        for position, seconds in result.seconds.items():
            estimates = sum(part.reports * len(part.trials) for part in unit.parts if position in part.estimators)
            key = unit.estimators[position].key
            self._costs[unit.test.path, key] = seconds / estimates
            if estimates > trials:  # a trial of just one report is no guide to the speed in other tests
                self._latest_costs[key] = seconds / estimates

    def _learn_failures(self, unit: Unit, result: Result) -> None:
        """Add a penalty for each failure in a finished unit, and give up on the estimators that are broken.

        An estimator loses a test when its penalties there reach a limit. One that has never given a result is dropped
        from all tests if it cannot load, or once it has lost several.
        """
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
        """Return an estimator's seconds per estimate in the test at `path`.

        If that has not been measured, it is the latest measurement in any other test, or else a guess.
        """
        key = estimator_spec.key
        guess = _PLUGIN_COST if estimator_spec.code else _BUILT_IN_COST
        return self._costs.get((path, key)) or self._latest_costs.get(key) or guess

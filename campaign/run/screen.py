"""Planning a screen: the units of a whole campaign, less those of configurations that have failed.

Passing need not be monotone in a key, so every configuration runs until it fails by itself. Its neighbours'
failures only set the order of its work.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from campaign.judge.open import as_tree
from campaign.judge.row import Configuration
from campaign.judge.summary import failed_in
from campaign.run.limit_check import LimitCheck
from campaign.run.plan import MOST_ESTIMATORS, Planner, missing_trials, rounds
from campaign.run.unit import Result, Unit
from campaign.signals.acquisition import Acquisition
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Group, Spec
from campaign.standard.rules import Rules
from campaign.store.format.manifest import StoredGroup
from campaign.store.inventory import Inventory
from campaign.store.reader import Store

_FIRST_TRIAL_ESTIMATORS = 8
"""Estimators per batch in the first trial. With small batches, the failures of one can order the next one's tests."""
_TRIAL_GROWTH = 8
_BASE_PRIORITY = 0.01
"""The weight of a test with no failure so far. A failure of the next configuration in the spec adds 0.5."""


def screened_out(store: Store) -> set[Configuration]:
    """The latest spec's configurations that a screen has dropped. Empty if the latest submit was no screen."""
    return failed_in(as_tree(store, latest=True)) if store.manifest.screen else set()


def work_of(store: Store) -> Inventory:
    """The store's inventory, in which records that a screen has skipped do not count as missing."""
    inventory = Inventory(store)
    if not inventory.damage:
        inventory.skip(screened_out(store))
    return inventory


def configuration_at(group: StoredGroup, estimator: int, acquisition: int) -> Configuration:
    return Configuration(*group.configuration_at(estimator, acquisition))


class _Batch(NamedTuple):
    """Estimators that get the same waveforms."""

    rules: Rules
    acquisition: Acquisition
    keys: Sequence[str]


class _FailedAt(NamedTuple):
    """Where a configuration failed, by positions in a group's arrays."""

    estimator: int
    acquisition: int
    point: int


class ScreenPlanner(Planner):
    """One trial of everything comes first, then ever more trials of the configurations that are left."""

    _fills_chunks = False  # a screen may stop after any point

    def __init__(self, spec: Spec, store: Store, inventory: Inventory, failed: Iterable[Configuration]) -> None:
        super().__init__(spec, inventory)
        self._store = store
        self.failed = set(failed)
        self._failed_at: dict[str, list[_FailedAt]] = defaultdict(list)
        self._limit_check = LimitCheck(store)
        self._estimates = {g.test.path: g.reports for g in spec.groups}

    def learn(self, unit: Unit, result: Result) -> None:
        super().learn(unit, result)
        group = self._store.manifest.groups[unit.test.path]
        for block in result.blocks:
            configuration = configuration_at(group, block.estimator, block.acquisition)
            if configuration not in self.failed and self._limit_check.failing_metric(group, block):
                self.failed.add(configuration)
                self._failed_at[block.group].append(_FailedAt(block.estimator, block.acquisition, block.point))

    def is_wanted(self, group: StoredGroup, estimator: int, acquisition: int) -> bool:
        return configuration_at(group, estimator, acquisition) not in self.failed

    def units(self) -> Iterator[Unit]:
        for bundles in rounds(self._spec):
            batches = self._batches(bundles, _FIRST_TRIAL_ESTIMATORS)
            yield from _in_turns(self._batch_units(batch, range(1)) for batch in batches)
            for trials in _growing(self._spec.trials):
                for batch in self._batches(bundles, MOST_ESTIMATORS):
                    yield from self._batch_units(batch, trials)
        yield from self._sweep(self._spec.groups, range(self._spec.trials), retry=True)

    def _placed(self, group: Group) -> dict[int, EstimatorSpec]:
        asked = self._store.manifest.groups[group.test.path].asked
        return dict(zip(asked.estimators, group.estimators, strict=True))

    def _batches(self, bundles: set[str | None], size: int) -> Iterator[_Batch]:
        """Batches of the configurations that have not failed so far."""
        alike: dict[tuple[Rules, Acquisition, float], dict[str, None]] = defaultdict(dict)
        for group, acquisition in product(self._spec.groups, self._spec.acquisitions):
            stored = self._store.manifest.groups[group.test.path]
            at = stored.acquisitions.index(acquisition)
            for position, estimator in self._placed(group).items():
                if estimator.bundle_key in bundles and self.is_wanted(stored, position, at):
                    alike[group.test.rules, acquisition, estimator.sampling_rate][estimator.key] = None
        for (rules, acquisition, _), found in alike.items():
            keys = list(found)
            for first in range(0, len(keys), size):
                yield _Batch(rules, acquisition, keys[first : first + size])

    def _batch_units(self, batch: _Batch, trials: range) -> Iterator[Unit]:
        """A batch's units. The next test is chosen as late as possible, so that it follows the latest failures."""
        groups = {group.test.path: group for group in self._spec.groups if group.test.rules == batch.rules}
        placed = {
            path: {k: estimator for k, estimator in self._placed(group).items() if estimator.key in batch.keys}
            for path, group in groups.items()
        }
        waiting = [path for path in groups if placed[path]]
        while waiting:
            path = max(waiting, key=lambda path: self._priority(path, batch.acquisition, placed[path]))
            waiting.remove(path)
            inventory = self._inventory.groups[path]
            at = inventory.group.acquisitions.index(batch.acquisition)
            if left := {k: e for k, e in placed[path].items() if self.is_wanted(inventory.group, k, at)}:
                missing = missing_trials(inventory, at, list(left), retry=False, within=trials)
                if len(trials) == 1:
                    failing_points = {miss.point for miss in self._failed_at[path]}
                    missing = iter(sorted(missing, key=lambda run: run.position not in failing_points))
                yield from self._units(groups[path], inventory, at, left, missing)

    def _priority(self, path: str, acquisition: Acquisition, estimators: dict[int, EstimatorSpec]) -> float:
        """The failures that a test has found, weighted by their closeness in the spec, divided by the test's cost."""
        group = self._store.manifest.groups[path]
        if not group.limits:
            return 0.0
        at, middle = group.acquisitions.index(acquisition), sum(estimators) / len(estimators)
        distances = (abs(miss.estimator - middle) + abs(miss.acquisition - at) for miss in self._failed_at[path])
        weight = _BASE_PRIORITY + sum(1 / (1 + distance) for distance in distances)
        return weight / self._estimates[path]


def _growing(trials: int) -> Iterator[range]:
    """The trials after the first: up to 8, up to 64, and so on."""
    start = 1
    while start < trials:
        yield range(start, min(start * _TRIAL_GROWTH, trials))
        start *= _TRIAL_GROWTH


def _in_turns(sources: Iterable[Iterator[Unit]]) -> Iterator[Unit]:
    """A unit from each in turn, so that a batch's result is usually back before its next unit is cut."""
    queue = deque(sources)
    while queue:
        source = queue.popleft()
        if unit := next(source, None):
            yield unit
            queue.append(source)

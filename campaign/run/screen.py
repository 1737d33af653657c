"""Planning the work of `submit --screen`, which stops testing each configuration once it has failed a limit.

A configuration may pass although those with a larger and a smaller value of some key both fail. So each one runs until
it fails by itself. The failures of similar configurations only decide which of its tests come first.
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
    """Return the configurations that `submit --screen` stopped testing because they had already failed a limit.

    Only those of the latest spec count. The set is empty if the last submit was made without `--screen`.
    """
    return failed_in(as_tree(store, latest=True)) if store.manifest.screen else set()


def work_of(store: Store) -> Inventory:
    """Return the inventory of which records the store holds and which it lacks.

    Records that `submit --screen` skipped, because their configuration had already failed, do not count as lacking.
    """
    inventory = Inventory(store)
    if not inventory.damage:
        inventory.skip(screened_out(store))
    return inventory


def configuration_at(group: StoredGroup, estimator: int, acquisition: int) -> Configuration:
    """Return the configuration at the given estimator and acquisition positions of a group's arrays."""
    return Configuration(*group.configuration_at(estimator, acquisition))


class _Batch(NamedTuple):
    """Estimators, by key, that get the same waveforms: they share a class, rates and an acquisition."""

    rules: Rules
    acquisition: Acquisition
    keys: Sequence[str]


class _FailedAt(NamedTuple):
    """Where a configuration failed, by positions in a group's arrays."""

    estimator: int
    acquisition: int
    point: int


class ScreenPlanner(Planner):
    """Plans a campaign that drops each configuration once it fails (--screen).

    One trial of everything comes first, then ever more trials of the configurations that are left.
    """

    _fills_chunks = False  # a screen may stop after any point

    def __init__(self, spec: Spec, store: Store, inventory: Inventory, failed: Iterable[Configuration]) -> None:
        """Prepare to plan the records that `inventory` lacks, except for the configurations that have `failed`."""
        super().__init__(spec, inventory)
        self._store = store
        self.failed = set(failed)
        self._failed_at: dict[str, list[_FailedAt]] = defaultdict(list)
        """Where configurations have failed in this run, by the test's path."""
        self._limit_check = LimitCheck(store)
        self._estimates = {group.test.path: group.reports for group in spec.groups}
        """The number of estimates in one trial of all a test's points, by its path. It measures the test's cost."""

    def learn(self, unit: Unit, result: Result) -> None:
        """Take in a finished unit, and drop each configuration that its results fail."""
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
        """Yield units for the first trial, then for growing ranges of trials, and last for records that had errors."""
        for bundles in rounds(self._spec):
            batches = self._batches(bundles, _FIRST_TRIAL_ESTIMATORS)
            yield from _in_turns(self._batch_units(batch, range(1)) for batch in batches)
            for trials in _growing_trial_ranges(self._spec.trials):
                for batch in self._batches(bundles, MOST_ESTIMATORS):
                    yield from self._batch_units(batch, trials)
        yield from self._sweep(self._spec.groups, range(self._spec.trials), retry=True)

    def _estimators_by_position(self, group: Group) -> dict[int, EstimatorSpec]:
        asked = self._store.manifest.groups[group.test.path].asked
        return dict(zip(asked.estimators, group.estimators, strict=True))

    def _batches(self, bundles: set[str | None], size: int) -> Iterator[_Batch]:
        """Group the configurations that have not failed into batches of up to `size` that can share waveforms.

        `bundles` has the keys of the plug-ins to include, and None if the built-in estimators are included.
        """
        keys_by_waveform: dict[tuple[Rules, Acquisition, float], list[str]] = defaultdict(list)
        for group, acquisition in product(self._spec.groups, self._spec.acquisitions):
            stored = self._store.manifest.groups[group.test.path]
            acquisition_position = stored.acquisitions.index(acquisition)
            for position, estimator in self._estimators_by_position(group).items():
                if estimator.bundle_key in bundles and self.is_wanted(stored, position, acquisition_position):
                    keys_by_waveform[group.test.rules, acquisition, estimator.sampling_rate].append(estimator.key)
        for (rules, acquisition, _), keys in keys_by_waveform.items():
            distinct = list(dict.fromkeys(keys))
            for first in range(0, len(distinct), size):
                yield _Batch(rules, acquisition, distinct[first : first + size])

    def _batch_units(self, batch: _Batch, trials: range) -> Iterator[Unit]:
        """Yield the units of a batch of estimators, test by test, with the test most likely to fail them first.

        The next test is chosen as late as possible, so that the choice follows the latest failures.
        """
        groups = {group.test.path: group for group in self._spec.groups if group.test.rules == batch.rules}
        waiting: dict[str, dict[int, EstimatorSpec]] = {}
        for path, group in groups.items():
            estimators = self._estimators_by_position(group)
            in_batch = {position: spec for position, spec in estimators.items() if spec.key in batch.keys}
            if in_batch:
                waiting[path] = in_batch
        while waiting:
            path = max(waiting, key=lambda path: self._priority(path, batch.acquisition, waiting[path]))
            yield from self._test_units(groups[path], batch.acquisition, waiting.pop(path), trials)

    def _test_units(
        self, group: Group, acquisition: Acquisition, estimators: dict[int, EstimatorSpec], trials: range
    ) -> Iterator[Unit]:
        """Yield one test's units for the estimators that have not failed.

        If `trials` is just one trial, the points at which other configurations have failed come first.
        """
        inventory = self._inventory.groups[group.test.path]
        acquisition_position = inventory.group.acquisitions.index(acquisition)
        wanted = {
            position: estimator
            for position, estimator in estimators.items()
            if self.is_wanted(inventory.group, position, acquisition_position)
        }
        if not wanted:
            return
        missing = missing_trials(inventory, acquisition_position, list(wanted), retry=False, within=trials)
        if len(trials) == 1:
            failing_points = {failure.point for failure in self._failed_at[group.test.path]}
            missing = iter(sorted(missing, key=lambda run: run.position not in failing_points))
        yield from self._units(group, inventory, acquisition_position, wanted, missing)

    def _priority(self, path: str, acquisition: Acquisition, estimators: dict[int, EstimatorSpec]) -> float:
        """Rate how soon a test should run for some estimators; the test with the highest number runs first.

        The number is a weighted count of the configurations that have failed this test, divided by the test's cost.

        A failure weighs more the closer its configuration is to these estimators in the spec.
        """
        group = self._store.manifest.groups[path]
        if not group.limits:
            return 0.0
        acquisition_position = group.acquisitions.index(acquisition)
        mean_position = sum(estimators) / len(estimators)
        distances = (
            abs(failure.estimator - mean_position) + abs(failure.acquisition - acquisition_position)
            for failure in self._failed_at[path]
        )
        weight = _BASE_PRIORITY + sum(1 / (1 + distance) for distance in distances)
        return weight / self._estimates[path]


def _growing_trial_ranges(trials: int) -> Iterator[range]:
    """Split the trials after the first into ever longer ranges: up to 8, up to 64, and so on."""
    start = 1
    while start < trials:
        yield range(start, min(start * _TRIAL_GROWTH, trials))
        start *= _TRIAL_GROWTH


def _in_turns(sources: Iterable[Iterator[Unit]]) -> Iterator[Unit]:
    """Yield a unit of work from each source in turn, until all are exhausted.

    A source's last result has then usually come back by the time that it chooses its next unit.
    """
    queue = deque(sources)
    while queue:
        source = queue.popleft()
        if unit := next(source, None):
            yield unit
            queue.append(source)

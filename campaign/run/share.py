"""One of several parts of a campaign's grid, for jobs that cannot reach each other."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from campaign.errors import InputError
from campaign.quantities import Integers
from campaign.run.plan import MissingTrials, Planner, missing_trials
from campaign.run.unit import Unit
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Group, Spec
from campaign.store.inventory import GroupInventory, Inventory

_MOST_SHARES = 100_000


class Share(NamedTuple):
    number: int
    """The share's number, counted from 1."""
    total: int

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]) <= _MOST_SHARES:
            raise InputError(
                f"--share {text}: write K/N, as in 3/8, with K from 1 to N and N at most {_MOST_SHARES:,}. "
                "Number a job array from 1."
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


class SharePlanner(Planner):
    """Plans one share, which follows from the spec alone.

    Under each acquisition, a test's trials are laid end to end, point by point, and cut into equal stretches. So every
    share has as much of each estimator and test as any other, whatever they cost.
    """

    def __init__(self, spec: Spec, inventory: Inventory, share: Share) -> None:
        super().__init__(spec, inventory)
        self._stretches: dict[tuple[str, int], range] = {}
        loads = np.zeros(share.total)
        for group in spec.groups:
            asked = inventory.groups[group.test.path].group.asked
            edges, sizes = _stretches(group, spec.trials, share.total)
            for acquisition in asked.acquisitions:
                given = np.empty(share.total, int)  # the largest stretch goes to the share that has least so far
                given[np.argsort(loads, kind="stable")] = np.argsort(-sizes, kind="stable")
                loads += len(group.estimators) * sizes[given]
                own = given[share.number - 1]
                self._stretches[group.test.path, acquisition] = range(edges[own], edges[own + 1])

    def _units(
        self,
        group: Group,
        inventory: GroupInventory,
        acquisition: int,
        estimators: dict[int, EstimatorSpec],
        runs: Iterable[MissingTrials],
    ) -> Iterator[Unit]:
        return super()._units(group, inventory, acquisition, estimators, self._own(group, acquisition, runs))

    def _own(self, group: Group, acquisition: int, runs: Iterable[MissingTrials]) -> Iterator[MissingTrials]:
        stretch = self._stretches[group.test.path, acquisition]
        asked = self._inventory.groups[group.test.path].group.asked
        firsts = {position: k * asked.trials for k, position in enumerate(asked.points)}
        for missing in runs:
            first = firsts[missing.position]
            if trials := range(
                max(missing.trials.start, stretch.start - first), min(missing.trials.stop, stretch.stop - first)
            ):
                yield missing._replace(trials=trials)

    def lacking(self) -> dict[str, int]:
        """Count, by test, the share's records that have failed or were never tried."""
        counts = dict.fromkeys((group.test.path for group in self._spec.groups), 0)
        for group in self._spec.groups:
            inventory = self._inventory.groups[group.test.path]
            asked = inventory.group.asked
            for acquisition, retry in ((j, retry) for j in asked.acquisitions for retry in (False, True)):
                runs = missing_trials(inventory, acquisition, asked.estimators, retry=retry, within=range(asked.trials))
                own = self._own(group, acquisition, runs)
                counts[group.test.path] += sum(len(missing.trials) * len(missing.estimators) for missing in own)
        return counts


def _stretches(group: Group, trials: int, count: int) -> tuple[Integers, Integers]:
    """Cut a test's trials into stretches of about as many reports. Return their edges, in trials, and their reports."""
    reports = np.array([group.test.reports_per_trial(point) for point in group.points])
    at_points, before = trials * np.arange(len(reports) + 1), trials * np.append(0, reports.cumsum())
    edges = np.rint(np.interp(np.linspace(0, before[-1], count + 1), before, at_points)).astype(np.int64)
    return edges, np.diff(np.rint(np.interp(edges, at_points, before))).astype(np.int64)

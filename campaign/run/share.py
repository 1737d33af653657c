"""One of several parts of a campaign's grid, for jobs that cannot reach each other."""

import re
from collections.abc import Iterable, Iterator
from itertools import product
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
    """One of `total` equal parts of a campaign's grid, which a job computes into a store of its own."""

    number: int
    """The share's number, counted from 1."""
    total: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a share from the text of --share, such as "3/8"."""
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]) <= _MOST_SHARES:
            raise InputError(
                f"--share {text}: write K/N, as in 3/8, with K from 1 to N and N at most {_MOST_SHARES:,}. "
                "Number a job array from 1."
            )
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


class SharePlanner(Planner):
    """Plans the units of one share of a campaign's grid, which is the part that `--share K/N` gives to one job.

    What a share holds follows from the spec alone.

    Under each acquisition, a test's trials are laid end to end, point by point, and cut into equal stretches. So every
    share has as much of each estimator and test as any other, whatever they cost.
    """

    def __init__(self, spec: Spec, inventory: Inventory, share: Share) -> None:
        """Cut each test's trials into a range for each of the jobs, and keep the ranges of the job `share`."""
        super().__init__(spec, inventory)
        self._stretches: dict[tuple[str, int], range] = {}
        """By test's path and acquisition's position, this job's trials, counted through all the test's points."""
        loads = np.zeros(share.total)
        for group in spec.groups:
            asked = inventory.groups[group.test.path].group.asked
            edges, sizes = _stretches(group, spec.trials, share.total)
            for acquisition in asked.acquisitions:
                # The largest stretch goes to the share that has least so far.
                stretch_by_share = np.empty(share.total, int)
                stretch_by_share[np.argsort(loads, kind="stable")] = np.argsort(-sizes, kind="stable")
                loads += len(group.estimators) * sizes[stretch_by_share]
                stretch = stretch_by_share[share.number - 1]
                self._stretches[group.test.path, acquisition] = range(edges[stretch], edges[stretch + 1])

    def _units(
        self,
        group: Group,
        inventory: GroupInventory,
        acquisition: int,
        estimators: dict[int, EstimatorSpec],
        runs: Iterable[MissingTrials],
    ) -> Iterator[Unit]:
        """Pack into units only those of the missing trials that belong to this job's share of the grid."""
        return super()._units(group, inventory, acquisition, estimators, self._within_share(group, acquisition, runs))

    def _within_share(self, group: Group, acquisition: int, runs: Iterable[MissingTrials]) -> Iterator[MissingTrials]:
        """Cut each range of missing trials down to the part, if any, that belongs to this job's share of the grid."""
        stretch = self._stretches[group.test.path, acquisition]
        asked = self._inventory.groups[group.test.path].group.asked
        trials_before = {position: index * asked.trials for index, position in enumerate(asked.points)}
        for missing in runs:
            offset = trials_before[missing.position]
            start = max(missing.trials.start, stretch.start - offset)
            stop = min(missing.trials.stop, stretch.stop - offset)
            if start < stop:
                yield missing._replace(trials=range(start, stop))

    def lacking(self) -> dict[str, int]:
        """Count, by test, the records of this job's share of the grid that have failed or were never tried."""
        counts = dict.fromkeys((group.test.path for group in self._spec.groups), 0)
        for group in self._spec.groups:
            inventory = self._inventory.groups[group.test.path]
            asked = inventory.group.asked
            for acquisition, retry in product(asked.acquisitions, (False, True)):
                runs = missing_trials(inventory, acquisition, asked.estimators, retry=retry, within=range(asked.trials))
                in_share = self._within_share(group, acquisition, runs)
                counts[group.test.path] += sum(len(missing.trials) * len(missing.estimators) for missing in in_share)
        return counts


def _stretches(group: Group, trials: int, count: int) -> tuple[Integers, Integers]:
    """Lay a test's trials end to end, point by point, and cut them into `count` stretches of about as many reports.

    Return the edges of the stretches, counted in trials, and the number of reports in each stretch.
    """
    reports = np.array([group.test.reports_per_trial(point) for point in group.points])
    trials_before_point = trials * np.arange(len(reports) + 1)
    reports_before_point = trials * np.append(0, reports.cumsum())
    even_cuts = np.linspace(0, reports_before_point[-1], count + 1)
    edges = np.rint(np.interp(even_cuts, reports_before_point, trials_before_point)).astype(np.int64)
    reports_before_edge = np.rint(np.interp(edges, trials_before_point, reports_before_point))
    return edges, np.diff(reports_before_edge).astype(np.int64)

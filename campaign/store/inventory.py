"""Counting which of the latest spec's records a store holds, by reading them, and repairing damaged chunks."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.errors import Say
from campaign.quantities import Integers, Mask
from campaign.store.array import StoredArray, write_chunk
from campaign.store.disk.files import PRIVATE, make_folder, rename
from campaign.store.format.findings import findings_file
from campaign.store.format.layout import shape_of
from campaign.store.format.manifest import ConfigurationName, StoredGroup
from campaign.store.format.variables import TRACED_TRIALS, Chunk, Status, is_done
from campaign.store.reader import Store
from campaign.store.source import DamagedError


@dataclass(frozen=True)
class Damage:
    """A chunk that could not be read, with the array and the group that it belongs to."""

    group: str
    array: StoredArray
    chunk: Chunk

    @property
    def file(self) -> str:
        return self.array.file_of(self.chunk)


class Marks:
    """One boolean for each record of a group, such as "is done", kept compactly as packed bits by chunk."""

    def __init__(self, group: StoredGroup) -> None:
        """Start with none of the records of `group` marked."""
        self._group = group
        self._bits: dict[Chunk, NDArray[np.uint8] | None] = {}  # None means all are marked, which saves memory

    def set(self, chunk: Chunk, marked: Mask) -> None:
        """Store the marks of one chunk's records. `marked` may be smaller than a full chunk, at the array's edge."""
        if marked.any():
            whole = np.zeros(self._group.chunks, bool)
            whole[tuple(map(slice, marked.shape))] = marked
            self._bits[chunk] = None if marked.all() else np.packbits(whole)

    def get(self, acquisition: int, point_chunk: int, trial_chunk: int) -> Mask:
        """Return a boolean for each record at one acquisition, in one chunk of points and one chunk of trials.

        The shape is (all estimators, points per chunk, trials per chunk).
        """
        estimators_per_chunk, acquisitions_per_chunk, *points_and_trials = self._group.chunks
        estimator_count = len(self._group.estimators)
        acquisition_chunk, acquisition_in_chunk = divmod(acquisition, acquisitions_per_chunk)
        estimator_chunks = math.ceil(estimator_count / estimators_per_chunk)
        marked = np.zeros((estimator_chunks, estimators_per_chunk, *points_and_trials), bool)
        for estimator_chunk, part in enumerate(marked):
            chunk = (estimator_chunk, acquisition_chunk, point_chunk, trial_chunk)
            if chunk not in self._bits:
                continue
            bits = self._bits[chunk]
            if bits is None:  # every record of the chunk is marked
                part[:] = True
            else:
                whole = np.unpackbits(bits, count=part.size * acquisitions_per_chunk).reshape(self._group.chunks)
                part[:] = whole[:, acquisition_in_chunk]
        return marked.reshape(-1, *points_and_trials)[:estimator_count]


class GroupInventory:
    """Counts, for each estimator of one group, how many of the latest spec's records are done, failed or skipped."""

    def __init__(self, group: StoredGroup) -> None:
        """Count the records of `group` that the latest spec wants of each estimator. The other counts start at 0."""
        self.group = group
        self.wanted = np.zeros(len(group.estimators), int)
        if asked := group.current:
            self.wanted[asked.estimators] = len(asked.acquisitions) * self.records_per_cell
        cells = (len(group.estimators), len(group.acquisitions))
        self.done_by_cell = np.zeros(cells, int)
        self.failed_by_cell = np.zeros(cells, int)
        self.done_marks = Marks(group)
        self.failed_marks = Marks(group)
        self.stopped = np.zeros(cells, bool)
        """The cells that `submit --screen` stopped testing because their configuration had already failed."""
        self.traced = np.ones((*cells, len(group.points), 2), bool)
        """By estimator, acquisition and point: whether the stored errors against time can be read. Along the last
        axis, index 0 is for the first TRACED_TRIALS trials, which each keep a trace, and 1 is for the later trials."""

    def is_traced(self, positions: Sequence[Any]) -> Mask:
        """Tell, for each selected record, whether its stored errors against time can be read.

        `positions` has a slice or an array for each of estimator, acquisition, point and trial.
        """
        indices = [np.arange(length)[picked] for picked, length in zip(positions, self.group.shape, strict=True)]
        estimators, acquisitions, points, trials = indices
        traced = self.traced[np.ix_(estimators, acquisitions, points)]
        is_later_trial = trials >= TRACED_TRIALS
        return np.asarray(traced[..., is_later_trial.astype(int)])

    @property
    def records_per_cell(self) -> int:
        asked = self.group.current
        return len(asked.points) * asked.trials if asked else 0

    @property
    def done(self) -> Integers:
        """The number of records that are done, for each estimator."""
        return np.asarray(self.done_by_cell.sum(axis=1))

    @property
    def failed(self) -> Integers:
        """For each estimator, the number of failed records in the cells that `submit --screen` has not given up on."""
        return np.asarray(self.failed_by_cell.sum(axis=1, where=~self.stopped))

    @property
    def skipped(self) -> Integers:
        """For each estimator, the number of records left undone because `submit --screen` gave up on their cell."""
        return np.asarray((self.records_per_cell - self.done_by_cell).sum(axis=1, where=self.stopped))

    def cells(self) -> Iterator[tuple[int, int]]:
        """Yield each pair of an estimator's position and an acquisition's position that the latest spec asks for."""
        if asked := self.group.current:
            yield from product(asked.estimators, asked.acquisitions)


class Inventory:
    """Counts of a store's done, failed and skipped records, and a list of its damaged chunks.

    Making one reads every stored chunk. A record is done if its status says so and all its values can be read.
    """

    def __init__(self, store: Store) -> None:
        """Read every chunk of a store, to count the records of each group and to list the damaged chunks."""
        self._store = store
        self.damage: list[Damage] = []
        self.groups = {path: self._count_group(path, group) for path, group in store.manifest.groups.items()}

    @property
    def wanted(self) -> int:
        return sum(int(group.wanted.sum()) for group in self.groups.values())

    @property
    def done(self) -> int:
        return sum(int(group.done.sum()) for group in self.groups.values())

    @property
    def failed(self) -> int:
        return sum(int(group.failed.sum()) for group in self.groups.values())

    @property
    def skipped(self) -> int:
        return sum(int(group.skipped.sum()) for group in self.groups.values())

    @property
    def lacking(self) -> int:
        """The number of records still to compute: those that have failed or were never tried, and are not skipped."""
        return self.wanted - self.done - self.skipped

    def skip(self, configurations: Collection[ConfigurationName]) -> None:
        """Count as skipped the missing records of configurations that `submit --screen` has stopped testing."""
        if not configurations:
            return
        for inventory in self.groups.values():
            for cell in inventory.cells():
                inventory.stopped[cell] = inventory.group.configuration_at(*cell) in configurations

    def _read(self, path: str, array: StoredArray, chunk: Chunk) -> NDArray[np.generic] | None:
        """Read a chunk of the group at `path`. If it is damaged, add it to `self.damage` and return None."""
        try:
            return array.read_chunk(chunk)
        except DamagedError:
            self.damage.append(Damage(path, array, chunk))
            return None

    def _count_group(self, path: str, group: StoredGroup) -> GroupInventory:
        """Read every stored chunk of a group, and count and mark the records that are done or failed."""
        arrays = self._store.arrays(path)
        asked = _asked_masks(group)
        inventory = GroupInventory(group)

        chunks: set[Chunk] = set()
        for name in ("status", *group.variables):
            chunks.update(arrays[name].stored_chunks())
        self._check_traces(path, inventory.traced)
        for chunk in sorted(chunks):
            region = arrays["status"].layout.region(chunk)
            status = self._read(path, arrays["status"], chunk)
            if status is None:
                status = np.zeros(shape_of(region), np.uint8)
            values = (self._read(path, arrays[name], chunk) for name in group.variables)
            done = is_done(status, values) & inventory.is_traced(region)
            failed = status == Status.FAILED
            inventory.done_marks.set(chunk, done)
            inventory.failed_marks.set(chunk, failed)
            asked_here = [mask[part] for mask, part in zip(asked, region, strict=True)]
            cells = region[:2]
            inventory.done_by_cell[cells] += _count_by_cell(done, asked_here)
            inventory.failed_by_cell[cells] += _count_by_cell(failed, asked_here)
        return inventory

    def _check_traces(self, path: str, traced: Mask) -> None:
        """Set `traced` to False wherever a group's stored errors against time are absent or damaged.

        `traced` has the shape (estimators, acquisitions, points, 2). Its last axis is for the first trials, which each
        keep a trace, and for the later trials, which only add to the maximum.
        """
        for array in self._store.arrays(path).values():
            if "time" not in array.layout.dimensions:
                continue
            intact = np.ones(traced.shape[:3], bool)
            present = np.zeros(traced.shape[:3], bool)
            for chunk in array.stored_chunks():
                cells = array.layout.region(chunk)[:3]
                holds_start_of_trace = not any(chunk[3:])
                values = self._read(path, array, chunk)
                if values is None:
                    intact[cells] = False
                elif holds_start_of_trace:
                    present[cells] = ~np.isnan(values.reshape(*values.shape[:3], -1)).all(axis=-1)
            readable = intact & present
            traced[..., 0] &= readable
            if "traced_trial" not in array.layout.dimensions:
                traced[..., 1] &= readable


def _asked_masks(group: StoredGroup) -> list[Mask]:
    """Mark the positions that the latest spec asks for, along each of estimator, acquisition, point and trial."""
    estimators, acquisitions, points, trials = (np.zeros(length, bool) for length in group.shape)
    if asked := group.current:
        estimators[asked.estimators] = True
        acquisitions[asked.acquisitions] = True
        points[asked.points] = True
        trials[: asked.trials] = True
    return [estimators, acquisitions, points, trials]


def _count_by_cell(marked: Mask, asked: Sequence[Mask]) -> Integers:
    """Count the marked records that are asked for, for each estimator and acquisition.

    `marked` has the shape (estimators, acquisitions, points, trials), and `asked` has a mask for each of those axes.
    """
    estimators, acquisitions, points, trials = asked
    counts = (marked & np.outer(points, trials)).sum(axis=(2, 3))
    return np.where(np.outer(estimators, acquisitions), counts, 0)


def repair(store: Store, inventory: Inventory, say: Say) -> None:
    """Move a store's damaged chunks and findings files to a side folder, so that their results are computed again.

    The inventory already counts their records as missing.
    """
    aside = store.root / PRIVATE / "damaged" / time.strftime("%Y%m%d-%H%M%S")

    def set_aside(file: str) -> None:
        make_folder((aside / file).parent)
        rename(store.root / file, aside / file)
        say(f"{store.root / file} is damaged. It is kept in {aside}, and its part is computed again.")

    for path in store.manifest.groups:
        try:
            store.findings(path)
        except DamagedError:
            set_aside(findings_file(path))

    traces = [damage for damage in inventory.damage if "time" in damage.array.layout.dimensions]
    for damage in inventory.damage:
        if damage not in traces:
            set_aside(damage.file)
    # An error against time is stored as a maximum over all trials. If it is lost, they must all be computed again.
    for path, held in inventory.groups.items():
        if held.traced.all():
            continue
        status = store.arrays(path)["status"]
        for chunk in status.stored_chunks():
            region = status.layout.region(chunk)
            old = status.read(region)
            lost = is_done(old) & ~held.is_traced(region)
            if lost.any():
                write_chunk(status, chunk, np.where(lost, 0, old))
    for damage in traces:
        set_aside(damage.file)

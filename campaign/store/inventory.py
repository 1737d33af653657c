"""Which of the latest spec's records a store holds, found by reading them, and the repair of damaged ones."""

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
    group: str
    array: StoredArray
    chunk: Chunk

    @property
    def file(self) -> str:
        return self.array.file_of(self.chunk)


class Marks:
    """A mark on some of a group's records, kept by chunk as packed bits."""

    def __init__(self, group: StoredGroup) -> None:
        self._group = group
        self._bits: dict[Chunk, NDArray[np.uint8] | None] = {}  # None is all, which keeps a finished store small

    def set(self, chunk: Chunk, marked: Mask) -> None:
        if marked.any():
            whole = np.zeros(self._group.chunks, bool)
            whole[tuple(map(slice, marked.shape))] = marked
            self._bits[chunk] = None if marked.all() else np.packbits(whole)

    def get(self, acquisition: int, point_chunk: int, trial_chunk: int) -> Mask:
        """Return the marks, of shape (all estimators, a chunk's points, a chunk's trials)."""
        along_estimators, along_acquisitions, *rest = self._group.chunks
        count, (acquisition_chunk, within) = len(self._group.estimators), divmod(acquisition, along_acquisitions)
        marked = np.zeros((-(-count // along_estimators), along_estimators, *rest), bool)
        for k, part in enumerate(marked):
            if (chunk := (k, acquisition_chunk, point_chunk, trial_chunk)) not in self._bits:
                continue
            if (bits := self._bits[chunk]) is None:
                part[:] = True
            else:
                whole = np.unpackbits(bits, count=part.size * along_acquisitions).reshape(self._group.chunks)
                part[:] = whole[:, within]
        return marked.reshape(-1, *rest)[:count]


class GroupInventory:
    """One group's counts, per estimator, of the records that the latest spec asks for."""

    def __init__(self, group: StoredGroup) -> None:
        self.group, self.wanted = group, np.zeros(len(group.estimators), int)
        if asked := group.current:
            self.wanted[asked.estimators] = len(asked.acquisitions) * self.records_per_cell
        self.done_by_cell, self.failed_by_cell = np.zeros((2, *group.shape[:2]), int)
        self.done_marks, self.failed_marks = Marks(group), Marks(group)
        self.stopped = np.zeros(group.shape[:2], bool)
        """The cells that --screen has stopped."""
        self.traced = np.ones((*group.shape[:3], 2), bool)
        """By estimator, acquisition and point: whether the errors against time read back, for the trials that keep
        their own and for the later ones."""

    def is_traced(self, positions: Sequence[Any]) -> Mask:
        """Tell that for each record of a selection, given as a slice or an array for each dimension."""
        *cells, trials = (np.arange(n)[along] for along, n in zip(positions, self.group.shape, strict=True))
        return np.asarray(self.traced[np.ix_(*cells)][..., (trials >= TRACED_TRIALS).astype(int)])

    @property
    def records_per_cell(self) -> int:
        asked = self.group.current
        return len(asked.points) * asked.trials if asked else 0

    @property
    def done(self) -> Integers:
        return np.asarray(self.done_by_cell.sum(axis=1))

    @property
    def failed(self) -> Integers:
        return np.asarray(self.failed_by_cell.sum(axis=1, where=~self.stopped))

    @property
    def skipped(self) -> Integers:
        return np.asarray((self.records_per_cell - self.done_by_cell).sum(axis=1, where=self.stopped))

    def cells(self) -> Iterator[tuple[int, int]]:
        """The positions of estimator and acquisition, of each cell that is asked for."""
        if asked := self.group.current:
            yield from product(asked.estimators, asked.acquisitions)


class Inventory:
    """The records that a store holds. One is done if its status says so and all its values can be read."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.damage: list[Damage] = []
        self.groups = {path: self._inventory(path, group) for path, group in store.manifest.groups.items()}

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
        """The records that have failed or were never tried, and are not skipped."""
        return self.wanted - self.done - self.skipped

    def skip(self, configurations: Collection[ConfigurationName]) -> None:
        """Count what these configurations lack as skipped."""
        for inventory in self.groups.values() if configurations else ():
            for cell in inventory.cells():
                inventory.stopped[cell] = inventory.group.configuration_at(*cell) in configurations

    def _read(self, path: str, array: StoredArray, chunk: Chunk) -> NDArray[np.generic] | None:
        try:
            return array.read_chunk(chunk)
        except DamagedError:
            self.damage.append(Damage(path, array, chunk))
            return None

    def _inventory(self, path: str, group: StoredGroup) -> GroupInventory:
        arrays, asked = self._store.arrays(path), [np.zeros(length, bool) for length in group.shape]
        if current := group.current:
            picks: Any = (current.estimators, current.acquisitions, current.points, slice(current.trials))
            for mask, picked in zip(asked, picks, strict=True):
                mask[picked] = True
        inventory = GroupInventory(group)

        chunks = {c for name in ("status", *group.variables) for c in arrays[name].stored_chunks()}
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
            estimators, acquisitions, points, trials = (mask[part] for mask, part in zip(asked, region, strict=True))
            for counts, found in ((inventory.done_by_cell, done), (inventory.failed_by_cell, failed)):
                per_cell = (found & np.outer(points, trials)).sum(axis=(2, 3))
                counts[region[:2]] += np.where(np.outer(estimators, acquisitions), per_cell, 0)
        return inventory

    def _check_traces(self, path: str, traced: Mask) -> None:
        """Clear the places in `traced` whose errors against time are absent or damaged."""
        for array in self._store.arrays(path).values():
            if "time" in array.layout.dimensions:
                whole, present = np.ones(traced.shape[:3], bool), np.zeros(traced.shape[:3], bool)
                for chunk in array.stored_chunks():
                    cells = array.layout.region(chunk)[:3]
                    if (values := self._read(path, array, chunk)) is None:
                        whole[cells] = False
                    elif not any(chunk[3:]):
                        present[cells] = ~np.isnan(values.reshape(*values.shape[:3], -1)).all(axis=-1)
                traced[..., : 1 if "traced_trial" in array.layout.dimensions else 2] &= (whole & present)[..., None]


def repair(store: Store, inventory: Inventory, say: Say) -> None:
    """Set damaged chunks aside. The inventory already counts their records as missing."""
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
    # A trace is a maximum over all trials, so those that it has lost must not stay marked done.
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

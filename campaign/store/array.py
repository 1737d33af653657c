"""Reading and updating one array of a store, chunk by chunk."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.errors import InputError
from campaign.quantities import Integers
from campaign.store.disk.files import write_files
from campaign.store.format.codec import decoded, opened, stamped
from campaign.store.format.layout import ArrayLayout, shape_of
from campaign.store.format.stamps import Stamps
from campaign.store.format.variables import Block, Chunk
from campaign.store.source import DamagedError, Folder, Source

Region = tuple[range, ...]
Update = tuple[Region, Any]
Merge = Callable[[NDArray[Any], Any], Any]

_REMOTE_READS = 8


class _Overlap(NamedTuple):
    """The part of a selection along one dimension that lies in one chunk."""

    chunk: int
    inside: Integers
    targets: Integers


def folder_of(source: Source) -> Path:
    if not isinstance(source, Folder):
        raise InputError(f"{source} can only be read; copy or unzip it into a folder first")
    return source.path


class StoredArray:
    def __init__(self, source: Source, path: str, layout: ArrayLayout, stamps: Stamps) -> None:
        self.source, self.path, self.layout, self._stamps = source, path, layout, stamps

    def with_layout(self, layout: ArrayLayout) -> "StoredArray":
        return StoredArray(self.source, self.path, layout, self._stamps)

    def write_encoded(self, files: Mapping[Chunk, bytes]) -> None:
        stamps = {chunk: self._stamps.of(self.layout.region(chunk)) for chunk in files}
        write_files(self.root, {self.file_of(chunk): stamped(file, stamps[chunk]) for chunk, file in files.items()})

    @property
    def root(self) -> Path:
        """The store's folder, for writing."""
        return folder_of(self.source).absolute()

    def file_of(self, chunk: Chunk) -> str:
        return f"{self.path}/{self.layout.file_of(chunk)}"

    def read(self, selection: tuple[Any, ...]) -> NDArray[Any]:
        """Read a selection, given as an integer, a slice or an array of integers for each dimension."""
        layout = self.layout
        picks = [np.arange(length)[pick] for pick, length in zip(selection, layout.shape, strict=True)]
        values = layout.blank([pick.size for pick in picks])
        overlaps = list(
            product(*(_by_chunk(pick.ravel(), size) for pick, size in zip(picks, layout.chunks, strict=True)))
        )

        def fill(overlap: Sequence[_Overlap]) -> None:
            chunk, inside, targets = zip(*overlap, strict=True)
            if (whole := self._decoded(chunk)) is not None:
                values[_outer(targets)] = whole[_outer(inside)]

        if isinstance(self.source, Folder):
            for overlap in overlaps:
                fill(overlap)
        else:
            with ThreadPoolExecutor(_REMOTE_READS) as pool:
                list(pool.map(fill, overlaps))
        return values.reshape([pick.size for pick in picks if pick.ndim])

    def read_chunk(self, chunk: Chunk) -> NDArray[Any]:
        shape = shape_of(self.layout.region(chunk))
        whole = self._decoded(chunk)
        return self.layout.blank(shape) if whole is None else whole[tuple(map(slice, shape))].copy()

    def _decoded(self, chunk: Chunk) -> NDArray[Any] | None:
        if (file := self.source.read(self.file_of(chunk))) is None:
            return None
        try:
            packed, stamp = opened(file)
            region = self.layout.region(chunk)
            if len(stale := self._stamps.stale_rows(region, stamp)) == region[0].stop - region[0].start:
                return None
            values = decoded(packed, self.layout.data_type, self.layout.chunks)
        except ValueError as error:
            raise DamagedError(
                f"a chunk in {self.source.place(self.path)} is damaged ({error}). "
                "Submit the spec again: it sets the chunk aside and recomputes only that part."
            ) from None
        if stale:
            values = values.copy()
            values[stale] = self.layout.blank(())
        return values

    def stored_chunks(self) -> list[Chunk]:
        if (files := self.source.names(self.path)) is None:
            return [chunk for chunk in self.layout.all_chunks if self.source.has(self.file_of(chunk))]
        return sorted(chunk for chunk in map(self.layout.chunk_in, files) if chunk is not None)


def _by_chunk(positions: Integers, size: int) -> list[_Overlap]:
    chunks, inside = np.divmod(positions, size)
    order = np.argsort(chunks, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1)
    return [_Overlap(int(chunks[targets[0]]), inside[targets], targets) for targets in runs if targets.size]


def _outer(positions: Sequence[Integers]) -> tuple[Any, ...]:
    """Build an index for every combination of the positions, from slices where possible because they are faster."""
    if all((np.diff(along) == 1).all() for along in positions):
        return tuple(slice(along[0], along[-1] + 1) for along in positions)
    return np.ix_(*positions)


def update_array(array: StoredArray, updates: Iterable[Update], merge: Merge | None = None) -> None:
    """Rewrite each chunk that the updates touch, once. `merge` combines old values with new."""
    by_chunk: dict[Chunk, list[Update]] = defaultdict(list)
    for update in updates:
        for chunk in array.layout.chunks_touched(update[0]):
            by_chunk[chunk].append(update)
    for chunk, touching in by_chunk.items():
        bounds = array.layout.region(chunk)
        values = array.read_chunk(chunk)
        for region, new in touching:
            shared = [range(max(r.start, b.start), min(r.stop, b.stop)) for r, b in zip(region, bounds, strict=True)]
            here = _within(shared, bounds)
            part = new[_within(shared, region)] if np.ndim(new) else new
            with np.errstate(over="ignore"):  # a huge error is inf in single precision
                values[here] = merge(values[here], part) if merge else part
        write_chunk(array, chunk, values)


def write_chunk(array: StoredArray, chunk: Chunk, values: NDArray[Any]) -> None:
    array.write_encoded({chunk: array.layout.encode(values)})


class RecordPositions:
    """The positions of some blocks' records in a group's chunks, computed once for all its variables."""

    def __init__(self, blocks: Sequence[Block], layout: ArrayLayout) -> None:
        counts = np.array([len(block.trials) for block in blocks])
        firsts = np.array([(block.estimator, block.acquisition, block.point, block.trials.start) for block in blocks])
        index = np.repeat(firsts.T, counts, axis=1)
        index[-1] += np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        chunks, self._within_chunk = np.divmod(index, np.array(layout.chunks)[:, None])
        order = np.lexsort(chunks)
        edges = np.flatnonzero(np.diff(chunks[:, order]).any(axis=0)) + 1
        self._records = {tuple(chunks[:, records[0]].tolist()): records for records in np.split(order, edges)}

    def write(self, array: StoredArray, new: NDArray[Any]) -> None:
        """Write `new`, which has one value for each record, in the order of the blocks."""
        for chunk, records in self._records.items():
            values = array.read_chunk(chunk)
            values[tuple(self._within_chunk[:, records])] = new[records]
            write_chunk(array, chunk, values)


def _within(inner: Sequence[range], outer: Sequence[range | slice]) -> tuple[slice, ...]:
    return tuple(slice(i.start - o.start, i.stop - o.start) for i, o in zip(inner, outer, strict=True))

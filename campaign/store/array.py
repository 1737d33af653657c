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
    """The part of a selection along one dimension that lies in one chunk.

    `inside` holds the selected positions within the chunk, and `targets` holds their places in the result.
    """

    chunk: int
    inside: Integers
    targets: Integers


def folder_of(source: Source) -> Path:
    """Return a store's local folder. Raises InputError for a zip file or a URL, which cannot be written."""
    if not isinstance(source, Folder):
        raise InputError(f"{source} can only be read; copy or unzip it into a folder first")
    return source.path


class StoredArray:
    """One Zarr array of a store, read and written by chunk.

    Each chunk's file carries a stamp: a hash of the conditions and code that made its numbers. Numbers whose stamp does
    not match the manifest read as not computed.
    """

    def __init__(self, source: Source, path: str, layout: ArrayLayout, stamps: Stamps) -> None:
        """Open the array at `path` within the store that `source` reads.

        `layout` gives its shape, chunks and data type. `stamps` makes and checks the hash in each chunk's file that
        ties the numbers to the manifest.
        """
        self.source = source
        self.path = path
        self.layout = layout
        self._stamps = stamps

    def with_layout(self, layout: ArrayLayout) -> "StoredArray":
        """Return the same stored array, to be read and written with another shape or other chunks."""
        return StoredArray(self.source, self.path, layout, self._stamps)

    def write_encoded(self, files: Mapping[Chunk, bytes]) -> None:
        """Write chunks that are already encoded, adding to each the stamp (a hash) that ties it to the manifest."""
        contents = {}
        for chunk, file in files.items():
            stamp = self._stamps.of(self.layout.region(chunk))
            contents[self.file_of(chunk)] = stamped(file, stamp)
        write_files(self.root, contents)

    @property
    def root(self) -> Path:
        """The store's folder, for writing."""
        return folder_of(self.source).absolute()

    def file_of(self, chunk: Chunk) -> str:
        """Return the name of a chunk's file, relative to the store's root."""
        return f"{self.path}/{self.layout.file_of(chunk)}"

    def read(self, selection: tuple[Any, ...]) -> NDArray[Any]:
        """Read a selection, given as an integer, a slice or an array of integers for each dimension."""
        layout = self.layout
        picks = [np.arange(length)[pick] for pick, length in zip(selection, layout.shape, strict=True)]
        values = layout.blank([pick.size for pick in picks])
        by_dimension = [_split_by_chunk(pick.ravel(), size) for pick, size in zip(picks, layout.chunks, strict=True)]
        overlaps = list(product(*by_dimension))

        def fill(overlap: Sequence[_Overlap]) -> None:
            """Copy the selected values of one chunk into the result."""
            chunk, inside, targets = zip(*overlap, strict=True)
            if (whole := self._decoded(chunk)) is not None:
                values[_outer_index(targets)] = whole[_outer_index(inside)]

        if isinstance(self.source, Folder):
            for overlap in overlaps:
                fill(overlap)
        else:
            with ThreadPoolExecutor(_REMOTE_READS) as pool:
                list(pool.map(fill, overlaps))
        return values.reshape([pick.size for pick in picks if pick.ndim])

    def read_chunk(self, chunk: Chunk) -> NDArray[Any]:
        """Read a chunk into a writable array, cut off at the array's edge. A missing chunk gives the fill value."""
        shape = shape_of(self.layout.region(chunk))
        whole = self._decoded(chunk)
        if whole is None:
            return self.layout.blank(shape)
        return whole[tuple(map(slice, shape))].copy()

    def _decoded(self, chunk: Chunk) -> NDArray[Any] | None:
        """Read a chunk at its full size, with the fill value in the rows of estimators whose numbers are stale.

        Numbers are stale if they were made under other conditions or code than the manifest now gives. Returns None if
        the chunk has no file or all its rows are stale. Raises DamagedError if the file is damaged.
        """
        if (file := self.source.read(self.file_of(chunk))) is None:
            return None
        try:
            packed, stamp = opened(file)
            region = self.layout.region(chunk)
            stale = self._stamps.stale_rows(region, stamp)
            estimators = region[0]
            if len(stale) == estimators.stop - estimators.start:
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
        """List the indices of the chunks that have a file, in order."""
        if (files := self.source.names(self.path)) is None:
            return [chunk for chunk in self.layout.all_chunks if self.source.has(self.file_of(chunk))]
        return sorted(chunk for chunk in map(self.layout.chunk_in, files) if chunk is not None)


def _split_by_chunk(positions: Integers, size: int) -> list[_Overlap]:
    """Group positions along one dimension by the chunk that each lies in, for chunks of length `size`."""
    chunks, inside = np.divmod(positions, size)
    order = np.argsort(chunks, kind="stable")
    targets_by_chunk = np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1)
    return [_Overlap(int(chunks[targets[0]]), inside[targets], targets) for targets in targets_by_chunk if targets.size]


def _outer_index(positions: Sequence[Integers]) -> tuple[Any, ...]:
    """Build a NumPy index that selects every combination of the positions given for each dimension.

    It is made of slices where the positions are consecutive, because slices are faster.
    """
    if all((np.diff(along) == 1).all() for along in positions):
        return tuple(slice(along[0], along[-1] + 1) for along in positions)
    return np.ix_(*positions)


def update_array(array: StoredArray, updates: Iterable[Update], merge: Merge | None = None) -> None:
    """Write values into regions of a stored array, rewriting each affected chunk only once.

    Each update is a region, with an array of that shape or one number. If `merge` is given, `merge(old, new)` is stored
    in place of the new values.
    """
    by_chunk: dict[Chunk, list[Update]] = defaultdict(list)
    for region, new in updates:
        for chunk in array.layout.chunks_touched(region):
            by_chunk[chunk].append((region, new))
    for chunk, chunk_updates in by_chunk.items():
        bounds = array.layout.region(chunk)
        values = array.read_chunk(chunk)
        for region, new in chunk_updates:
            overlap = [
                range(max(span.start, bound.start), min(span.stop, bound.stop))
                for span, bound in zip(region, bounds, strict=True)
            ]
            in_chunk = _within(overlap, bounds)
            part = new[_within(overlap, region)] if np.ndim(new) else new
            with np.errstate(over="ignore"):  # a huge error is inf in single precision
                values[in_chunk] = merge(values[in_chunk], part) if merge else part
        write_chunk(array, chunk, values)


def write_chunk(array: StoredArray, chunk: Chunk, values: NDArray[Any]) -> None:
    array.write_encoded({chunk: array.layout.encode(values)})


class RecordPositions:
    """The place of each of some records in a group's chunks, worked out once and used to write every variable."""

    def __init__(self, blocks: Sequence[Block], layout: ArrayLayout) -> None:
        """Locate the records of `blocks`, each of which holds consecutive trials, in an array with this `layout`."""
        counts = np.array([len(block.trials) for block in blocks])
        firsts = np.array([(block.estimator, block.acquisition, block.point, block.trials.start) for block in blocks])
        index = np.repeat(firsts.T, counts, axis=1)  # shape (4 dimensions, records)
        block_starts = np.repeat(counts.cumsum() - counts, counts)
        trials = index[-1]  # a view, which so far holds the first trial of each record's block
        trials += np.arange(counts.sum()) - block_starts
        chunks, self._within_chunk = np.divmod(index, np.array(layout.chunks)[:, None])

        order = np.lexsort(chunks)
        chunk_changes = np.flatnonzero(np.diff(chunks[:, order]).any(axis=0)) + 1
        self._records_by_chunk: dict[Chunk, Integers] = {}
        for records in np.split(order, chunk_changes):
            chunk = tuple(chunks[:, records[0]].tolist())
            self._records_by_chunk[chunk] = records

    def write(self, array: StoredArray, new: NDArray[Any]) -> None:
        """Write the values `new` into a stored array: one for each record, in the order given to the constructor."""
        for chunk, records in self._records_by_chunk.items():
            values = array.read_chunk(chunk)
            values[tuple(self._within_chunk[:, records])] = new[records]
            write_chunk(array, chunk, values)


def _within(inner: Sequence[range], outer: Sequence[range | slice]) -> tuple[slice, ...]:
    """Return the slices that select the region `inner` from an array that covers the region `outer`."""
    return tuple(
        slice(span.start - origin.start, span.stop - origin.start) for span, origin in zip(inner, outer, strict=True)
    )

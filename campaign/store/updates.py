"""Changing some of an array's values, by rewriting the chunks that hold them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.store.array import StoredArray
from campaign.store.disk.files import write_files
from campaign.store.format.layout import ArrayLayout, chunks_of
from campaign.store.format.variables import Block, Chunk

Region = tuple[range, ...]
Update = tuple[Region, Any]
Merge = Callable[[NDArray[Any], Any], Any]


def update_array(array: StoredArray, updates: Iterable[Update], merge: Merge | None = None) -> None:
    """Rewrite each chunk that the updates touch, once. `merge` combines old values with new."""
    by_chunk: dict[Chunk, list[Update]] = defaultdict(list)
    for update in updates:
        for chunk in chunks_of(array.layout, update[0]):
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
    write_files(array.root, {f"{array.path}/{array.layout.file_of(chunk)}": array.layout.encode(values)})


class Places:
    """Where the records of some blocks lie in a group's chunks, worked out once for all its variables."""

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
        """`new` has a value for each record, in the order of the blocks."""
        for chunk, records in self._records.items():
            values = array.read_chunk(chunk)
            values[tuple(self._within_chunk[:, records])] = new[records]
            write_chunk(array, chunk, values)


def _within(inner: Sequence[range], outer: Sequence[range | slice]) -> tuple[slice, ...]:
    return tuple(slice(i.start - o.start, i.stop - o.start) for i, o in zip(inner, outer, strict=True))

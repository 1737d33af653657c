"""Results as finished files. A worker that has filled a whole chunk encodes it, so that the submitter need not."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from campaign.store.format.variables import Block, Chunk

SMALLEST_WHOLE_CHUNK = 2**13
"""A chunk of fewer records than this is not worth a unit of its own, nor encoding on a worker."""


@dataclass(frozen=True)
class Chunking:
    """The shape of a group's records and of its chunks, along estimator, acquisition, point and trial."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    def locate(self, block: Block) -> tuple[Chunk, tuple[int, ...]]:
        """The chunk of a block's first record, and that record's place in it."""
        first = (block.estimator, block.acquisition, block.point, block.trials.start)
        chunk, place = zip(*map(divmod, first, self.chunks), strict=True)
        return chunk, place

    def records_in(self, chunk: Chunk) -> int:
        sizes = zip(chunk, self.chunks, self.shape, strict=True)
        return math.prod(min(size, length - k * size) for k, size, length in sizes)


@dataclass(frozen=True)
class WholeChunk:
    """All the records of one chunk, each of them done."""

    group: str
    chunk: Chunk
    values: Sequence[bytes]
    """A file for each record variable."""
    status: bytes
    peaks: Sequence[Block]
    """Enough to judge by: for each estimator and status, a block with each variable's largest value."""

    @property
    def size(self) -> int:
        return sum(map(len, self.values)) + len(self.status)


def split_off_whole_chunks(blocks: Sequence[Block], chunking: Chunking) -> tuple[list[WholeChunk], list[Block]]:
    """The chunks that these blocks fill, and the blocks that are left. No block may cross a chunk's edge."""
    by_chunk: dict[Chunk, list[Block]] = defaultdict(list)
    for block in blocks:
        by_chunk[chunking.locate(block)[0]].append(block)
    whole, left = [], []
    for chunk, inside in by_chunk.items():
        records = sum(len(block.trials) for block in inside if block.values is not None and not block.worst)
        if records >= SMALLEST_WHOLE_CHUNK and records == chunking.records_in(chunk):
            whole.append(WholeChunk(inside[0].group, chunk, *encode_chunk(inside, chunking)))
        else:
            left += inside
    return whole, left


def encode_chunk(blocks: Sequence[Block], chunking: Chunking) -> tuple[list[bytes], bytes, list[Block]]:
    """The values' files, the status's file, and the peaks."""
    from campaign.store.format.codec import encoded  # late, since a short campaign's workers never need the codecs

    assert blocks[0].values is not None
    values = np.full((len(blocks[0].values), *chunking.chunks), np.nan)
    status = np.zeros(chunking.chunks, np.uint8)
    peaks: dict[tuple[int, int], Block] = {}
    for block in blocks:
        assert block.values is not None
        estimator, acquisition, point, first = chunking.locate(block)[1]
        trials = slice(first, first + len(block.trials))
        values[:, estimator, acquisition, point, trials] = block.values
        status[estimator, acquisition, point, trials] = block.status.value
        largest = block.values.max(axis=1, keepdims=True)
        peak = peaks.setdefault((block.estimator, block.status), replace(block, values=largest))
        assert peak.values is not None
        np.fmax(peak.values, largest, out=peak.values)
    return [encoded(variable) for variable in values], encoded(status), list(peaks.values())

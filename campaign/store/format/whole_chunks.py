"""Encoding on a worker the chunks that it has filled completely, so that the submitter only has to write them."""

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
        """Return the index of the chunk that holds a block's first record, and the record's index in that chunk.

        A block holds the results of consecutive trials of one estimator, acquisition and point.
        """
        first_record = (block.estimator, block.acquisition, block.point, block.trials.start)
        chunk, place = zip(*map(divmod, first_record, self.chunks), strict=True)
        return chunk, place

    def records_in(self, chunk: Chunk) -> int:
        """Count the records in a chunk. A chunk at the array's edge holds fewer than the others."""
        sizes = zip(chunk, self.chunks, self.shape, strict=True)
        return math.prod(min(size, length - index * size) for index, size, length in sizes)


@dataclass(frozen=True)
class WholeChunk:
    """A chunk whose records are all done, already encoded as the files that the store will hold."""

    group: str
    chunk: Chunk
    values: Sequence[bytes]
    """A file for each record variable."""
    status: bytes
    peaks: Sequence[Block]
    """For each estimator and status, a block with each variable's largest value. A verdict needs no more."""

    @property
    def size(self) -> int:
        """The total size of the encoded files, in bytes."""
        return sum(map(len, self.values)) + len(self.status)


def split_off_whole_chunks(blocks: Sequence[Block], chunking: Chunking) -> tuple[list[WholeChunk], list[Block]]:
    """Encode each large chunk that the blocks of results fill, and return those chunks and the remaining blocks.

    A block holds the results of consecutive trials, and must lie within one chunk.
    """
    blocks_by_chunk: dict[Chunk, list[Block]] = defaultdict(list)
    for block in blocks:
        chunk, _ = chunking.locate(block)
        blocks_by_chunk[chunk].append(block)
    whole_chunks = []
    remaining = []
    for chunk, inside in blocks_by_chunk.items():
        records = sum(len(block.trials) for block in inside if block.values is not None and not block.worst)
        if records >= SMALLEST_WHOLE_CHUNK and records == chunking.records_in(chunk):
            values, status, peaks = encode_chunk(inside, chunking)
            whole_chunks.append(WholeChunk(inside[0].group, chunk, values=values, status=status, peaks=peaks))
        else:
            remaining += inside
    return whole_chunks, remaining


def encode_chunk(blocks: Sequence[Block], chunking: Chunking) -> tuple[list[bytes], bytes, list[Block]]:
    """Encode the results that fill one chunk. Each of the `blocks` holds consecutive trials of one point.

    Returns the bytes of a file for each variable, those of the file of statuses, and the peaks: for each estimator and
    status, a block with each variable's largest value.
    """
    from campaign.store.format.codec import encoded  # late, since a short campaign's workers never need the codecs

    assert blocks[0].values is not None
    values = np.full((len(blocks[0].values), *chunking.chunks), np.nan)
    status = np.zeros(chunking.chunks, np.uint8)
    peaks: dict[tuple[int, int], Block] = {}
    for block in blocks:
        assert block.values is not None
        _, (estimator, acquisition, point, first_trial) = chunking.locate(block)
        trials = slice(first_trial, first_trial + len(block.trials))
        values[:, estimator, acquisition, point, trials] = block.values
        status[estimator, acquisition, point, trials] = block.status.value
        largest = block.values.max(axis=1, keepdims=True)
        peak = peaks.setdefault((block.estimator, block.status), replace(block, values=largest))
        assert peak.values is not None
        np.fmax(peak.values, largest, out=peak.values)
    return [encoded(variable) for variable in values], encoded(status), list(peaks.values())

"""Writing results. Only the submitting process does, so workers need no shared disk."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from campaign.store.array import RecordPositions, StoredArray, Update, update_array
from campaign.store.disk.files import explain_write_errors, write_files
from campaign.store.format.findings import Finding, distinct, write_findings
from campaign.store.format.variables import Block, Failure, record_variables
from campaign.store.format.whole_chunks import WholeChunk
from campaign.store.reader import FAILURES, Store


def add_findings(store: Store, path: str, new: Sequence[Finding]) -> None:
    """Append findings. Earlier ones stay, since they can be replayed. Of one that ended in an error, the cases do."""
    searched = {(finding.estimator, finding.acquisition) for finding in new}
    kept: list[Finding] = []
    for old in store.findings(path):
        kept += old.as_replaced() if old.error and (old.estimator, old.acquisition) in searched else [old]
    with explain_write_errors(store.root):
        write_findings(store.root, path, distinct([*kept, *new]))


def write_failures(root: Path, failures: list[Failure]) -> None:
    write_files(root, {FAILURES: TypeAdapter(list[Failure]).dump_json(failures, indent=1)})


Job = Callable[[], None]

_SHORTEST_WAIT, _LONGEST_WAIT = 0.5, 5.0
_SHARE_SPENT_WRITING = 0.15
_SHARE_AT_RISK = 0.2
"""The longest wait between writes, as a share of the time so far. A kill loses only unwritten work."""
_MOST_PENDING_BYTES = 32_000_000
_FAILURES_PER_CELL = 3
_WRITING_THREADS = 8
"""Each file is written by one thread. Compressing one overlaps with waiting for the disk on another."""


@dataclass
class _WriteBatch:
    """What is written in one go, by group."""

    blocks: dict[str, list[Block]] = field(default_factory=lambda: defaultdict(list))
    chunks: dict[str, list[WholeChunk]] = field(default_factory=lambda: defaultdict(list))
    failures: list[Failure] | None = None
    """All that the store is to hold, if that has changed."""
    size: int = 0


class Writer:
    """Gathers results for a moment, then writes them: traces, values and, last, the status.

    A kill between any two files leaves records that are not marked done, and they are computed again.
    Writing a record twice is harmless. One batch is gathered while the one before is written.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._pending = _WriteBatch()
        self._in_background: Future[None] | None = None
        self._abandoned = threading.Event()
        self._due, self._made = 0.0, time.monotonic()
        self._earlier_failures = store.failures()
        self._failures: dict[tuple[str, str], dict[str, Failure]] = {}

    def add(self, blocks: Iterable[Block], failures: Iterable[Failure], chunks: Iterable[WholeChunk] = ()) -> None:
        for block in blocks:
            self._pending.blocks[block.group].append(block)
            self._pending.size += block.size
        for chunk in chunks:
            self._pending.chunks[chunk.group].append(chunk)
            self._pending.size += chunk.size
        for failure in failures:
            kept = self._failures.setdefault((failure.group, failure.key), {})
            if len(kept) < _FAILURES_PER_CELL and failure.message not in kept:
                kept[failure.message] = failure
                earlier = [f for f in self._earlier_failures if (f.group, f.key) not in self._failures]
                self._pending.failures = earlier + [f for cell in self._failures.values() for f in cell.values()]

    def flush_if_due(self) -> None:
        """Write in the background, and raise what the last such write raised. Waits only if the disk lags."""
        full = self._pending.size > _MOST_PENDING_BYTES
        if self._in_background and not self._in_background.done() and not full:
            return
        self._finish_background()
        if full or (self._pending.size and time.monotonic() >= self._due):
            thread = ThreadPoolExecutor(1, "campaign-writer")
            self._in_background = thread.submit(self._write, self._pending)
            self._pending = _WriteBatch()
            thread.shutdown(wait=False)

    def flush(self) -> None:
        """Write all that was added, and wait until it is on the disk. If this raises, no further write begins."""
        try:
            self._finish_background()
        except BaseException:
            self._abandoned.set()  # the caller is about to give up the store's lock
            wait([self._in_background] if self._in_background else [])
            raise
        self._write(self._pending)
        self._pending = _WriteBatch()

    def _finish_background(self) -> None:
        if self._in_background:
            self._in_background.result()
            self._in_background = None

    def _write(self, batch: _WriteBatch) -> None:
        began = time.monotonic()
        with explain_write_errors(self._store.root), ThreadPoolExecutor(_WRITING_THREADS) as pool:
            if batch.failures:
                write_failures(self._store.root, batch.failures)
            for step in (self._traces, self._values, self._statuses):
                list(pool.map(self._unless_abandoned, list(step(batch))))
        now = time.monotonic()
        pause = max((now - began) / _SHARE_SPENT_WRITING, (now - self._made) * _SHARE_AT_RISK)
        self._due = now + min(max(pause, _SHORTEST_WAIT), _LONGEST_WAIT)

    def _unless_abandoned(self, job: Job) -> None:
        if not self._abandoned.is_set():
            job()

    def _traces(self, batch: _WriteBatch) -> Iterator[Job]:
        for group, blocks in batch.blocks.items():
            arrays = self._store.arrays(group)
            worst, traces = defaultdict(list), defaultdict(list)
            for block in blocks:
                for name, errors in block.worst.items():
                    worst[name].append(_placed(block, errors, range(len(errors))))
                for name, errors in block.traces.items():
                    traces[name].append(_placed(block, errors, block.trials[: len(errors)], range(errors.shape[1])))
            for name, updates in worst.items():
                yield partial(update_array, arrays[f"{name}_trace"], updates, np.fmax)
            for name, updates in traces.items():
                yield partial(update_array, arrays[f"{name}_by_trial"], updates)

    def _values(self, batch: _WriteBatch) -> Iterator[Job]:
        for group, blocks in batch.blocks.items():
            if scored := [block for block in blocks if block.values is not None]:
                places = RecordPositions(scored, self._store.arrays(group)["status"].layout)
                values = np.hstack([block.values for block in blocks if block.values is not None])
                for k, array in self._variables(group).items():
                    yield partial(places.write, array, values[k])
        for group, chunks in batch.chunks.items():
            for k, array in self._variables(group).items():
                yield partial(array.write_encoded, {whole.chunk: whole.values[k] for whole in chunks})

    def _statuses(self, batch: _WriteBatch) -> Iterator[Job]:
        for group, blocks in batch.blocks.items():
            array = self._store.arrays(group)["status"]
            statuses = np.array([block.status.value for block in blocks], np.uint8)
            new = np.repeat(statuses, [len(block.trials) for block in blocks])
            yield partial(RecordPositions(blocks, array.layout).write, array, new)
        for group, chunks in batch.chunks.items():
            array = self._store.arrays(group)["status"]
            for some in (chunks[k::_WRITING_THREADS] for k in range(_WRITING_THREADS)):
                yield partial(array.write_encoded, {whole.chunk: whole.status for whole in some})

    def _variables(self, path: str) -> dict[int, StoredArray]:
        """Find the arrays that a group records, by their row in a block's values."""
        group, arrays = self._store.manifest.groups[path], self._store.arrays(path)
        return {k: arrays[name] for k, name in enumerate(record_variables(group.kind_type)) if name in group.variables}


def _placed(block: Block, values: NDArray[Any], *inner: range) -> Update:
    cell = (range(k, k + 1) for k in (block.estimator, block.acquisition, block.point))
    return (*cell, *inner), values[None, None, None]

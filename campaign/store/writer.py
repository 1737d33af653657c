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
    """Append new search findings to those of the group at `path`.

    Earlier findings stay, since they can be replayed. If one ended in an error and its cell has now been searched
    again, only its worst cases stay.
    """
    searched = {(finding.estimator, finding.acquisition) for finding in new}
    kept: list[Finding] = []
    for old in store.findings(path):
        if old.error and (old.estimator, old.acquisition) in searched:
            kept += old.as_replaced()
        else:
            kept.append(old)
    with explain_write_errors(store.root):
        write_findings(store.root, path, distinct([*kept, *new]))


def write_failures(root: Path, failures: list[Failure]) -> None:
    write_files(root, {FAILURES: TypeAdapter(list[Failure]).dump_json(failures, indent=1)})


Job = Callable[[], None]

_SHORTEST_WAIT = 0.5
"""The fewest seconds between two writes."""
_LONGEST_WAIT = 5.0
"""The most seconds between two writes."""
_SHARE_SPENT_WRITING = 0.15
"""The time that a write takes, as a share of the wait that follows it."""
_SHARE_AT_RISK = 0.2
"""The wait between writes, as a share of the time so far. A kill loses only unwritten work."""
_MOST_PENDING_BYTES = 32_000_000
_FAILURES_PER_CELL = 3
_WRITING_THREADS = 8
"""Each file is written by one thread. Compressing one overlaps with waiting for the disk on another."""


@dataclass
class _WriteBatch:
    """The results that wait to be written together, by group, and their size in bytes."""

    blocks: dict[str, list[Block]] = field(default_factory=lambda: defaultdict(list))
    chunks: dict[str, list[WholeChunk]] = field(default_factory=lambda: defaultdict(list))
    failures: list[Failure] | None = None
    """The store's whole list of failures, or None if that has not changed."""
    size: int = 0


class Writer:
    """Gathers results for a moment, then writes them to a store: errors against time, values and, last, the status.

    If the process is killed between any two files, the records are not yet marked done, and they are computed again.
    Writing a record twice is harmless. One batch is gathered while the one before is written.
    """

    def __init__(self, store: Store) -> None:
        """Prepare to write results to `store`, whose lock the caller must hold."""
        self._store = store
        self._pending = _WriteBatch()
        self._in_background: Future[None] | None = None
        self._abandoned = threading.Event()
        """Set once a flush has failed or been interrupted, so that no further file is written."""
        self._due = 0.0
        """The time, by `time.monotonic`, from which the next write may start."""
        self._started = time.monotonic()
        self._earlier_failures = store.failures()
        self._failures: dict[tuple[str, str], dict[str, Failure]] = {}
        """This run's failures, by group's path and estimator's key, and then by message."""

    def add(self, blocks: Iterable[Block], failures: Iterable[Failure], chunks: Iterable[WholeChunk] = ()) -> None:
        """Queue results for the next write. Only a few different failures are kept per estimator and test.

        Each of the `blocks` holds the results of consecutive trials. `chunks` are results that a worker has already
        encoded as the store's files.
        """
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
                self._pending.failures = self._all_failures()

    def _all_failures(self) -> list[Failure]:
        """List the failures to store. This run's replace the earlier ones of the same estimator and test."""
        failures = [old for old in self._earlier_failures if (old.group, old.key) not in self._failures]
        for by_message in self._failures.values():
            failures += by_message.values()
        return failures

    def flush_if_due(self) -> None:
        """Start writing the queued results in the background, if enough time has passed or too many bytes are queued.

        Raises any error of the previous background write. Waits for that write only if the queue is full.
        """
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
        """Wait for the write that is running in the background, if there is one, and raise any error that it met."""
        if self._in_background:
            self._in_background.result()
            self._in_background = None

    def _write(self, batch: _WriteBatch) -> None:
        """Write a batch of results: failures, traces, values and last the statuses. Then schedule the next write."""
        began = time.monotonic()
        with explain_write_errors(self._store.root), ThreadPoolExecutor(_WRITING_THREADS) as pool:
            if batch.failures:
                write_failures(self._store.root, batch.failures)
            for jobs_of in (self._trace_jobs, self._value_jobs, self._status_jobs):
                jobs = list(jobs_of(batch))
                list(pool.map(self._unless_abandoned, jobs))  # each stage ends before the next begins
        now = time.monotonic()
        pause = max((now - began) / _SHARE_SPENT_WRITING, (now - self._started) * _SHARE_AT_RISK)
        self._due = now + min(max(pause, _SHORTEST_WAIT), _LONGEST_WAIT)

    def _unless_abandoned(self, job: Job) -> None:
        if not self._abandoned.is_set():
            job()

    def _trace_jobs(self, batch: _WriteBatch) -> Iterator[Job]:
        """Yield the jobs that write a batch's errors against time: the worst over trials, and each early trial."""
        for group, blocks in batch.blocks.items():
            arrays = self._store.arrays(group)
            worst = defaultdict(list)
            traces = defaultdict(list)
            for block in blocks:
                for name, errors in block.worst.items():
                    worst[name].append(_update_of(block, errors, range(len(errors))))
                for name, errors in block.traces.items():
                    trial_count, time_count = errors.shape
                    traces[name].append(_update_of(block, errors, block.trials[:trial_count], range(time_count)))
            for name, updates in worst.items():
                yield partial(update_array, arrays[f"{name}_trace"], updates, np.fmax)
            for name, updates in traces.items():
                yield partial(update_array, arrays[f"{name}_by_trial"], updates)

    def _value_jobs(self, batch: _WriteBatch) -> Iterator[Job]:
        """Yield the jobs that write a batch's values, such as TVE. Each job writes one variable of one group."""
        for group, blocks in batch.blocks.items():
            if scored := [block for block in blocks if block.values is not None]:
                places = RecordPositions(scored, self._store.arrays(group)["status"].layout)
                values = np.hstack([block.values for block in blocks if block.values is not None])
                for row, array in self._recorded_arrays(group).items():
                    yield partial(places.write, array, values[row])
        for group, chunks in batch.chunks.items():
            for row, array in self._recorded_arrays(group).items():
                yield partial(array.write_encoded, {whole.chunk: whole.values[row] for whole in chunks})

    def _status_jobs(self, batch: _WriteBatch) -> Iterator[Job]:
        """Yield the jobs that write the statuses of a batch's records, which mark them as done or failed."""
        for group, blocks in batch.blocks.items():
            array = self._store.arrays(group)["status"]
            statuses = np.array([block.status.value for block in blocks], np.uint8)
            new = np.repeat(statuses, [len(block.trials) for block in blocks])
            yield partial(RecordPositions(blocks, array.layout).write, array, new)
        for group, chunks in batch.chunks.items():
            array = self._store.arrays(group)["status"]
            for thread in range(_WRITING_THREADS):
                share = chunks[thread::_WRITING_THREADS]
                yield partial(array.write_encoded, {whole.chunk: whole.status for whole in share})

    def _recorded_arrays(self, path: str) -> dict[int, StoredArray]:
        """Return the stored array of each variable that a group records, keyed by its row in `Block.values`."""
        group = self._store.manifest.groups[path]
        arrays = self._store.arrays(path)
        names = record_variables(group.kind_type)
        return {row: arrays[name] for row, name in enumerate(names) if name in group.variables}


def _update_of(block: Block, values: NDArray[Any], *inner: range) -> Update:
    """Return the region and the values for `update_array` to write at the estimator, acquisition and point of `block`.

    `inner` gives the ranges that `values` cover along the array's remaining dimensions.
    """
    cell = [range(position, position + 1) for position in (block.estimator, block.acquisition, block.point)]
    return (*cell, *inner), values[None, None, None]

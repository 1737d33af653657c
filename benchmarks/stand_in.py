"""Simulated workers: slots of a real Dask worker that wait in place of computing, and send random numbers."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from campaign.quantities import Floats
from campaign.run import compute
from campaign.run.unit import Result, Unit
from campaign.store.format import whole_chunks
from campaign.store.format.variables import Block, Status, record_variables

_sleeps: list[tuple[float, float]] = []


class _WaitingThreadPoolExecutor(ThreadPoolExecutor):
    """One thread stands for all. A task's slot stays taken until its pretended work would have ended."""

    def __init__(self, loop: Any) -> None:
        super().__init__(1)
        self._loop = loop

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        held: Future[Any] = Future()
        held.set_running_or_notify_cancel()

        def run() -> None:
            result = function(*arguments, **keywords)
            self._loop.call_soon_threadsafe(
                self._loop.call_later, _sleeps[-1][1] - time.time(), held.set_result, result
            )

        super().submit(run)
        return held


@cache
def _random(variables: int) -> Floats:
    """Like errors under noise, they hardly compress. The last variable is the CPU time, which a block shares."""
    values = np.random.default_rng(1).random((variables, 2**17))
    values[-1] = 1e-6
    return values


def _ready_made(unit: Unit, speed: float) -> Result:
    values, path, result = _random(len(record_variables(unit.test.kind))), unit.test.path, Result()
    (estimator,), used = unit.estimators, 0
    for part in unit.parts:
        own = values[:, used : used + len(part.trials)]
        result.blocks.append(
            Block(path, estimator, unit.acquisition_position, part.position, part.trials, Status.DONE, own)
        )
        result.estimates += part.reports * len(part.trials)
        used = (used + len(part.trials)) % 2**16
    result.seconds[estimator] = result.estimates / speed
    return result


def simulate(speed: float, *, sleep: bool, dask_worker: Any) -> None:
    """Run on a worker. `speed` is in estimates a second. One chunk is encoded, and then sent again and again."""
    if sleep:
        dask_worker.executors["default"] = _WaitingThreadPoolExecutor(dask_worker.loop.asyncio_loop)
    encode, encoded = whole_chunks.encode_chunk, []

    def encode_once(blocks: Sequence[Block], chunking: whole_chunks.Chunking) -> Any:
        if not encoded:
            encoded.append(encode(blocks, chunking))
        values, status, peaks = encoded[0]
        return [bytes(memoryview(file)) for file in values], status, peaks  # copies, or pickle would send each once

    def pretend(unit: Unit) -> Result:
        result = _ready_made(unit, speed)
        _sleeps.append((time.time(), time.time() + result.estimates / speed))
        return result

    compute.compute, whole_chunks.encode_chunk = pretend, encode_once


def seconds_busy(start: float, stop: float) -> float:
    """Run on a worker: its slots' total between two times."""
    return sum(max(0, min(stop, ended) - max(start, began)) for began, ended in list(_sleeps))

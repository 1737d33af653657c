"""Sending a stage's work units to the workers, and passing their results back to the stage."""

import pickle
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from queue import Empty, SimpleQueue
from typing import Generic

from distributed import KilledWorker

from campaign.cluster.interrupts import uninterrupted
from campaign.cluster.scheduler import Scheduler
from campaign.cluster.stage import R, Stage, U, unit_seconds
from campaign.errors import WorkError
from campaign.store.versions import WorkerVersions

_UNITS_PER_THREAD = 2
_SPARE_UNITS = 4
RESULTS_PER_SECOND = 50
"""On a large cluster units grow, so that results come no faster than this."""


class Dispatcher(Generic[U, R]):
    """Keeps a cluster's workers supplied with one stage's units, and hands each result back to the stage."""

    def __init__(self, scheduler: Scheduler, stage: Stage[U, R], versions: WorkerVersions, *, fail_fast: bool) -> None:
        """Prepare to send the units of `stage` to the workers through `scheduler`.

        `versions` records the software versions that the workers report. With `fail_fast`, an estimator's first error
        ends the stage.
        """
        self._scheduler = scheduler
        self._stage = stage
        self._fail_fast = fail_fast
        self._versions = versions
        self._running: dict[Future[bytes], U] = {}
        self._ended: SimpleQueue[Future[bytes]] = SimpleQueue()
        """The futures that have finished, and whose results have not been collected yet."""
        self._to_retry: deque[U] = deque()
        self._tried_alone: U | None = None
        """The unit that is being retried with nothing else running, if any."""

    def run(self) -> None:
        """Compute all the stage's units on the cluster.

        Results that have arrived are written, whatever ends the run.
        """
        units = self._stage.units()
        began = time.monotonic()
        has_more_units = True
        try:
            while has_more_units or self._running or self._to_retry:
                if self._fail_fast and self._stage.has_failures:
                    break
                self._scheduler.watch()
                seconds = unit_seconds(time.monotonic() - began)
                threads = self._scheduler.threads or 0
                self._stage.set_pace(max(seconds, threads / RESULTS_PER_SECOND), threads)
                if self._to_retry or self._tried_alone:
                    self._retry_alone()
                elif has_more_units:
                    has_more_units = self._fill(units)
                self._stage.flush_if_due()
                try:
                    future = self._ended.get(timeout=0.2 if self._running else 0.02)
                except Empty:
                    continue
                self._collect(future, self._running.pop(future))
        finally:
            with uninterrupted():
                self._stage.flush()

    def _fill(self, units: Iterator[U | None]) -> bool:
        """Submit units until the workers have enough, or none is ready. Return False once the units have run out."""
        while len(self._running) < self._most_in_flight:
            try:
                unit = next(units)
            except StopIteration:
                return False
            if unit is None:  # the next unit depends on a result that has yet to come
                break
            self._submit(unit)
        return True

    def _submit(self, unit: U) -> None:
        future = self._scheduler.submit(unit)
        self._running[future] = unit
        future.add_done_callback(self._ended.put)

    @property
    def _most_in_flight(self) -> int:
        """The number of units to keep submitted, so that workers stay busy while results are fetched.

        Some are submitted even with no worker, since an adaptive cluster starts workers only for tasks that wait.
        """
        if self._scheduler.threads is None:
            return 0
        return _UNITS_PER_THREAD * self._scheduler.threads + _SPARE_UNITS

    def _retry_alone(self) -> None:
        """Submit one failed unit again, once nothing else is running.

        Dask fails every task that a dead worker held, so only a unit that fails alone is to blame.
        """
        if not self._running:
            unit = self._to_retry.popleft()
            if not self._stage.gave_up(unit):
                self._tried_alone = unit
                self._submit(unit)

    def _collect(self, future: Future[bytes], unit: U) -> None:
        """Pass a finished unit's result to the stage.

        A unit whose task failed is split by estimator and queued for a retry. If it had already run alone, it is stored
        as failed.
        """
        ran_alone = unit is self._tried_alone
        self._tried_alone = None
        try:
            versions, compilers, result = pickle.loads(self._scheduler.take(future))
        except CancelledError:
            raise self._scheduler.lost() from None
        except WorkError:
            raise
        except Exception as error:
            if not ran_alone:
                self._to_retry.extend(self._stage.split(unit))
                return
            died = "its worker died each time that it ran; it may need more memory or time"
            result = self._stage.failed(unit, died if isinstance(error, KilledWorker) else repr(error))
        else:
            self._versions.add(versions, compilers)
        self._stage.collect(unit, result)

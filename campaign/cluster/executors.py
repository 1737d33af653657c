"""The two ways to run a campaign's stages: on a Dask cluster, or one unit after another in this process."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Protocol

from threadpoolctl import threadpool_limits

from campaign.cluster.connection import ClusterOptions, connect
from campaign.cluster.interrupts import uninterrupted
from campaign.cluster.stage import Stage, unit_seconds
from campaign.cluster.worker import compilers_for, result_of
from campaign.plugins.process.pool import python_in_this_process
from campaign.spec.estimator import EstimatorSpec
from campaign.store.versions import WorkerVersions, own_versions

if TYPE_CHECKING:
    from campaign.cluster.scheduler import Scheduler

_QUEUE_WAIT = 86_400.0
"""Seconds to wait for a batch job to start, unless `wait` says otherwise."""
_SECONDS_BETWEEN_WRITES = 2.0


class Executor(Protocol):
    """What runs the stages of a campaign: a Dask cluster, or the calling process."""

    def start(self, most_workers: int) -> None:
        """Get ready to run a stage that could keep this many workers busy. Only the first call does anything."""

    def run(self, stage: Stage[Any, Any]) -> None:
        """Run a stage. Results that have been computed are written, whatever ends the run."""

    def walltime(self) -> float:
        """Return the longest time (s) that a worker may live, as a batch job's time limit sets it; inf if unlimited."""

    def close(self) -> None: ...


class ClusterExecutor:
    """Runs stages on a Dask cluster, which is started only once there is work and then serves all stages."""

    def __init__(
        self,
        where: ClusterOptions,
        estimators: Mapping[str, EstimatorSpec],
        versions: WorkerVersions,
        say: Callable[[str], None],
        *,
        fail_fast: bool,
    ) -> None:
        """Keep the settings for the cluster that `where` describes, without starting it.

        `estimators` are the campaign's, by key. `versions` records the software versions that the workers report, and
        `say` prints a message. With `fail_fast`, an estimator's first error ends a stage.
        """
        self._where = where
        self._estimators = estimators
        self._versions = versions
        self._say = say
        self._fail_fast = fail_fast
        self._stack = ExitStack()
        self._scheduler: Scheduler | None = None

    def start(self, most_workers: int) -> None:
        """Start the cluster or connect to it, unless that has been done."""
        from campaign.cluster.scheduler import Scheduler

        if self._scheduler is None:
            wait = _QUEUE_WAIT if self._where.cluster and self._where.wait is None else self._where.wait
            connection = self._stack.enter_context(connect(self._where, most_workers, self._say))
            self._scheduler = Scheduler(connection, wait, self._say, self._estimators)
            self._stack.callback(self._scheduler.close)

    def run(self, stage: Stage[Any, Any]) -> None:
        from campaign.cluster.dispatch import Dispatcher

        assert self._scheduler
        Dispatcher(self._scheduler, stage, self._versions, fail_fast=self._fail_fast).run()

    def walltime(self) -> float:
        assert self._scheduler
        return self._scheduler.walltime()

    def close(self) -> None:
        self._stack.close()


class SerialExecutor:
    """Computes each unit in the calling process, where a debugger or a profiler can follow it into Python code."""

    def __init__(self, versions: WorkerVersions, *, fail_fast: bool) -> None:
        """Make the executor. `versions` records the software versions that compute the results.

        With `fail_fast`, an estimator's first error ends a stage.
        """
        self._versions = versions
        self._fail_fast = fail_fast
        self._stack = ExitStack()
        self._has_started = False

    def start(self, most_workers: int) -> None:
        """Set this process up to compute as a worker does, and to run users' Python code in it."""
        if not self._has_started:
            self._has_started = True
            self._stack.enter_context(threadpool_limits(1, "blas"))  # as on a worker, so that sums round alike
            self._stack.enter_context(python_in_this_process())

    def run(self, stage: Stage[Any, Any]) -> None:
        """Compute a stage's units one after another, and write the results every few seconds and at the end."""
        began = last_written = time.monotonic()
        try:
            stage.set_pace(unit_seconds(0), threads=1)
            for unit in stage.units():
                assert unit is not None, "a stage waits only for results, and it has them all"
                result = result_of(unit)
                self._versions.add(own_versions(), compilers_for(unit))
                stage.collect(unit, result)
                if self._fail_fast and stage.has_failures:
                    break
                # Not in the background: while a user's code runs, the working folder is its own.
                if time.monotonic() - last_written >= _SECONDS_BETWEEN_WRITES:
                    stage.flush()
                    last_written = time.monotonic()
                stage.set_pace(unit_seconds(time.monotonic() - began), threads=1)
        finally:
            with uninterrupted():
                stage.flush()

    def walltime(self) -> float:
        return math.inf

    def close(self) -> None:
        self._stack.close()

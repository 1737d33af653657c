"""Non-blocking calls to a Dask scheduler: submitting work units, fetching results and counting workers."""

import asyncio
import math
import operator
import pickle
import pkgutil
import uuid
from collections.abc import Collection, Coroutine, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import dask
from dask.task_spec import Task
from dask.utils import format_bytes
from distributed.comm.core import CommClosedError

from campaign.cluster.connection import Connection
from campaign.cluster.fitness import Fitness
from campaign.cluster.interrupts import AwakeClock
from campaign.cluster.link import Link
from campaign.cluster.worker import ANY_WORK, BUILD, Reply, Work
from campaign.errors import Say, WorkError, option
from campaign.spec.estimator import EstimatorSpec

T = TypeVar("T")

_FIRST_WAIT = 30.0
"""Seconds without any worker before giving up, at the start."""
_LATER_WAIT = 300.0
"""The same once work is under way."""
_POLL_SECONDS = 0.5
_SILENCE_SECONDS = 60.0
"""A scheduler that has not answered for this long counts as lost."""
_PAUSED_SECONDS = 10.0
"""A worker that is paused and idle for this long loses the units that wait on it."""
_VERSION_SECONDS = 15.0
"""How long to wait for the workers to say which version of this package they have."""
_JOINING_SECONDS = 5.0
"""If no worker can run a unit, the run goes on waiting for this long after the last worker joined."""
_CLOSE_SECONDS = 2.0
_MOST_FETCHED = 16
"""How many results may be fetched and not yet taken. The others stay on their workers, which bounds memory."""
_MOST_BAD_REPLIES = 3
_RESUME = "Submit again to resume; what was computed is stored."


@dataclass(frozen=True)
class WorkerAvailability:
    """The workers that a Dask scheduler has at one moment: those that can take work, and those that are paused."""

    threads: dict[str, int]
    """The number of threads, by address, of the workers that can take work."""
    paused: dict[str, int] = field(default_factory=dict)
    """The memory limit in bytes, by address, of idle workers that Dask has paused."""

    def paused_message(self) -> str:
        who = "1 worker is" if len(self.paused) == 1 else f"{len(self.paused)} workers are"
        return (
            f"{who} paused for lack of memory, with a limit of {format_bytes(min(self.paused.values()))}. "
            "Raise `--memory-limit` of `dask worker`, or `memory` in the cluster file."
        )


def _availability_from_details(workers: Mapping[str, Any]) -> WorkerAvailability:
    """Sort workers into those that are paused and idle, and the rest. `workers` has Dask's details, by address."""
    threads = {}
    paused = {}
    for address, worker in workers.items():
        if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing"):
            paused[address] = worker["memory_limit"] or 0
        else:
            threads[address] = worker["nthreads"]
    return WorkerAvailability(threads, paused)


class Scheduler:
    """A Dask scheduler as the submitter uses it. Call `watch` often, to notice a lost scheduler or missing workers."""

    def __init__(
        self,
        connection: Connection,
        wait: float | None,
        say: Say,
        estimators: Mapping[str, EstimatorSpec] | None = None,
    ) -> None:
        """Begin to poll the scheduler for its workers.

        `wait` is how long (s) to go on with no worker, or None for the default. `estimators` are the submitter's, by
        key, for the workers to compare their copies with.
        """
        client: Any = connection.client
        self._check = connection.check
        self._wait = wait
        self._say = say
        self.threads: int | None = None
        """The number of threads that could take work at the last poll. None until the first poll is answered."""
        self._estimators = estimators or {}
        self._is_local = connection.is_local
        self._fitness = Fitness({key: estimator.label for key, estimator in self._estimators.items()}, say)
        self._lifetimes: set[float] = set()
        """The time limits (s) that the workers have reported."""
        self._bad_replies = 0
        """The number of polls in a row whose answers could not be understood."""
        self._is_closed = False
        self._had_workers = self._said_waiting = self._said_paused = False
        self._clock = AwakeClock()
        self._last_heard = self._last_worker = self._last_joined = self._clock.now()
        self._paused_since: dict[str, float] = {}
        """By address, the time since which each idle worker has been paused for lack of memory."""
        if client.status not in ("running", "connecting"):
            raise WorkError("the Dask client is closed; make a new one")
        self._link = Link(client)
        self._address = self._link.address
        self._has_callers_cluster = client.cluster is not None and not (self._is_local or self._check)
        self._tasks: dict[str, Any] = {}
        self._allowed: dict[str, set[str] | None] = {}
        """The workers on which each task may run, or None for any."""
        self._taken_back: set[str] = set()
        """The tasks that were cancelled here, to be submitted again."""
        self._fetch_slots = asyncio.Semaphore(_MOST_FETCHED)
        self._poll = self._start(self._availability())

    @property
    def _client(self) -> Any:
        return self._link.client

    def _start(self, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
        """Run a coroutine on the Dask client's event loop, and return its future without waiting."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _ask(self, call: str, **arguments: Any) -> Any:
        """Call one of the Dask scheduler's handlers by name, and return its answer, or None if it is missing or fails.

        Dask does not promise to keep these handlers. A broken connection still raises OSError.
        """
        try:
            return await getattr(self._client.scheduler, call)(**arguments)  # Dask answers an unknown call with None
        except OSError:
            raise
        except Exception:
            return None

    async def _availability(self) -> WorkerAvailability:
        """Ask the scheduler which workers can take work, and which are paused.

        The workers' details are long, so they are asked for only if two short calls fail or show that some are paused.
        """
        all_threads = await self._ask("ncores")
        running_threads = await self._ask("ncores_running")
        if all_threads is None or all_threads != running_threads:
            with suppress(KeyError, TypeError):  # another version of Dask may not give these details
                identity = await self._ask("identity", n_workers=-1)
                return _availability_from_details(identity["workers"])
        threads = all_threads if running_threads is None else running_threads
        if threads is None:
            raise LookupError("the scheduler does not list its workers")
        return WorkerAvailability({**threads})

    async def _next_poll(self, stuck: list[str]) -> WorkerAvailability:
        """Cancel the tasks that Dask would never run, so that they are submitted again, and then count the workers.

        Those are the tasks that are queued on the `stuck` workers, which have long been paused, and the tasks that may
        run only on workers which have all left.
        """
        stranded = {
            key for key, allowed in self._allowed.items() if allowed and allowed.isdisjoint(self._fitness.workers)
        }
        if stuck:
            held = await self._ask("processing", workers=stuck)
            if held is None:  # resubmit every unit instead, but only once for this pause
                held = {"any worker": list(self._tasks)}
                self._paused_since |= dict.fromkeys(stuck, math.inf)
            stranded |= {key for keys in held.values() for key in keys}
        stranded &= self._tasks.keys()
        if stranded:
            self._taken_back |= stranded
            await self._client.cancel([self._tasks[key] for key in stranded], asynchronous=True)
        await asyncio.sleep(_POLL_SECONDS)
        return await self._availability()

    async def _execute(self, task: bytes, keys: Collection[str]) -> bytes:
        """Run a pickled unit on the cluster, and return its pickled result.

        If a worker refuses one of the unit's estimators (`keys`), another is tried, until none is left.
        """
        while True:
            workers = await self._workers_for(keys)
            reply = await self._try(task, workers)
            if reply is None:
                continue
            self._lifetimes.add(reply.lifetime)
            self._fitness.note(reply.worker, keys, reply.refusals)
            is_final = self._is_local or self._fitness.is_hopeless(reply.refusals)
            if is_final and reply.result is not None:
                return reply.result
            self._fetch_slots.release()
            if is_final:
                raise self._none_is_fit(reply.refusals)

    async def _workers_for(self, keys: Collection[str]) -> set[str] | None:
        """Return the addresses of the workers that may run all the estimators, or None for any worker.

        `keys` are the estimators' keys. If each worker has refused one of them, this waits a little for a new worker to
        join. It then gives up on the estimators that every worker refuses.
        """
        while not self._is_local and (workers := self._fitness.fit_for(keys)) is not None:
            if workers:
                return workers
            if self._clock.now() - self._last_joined < _JOINING_SECONDS:
                await asyncio.sleep(_POLL_SECONDS)
            elif not self._fitness.give_up(keys):
                raise LookupError("no one worker can run all the estimators of this unit")
            elif self._fitness.is_hopeless([ANY_WORK]):
                raise self._none_is_fit([ANY_WORK])
        return None

    async def _try(self, task: bytes, workers: set[str] | None) -> Reply | None:
        """Submit a pickled unit once, to any of `workers` or with None to any at all, and return the worker's reply.

        Return None if the unit must be sent again, as after a dropped connection.
        """
        while self._link.has_dropped and not self._is_closed:  # until `watch` has connected again
            await asyncio.sleep(_POLL_SECONDS)
        if self._is_closed or self._link.is_closed:
            raise self.lost()
        client = self._client
        function = Task(None, pkgutil.resolve_name, "campaign.cluster.worker:execute")
        key = f"campaign-{uuid.uuid4().hex}"
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):  # checkpoints can be large
            future = client.submit(operator.call, function, BUILD, task, key=key, workers=workers)
        self._tasks[key] = future
        self._allowed[key] = workers
        try:
            return Reply(*await self._fetch(future))
        except (CancelledError, asyncio.CancelledError):
            was_dropped = self._link.has_dropped or client is not self._client
            if not (was_dropped or key in self._taken_back):
                raise
        except CommClosedError:  # the connection dropped while the result was fetched
            await asyncio.sleep(_POLL_SECONDS)
        except (ImportError, AttributeError):  # a worker without this package, or with a release that cannot reply
            if not await self._set_aside_other_releases():
                raise
        finally:
            del self._tasks[key], self._allowed[key]
            self._taken_back.discard(key)
            future.release()
        return None

    async def _fetch(self, future: Any) -> Any:
        """Wait for a task to end, and fetch its result.

        Only a few results may be held at once, to bound memory. So this waits for a free slot, which `take` frees
        again.
        """
        ended = asyncio.Event()
        loop = asyncio.get_running_loop()
        future.add_done_callback(lambda _: loop.call_soon_threadsafe(ended.set))
        await ended.wait()
        await self._fetch_slots.acquire()
        try:
            return await future.client.gather(future, asynchronous=True)
        except BaseException:
            self._fetch_slots.release()
            raise

    def submit(self, unit: Work) -> Future[bytes]:
        """Send a work unit to the cluster. Pass the future to `take` for its result."""
        watched = {estimator.key: self._estimators[estimator.key].watched for estimator in unit.estimator_specs}
        return self._start(self._execute(pickle.dumps((unit, watched)), [ANY_WORK, *watched]))

    def walltime(self) -> float:
        """Return the longest time (s) that any worker seen so far may live; inf if unlimited or unknown."""
        return max(self._lifetimes.copy(), default=math.inf)

    def take(self, future: Future[bytes]) -> bytes:
        """Return the pickled result of a submitted unit, or raise its error. This lets another result be fetched."""
        result = future.result()
        self._client.loop.add_callback(self._fetch_slots.release)
        return result

    def lost(self) -> WorkError:
        """Return the error to raise when the scheduler is gone."""
        return WorkError(f"lost the Dask scheduler at {self._address}. {_RESUME}")

    def watch(self) -> None:
        """Keep `threads` up to date. Raises when the scheduler is gone, or there is no worker for too long."""
        self._keep_connected()
        now = self._clock.now()
        available = self._poll_result(now)
        if available is None:
            if now - self._last_heard > _SILENCE_SECONDS:
                raise self.lost()
            return
        self.threads = sum(available.threads.values())
        self._last_heard = now
        if not self.threads:
            self._wait_for_workers(available, now - self._last_worker)
            return
        self._had_workers = True
        self._said_waiting = False
        self._last_worker = now

    def _keep_connected(self) -> None:
        """Connect again if the connection has dropped. Raises if the scheduler is gone."""
        if self._link.is_closed:
            raise self.lost()
        if self._link.has_dropped:
            self._say(f"The connection to the scheduler at {self._address} has dropped. Connecting again.")
            self._poll.cancel()
            if not self._link.reconnect():
                raise self.lost()
            self._poll = self._start(self._availability())

    def _poll_result(self, now: float) -> WorkerAvailability | None:
        """Return the workers that the scheduler has listed in answer to the last poll, and start the next poll.

        Return None if there is no answer yet, or if the poll failed. `now` is the present time (s) on `_clock`.
        """
        if not self._poll.done():
            return None
        try:
            available = self._poll.result()
        except (Exception, CancelledError) as error:
            # A broken connection is tried again, since a suspended machine can outlast Dask's own time limits.
            if not isinstance(error, OSError | CancelledError):
                self._bad_replies += 1
            if self._bad_replies >= _MOST_BAD_REPLIES:
                raise WorkError(
                    f"the version of Dask at {self._address} is not supported ({error}). Upgrade pmu-campaign, or "
                    f"install version 2026.11.0 of dask and distributed on every machine. {_RESUME}"
                ) from None
            self._poll = self._start(self._next_poll(stuck=[]))
            return None
        self._bad_replies = 0
        if available.threads.keys() - set(self._fitness.workers):
            self._last_joined = now
        self._fitness.workers = set(available.threads)
        self._paused_since = {worker: self._paused_since.get(worker, now) for worker in available.paused}
        stuck = [worker for worker, since in self._paused_since.items() if now - since > _PAUSED_SECONDS]
        if stuck and available.threads and not self._said_paused:
            self._said_paused = True
            self._say(f"{available.paused_message()} The others carry on.")
        self._poll = self._start(self._next_poll(stuck))
        return available

    def _wait_for_workers(self, available: WorkerAvailability, waited: float) -> None:
        """Tell the user, once, that there is no worker. Raise WorkError if `waited` seconds is too long to go on."""
        if self._check:
            self._check()
        limit = self._wait
        if limit is None:
            limit = _LATER_WAIT if self._had_workers else _FIRST_WAIT
        if waited >= limit:
            advice = f"Start some with `dask worker {self._address}`, or raise {option('wait')}."
            if self._has_callers_cluster:
                advice = f"Call the cluster's `scale` or `adapt`. If its workers start slowly, raise {option('wait')}."
            if available.paused:
                advice = available.paused_message()
            raise WorkError(f"the scheduler at {self._address} has had no workers for {limit:g} s. {advice} {_RESUME}")
        if not self._said_waiting and waited > 2:  # a shorter wait is not worth a message
            self._said_waiting = True
            state = f"The scheduler at {self._address} has no workers."
            if available.paused:
                state = available.paused_message()
            self._say(f"{state} Waiting up to {limit:g} s for a worker.")

    async def _set_aside_other_releases(self) -> bool:
        """Set aside each worker that lacks this package or has another version. Tell whether there were any."""
        name = "campaign.cluster.worker:BUILD"
        asking = self._client.run(pkgutil.resolve_name, name, on_error="return", asynchronous=True)
        answers = await asyncio.wait_for(asking, _VERSION_SECONDS)
        reasons = {}
        for worker, answer in answers.items():
            if isinstance(answer, ImportError | AttributeError):
                reasons[worker] = f"it does not have pmu-campaign ({answer})"
            elif isinstance(answer, str) and answer != BUILD:
                reasons[worker] = f"it has {answer}"
        for worker, reason in reasons.items():
            self._fitness.note(worker, [ANY_WORK], {ANY_WORK: reason})
        return bool(reasons)

    def _none_is_fit(self, keys: Collection[str]) -> WorkError:
        """Return the error to raise when every worker has refused the estimators, with each worker's reason."""
        what = f"version of pmu-campaign, {BUILD}" if ANY_WORK in keys else "copy of the code"
        return WorkError(
            f"no worker has the submitter's {what}:\n{self._fitness.reasons(keys)}\n"
            f"Install the same there and restart those workers. {_RESUME}"
        )

    def close(self) -> None:
        """Cancel the unfinished work, so that a shared cluster is free for others."""

        async def cancel_tasks() -> None:
            await self._client.cancel(list(self._tasks.values()), asynchronous=True)

        self._is_closed = True
        self._poll.cancel()
        if self._client.status == "running":
            with suppress(Exception, CancelledError):
                self._start(cancel_tasks()).result(_CLOSE_SECONDS)
        self._link.close()

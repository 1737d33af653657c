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

_FIRST_WAIT, _LATER_WAIT = 30.0, 300.0
"""Seconds without any worker before giving up: at the start, and once work is under way."""
_POLL_SECONDS = 0.5
_SILENCE_SECONDS = 60.0
_PAUSED_SECONDS = 10.0
"""A worker that is paused and idle for this long loses the units that wait on it."""
_VERSION_SECONDS = 15.0
_JOINING_SECONDS = 5.0
"""With no fit worker, the run goes on waiting for this long after the last one joined."""
_CLOSE_SECONDS = 2.0
_MOST_FETCHED = 16
"""How many results may be fetched and not yet taken. The others stay on their workers, which bounds memory."""
_MOST_BAD_REPLIES = 3
_RESUME = "Submit again to resume; what was computed is stored."


@dataclass(frozen=True)
class WorkerAvailability:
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


class Scheduler:
    """A Dask scheduler as the submitter uses it. Call `watch` often, to notice a lost scheduler or missing workers."""

    def __init__(
        self,
        connection: Connection,
        wait: float | None,
        say: Say,
        estimators: Mapping[str, EstimatorSpec] | None = None,
    ) -> None:
        """`estimators` are the submitter's, by key, for the workers to compare their copies with."""
        client: Any = connection.client
        self._check, self._wait, self._say = connection.check, wait, say
        self.threads: int | None = None
        """The number of threads that could take work at the last poll. None until the first poll is answered."""
        self._estimators, self._is_local = estimators or {}, connection.is_local
        self._fitness = Fitness({key: estimator.label for key, estimator in self._estimators.items()}, say)
        self._lifetimes: set[float] = set()
        self._bad_replies = 0
        self._is_closed = False
        self._had_workers = self._said_waiting = self._said_paused = False
        self._clock = AwakeClock()
        self._heard = self._last_worker = self._last_joined = self._clock.now()
        self._paused_since: dict[str, float] = {}
        if client.status not in ("running", "connecting"):
            raise WorkError("the Dask client is closed; make a new one")
        self._link = Link(client)
        self._address = self._link.address
        self._has_callers_cluster = client.cluster is not None and not (self._is_local or self._check)
        self._tasks: dict[str, Any] = {}
        self._allowed: dict[str, set[str] | None] = {}
        self._taken_back: set[str] = set()
        self._fetch_slots = asyncio.Semaphore(_MOST_FETCHED)
        self._poll = self._start(self._availability())

    @property
    def _client(self) -> Any:
        return self._link.client

    def _start(self, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _ask(self, call: str, **arguments: Any) -> Any:
        """Make a scheduler call that Dask does not promise to keep. Return None if it is missing or fails."""
        try:
            return await getattr(self._client.scheduler, call)(**arguments)  # Dask answers an unknown call with None
        except OSError:
            raise
        except Exception:
            return None

    async def _availability(self) -> WorkerAvailability:
        """Count the workers. Their details are long, so ask for those only if the two short calls differ or fail."""
        threads, running = await self._ask("ncores"), await self._ask("ncores_running")
        if threads is None or threads != running:
            with suppress(KeyError, TypeError):
                workers = (await self._ask("identity", n_workers=-1))["workers"]
                paused = {
                    address: worker["memory_limit"] or 0
                    for address, worker in workers.items()
                    if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
                }
                return WorkerAvailability({name: workers[name]["nthreads"] for name in workers.keys() - paused}, paused)
        if threads is None and running is None:
            raise LookupError("the scheduler does not list its workers")
        return WorkerAvailability({**(threads if running is None else running)})

    async def _next_poll(self, stuck: list[str]) -> WorkerAvailability:
        """Resubmit the units that Dask would never move, and then count the workers.

        Those are the units queued on `stuck` workers, and those whose fit workers have all left.
        """
        ours = {key for key, allowed in self._allowed.items() if allowed and allowed.isdisjoint(self._fitness.workers)}
        if stuck:
            held = await self._ask("processing", workers=stuck)
            if held is None:  # resubmit every unit instead, but only once for this pause
                held = {"any worker": list(self._tasks)}
                self._paused_since |= dict.fromkeys(stuck, math.inf)
            ours |= {key for keys in held.values() for key in keys}
        if ours := ours & self._tasks.keys():
            self._taken_back |= ours
            await self._client.cancel([self._tasks[key] for key in ours], asynchronous=True)
        await asyncio.sleep(_POLL_SECONDS)
        return await self._availability()

    async def _execute(self, task: bytes, keys: Collection[str]) -> bytes:
        """Run a task on one worker after another, until one is fit for its estimators or none is left."""
        while True:
            if (reply := await self._try(task, await self._workers_for(keys))) is None:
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
        """Return the workers that may run these estimators, or None for any. Waits a little for a fit one to join."""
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
        """Run a task once. Return None if it must be sent again."""
        while self._link.has_dropped and not self._is_closed:  # until `watch` has connected again
            await asyncio.sleep(_POLL_SECONDS)
        if self._is_closed or self._link.is_closed:
            raise self.lost()
        client = self._client
        function = Task(None, pkgutil.resolve_name, "campaign.cluster.worker:execute")
        key = f"campaign-{uuid.uuid4().hex}"
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):  # checkpoints can be large
            future = client.submit(operator.call, function, BUILD, task, key=key, workers=workers)
        self._tasks[key], self._allowed[key] = future, workers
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
        """Fetch a task's result, once it has ended and a fetch slot is free. `take` frees the slot."""
        ended, loop = asyncio.Event(), asyncio.get_running_loop()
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
        """The longest that any worker so far may live (s)."""
        return max(self._lifetimes.copy(), default=math.inf)

    def take(self, future: Future[bytes]) -> bytes:
        result = future.result()
        self._client.loop.add_callback(self._fetch_slots.release)
        return result

    def lost(self) -> WorkError:
        return WorkError(f"lost the Dask scheduler at {self._address}. {_RESUME}")

    def watch(self) -> None:
        """Keep `threads` up to date. Raises when the scheduler is gone, or there is no worker for too long."""
        self._keep_connected()
        now = self._clock.now()
        available = self._poll_result(now)
        if available is None:
            if now - self._heard > _SILENCE_SECONDS:
                raise self.lost()
            return
        self.threads, self._heard = sum(available.threads.values()), now
        if not self.threads:
            self._wait_for_workers(available, now - self._last_worker)
            return
        self._had_workers, self._said_waiting, self._last_worker = True, False, now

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
        """Return the scheduler's answer if it has arrived, and start the next poll."""
        if not self._poll.done():
            return None
        try:
            available = self._poll.result()
        except (Exception, CancelledError) as error:
            # A broken connection is tried again, since a suspended machine can outlast Dask's own time limits.
            self._bad_replies += not isinstance(error, OSError | CancelledError)
            if self._bad_replies >= _MOST_BAD_REPLIES:
                raise WorkError(
                    f"the version of Dask at {self._address} is not supported ({error}). Upgrade pmu-campaign, or "
                    f"install version 2026.11.0 of dask and distributed on every machine. {_RESUME}"
                ) from None
            self._poll = self._start(self._next_poll([]))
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
        if self._check:
            self._check()
        limit = self._wait if self._wait is not None else _LATER_WAIT if self._had_workers else _FIRST_WAIT
        if waited >= limit:
            advice = f"Start some with `dask worker {self._address}`, or raise {option('wait')}."
            if self._has_callers_cluster:
                advice = f"Call the cluster's `scale` or `adapt`. If its workers start slowly, raise {option('wait')}."
            if available.paused:
                advice = available.paused_message()
            raise WorkError(f"the scheduler at {self._address} has had no workers for {limit:g} s. {advice} {_RESUME}")
        if not self._said_waiting and waited > 2:
            self._said_waiting = True
            state = (
                available.paused_message() if available.paused else f"The scheduler at {self._address} has no workers."
            )
            self._say(f"{state} Waiting up to {limit:g} s for a worker.")

    async def _set_aside_other_releases(self) -> bool:
        """Ask every worker for its version of this package. Tell whether any has another."""
        name = "campaign.cluster.worker:BUILD"
        asking = self._client.run(pkgutil.resolve_name, name, on_error="return", asynchronous=True)
        found = await asyncio.wait_for(asking, _VERSION_SECONDS)
        wrong = {
            worker: f"it has {build}" if isinstance(build, str) else f"it does not have pmu-campaign ({build})"
            for worker, build in found.items()
            if build != BUILD and isinstance(build, str | ImportError | AttributeError)
        }
        for worker, reason in wrong.items():
            self._fitness.note(worker, [ANY_WORK], {ANY_WORK: reason})
        return bool(wrong)

    def _none_is_fit(self, keys: Collection[str]) -> WorkError:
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

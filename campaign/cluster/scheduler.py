"""Talking to a Dask cluster without ever blocking on it."""

import asyncio
import operator
import pickle
import pkgutil
import uuid
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dask.task_spec import Task
from dask.utils import format_bytes

from campaign.cluster.connection import Connection
from campaign.cluster.interrupts import AwakeClock
from campaign.cluster.worker import BUILD
from campaign.errors import WorkError


@dataclass(frozen=True)
class Census:
    threads: int = 0
    """Of the workers that compute, or would if given work."""
    paused: dict[str, int] = field(default_factory=dict)
    """The memory limit in bytes, by address, of workers that Dask has paused and that compute nothing."""

    def about_paused(self) -> str:
        who = "1 worker is" if len(self.paused) == 1 else f"{len(self.paused)} workers are"
        return (
            f"{who} paused for lack of memory, with a limit of {format_bytes(min(self.paused.values()))}. "
            "Raise `--memory-limit` of `dask worker`, or `memory` in the cluster file."
        )


async def take_census(scheduler: Any) -> Census:
    """`scheduler` is a client's connection to it. The details are long, and are asked for only if needed."""
    threads = await scheduler.ncores()
    if threads.keys() == (await scheduler.ncores_running()).keys():
        return Census(sum(threads.values()))
    workers = (await scheduler.identity(n_workers=-1))["workers"]
    paused = {
        address: worker["memory_limit"] or 0
        for address, worker in workers.items()
        if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
    }
    return Census(sum(worker["nthreads"] for address, worker in workers.items() if address not in paused), paused)


T = TypeVar("T")

FIRST_WAIT, LATER_WAIT = 30.0, 300.0
"""Seconds without any worker before giving up: at the start, and once work is under way."""
_POLL_SECONDS = 0.5
_SILENCE_SECONDS = 60.0
_PAUSED_SECONDS = 10.0
"""A worker that is paused and idle for this long loses the units that wait on it."""
_VERSION_SECONDS = 15.0
_CLOSE_SECONDS = 2.0
_MOST_FETCHED = 16
"""Results that are on their way here or wait to be taken. The others stay on their workers, which bounds memory."""
_RESUME = "Submit again to resume; what was computed is stored."


class Scheduler:
    def __init__(self, connection: Connection, wait: float | None, say: Callable[[str], None]) -> None:
        client: Any = connection.client
        self._client, self._check, self._wait, self._say = client, connection.check, wait, say
        self.threads = 0
        """Of the workers that can take work, when last asked."""
        self._had_workers = self._said_waiting = self._said_paused = False
        self._clock = AwakeClock()
        self._heard = self._last_worker = self._clock.now()
        self._paused_since: dict[str, float] = {}
        if client.status != "running":
            raise WorkError("the Dask client is closed; make a new one")
        self._address = client.scheduler.address
        self._tasks: dict[str, Any] = {}
        self._taken_back: set[str] = set()
        self._room = asyncio.Semaphore(_MOST_FETCHED)
        self._poll = self._start(take_census(client.scheduler))

    def _start(self, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _next_census(self, stuck: list[str]) -> Census:
        """First take back the units that wait on `stuck` workers, where Dask would leave them for good."""
        if stuck:
            held = await self._client.scheduler.processing(workers=stuck)
            ours = {key for keys in held.values() for key in keys if key in self._tasks}
            self._taken_back |= ours
            await self._client.cancel([self._tasks[key] for key in ours], asynchronous=True)
        await asyncio.sleep(_POLL_SECONDS)
        return await take_census(self._client.scheduler)

    async def _execute(self, unit: bytes) -> bytes:
        function = Task(None, pkgutil.resolve_name, "campaign.cluster.worker:execute")
        while True:
            key = f"campaign-{uuid.uuid4().hex}"
            future = self._tasks[key] = self._client.submit(operator.call, function, BUILD, unit, key=key)
            try:
                return await self._fetch(future)
            except (CancelledError, asyncio.CancelledError):
                if key not in self._taken_back:
                    raise
            finally:
                del self._tasks[key]
                self._taken_back.discard(key)
                future.release()

    async def _fetch(self, future: Any) -> bytes:
        """Once the task has ended and there is room. `take` gives the room back."""
        ended, loop = asyncio.Event(), asyncio.get_running_loop()
        future.add_done_callback(lambda _: loop.call_soon_threadsafe(ended.set))
        await ended.wait()
        await self._room.acquire()
        try:
            return bytes(await self._client.gather(future, asynchronous=True))
        except BaseException:
            self._room.release()
            raise

    def submit(self, unit: object) -> Future[bytes]:
        """The future's result is to be had through `take`."""
        return self._start(self._execute(pickle.dumps(unit)))

    def take(self, future: Future[bytes]) -> bytes:
        result = future.result()
        self._client.loop.add_callback(self._room.release)
        return result

    def lost(self) -> WorkError:
        return WorkError(f"lost the Dask scheduler at {self._address}. {_RESUME}")

    def watch(self) -> None:
        """Keep `threads` up to date. Raises when the scheduler is gone, or there is no worker for too long."""
        now = self._clock.now()
        if self._client.status != "running":
            raise self.lost()
        census = self._new_census(now)
        if census is None:
            if now - self._heard > _SILENCE_SECONDS:
                raise self.lost()
            return
        self.threads, self._heard = census.threads, now
        if not self.threads:
            self._wait_for_workers(census, now - self._last_worker)
            return
        if not self._had_workers:
            self.check_versions()
        self._had_workers, self._said_waiting, self._last_worker = True, False, now

    def _new_census(self, now: float) -> Census | None:
        """The scheduler's answer if it has come, and then the next is asked for."""
        if not self._poll.done():
            return None
        try:
            census = self._poll.result()
        except (Exception, CancelledError):  # as when a pause outlasts one of Dask's own time limits
            self._poll = self._start(self._next_census([]))
            return None
        self._paused_since = {worker: self._paused_since.get(worker, now) for worker in census.paused}
        stuck = [worker for worker, since in self._paused_since.items() if now - since > _PAUSED_SECONDS]
        if stuck and census.threads and not self._said_paused:
            self._said_paused = True
            self._say(f"{census.about_paused()} The others carry on.")
        self._poll = self._start(self._next_census(stuck))
        return census

    def _wait_for_workers(self, census: Census, waited: float) -> None:
        if self._check:
            self._check()
        limit = self._wait if self._wait is not None else LATER_WAIT if self._had_workers else FIRST_WAIT
        if waited >= limit:
            advice = f"Start some with `dask worker {self._address}`, or raise --wait."
            if census.paused:
                advice = census.about_paused()
            raise WorkError(f"the scheduler at {self._address} has had no workers for {limit:g} s. {advice} {_RESUME}")
        if not self._said_waiting and waited > 2:
            self._said_waiting = True
            state = census.about_paused() if census.paused else f"The scheduler at {self._address} has no workers."
            self._say(f"{state} Waiting up to {limit:g} s for a worker.")

    def check_versions(self) -> None:
        """Name the workers that lack this build. Each task checks too, for workers that join later."""

        async def builds() -> Any:
            name = "campaign.cluster.worker:BUILD"
            return await self._client.run(pkgutil.resolve_name, name, on_error="return", asynchronous=True)

        try:
            found = self._start(builds()).result(_VERSION_SECONDS)
        except (Exception, CancelledError):  # a worker that is cut off says nothing about versions
            return
        wrong = [
            f"- {worker} has {build}" if isinstance(build, str) else f"- {worker} does not have it ({build})"
            for worker, build in found.items()
            if build != BUILD and isinstance(build, str | ImportError | AttributeError)
        ]
        if wrong:
            raise self.wrong_version("\n".join(wrong[:10]))

    def wrong_version(self, details: str) -> WorkError:
        return WorkError(
            f"every worker needs the submitter's version of pmu-campaign, {BUILD}:\n{details}\n"
            f"Install the same version there and restart those workers. {_RESUME}"
        )

    def close(self) -> None:
        """Withdraw the work still out, so that a shared cluster is free for others."""

        async def withdraw() -> None:
            await self._client.cancel(list(self._tasks.values()), asynchronous=True)

        self._poll.cancel()
        if self._client.status == "running":
            with suppress(Exception, CancelledError):
                self._start(withdraw()).result(_CLOSE_SECONDS)

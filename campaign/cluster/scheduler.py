"""Non-blocking calls to a Dask scheduler: submitting work units, fetching results and counting workers."""

import asyncio
import math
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

T = TypeVar("T")

_FIRST_WAIT, _LATER_WAIT = 30.0, 300.0
"""Seconds without any worker before giving up: at the start, and once work is under way."""
_POLL_SECONDS = 0.5
_SILENCE_SECONDS = 60.0
_PAUSED_SECONDS = 10.0
"""A worker that is paused and idle for this long loses the units that wait on it."""
_VERSION_SECONDS = 15.0
_CLOSE_SECONDS = 2.0
_MOST_FETCHED = 16
"""How many results may be fetched and not yet taken. The others stay on their workers, which bounds memory."""
_MOST_BAD_REPLIES = 3
_RESUME = "Submit again to resume; what was computed is stored."


@dataclass(frozen=True)
class WorkerAvailability:
    threads: int
    """The number of threads on workers that can take work."""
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

    def __init__(self, connection: Connection, wait: float | None, say: Callable[[str], None]) -> None:
        client: Any = connection.client
        self._client, self._check, self._wait, self._say = client, connection.check, wait, say
        self.threads = 0
        """The number of threads that could take work at the last poll."""
        self._bad_replies = 0
        self._had_workers = self._said_waiting = self._said_paused = False
        self._clock = AwakeClock()
        self._heard = self._last_worker = self._clock.now()
        self._paused_since: dict[str, float] = {}
        if client.status != "running":
            raise WorkError("the Dask client is closed; make a new one")
        self._address = client.scheduler.address
        self._tasks: dict[str, Any] = {}
        self._taken_back: set[str] = set()
        self._fetch_slots = asyncio.Semaphore(_MOST_FETCHED)
        self._poll = self._start(self._availability())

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
                return WorkerAvailability(sum(workers[name]["nthreads"] for name in workers.keys() - paused), paused)
        if threads is None and running is None:
            raise LookupError("the scheduler does not list its workers")
        return WorkerAvailability(sum((threads if running is None else running).values()))

    async def _next_poll(self, stuck: list[str]) -> WorkerAvailability:
        """Resubmit the units queued on `stuck` workers, which Dask would never move, and then count the workers."""
        if stuck:
            held = await self._ask("processing", workers=stuck)
            if held is None:  # resubmit every unit instead, but only once for this pause
                held = {"any worker": list(self._tasks)}
                self._paused_since |= dict.fromkeys(stuck, math.inf)
            ours = {key for keys in held.values() for key in keys if key in self._tasks}
            self._taken_back |= ours
            await self._client.cancel([self._tasks[key] for key in ours], asynchronous=True)
        await asyncio.sleep(_POLL_SECONDS)
        return await self._availability()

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
        """Fetch a task's result, once it has ended and a fetch slot is free. `take` frees the slot."""
        ended, loop = asyncio.Event(), asyncio.get_running_loop()
        future.add_done_callback(lambda _: loop.call_soon_threadsafe(ended.set))
        await ended.wait()
        await self._fetch_slots.acquire()
        try:
            return bytes(await self._client.gather(future, asynchronous=True))
        except BaseException:
            self._fetch_slots.release()
            raise

    def submit(self, unit: object) -> Future[bytes]:
        """Send a work unit to the cluster. Pass the future to `take` for its result."""
        return self._start(self._execute(pickle.dumps(unit)))

    def take(self, future: Future[bytes]) -> bytes:
        result = future.result()
        self._client.loop.add_callback(self._fetch_slots.release)
        return result

    def lost(self) -> WorkError:
        return WorkError(f"lost the Dask scheduler at {self._address}. {_RESUME}")

    def watch(self) -> None:
        """Keep `threads` up to date. Raises when the scheduler is gone, or there is no worker for too long."""
        now = self._clock.now()
        if self._client.status != "running":
            raise self.lost()
        available = self._poll_result(now)
        if available is None:
            if now - self._heard > _SILENCE_SECONDS:
                raise self.lost()
            return
        self.threads, self._heard = available.threads, now
        if not self.threads:
            self._wait_for_workers(available, now - self._last_worker)
            return
        if not self._had_workers:
            self.check_versions()
        self._had_workers, self._said_waiting, self._last_worker = True, False, now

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
            advice = f"Start some with `dask worker {self._address}`, or raise --wait."
            if available.paused:
                advice = available.paused_message()
            raise WorkError(f"the scheduler at {self._address} has had no workers for {limit:g} s. {advice} {_RESUME}")
        if not self._said_waiting and waited > 2:
            self._said_waiting = True
            state = (
                available.paused_message() if available.paused else f"The scheduler at {self._address} has no workers."
            )
            self._say(f"{state} Waiting up to {limit:g} s for a worker.")

    def check_versions(self) -> None:
        """Raise if a worker has another version of this package. Each task checks too, for workers added later."""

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
        """Cancel the unfinished work, so that a shared cluster is free for others."""

        async def cancel_tasks() -> None:
            await self._client.cancel(list(self._tasks.values()), asynchronous=True)

        self._poll.cancel()
        if self._client.status == "running":
            with suppress(Exception, CancelledError):
                self._start(cancel_tasks()).result(_CLOSE_SECONDS)

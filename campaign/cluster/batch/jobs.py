"""Workers as SLURM, PBS, SGE or LSF jobs, through dask-jobqueue."""

import asyncio
import getpass
import inspect
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from campaign.cluster.batch.requests import ClusterKeys, requests
from campaign.cluster.interrupts import AwakeClock
from campaign.errors import InputError, WorkError
from campaign.formats.toml_file import read_toml
from campaign.spec.problems import Problems, key_fields, with_plain_keys

_RESTART_SECONDS = 15.0
"""A job with no worker for this long has ended. A worker that only restarts is back sooner."""
_LISTING_SECONDS = 30.0
"""The time between queue listings, which are made only while a job has yet to connect."""
_TRIES = 2
"""How often each job may end without connecting before the run stops."""
_LIST_JOBS = {
    "slurm": "squeue --all --noheader --format=%A --user",
    "pbs": "qstat -u",
    "sge": "qstat -u",
    "lsf": "bjobs -u",
}


def listed_jobs(kind: str) -> set[str] | None:
    """Return the numbers of this user's queued and running jobs, or None if the batch system does not say."""
    try:
        command = [*_LIST_JOBS[kind].split(), getpass.getuser()]
        listing = subprocess.run(command, capture_output=True, timeout=20)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    if listing.returncode and b"No unfinished job found" not in listing.stderr:  # to bjobs, that can be an error
        return None
    return set(re.findall(r"^\s*(\d+)", listing.stdout.decode(errors="replace"), re.MULTILINE))


class JobMonitor:
    def __init__(self, cluster: Any, kind: str, jobs: int) -> None:
        self._cluster, self._kind, self._jobs = cluster, kind, jobs
        self._clock = AwakeClock()
        self._last_seen: dict[str, float] = {}
        self._unlisted: set[str] = set()
        self._listing_shows_ours = False
        self._never_connected: list[str] = []

    async def run(self) -> list[str]:
        """Replace the jobs that end. Returns only on giving up, with the numbers of jobs that never connected."""
        next_listing = 0.0
        while len(self._never_connected) < _TRIES * self._jobs or self._last_seen:
            ended = self._ended_after_working()
            if self._clock.now() >= next_listing:
                ended += await self._ended_before_working()
                next_listing = self._clock.now() + _LISTING_SECONDS
            if ended:
                await self._replace(ended)
            await asyncio.sleep(_RESTART_SECONDS / 10)
        return self._never_connected

    def _ended_after_working(self) -> list[str]:
        now, names = self._clock.now(), {str(worker.name) for worker in self._cluster.scheduler.workers.values()}
        working = (names | {name.rpartition("-")[0] for name in names}) & self._cluster.worker_spec.keys()
        if working - self._last_seen.keys():
            self._never_connected.clear()
        self._last_seen |= dict.fromkeys(working, now)
        return [job for job, seen in self._last_seen.items() if now - seen > _RESTART_SECONDS]

    async def _ended_before_working(self) -> list[str]:
        """Return the jobs that were refused, or that are missing from two listings in a row."""
        waiting = {name: job.job_id for name, job in self._cluster.workers.items() if name not in self._last_seen}
        refused = [name for name, number in waiting.items() if number is None]
        if not waiting or (listed := await asyncio.to_thread(listed_jobs, self._kind)) is None:
            return refused
        # Some sites send jobs to a queue that the listing leaves out. There, absence means nothing.
        self._listing_shows_ours |= not listed.isdisjoint(waiting.values())
        if not self._listing_shows_ours:
            return refused
        unlisted = {name for name, number in waiting.items() if number and number not in listed}
        gone, self._unlisted = sorted(unlisted & self._unlisted), unlisted - self._unlisted
        self._never_connected += [waiting[name] for name in gone]
        return refused + gone

    async def _replace(self, ended: list[str]) -> None:
        for job in ended:
            self._last_seen.pop(job, None)
            self._cluster.worker_spec.pop(job, None)
        with suppress(Exception):  # the job has ended, so cancelling it may fail
            await self._cluster
        self._cluster.scale(jobs=self._jobs)


_NOT_PASSED = ("self", "scheduler", "name", "loop", "asynchronous", "job_cls", "scheduler_cls", "n_workers")


@dataclass(frozen=True)
class BatchJobs:
    path: Path
    keys: ClusterKeys
    cluster_type: Any
    options: dict[str, Any]

    @contextmanager
    def _cluster(self, **changed: Any) -> Iterator[Any]:
        try:
            cluster = self.cluster_type(**self.options | changed)
        except Exception as error:  # dask-jobqueue checks its options with many kinds of error
            raise InputError(f"{self.path}: {error}") from None
        try:
            yield cluster
        finally:
            with suppress(Exception):
                cluster.close()
            # After a refused job Dask cancels the others but stays "closing", and would wait 10 s for that at exit.
            cluster.shutdown_on_close = False

    def job_script(self) -> str:
        """Return the job script. This submits nothing, and listens only on loopback."""
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        with self._cluster(scheduler_options=loopback | {"interface": None}, security=None) as cluster:
            return str(cluster.job_script())

    @contextmanager
    def running(self) -> Iterator[tuple[Any, Callable[[], None]]]:
        """Submit the jobs. Yield the cluster, and a check that raises if jobs keep ending before they connect."""
        command = self.options.get("submit_command") or self.cluster_type.job_cls.submit_command
        if not shutil.which(command.split()[0]):
            raise InputError(f"{self.path}: kind: there is no {command} here; submit from the cluster's login node")
        with self._cluster() as cluster:
            try:
                cluster.scale(jobs=self.keys.jobs)
                cluster.sync(_check_accepted, cluster)
            except Exception as error:
                raise InputError(f"{self.path}: the batch system refused the job:\n{error}") from None
            monitor = JobMonitor(cluster, self.keys.family, self.keys.jobs)
            monitoring = asyncio.run_coroutine_threadsafe(monitor.run(), cluster.loop.asyncio_loop)

            def check() -> None:
                if monitoring.done():
                    raise self._given_up(monitoring.result(), cluster.scheduler_address)

            try:
                yield cluster, check
            finally:
                monitoring.cancel()

    def _given_up(self, numbers: list[str], address: str) -> WorkError:
        return WorkError(
            f"{self.path}: jobs {', '.join(numbers[-5:])} ended before any of their workers connected. Their logs say "
            "why; `log_directory` sets where those go. The nodes need this Python environment (see `python` and "
            f"`job_script_prologue`) and a route to {address} (see `interface`). Then submit again to resume."
        )


async def _check_accepted(cluster: Any) -> None:
    """Raise if a job was refused. Dask hides the error, but awaiting the job submits it again and raises."""
    await cluster
    for job in list(cluster.workers.values()):
        await job


def _lsf_job() -> type:
    """Return an LSF job class that keeps bsub's error message, which dask-jobqueue's class discards."""
    from dask_jobqueue.lsf import LSFJob

    class Job(LSFJob):
        async def _submit_job(self, script: str) -> Any:
            if not self.use_stdin:
                return await super()._submit_job(script)  # type: ignore[no-untyped-call]
            command = f"{self.submit_command} < {shlex.quote(script)}"
            return await self._call([command], shell=True)  # type: ignore[no-untyped-call]

    return Job


def read_cluster_file(path: Path) -> BatchJobs:
    """Read a cluster file. Keys that ClusterKeys lacks go to dask-jobqueue's class for that batch system."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("--cluster needs dask-jobqueue; install it with: pip install dask-jobqueue") from None

    problems, given = Problems(str(path)), {}
    with problems.within(""):
        given = with_plain_keys(read_toml(path)[0])
    problems.raise_if_any()
    keys = problems.validate(ClusterKeys, {k: given.pop(k) for k in key_fields(ClusterKeys) if k in given}, "")
    problems.raise_if_any()
    assert keys

    cluster_type = getattr(dask_jobqueue, f"{keys.family.upper()}Cluster")
    signatures = [inspect.signature(c.__init__) for c in (cluster_type, *cluster_type.job_cls.__mro__[:2])]
    known = {name for s in signatures for name, p in s.parameters.items() if p.kind is not p.VAR_KEYWORD}
    options = problems.known_keys(given, [*key_fields(ClusterKeys), *sorted(known - set(_NOT_PASSED))], "")
    with problems.within(""):
        # Workers leave before the walltime, at different moments, so that they hand their work back.
        lifetime = ["--lifetime", f"{keys.seconds * 0.9:.0f}s", "--lifetime-stagger", f"{keys.seconds * 0.05:.0f}s"]
        extra, scheduler = options.get("worker_extra_args", []), options.get("scheduler_options", {})
        if not isinstance(extra, list):
            raise ValueError("worker_extra_args: give a list of words")
        options["worker_extra_args"] = extra if re.search(r"--lifetime(?!-)", str(extra)) else [*extra, *lifetime]
        options["scheduler_options"] = {"dashboard_address": "127.0.0.1:0"} | with_plain_keys(scheduler)
        options = requests(keys, options)
    problems.raise_if_any()
    if keys.kind == "lsf":
        options["job_cls"] = _lsf_job()
    return BatchJobs(path, keys, cluster_type, options)

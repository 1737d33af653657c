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
    """Keeps a number of batch jobs running, by submitting a new one for each that ends."""

    def __init__(self, cluster: Any, kind: str, jobs: int) -> None:
        """Prepare to keep `jobs` jobs running in a dask-jobqueue `cluster`. `kind` is the batch system, as "slurm"."""
        self._cluster = cluster
        self._kind = kind
        self._jobs = jobs
        self._clock = AwakeClock()
        self._last_seen: dict[str, float] = {}
        """By name, the time at which each job last had a connected worker."""
        self._unlisted: set[str] = set()
        """The jobs that have yet to connect, and were missing from the last listing of the queue."""
        self._listing_shows_ours = False
        """Whether any listing of the queue has shown one of these jobs."""
        self._never_connected: list[str] = []
        """The numbers of the jobs that have ended without connecting, since a new job last connected."""

    async def run(self) -> list[str]:
        """Keep replacing the jobs that end.

        Return only if too many jobs end before their workers connect. The result has the numbers of those jobs.
        """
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
        """Note which jobs have workers now, and return the names of those that once had some and have lost them."""
        now = self._clock.now()
        worker_names = {str(worker.name) for worker in self._cluster.scheduler.workers.values()}
        # A worker has its job's name, with a suffix such as "-0" if the job has several.
        job_names = worker_names | {name.rpartition("-")[0] for name in worker_names}
        working = job_names & self._cluster.worker_spec.keys()
        if working - self._last_seen.keys():
            self._never_connected.clear()
        self._last_seen |= dict.fromkeys(working, now)
        return [job for job, seen in self._last_seen.items() if now - seen > _RESTART_SECONDS]

    async def _ended_before_working(self) -> list[str]:
        """Return the names of the jobs that ended before any of their workers connected.

        Those are the jobs that the batch system refused, or that are missing from two listings of its queue in a row.
        """
        waiting = {name: job.job_id for name, job in self._cluster.workers.items() if name not in self._last_seen}
        refused = [name for name, number in waiting.items() if number is None]
        listed = await asyncio.to_thread(listed_jobs, self._kind) if waiting else None
        if listed is None:
            return refused
        # Some sites send jobs to a queue that the listing leaves out. There, absence means nothing.
        self._listing_shows_ours |= not listed.isdisjoint(waiting.values())
        if not self._listing_shows_ours:
            return refused
        unlisted = {name for name, number in waiting.items() if number and number not in listed}
        gone = sorted(unlisted & self._unlisted)
        self._unlisted = unlisted - self._unlisted
        self._never_connected += [waiting[name] for name in gone]
        return refused + gone

    async def _replace(self, ended: list[str]) -> None:
        """Remove the ended jobs from the cluster, and submit new ones in their place."""
        for job in ended:
            self._last_seen.pop(job, None)
            self._cluster.worker_spec.pop(job, None)
        with suppress(Exception):  # the job has ended, so cancelling it may fail
            await self._cluster
        self._cluster.scale(jobs=self._jobs)


_NOT_PASSED = ("self", "scheduler", "name", "loop", "asynchronous", "job_cls", "scheduler_cls", "n_workers")


@dataclass(frozen=True)
class BatchJobs:
    """The batch jobs that a cluster file describes, ready to be submitted through dask-jobqueue."""

    path: Path
    keys: ClusterKeys
    cluster_type: Any
    options: dict[str, Any]

    @contextmanager
    def _cluster(self, **changed: Any) -> Iterator[Any]:
        """Yield a dask-jobqueue cluster with no jobs yet, and close it afterwards. `changed` overrides its options."""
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
        """Return the error to raise when jobs keep ending before their workers reach the scheduler at `address`."""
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
    """Read and check a TOML file that describes batch jobs. Raises InputError with the problems found.

    Keys that ClusterKeys lacks go to dask-jobqueue's class for that batch system.
    """
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("--cluster needs dask-jobqueue; install it with: pip install dask-jobqueue") from None

    problems = Problems(str(path))
    given = {}
    with problems.within(""):
        given = with_plain_keys(read_toml(path)[0])
    problems.raise_if_any()
    own_keys = {name: given.pop(name) for name in key_fields(ClusterKeys) if name in given}
    keys = problems.validate(ClusterKeys, own_keys, "")
    problems.raise_if_any()
    assert keys

    cluster_type = getattr(dask_jobqueue, f"{keys.family.upper()}Cluster")
    options = problems.known_keys(given, [*key_fields(ClusterKeys), *_jobqueue_options(cluster_type)], "")
    with problems.within(""):
        options["worker_extra_args"] = _with_lifetime(options.get("worker_extra_args", []), keys.seconds)
        scheduler_options = with_plain_keys(options.get("scheduler_options", {}))
        options["scheduler_options"] = {"dashboard_address": "127.0.0.1:0"} | scheduler_options
        options = requests(keys, options)
    problems.raise_if_any()
    if keys.kind == "lsf":
        options["job_cls"] = _lsf_job()
    return BatchJobs(path, keys, cluster_type, options)


def _jobqueue_options(cluster_type: Any) -> list[str]:
    """List the options that a cluster file may pass to a dask-jobqueue cluster class, or to its job classes."""
    job_type, job_base = cluster_type.job_cls.__mro__[:2]
    names = set()
    for owner in (cluster_type, job_type, job_base):
        for name, parameter in inspect.signature(owner.__init__).parameters.items():
            if parameter.kind is not parameter.VAR_KEYWORD:
                names.add(name)
    return sorted(names - set(_NOT_PASSED))


def _with_lifetime(worker_arguments: Any, walltime: int) -> list[str]:
    """Add a lifetime just under the job's `walltime` (s) to the arguments of `dask worker`, unless they give one.

    Workers then leave before their job is killed, at different moments, so that they hand their work back.
    """
    if not isinstance(worker_arguments, list):
        raise ValueError("worker_extra_args: give a list of words")
    if re.search(r"--lifetime(?!-)", str(worker_arguments)):
        return worker_arguments
    return [*worker_arguments, "--lifetime", f"{walltime * 0.9:.0f}s", "--lifetime-stagger", f"{walltime * 0.05:.0f}s"]

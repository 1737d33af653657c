"""Keeping a number of batch jobs alive. Dask's own `adapt` never notices the end of a job with several workers."""

import asyncio
import getpass
import re
import subprocess
from contextlib import suppress
from typing import Any

from campaign.cluster.clock import AwakeClock

_RESTART_SECONDS = 15.0
"""A job with no worker for this long has ended. A worker that only restarts is back sooner."""
_LISTING_SECONDS = 30.0
"""Between questions to the batch system, which is asked only while a job has yet to connect."""
_TRIES = 2
"""Per job, before jobs that never connect are given up."""
_LIST_JOBS = {
    "slurm": "squeue --all --noheader --format=%A --user",
    "pbs": "qstat -u",
    "sge": "qstat -u",
    "lsf": "bjobs -u",
}


def listed_jobs(kind: str) -> set[str] | None:
    """The numbers of this user's queued and running jobs, or None if the batch system does not say."""
    try:
        command = [*_LIST_JOBS[kind].split(), getpass.getuser()]
        listing = subprocess.run(command, capture_output=True, timeout=20)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    if listing.returncode and b"No unfinished job found" not in listing.stderr:  # to bjobs, that can be an error
        return None
    return set(re.findall(r"^\s*(\d+)", listing.stdout.decode(errors="replace"), re.MULTILINE))


class JobKeeper:
    def __init__(self, cluster: Any, kind: str, jobs: int) -> None:
        self._cluster, self._kind, self._jobs = cluster, kind, jobs
        self._clock = AwakeClock()
        self._last_seen: dict[str, float] = {}
        self._unlisted: set[str] = set()
        self._listing_shows_ours = False
        self._never_connected: list[str] = []

    async def keep(self) -> list[str]:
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
        """Jobs that were refused, or that are missing from two listings in a row."""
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

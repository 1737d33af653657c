"""How many workers one campaign keeps busy. `make bench` runs this. It writes some GB to the temporary folder.

The submitter, the store and the Dask scheduler are real, and talk over loopback. The workers are SIMULATED: see
`stand_in.py`.
"""

import io
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from distributed import Client

import campaign
from benchmarks import stand_in
from campaign.cluster.dispatch import RESULTS_PER_SECOND
from campaign.pipeline.stages import GridStage
from campaign.run import cost_estimates
from campaign.run.unit import Result, Unit
from tests.helpers import ROOT
from tests.processes import Cluster

WORKERS, REPORTS = 1000, 250
FILTER, TLTFT = 2.5e6, 355e3
"""One worker's estimates a second."""
CHUNK_SECONDS = 2**15 * REPORTS / TLTFT
SPEC = {
    "class": "M",
    "sampling_rate": 800,
    "trials": 4_000_000,
    "test": {"kind": "frequency"},
    "estimator": {"algorithm": "reference_p"},
}


class Intake(NamedTuple):
    """Between two times. The writer holds at most two batches, so what is taken in is also stored."""

    start: float
    stop: float
    records: float
    size: int
    cpu_seconds: float

    def __str__(self) -> str:
        seconds = self.stop - self.start
        return (
            f"{self.records / seconds / 1e6:.2f} M records and {self.size / seconds / 1e6:.0f} MB a second, "
            f"for {self.cpu_seconds / seconds:.2f} of a core in the submitter"
        )


class TimeIsUpError(Exception):
    pass


@contextmanager
def simulated(threads: int, speed: float, *, sleep: bool) -> Iterator[Any]:
    """A scheduler and a worker, each in a process of its own."""
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), workers=0) as cluster:
        cluster.add_worker("--nthreads", str(threads), PYTHONPATH=str(ROOT))
        with Client(cluster.address) as client:
            client.wait_for_workers(1)
            with redirect_stderr(io.StringIO()):  # a worker's first unit does its imports
                campaign.submit(SPEC | {"trials": 1}, Path(folder, "first.zarr"), client)
            client.run(stand_in.simulate, speed, sleep=sleep)
            yield client


def measure(client: Any, speed: float, settle: float, seconds: float) -> Intake:
    """The estimator's cost is known from the start, as it is after a real campaign's first results."""
    collect, flush_if_due = GridStage.collect, GridStage.flush_if_due
    began, marks, records, size = None, [], 0.0, 0

    def counting(stage: GridStage, unit: Unit, result: Result) -> None:
        nonlocal records, size
        collect(stage, unit, result)
        if marks:
            records += result.estimates / REPORTS
            size += sum(part.size for part in (*result.blocks, *result.chunks))

    def timing(stage: GridStage) -> None:
        nonlocal began
        flush_if_due(stage)
        began = began or time.time()
        if time.time() >= began + settle:
            marks.append((time.time(), time.process_time()))
        if time.time() >= began + settle + seconds:
            raise TimeIsUpError

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(GridStage, "collect", counting),
        patch.object(GridStage, "flush_if_due", timing),
        patch.object(cost_estimates, "_BUILT_IN_COST", 1 / speed),
        redirect_stderr(io.StringIO()),
        suppress(TimeIsUpError),
    ):
        campaign.submit(SPEC, Path(folder, "store.zarr"), client)
    (start, cpu_before), (stop, cpu_after) = marks[0], marks[-1]
    return Intake(start, stop, records, size, cpu_after - cpu_before)


def disk_speed() -> float:
    """Bytes a second, when one thread does nothing but write and sync files of a chunk's size."""
    content, count = os.urandom(2**18), 1000
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        for number in range(count):
            with Path(folder, str(number)).open("wb") as file:
                file.write(content)
                os.fsync(file.fileno())
        return count * len(content) / (time.perf_counter() - began)


def ceiling() -> None:
    """Units of the size that 1,000 workers of the cheapest filter get, answered at once."""
    set_pace, seconds = GridStage.set_pace, WORKERS / RESULTS_PER_SECOND
    with (
        simulated(8, FILTER, sleep=False) as client,
        patch.object(GridStage, "set_pace", lambda stage, _, threads: set_pace(stage, seconds, threads)),
    ):
        intake = measure(client, FILTER, settle=2, seconds=5)
    seconds = intake.stop - intake.start
    estimates = REPORTS * intake.records / seconds
    print(f"At most, the submitter stores {intake}.")
    print(f"That is {intake.size / seconds / disk_speed():.2f} of the speed of a loop that only writes and syncs.")
    print(
        f"It would feed {estimates / FILTER:,.0f} workers of the cheapest filter, or {estimates / TLTFT:,.0f} of tltft."
    )


def thousand() -> None:
    """Measured once the two units that each worker is given at the start are used up."""
    with simulated(WORKERS, TLTFT, sleep=True) as client:
        intake = measure(client, TLTFT, settle=2 * CHUNK_SECONDS + 2, seconds=CHUNK_SECONDS)
        (busy,) = client.run(stand_in.seconds_busy, intake.start, intake.stop).values()
    print(
        f"{WORKERS:,} simulated tltft workers are busy {busy / WORKERS / (intake.stop - intake.start):.1%} of the time."
    )


if __name__ == "__main__":
    ceiling()
    thousand()

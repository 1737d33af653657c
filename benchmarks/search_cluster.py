"""How busy the search of one configuration keeps 16 real workers, and whether it outlives a short walltime.

The plug-in sleeps in each call, so two cores stand for sixteen. A worker counts as busy only during that sleep.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client

from tests.helpers import assert_same_results, write
from tests.processes import Cluster, kill, start_submit

WORKERS, SLEEP = 16, 0.003
LONGEST_CELL = (600 + 300) * 50 * SLEEP
"""Less than the frequency test's search takes uncut: that of its long runs alone (s)."""
CODE = """
import os, time
import numpy as np

LOG = open(os.path.join({folder!r}, f"{{os.getpid()}}.calls"), "a", buffering=1)
N = np.arange(-15, 16)
TAPS = 2**0.5 * (1 - abs(N) / 16) / 16 * np.exp(-2j * np.pi * N / 16)

def estimate(x):
    began = time.time()
    time.sleep({sleep})
    LOG.write(f"{{began}} {{time.time() - began}}\\n")
    return TAPS @ x, 50.0, 0.0
"""
SPEC = """
class = "P"
sampling_rate = 800
trials = 1
duration = 0.2
search = "{search}"
estimator = [{{algorithm = "sleeper.py:estimate", length = 31}}]
"""


def submit(spec: Path, store: Path, cluster: Cluster, walltime: float = np.inf) -> tuple[float, float] | None:
    """Return when the search began and ended, or None if it was killed, a walltime after the command's start."""
    started, process = time.time(), start_submit(spec, "--out", store, "--scheduler", cluster.address)
    if walltime < np.inf:
        while process.poll() is None and time.time() < started + walltime:
            time.sleep(0.1)
        if process.poll() is None:
            return kill(process)
    times = {line.split()[0]: time.time() for line in process.stderr if line.strip()}
    assert process.wait() == 0, times
    return times.get("Searching", started), times.get("Searched", started)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Cluster(Path(name, "cluster"), WORKERS) as cluster:
        folder = Path(name)
        whole, cut = folder / "whole.zarr", folder / "cut.zarr"
        write(folder / "sleeper.py", CODE.format(folder=name, sleep=SLEEP))
        with Client(cluster.address) as client:
            client.wait_for_workers(WORKERS)
        submit(write(folder / "spec.toml", SPEC.format(search="off")), whole, cluster)
        shutil.copytree(whole, cut)
        spec = write(folder / "spec.toml", SPEC.format(search="all"))
        began, ended = submit(spec, whole, cluster)
        calls = np.concatenate([np.loadtxt(log, ndmin=2) for log in folder.glob("*.calls") if log.stat().st_size])
        busy = calls[calls[:, 0] > began, 1].sum() / (ended - began)
        print(
            f"The search took {ended - began:.0f} s, with {busy:.1f} of {WORKERS} workers busy: {busy / WORKERS:.0%}."
        )
        walltime, submits = LONGEST_CELL / 3, 1
        while not submit(spec, cut, cluster, walltime):
            submits += 1
        assert_same_results(cut, whole)
        print(f"Killed every {walltime:.0f} s, under a third of its longest cell, it took {submits} submits.")


if __name__ == "__main__":
    main()

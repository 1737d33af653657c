"""Whole `submit` commands against the last release, in wall time on two workers. `make bench` runs this.

Each figure is the best of three interleaved rounds. It needs a git clone. Name campaigns to run only those.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import campaign
from tests.helpers import COMMAND, ROOT, write

RELEASE, ROUNDS = "d28116c", 3
NOISE = "acquisition.snr_db = 80\n"
REFERENCE_M = 'sampling_rate = 800\nphases = 3\ntrials = 1000\nestimator.algorithm = "reference_m"\n'
CAMPAIGNS = {
    "tltft": NOISE + 'sampling_rate = 8000\ntrials = 100\nestimator = {algorithm = "tltft", cycles = [5, 6, 7]}\n',
    "reference_m": NOISE + REFERENCE_M,
    "reference_m_noiseless": REFERENCE_M,
    "pll": NOISE + 'sampling_rate = 1600\ntrials = 20\nestimator = {algorithm = "pll.py:Pll.step", form = "sample"}\n',
}
PLL = '''
import math


class Pll:
    """A phase-locked loop behind a second-order generalised integrator. It fails class M."""

    def __init__(self, sampling_rate, nominal_frequency):
        self.dt, self.omega = 1 / sampling_rate, 2 * math.pi * nominal_frequency
        self.direct = self.quadrature = self.angle = 0.0

    def step(self, x):
        turn = self.omega * self.dt
        self.direct += turn * (1.4 * (x - self.direct) - self.quadrature)
        self.quadrature += turn * self.direct
        error = self.quadrature * math.cos(self.angle) - self.direct * math.sin(self.angle)
        self.omega += 900 * error * self.dt
        phasor = math.hypot(self.direct, self.quadrature) / math.sqrt(2), self.angle
        self.angle = math.remainder(self.angle + turn + 50 * error * self.dt, 2 * math.pi)
        return phasor, self.omega / (2 * math.pi), 900 * error / (2 * math.pi)
'''


class Times(NamedTuple):
    total: float
    first_pass: float | None
    """Seconds until every point had a trial, if the command said so."""
    over_estimator: float
    """The total over the estimator's own CPU time, apart from a factor. The machine's drift cancels in this."""


def submit(source: Path, folder: Path) -> Times:
    shutil.rmtree(folder / "results", ignore_errors=True)
    command, environment = [*COMMAND, "submit", "s.toml", "--workers", "2"], os.environ | {"PYTHONPATH": str(source)}
    began, first_pass = time.perf_counter(), None
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout:
            if line.startswith("Every point has had one trial"):
                first_pass = time.perf_counter() - began
    assert process.returncode == 0
    total, tests = time.perf_counter() - began, campaign.open_results(folder / "results/s.zarr").leaves
    return Times(total, first_pass, total / sum(float((test["cpu_time"] * test["duration"]).sum()) for test in tests))


def unpack_release(commit: str, folder: Path) -> Path:
    """Unpack a release's package into the folder, compile it and today's, and return its PYTHONPATH."""
    released = folder / "released"
    subprocess.run(["git", "archive", "--output", folder / "r.zip", commit, "campaign"], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "r.zip", released)
    for source in (released, ROOT):
        compileall.compile_dir(source / "campaign", quiet=1)
    return released


def main() -> None:
    with tempfile.TemporaryDirectory() as top:
        folder = Path(top)
        released = unpack_release(RELEASE, folder)
        write(folder / "pll.py", PLL)
        for name in sys.argv[1:] or CAMPAIGNS:
            write(folder / "s.toml", 'class = "M"\n' + CAMPAIGNS[name])
            rounds = [(submit(released, folder), submit(ROOT, folder)) for _ in range(ROUNDS)]
            old, new = (min(times) for times in zip(*rounds, strict=True))
            line = f"{name}: {new.total:.1f} s, {old.total / new.total:.2f} times as fast as {RELEASE}"
            if name == "pll":
                line += f"; {new.over_estimator / old.over_estimator:.2f} times the cost for each second in the plug-in"
            print(line + (f"; a whole table after {new.first_pass / new.total:.0%}" if new.first_pass else ""))


if __name__ == "__main__":
    main()

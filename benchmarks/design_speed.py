"""Two whole `design` commands against release 7f90f46, on two cores. It needs a git clone.

Name designs to run only those.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.release import unpack_release
from tests.helpers import COMMAND, ROOT, write

RELEASE = "7f90f46"
THREE_PHASES = "sampling_rate = 6400\nphases = 3\n[acquisition]\nadc_bits = 12\nadc_range = 1.5\n"
REAL_FRONT_END = """
snr_db = 65
anti_alias = {order = 2, cutoff = 1000}
channel_gain = 0.002
channel_phase = 0.001
clock_offset = 1e-6
clock_drift = 0.1
"""
DESIGNS = {
    "tolerances": ('class = "P"\n' + THREE_PHASES + REAL_FRONT_END, "single"),
    "bank": ('class = "M"\n' + THREE_PHASES, "bank"),
}


def cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def design(source: Path, folder: Path, form: str) -> tuple[float, float]:
    """Design with the package in `source`, and return the wall time and the CPU time (s)."""
    shutil.rmtree(folder / "pmu", ignore_errors=True)
    command = [*COMMAND, "design", "s.toml", "--form", form, "--out", "pmu"]
    began, began_cpu = time.perf_counter(), cpu_seconds_of_children()
    subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(source)}, capture_output=True, check=True)
    return time.perf_counter() - began, cpu_seconds_of_children() - began_cpu


def main() -> None:
    with tempfile.TemporaryDirectory() as top:
        folder = Path(top)
        released = unpack_release(RELEASE, folder)
        for name in sys.argv[1:] or DESIGNS:
            spec, form = DESIGNS[name]
            write(folder / "s.toml", spec)
            old_wall, old_cpu = design(released, folder, form)
            wall, cpu = design(ROOT, folder, form)
            print(
                f"{name}: {wall:.0f} s, {old_wall / wall:.2f} times as fast as {RELEASE}; "
                f"{cpu:.0f} CPU s, {old_cpu / cpu:.2f} times",
                flush=True,
            )


if __name__ == "__main__":
    main()

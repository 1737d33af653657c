"""The whole class P verdict of examples/firmware on each core, against the host, and its count against QEMU's.

`make bench-target` runs this. The comparison needs qemu-arm, from Debian's qemu-user.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import chdir, redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np

import campaign
from campaign.plugins.c.compiler import DEFAULT_OPTIONS
from campaign.plugins.c.target.cores import CORES, HOST
from campaign.report.content import Report
from tests.helpers import ROOT
from tests.plugins.target.helpers import counting_estimator

EXAMPLE = ROOT / "examples/firmware"
COMPARED = ("cortex-m0plus", "cortex-m3", "cortex-m4f")
MAIN = """
#include "pmu.h"
static const uint16_t blocks[][PMU_BLOCK][3] = {%s};
void _start(void)
{
    pmu_result_t result;
    pmu_start();
    for (unsigned k = 0; k < sizeof blocks / sizeof *blocks; k++)
        pmu_on_block(blocks[k], &result);
    __asm__ volatile("movs r0, #0; movs r7, #1; svc 0"); /* Linux's exit */
}
"""


def spec_for(target: str) -> dict:
    spec = tomllib.loads((EXAMPLE / "host.toml").read_text())
    build = {"target": target, "measure": ["pmu_on_block"]} | ({} if target == HOST else {"clock": 48e6})
    spec["estimator"][0] |= {"algorithm": f"{EXAMPLE}/wrapper.c:estimate", "build": build}
    return spec


def whole_verdict(target: str) -> tuple[float, str]:
    began = time.perf_counter()
    with redirect_stderr(StringIO()):
        (verdict,) = Report(campaign.submit(spec_for(target), f"{target}.zarr", workers=2)).verdicts
    cost = ", ".join(f"{name} {value:.6g}" for name, value in verdict.cost.columns().items()) if verdict.cost else ""
    return time.perf_counter() - began, f"{verdict.standing or verdict.verdict}  {cost}"


def counted_here(target: str) -> tuple[int, np.ndarray]:
    """Count the instructions for a tone with some noise. Also return its codes, with a row for each frame."""
    spec = campaign.load_spec(spec_for(target))
    bundle, setup, estimator = counting_estimator(spec)
    samples = estimator.samples(setup, range(5))
    turns = 50.7 * np.array(samples) / setup.sampling_rate - np.arange(3)[:, None] / 3
    x = np.sqrt(2) * np.cos(2 * np.pi * turns) + 1e-3 * np.random.default_rng(1).standard_normal(turns.shape)
    estimator.run(setup, range(5), x[None], samples.start)
    return int(bundle.calls.instructions.sum()), (setup.converter.codes(x) + 2**15).T.astype(int)


def counted_by_qemu(target: str, codes: np.ndarray) -> int:
    """Run the same code one instruction at a time, and count the lines of the trace within pmu_on_block's calls."""
    Path("main.c").write_text(MAIN % ", ".join(map(str, codes.ravel())))
    options = [*DEFAULT_OPTIONS, *CORES[target].compiler_options, "-ffunction-sections", "-fdata-sections"]
    sources = ["main.c", f"{EXAMPLE}/pmu.c", f"-I{EXAMPLE}", "-nostartfiles", "-lm"]
    subprocess.run(["arm-none-eabi-gcc", *options, *sources, "-o", "main.elf"], check=True)
    tracing = ["-singlestep", "-d", "exec,nochain", "-D", "trace.txt"]
    # QEMU runs no Cortex-M without a whole board. A Cortex-A15 has all of their instructions.
    subprocess.run(["qemu-arm", "-cpu", "cortex-a15", *tracing, "main.elf"], check=True)
    count, is_inside = 0, False
    with Path("trace.txt").open() as trace:
        for function in (line.split()[-1] for line in trace):
            is_inside = function == "pmu_on_block" or (is_inside and function != "_start")
            count += is_inside
    return count


def main(targets: list[str]) -> None:
    for target in COMPARED if shutil.which("qemu-arm") else ():
        ours, codes = counted_here(target)
        print(f"{target}: {ours:,} instructions, and in QEMU {counted_by_qemu(target, codes):,}", flush=True)
    host = None
    for target in (HOST, *targets):
        seconds, result = whole_verdict(target)
        host = host or seconds
        print(f"{target:14} {seconds:5.0f} s, {seconds / host:4.1f} times the host's  {result}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main(sys.argv[1:] or list(CORES))

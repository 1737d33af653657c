"""Instructions, sizes, load and the time to compute, against assembly whose every instruction is known."""

from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.plugins.c.target.processor import Processor
from campaign.plugins.counting import Calls
from campaign.run.cost import longest_wait
from tests.helpers import cli, submit_here, write
from tests.plugins.target.helpers import HEAD, TONE, fault_of, needs_the_tools, one_trial, spec_for

SPIN = r"""
    __attribute__((naked)) void spin(int turns) {
        __asm__(".syntax unified\n push {r4, lr}\n sub sp, #40\n"
                "1: subs r0, #1\n" INSIDE "bne 1b\n add sp, #40\n pop {r4, pc}");
    }
"""
"""Four instructions and 48 bytes of stack, and in each turn two instructions and those INSIDE."""
SKIPPING = r'"itt eq\n moveq r1, #1\n addeq.w r1, r1, #1000\n"'


def spinning(turns, inside='""'):
    return f"#define INSIDE {inside}\n{SPIN}\n{HEAD} {{ spin({turns}); out[2] = f0 + 1e-9 * x[0]; return 0; }}"


@needs_the_tools
@pytest.mark.parametrize(
    ("target", "inside", "per_turn"),
    [("cortex-m0plus", '""', 2), ("cortex-m3", SKIPPING, 5), ("cortex-m7", r'"vmov.f64 d0, d1\n"', 3)],
)
def test_the_count_is_that_of_the_assembly_and_leaves_out_the_wrapper(target, inside, per_turn):
    calls = one_trial(spec_for(spinning(1000, inside), {"target": target, "measure": "spin"}), counted=True)
    assert calls.instructions.tolist() == [4 + 1000 * per_turn] * 5
    assert (calls.stack, calls.in_double_library.sum(), calls.footprint.variables) == (48, 0, 0)
    assert calls.footprint.flash <= 24


@needs_the_tools
def test_a_static_function_is_not_lost_in_its_wrapper_and_its_table_and_state_are_counted():
    source = f"""
        static const short table[500] = {{1, 2, 3}};
        static int state[100];
        static inline int step(int k) {{ return state[k % 100] += table[k]; }}
        {HEAD} {{ out[2] = step(n) * x[0]; return 0; }}"""
    calls = one_trial(spec_for(source, {"target": "cortex-m3", "measure": ["step"]}), counted=True)
    assert 5 < calls.instructions[0] < 25
    assert (calls.footprint.variables, 1000 < calls.footprint.flash < 1100) == (400, True)
    assert "has no function stop" in fault_of(source, {"target": "cortex-m3", "measure": ["stop"]})


def test_a_report_waits_for_the_backlog_before_its_call():
    """Samples come each 1 ms, and an instruction takes 1 ms. The second report's call begins 2 ms late."""
    instructions = np.array([50, 0.5, 3.5, 0.5, 0.25, 0.5])
    calls = Calls(instructions, 0 * instructions, np.arange(6), np.array([0, 4]), 0, 0, None)
    assert longest_wait(calls, Processor("cortex-m3", 1000, 1), 1000) == pytest.approx(2.25e-3)


@needs_the_tools
def test_the_hardest_signal_sets_the_load_and_the_latency_and_an_overload_fails():
    """The spec has one clean tone. Only the suite's harmonics and steps bend the wave, and then the code spins longer."""
    bend = "x[7] + x[9] - 1.8477590650225735 * x[8]"  # 2 cos(2 pi / 16)
    source = spinning(f"({bend}) * ({bend}) > 4e-4 ? 998 : 10")
    build = {"target": "cortex-m0plus", "measure": "spin", "clock": [1e5, 1e6], "cycles_per_instruction": 2}
    tests = [TONE | {"limits": {"tve": np.inf, "rfe": np.inf, "fe": 1}}, "latency"]
    spec = spec_for(source, build, test=tests, top={"processing_time": 0.001, "search": "off"})
    submit_here(spec, "s.zarr")
    rows = campaign.summarize(campaign.open_results("s.zarr"))
    assert set(rows["instructions"]) == {2000}
    load, latency = (rows[rows["metric"] == metric] for metric in ("load", "latency"))
    assert load["value"].tolist() == load["load"].tolist() == pytest.approx([2, 0.2])
    assert load["verdict"].tolist() == ["fail", "pass"]
    assert latency["value"].iloc[1] == pytest.approx(0.010 + 0.001 + 0.004)

    said = " ".join(cli("report", "s.zarr").stdout.split())
    assert "cannot keep up with the samples. That needs a clock over 0.200 MHz" in said
    assert "cycles are assumed: 2 for each" in said and "arm-none-eabi-gcc" in said
    for name in ("r.csv", "r.json", "r.md", "r.tex"):
        assert cli("report", "s.zarr", "--out", name).exit_code == 0
    assert set(campaign.compare("r.csv", "s.zarr")["change"]) == {"same"}
    assert cli("dashboard", "s.zarr", "--out", "page.html").exit_code == 0
    assert "differ" not in cli("replay", "s.zarr", "--test", "latency").stdout
    assert cli("merge", "s.zarr", "--out", "merged.zarr").exit_code == 0
    assert campaign.summarize(campaign.open_results("merged.zarr")).equals(rows)

    submit_here(spec, "s.zarr")
    assert Path("s.zarr").exists() and campaign.summarize(campaign.open_results("s.zarr")).equals(rows)
    write(Path("own.c"), spinning(98))
    submit_here(spec, "s.zarr", refresh=True)
    assert set(campaign.summarize(campaign.open_results("s.zarr"))["instructions"]) == {200}


@needs_the_tools
def test_double_precision_on_a_single_precision_core_is_named_and_each_phase_is_counted():
    source = f"{HEAD} {{ out[2] = f0 + 1e-9 * x[0] * x[1]; return 0; }}"
    one, three = (one_trial(spec_for(source, {"target": "m4f"}, top={"phases": n}), counted=True) for n in (1, 3))
    assert three.instructions.sum() == pytest.approx(3 * one.instructions.sum(), rel=0.05)
    submit_here(spec_for(source, {"target": "m4f"}), "s.zarr")
    assert "of the instructions are in the library that emulates it" in " ".join(cli("report", "s.zarr").stdout.split())

"""`--workers 0` gives a cluster's results, and runs Python code where a debugger can reach it."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import campaign
from tests.helpers import ROOT, assert_same_results, cli, command, spec_of, write

TONE = {"kind": "frequency", "frequency": 50, "duration": 0.1}
SPEC = """
    class = "P"
    sampling_rate = 800
    trials = 1
    [[estimator]]
    algorithm = "own.py"
    cycles = 1
    [[test]]
    kind = "frequency"
    frequency = 50
    duration = 0.1
"""


def largest_fe(*algorithms, **keys):
    estimators = [{"algorithm": algorithm, "cycles": 1, "label": algorithm} | keys for algorithm in algorithms]
    (results,) = campaign.submit(spec_of(estimators, TONE), "s.zarr", workers=0).leaves
    return [float(results["fe"].sel(estimator=algorithm).max()) for algorithm in algorithms]


@pytest.mark.slow
@pytest.mark.needs("gcc")
def test_the_store_equals_a_clusters():
    write(Path("counts.py"), "seen = []\ndef estimate(x):\n  seen.append(1)\n  return 1, 50 + 1e-6 * len(seen), 0")
    names = ["counts.py", f"{ROOT}/examples/own_estimator/my_pmu.c:estimate"]
    tests = [{"kind": "harmonic", "order": 3, "duration": 0.2}, {"kind": "ramp", "rate": 1, "span": 0.2}]
    own = {"algorithm": names, "cycles": 3, "lead_in": 0.1}
    spec = spec_of([own, "tft"], tests, acquisition={"snr_db": 80}, search="all")
    here, there = (campaign.submit(spec, f"{workers}.zarr", workers=workers) for workers in (0, 2))
    assert_same_results(here, there)
    ours, theirs = (campaign.summarize(tree).drop(columns="cpu_time", errors="ignore") for tree in (here, there))
    assert ours.equals(theirs)


@pytest.mark.slow
def test_a_breakpoint_stops_inside_the_estimator_and_quitting_ends_the_run():
    write(Path("own.py"), "def estimate(x):\n    count = len(x)\n    breakpoint()\n    return 1, 50, 0")
    done = command("submit", write(Path("s.toml"), SPEC), "--workers", 0, input="p 'samples', count\nq\n")
    assert "own.py(" in done.stdout and "('samples', 17)" in done.stdout
    assert done.returncode == 130


def test_the_code_runs_in_the_calling_process():
    write(Path("own.py"), f"import os\ndef estimate(x):\n  return 1, 50 + (os.getpid() == {os.getpid()}), 0")
    assert largest_fe("own.py") == [1]


def test_helper_modules_meet_neither_each_other_nor_the_callers(monkeypatch):
    for folder, error in (("a", 1), ("b", 2), ("caller", 3)):
        write(Path(folder, "helper.py"), f"ERROR = {error}")
        write(Path(folder, "own.py"), "def estimate(x):\n  import helper\n  return 1, 50 + helper.ERROR, 0")
    monkeypatch.syspath_prepend("caller")
    helper = __import__("helper")
    try:
        assert largest_fe("a/own.py", "b/own.py") == [1, 2]
        assert sys.modules["helper"] is helper
    finally:
        del sys.modules["helper"]


def test_the_code_finds_its_files_and_leaves_the_callers_settings_alone():
    write(Path("code/error.txt"), "0.25")
    source = "import sys, numpy\nnumpy.seterr(all='raise')\nsys.path.append('/nowhere')\n"
    write(Path("code/own.py"), source + "def estimate(x):\n  return 1, 50 + numpy.loadtxt('error.txt'), 0")
    before = Path.cwd(), list(sys.path), np.geterr()
    assert largest_fe("code/own.py", files=["error.txt"]) == [0.25]
    assert (Path.cwd(), sys.path, np.geterr()) == before


@pytest.mark.parametrize("statement", ["1 / 0", "raise SystemExit(2)"])
def test_an_error_in_the_code_fails_its_trials_and_names_the_line(statement):
    write(Path("own.py"), f"def estimate(x):\n    {statement}")
    assert cli("submit", write(Path("s.toml"), SPEC), "--workers", 0).exit_code == 3
    assert 'File "own.py", line 2, in estimate' in cli("status", "results/s.zarr").stdout


def test_a_dask_cluster_is_not_started(monkeypatch):
    monkeypatch.setattr("campaign.cluster.executors.connect", pytest.fail)
    assert largest_fe("tft") == [pytest.approx(0, abs=1e-9)]

"""Real workers, one of which cannot do the work, or must not."""

import os
import shutil

import pytest
from distributed import Client

import campaign
from tests.helpers import ROOT, command, needs, write
from tests.processes import Cluster, kill

pytestmark = pytest.mark.slow

SPEC = """
class = "P"
sampling_rate = 800
trials = 30
duration = 0.2
estimator = [{{algorithm = "{}", cycles = 1}}]
test = [{{kind = "magnitude", frequency = 50}}]
"""
HELPER = "GAIN = {}\n"
OWN = """
import numpy as np
from firmware import GAIN

def estimate(x):
    return GAIN * 2**0.5 * np.mean(x[:16] * np.exp(-2j * np.pi * (np.arange(16) - 8) / 16)), 50.0, 0.0
"""
PACKAGE = """
from firmware import GAIN
from campaign.estimators.registry import BUILT_IN

class Mine(BUILT_IN["dft"]):
    pass
"""
C_CODE = """
int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    out[0] = x[0]; out[1] = x[4]; out[2] = nominal_frequency; out[3] = 0;
    return 0;
}
"""


def submit(folder, cluster, algorithm, workers, **environment):
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(workers)
    spec, store = write(folder / "spec.toml", SPEC.format(algorithm)), folder / "store.zarr"
    shutil.rmtree(store, ignore_errors=True)
    return command("submit", spec, "--out", store, "--scheduler", cluster.address, env=os.environ | environment)


def test_a_worker_with_a_stale_package_computes_nothing(tmp_path):
    for name, gain in (("today", 1.02), ("copy", 1.02), ("stale", 1.0)):
        write(tmp_path / name / "firmware.py", HELPER.format(gain))
        write(tmp_path / name / "mine.py", PACKAGE)
        write(tmp_path / name / "mine-1.dist-info/METADATA", "Name: mine\nVersion: 1\n")
        write(tmp_path / name / "mine-1.dist-info/entry_points.txt", "[campaign.estimators]\nmine = mine:Mine\n")
    write(tmp_path / "own.py", OWN)
    today = {"PYTHONPATH": str(tmp_path / "today")}
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.add_worker(PYTHONPATH=str(tmp_path / "stale"))
        done = submit(tmp_path, cluster, "mine", 1, **today)
        assert done.returncode == 3
        assert (
            "no worker has the submitter's copy" in done.stderr and "firmware.py is missing, or differs" in done.stderr
        )
        cluster.add_worker(PYTHONPATH=str(tmp_path / "copy"))
        done = submit(tmp_path, cluster, "own.py:estimate", 2, **today)
        assert done.returncode == 0 and done.stderr.count("is set aside for own.py") == 1, done.stderr
        assert campaign.open_results(tmp_path / "store.zarr")["P/50fps/magnitude"].tve.min() == pytest.approx(2)


@needs("cc")
def test_workers_with_no_compiler_or_another_release_cost_only_themselves(tmp_path):
    write(tmp_path / "own.c", C_CODE)
    write(shutil.copytree(ROOT / "campaign", tmp_path / "other/campaign") / "__init__.py", '__version__ = "0.0.1"')
    write(tmp_path / "absent/campaign/__init__.py", "raise ModuleNotFoundError(\"No module named 'campaign'\")")
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.add_worker(PATH=str(tmp_path))
        cluster.add_worker(PYTHONPATH=str(tmp_path / "other"))
        cluster.add_worker(PYTHONPATH=str(tmp_path / "absent"))
        good = cluster.add_worker()
        done = submit(tmp_path, cluster, "own.c", 4)
        assert (done.returncode, done.stderr.count("is set aside")) == (0, 3), done.stderr
        assert all(words in done.stderr for words in ("compiler", "0.0.1", "No module named"))
        kill(good)
        done = submit(tmp_path, cluster, "own.c", 3)
        assert (done.returncode, "compiler" in done.stderr) == (3, True), done.stderr

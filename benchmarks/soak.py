"""Kill -9 a worker, the scheduler or the submitter at a random moment, resume, and compare. `make soak`.

Each round starts from a finished smaller campaign, so that a kill can also land in the extension. Everything
runs on loopback. Arguments: the number of rounds (100) and a seed.
"""

import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import campaign
from tests.helpers import assert_same_results, run_here, write
from tests.processes import Cluster, kill, start_submit

SPEC = """
class = "P"
sampling_rate = 4000
trials = {}
duration = 2

[acquisition]
snr_db = 70

[[estimator]]
algorithm = {}

[[test]]
kind = "frequency"

[[test]]
kind = "ramp"
"""
VICTIMS = ("worker", "scheduler", "submitter", "submitter in a write")
_WRITES = 90
"""About as many files as the extension and the first results write."""


def assert_nothing_lost(store: Path, earlier: Path) -> None:
    """Straight after the kill the store opens, and still holds all that the smaller campaign stored."""
    now, before = campaign.open_results(store), campaign.open_results(earlier)
    for node in before.leaves:
        kept = now[node.path]["fe"].sel(algorithm="tltft").isel(trial=slice(node.sizes["trial"]))
        np.testing.assert_array_equal(kept, node["fe"])


def main(rounds: int = 100, seed: int = 1) -> None:
    chance, seen = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        spec = write(folder / "spec.toml", SPEC.format(100, ["cs_tfm", "tltft"]))
        store, earlier, undisturbed = (folder / f"{name}.zarr" for name in ("store", "earlier", "undisturbed"))
        run_here(write(folder / "smaller.toml", SPEC.format(10, ["tltft"])), earlier)
        cluster = Cluster(folder / "cluster", workers=2)
        try:
            began = time.monotonic()
            assert start_submit(spec, "--out", undisturbed, "--scheduler", cluster.address).wait(120) == 0
            usual = time.monotonic() - began
            for number in range(rounds):
                victim = VICTIMS[number % len(VICTIMS)]
                shutil.rmtree(store, ignore_errors=True)
                shutil.copytree(earlier, store)
                at_write = chance.randrange(_WRITES) if victim == "submitter in a write" else None
                process = start_submit(spec, "--out", store, "--scheduler", cluster.address, dies_at_write=at_write)
                if at_write is None:
                    time.sleep(chance.uniform(0.2, 0.65) * usual)
                    kill({"worker": cluster.workers[-1], "scheduler": cluster.scheduler, "submitter": process}[victim])
                if victim == "worker":
                    cluster.add_worker()
                log = process.communicate(timeout=120)[1]
                assert "Traceback" not in log, log
                assert victim != "worker" or process.returncode == 0, log
                if victim == "scheduler":
                    cluster.__exit__()
                    cluster = Cluster(folder / "cluster", workers=2)
                assert_nothing_lost(store, earlier)
                resumed = start_submit(spec, "--out", store, "--scheduler", cluster.address)
                assert resumed.wait(120) == 0, resumed.stderr.read()
                assert_same_results(store, undisturbed)
                seen[f"{victim} (exit {process.returncode})"] += 1
                print(f"round {number + 1}: {victim}, exit {process.returncode}", flush=True)
        finally:
            cluster.__exit__()
    print(f"{rounds} rounds, nothing lost: {dict(seen)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

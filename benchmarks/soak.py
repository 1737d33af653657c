"""Kill -9 the submitter, a worker or the scheduler at a random moment, resume, and compare. `make soak`.

Each round starts from a finished campaign, and either extends it or refreshes it; both end with a search.
Then a tenth as many kills fall in a merge, and as many in the search of a slow plug-in, which is cut into tasks.
Everything runs on loopback. Arguments: the number of kills (300) and a seed.
"""

import math
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np

import campaign
from tests.helpers import assert_same_results, files_of, submit_here, write
from tests.processes import Cluster, kill, wait_for

SPEC = """
class = "P"
sampling_rate = 800
search = "all"
duration = 1
trials = {trials}
seed = {seed}

[acquisition]
snr_db = 90

[[estimator]]
algorithm = {algorithms}

[[test]]
kind = "frequency"
frequency = [49, 50, 51]

[[test]]
kind = "ramp"
span = 0.5
"""
EARLIER = SPEC.format(trials=10, seed=1, algorithms=["tft"])
CHANGES = {
    "extension": SPEC.format(trials=100, seed=1, algorithms=["dft", "tft"]),
    "refresh": SPEC.format(trials=100, seed=2, algorithms=["dft", "tft"]),
}
SLOW = """
class = "P"
sampling_rate = 800
search = "all"
duration = 1
trials = 1
estimator = [{algorithm = "slow.py:estimate", cycles = 2}]
test = [{kind = "frequency", frequency = [49, 51]}]
"""
SLOW_CODE = """
import time
import numpy as np

def estimate(x):
    time.sleep(1e-4)
    return 2**0.5 * np.mean(x * np.exp(-2j * np.pi * (np.arange(len(x)) - (len(x) - 1) / 2) / 16)), 50.0, 0.0
"""
VICTIMS = ["submitter", "submitter in a write"] * 6 + ["worker", "worker", "scheduler"]

# Submitters are forked from a process that has done the importing, which would take most of a round.
_FORKED = multiprocessing.get_context("forkserver")
_FORKED.set_forkserver_preload(
    ["campaign.cli.app", "campaign.cli.actions.submit", "campaign.cluster.dispatch", "__main__"]
)


def _submitter(arguments: list[str], log: Path, writes_left: float, writes) -> None:
    """The command, but it kills itself just before it replaces a file, once `writes_left` have gone by."""
    from campaign.cli.app import main

    replace = Path.replace

    def dying(self: Path, target: Path) -> Path:
        if writes.value >= writes_left:
            os.kill(os.getpid(), signal.SIGKILL)
        writes.value += 1
        return replace(self, target)

    Path.replace, sys.argv = dying, ["campaign", *arguments]
    with log.open("w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    main()


class Submission:
    def __init__(self, spec: Path, store: Path, cluster: Cluster, dies_at_write: float = math.inf, merging=()) -> None:
        """With stores for `merging`, it merges them in place of submitting."""
        arguments = ["submit", str(spec), "--out", str(store), "--refresh", "--scheduler", cluster.address]
        arguments = ["merge", *map(str, merging), "--out", str(store)] if merging else arguments
        self._log, self.writes = spec.with_name("log"), _FORKED.Value("i", 0, lock=False)
        self._log.write_text("")
        self.process = _FORKED.Process(target=_submitter, args=(arguments, self._log, dies_at_write, self.writes))
        self.process.start()

    @property
    def log(self) -> str:
        return self._log.read_text()

    @property
    def stage(self) -> str:
        stages = {"Searched": "report", "Searching": "search", "Computing": "grid"}
        return next((stage for word, stage in stages.items() if word in self.log), "preparation")

    def wait(self) -> int:
        self.process.join(180)
        assert self.process.exitcode is not None and "Traceback" not in self.log, self.log
        return self.process.exitcode


def holds(store: Path, earlier: Path) -> bool:
    now = campaign.open_results(store)
    for node in campaign.open_results(earlier).leaves:
        if node.path not in now.groups:
            return False
        kept = now[node.path].to_dataset().sel(algorithm="tft").isel(trial=slice(node.sizes["trial"]))
        if not all(name in kept and np.array_equal(kept[name], node[name]) for name in ("fe", "fe_search")):
            return False
    return True


def assert_nothing_lost(store: Path, earlier: Path, change: str) -> None:
    """The store opens. The earlier results, with their findings, are in it or, for a refresh, beside it."""
    beside = store.parent.glob("store.*.zarr") if change == "refresh" else ()
    assert holds(store, earlier) or any(holds(path, earlier) for path in beside)


def kill_merges(spec: Path, folder: Path, cluster: Cluster, kills: int, chance: random.Random) -> None:
    shares, store = [folder / f"share{k}.zarr" for k in (1, 2, 3)], folder / "merged.zarr"
    for k, share in enumerate(shares, 1):
        submit_here(spec, share, share=(k, 3))
    before, whole = [files_of(share) for share in shares], Submission(spec, store, cluster, merging=shares)
    assert whole.wait() == 0, whole.log
    for number in range(kills):
        shutil.rmtree(store)
        killed = Submission(spec, store, cluster, chance.randrange(whole.writes.value), merging=shares)
        assert killed.wait() == -signal.SIGKILL
        for merging in [shares, ()][number % 2 :]:  # a submit alone also finishes the work
            assert (resumed := Submission(spec, store, cluster, merging=merging)).wait() == 0, resumed.log
        assert_same_results(store, folder / "extension.zarr")
        assert [files_of(share) for share in shares] == before
    print(f"{kills} kills in a merge, nothing lost.", flush=True)


def kill_slow_search(folder: Path, cluster: Cluster, kills: int, chance: random.Random) -> None:
    write(folder / "slow.py", SLOW_CODE)
    spec = write(folder / "slow.toml", SLOW)
    store, whole = folder / "slow.zarr", folder / "slow_whole.zarr"
    assert Submission(spec, whole, cluster).wait() == 0
    for _ in range(kills):
        submission = Submission(spec, store, cluster)
        wait_for(lambda: "Searching" in submission.log)  # noqa: B023
        time.sleep(chance.uniform(0.5, 2))
        submission.process.kill()
        submission.wait()
        if submission.stage == "report":
            assert_same_results(store, whole)
            shutil.rmtree(store)
    assert Submission(spec, store, cluster).wait() == 0
    assert_same_results(store, whole)
    print(f"{kills} kills in a search that is cut into tasks, nothing lost.", flush=True)


def main(kills: int = 300, seed: int = 1) -> None:
    chance, seen = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        earlier, store = folder / "earlier.zarr", folder / "round/store.zarr"
        specs = {change: write(folder / f"{change}.toml", text) for change, text in CHANGES.items()}
        submit_here(write(folder / "earlier.toml", EARLIER), earlier)

        def start(change: str, **options: float) -> Submission:
            shutil.rmtree(store.parent, ignore_errors=True)
            shutil.copytree(earlier, store)
            return Submission(specs[change], store, cluster, **options)

        cluster, writes, seconds = Cluster(folder / "cluster", workers=2), {}, 0.0
        try:
            for change in CHANGES:
                undisturbed, began = start(change), time.monotonic()
                assert undisturbed.wait() == 0, undisturbed.log
                writes[change], seconds = undisturbed.writes.value, time.monotonic() - began
                store.rename(folder / f"{change}.zarr")

            rounds = zip(cycle(CHANGES), cycle(VICTIMS))
            while seen.total() < kills:
                change, victim = next(rounds)
                if victim == "submitter in a write":
                    submission = start(change, dies_at_write=chance.randrange(writes[change]))
                    landed, stage = submission.wait() == -signal.SIGKILL, submission.stage
                else:
                    submission = start(change)
                    time.sleep(chance.uniform(0, seconds))
                    landed, stage = submission.process.is_alive(), submission.stage
                    if victim == "submitter":
                        with suppress(ProcessLookupError):
                            submission.process.kill()
                    elif victim == "worker":
                        kill(cluster.workers[-1])
                        cluster.add_worker()
                    else:
                        kill(cluster.scheduler)
                    assert submission.wait() == 0 or victim != "worker", submission.log
                    seconds *= 1.02 if landed else 0.9  # follows the machine's load
                if victim == "scheduler":
                    cluster.__exit__()
                    cluster = Cluster(folder / "cluster", workers=2)

                assert_nothing_lost(store, earlier, change)
                resumed = Submission(specs[change], store, cluster)
                assert resumed.wait() == 0, resumed.log
                assert_same_results(store, folder / f"{change}.zarr")
                if change == "refresh":
                    assert_nothing_lost(store, earlier, change)
                if landed:
                    seen[victim, change, stage] += 1
                    print(f"kill {seen.total()}: {victim}, in the {stage} of the {change}", flush=True)
            kill_merges(specs["extension"], folder, cluster, max(1, kills // 10), chance)
            kill_slow_search(folder, cluster, max(1, kills // 10), chance)
        finally:
            cluster.__exit__()
    print(f"{kills} kills, nothing lost.")
    for position in range(3):
        print(dict(Counter(kinds[position] for kinds in seen.elements())))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

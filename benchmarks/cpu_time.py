"""Whether each built-in method's `cpu_time` is the same for 1 trial and for 200. `make bench` runs this.

Each figure comes from a submit of its own, with the estimator configured afresh, so that set-up would show. The
machine's speed drifts, so the numbers of trials take turns, and each has the median of its rounds. Exit 1 if the goal
is missed. Name methods to run only those.
"""

import io
import sys
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

import campaign
from benchmarks.speed import FOLDER, STORES
from campaign.estimators.registry import BUILT_IN
from campaign.run import compute

GOAL = 1.5
TRIALS = (1, 10, 200)
ROUNDS = 5


def needed_keys() -> dict[str, dict[str, Any]]:
    """The keys of the methods that have no default for them."""
    taps, bank = Path(FOLDER.name, "taps.txt"), Path(FOLDER.name, "bank.csv")
    window = np.hanning(65) / np.hanning(65).sum()
    np.savetxt(taps, window)
    np.savetxt(bank, np.column_stack([window] * 4), delimiter=",")
    keys: dict[str, dict[str, Any]] = {name: {"length": 207} for name in ("fir_flat_top", "fir_minimax")}
    keys["fir_window"] = {"length": 207, "reference_frequency": 7.75}
    return keys | {"fir_taps": {"file": str(taps)}, "fir_bank": {"file": str(bank)}}


def cpu_time(estimator: dict[str, Any], trials: int) -> float:
    """The summary's figure (us) for one point of the frequency test, where nothing else can warm the estimator."""
    phases = 3 if BUILT_IN[estimator["algorithm"]].needs_three_phases else 1
    spec = {"class": "M", "sampling_rate": 800, "phases": phases, "trials": trials, "search": "off"}
    spec |= {"acquisition": {"snr_db": 80}, "estimator": estimator, "test": {"kind": "frequency", "frequency": 51}}
    compute.configured = compute._Cache().get
    with redirect_stderr(io.StringIO()):
        summary = campaign.summarize(campaign.submit(spec, next(STORES), workers=0))
    return 1e6 * float(summary["cpu_time"].iloc[0])


def main(names: list[str]) -> int:
    print("| estimator | " + " | ".join(f"us with {trials}" for trials in TRIALS) + " | largest / smallest |")
    print("|---|" + "--:|" * (len(TRIALS) + 1))
    keys, ratios = needed_keys(), []
    for name in names:
        estimator = {"algorithm": name} | keys.get(name, {})
        rounds = []
        for _ in range(ROUNDS):
            rounds.append([cpu_time(estimator, trials) for trials in TRIALS])
        times = np.median(rounds, axis=0)
        ratios.append(times.max() / times.min())
        print(f"| {name} | " + " | ".join(f"{time:.2f}" for time in times) + f" | {ratios[-1]:.2f} |")
    print(f"The largest ratio is {max(ratios):.2f}; the goal is at most {GOAL}.")
    return int(max(ratios) > GOAL)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(BUILT_IN)))

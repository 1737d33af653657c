"""What a Butterworth anti-alias filter costs: each kind of test's CPU time with it, over that with the ideal filter."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import campaign
from campaign.run.search.cell import Cell
from campaign.signals.waveforms import Phases
from campaign.standard.registry import KINDS

FILTERS = ("ideal", {"order": 4, "cutoff": 350})
SAMPLING_RATES = (800, 8000)
TRIALS, JITTERED_TRIALS, SHORT_RECORDS = 10, 4, 64
GOAL = 2


def jobs(test: dict[str, Any], sampling_rate: int, anti_alias: object) -> list[Callable[[], object]]:
    """Trials of one point, the same with jitter, and one batch of the search's short records."""
    spec = campaign.load_spec(
        {
            "class": "M",
            "phases": 3 if test["kind"] == "unbalance" else 1,
            "sampling_rate": sampling_rate,
            "acquisition": {"snr_db": 80, "jitter": [0, 1e-7], "anti_alias": anti_alias},
            "estimator": [{"algorithm": "tft"}],
            "test": [test],
        }
    )
    (group,) = spec.groups
    (estimator_spec,) = group.estimators
    rules = group.test.rules
    setup, estimator = estimator_spec.configure_under(rules)
    plain, jittered = (Cell(group.test, {}, spec.conditions, each, setup, estimator) for each in spec.acquisitions)
    point = group.points[len(group.points) // 2]
    count = SHORT_RECORDS if group.test.kind.dwells else SHORT_RECORDS // 8  # the others have long records, or many
    points = [group.points[k * len(group.points) // count] for k in range(count)]
    tones = max(1, len(group.test.scenario(point).runs[0].tones))
    phases = Phases.of(np.random.default_rng(1).uniform(0, 2 * np.pi, (count, 2 + tones)))
    found: list[Callable[[], object]] = [
        partial(plain.trials, point, range(TRIALS)),
        partial(jittered.trials, point, range(JITTERED_TRIALS)),
    ]
    if test["kind"] not in ("trajectory", "latency"):  # they have no axis to search along
        found.append(partial(plain.try_short_records, points, phases))
    return found


def cpu_seconds(job: Callable[[], object]) -> float:
    began = time.process_time()
    job()
    return time.process_time() - began


def ratios(test: dict[str, Any], sampling_rate: int) -> list[float]:
    """The best of seven each, taken in turns."""
    found = []
    for pair in zip(*(jobs(test, sampling_rate, anti_alias) for anti_alias in FILTERS), strict=True):
        ideal, filtered = np.min([[cpu_seconds(job) for job in pair] for _ in range(7)], axis=0)
        found.append(filtered / ideal)
    return found


def write_event(path: Path) -> None:
    """Ten seconds of a swing, with 50 noisy rows a second."""
    t = np.arange(500) / 50
    swing, noise = np.sin(2 * t), np.random.default_rng(1).normal(0, 1e-3, (2, len(t)))
    table = np.column_stack([t, 50 + 0.2 * swing + noise[0], 1 + 0.02 * swing + noise[1]])
    np.savetxt(path, table, delimiter=",", header="time,frequency,magnitude", comments="")


if __name__ == "__main__":
    print(f"Butterworth over ideal, in CPU time; the goal is under {GOAL}.\n")
    print("| test | samples/s | trials | with jitter | search |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        write_event(event := Path(folder, "event.csv"))
        for kind in (kind for kind in KINDS if kind != "custom"):
            test = {"kind": kind} | ({"file": str(event)} if kind == "trajectory" else {})
            for rate in SAMPLING_RATES:
                print(f"| {kind} | {rate} |", *(f"{ratio:.2f} |" for ratio in ratios(test, rate)), flush=True)

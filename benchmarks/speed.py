"""Whole campaigns against two yardsticks measured in the same run. `make bench` runs this.

A campaign's cost is the CPU time of every process (submitter, scheduler, worker and users' code) from the spec
to the written store, on a cluster that is already up. Name sections to run only those: methods, recursive,
sharing, points, workers.
"""

import io
import itertools
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import campaign
from campaign.cluster.connection import ClusterOptions, connect
from campaign.pipeline.submit import estimates_per_record
from tests import plain

FOLDER = tempfile.TemporaryDirectory()
STORES = (Path(FOLDER.name, f"{number}.zarr") for number in itertools.count())


def spec(estimators: Any, trials: int, *, test: str = "frequency", rate: int = 8000) -> dict[str, Any]:
    keys = {"class": "M", "sampling_rate": rate, "trials": trials, "acquisition": {"snr_db": 80}}
    return keys | {"estimator": estimators, "test": {"kind": test}}


def cpu_seconds() -> float:
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return sum(sum(member.cpu_times()[:4]) for member in family)


@contextmanager
def cluster(workers: int) -> Iterator[Any]:
    with connect(ClusterOptions(workers=workers), workers, print) as (client, *_):
        measure(spec({"algorithm": "tltft"}, 4), client)  # imports
        yield client


def measure(source: dict[str, Any], client: Any) -> tuple[float, float]:
    """CPU and wall microseconds per estimate."""
    began, began_cpu = time.perf_counter(), cpu_seconds()
    with redirect_stderr(io.StringIO()):
        tree = campaign.submit(loaded := campaign.load_spec(source), next(STORES), client)
    cpu, wall = cpu_seconds() - began_cpu, time.perf_counter() - began
    assert not campaign.summarize(tree)["missing"].any()
    (size,) = estimates_per_record(loaded).values()
    return 1e6 * cpu / (size * loaded.records), 1e6 * wall / (size * loaded.records)


def least_time(work: Callable[[], object], count: int) -> float:
    """CPU microseconds for each of `count`, as the best of five."""
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return 1e6 * min(times) / count


def floor(rate: int) -> float:
    """NumPy's default generator, drawing one report's noise samples."""
    generator = np.random.default_rng(1)
    return least_time(lambda: [generator.standard_normal(5 * rate) for _ in range(100)], 100 * 250)


def loop(keys: dict[str, Any], test: str) -> float:
    """The plain version at 8 kHz, estimating only: making and scoring its waveform is not counted."""
    keys, t = dict(keys), np.arange(6 * 8000) / 8000
    method = getattr(plain, keys.pop("algorithm"))
    x = np.cos(2 * np.pi * 51.3 * t) + 0.1 * np.cos(2 * np.pi * 22 * t) * (test == "out_of_band")
    x = np.sqrt(2) * x + 1e-4 * np.random.default_rng(1).standard_normal(len(t))
    centres = 7000 + 160 * np.arange(30 if method is plain.iterative_ipdft else 250)
    return least_time(lambda: method(x, centres, 8000, 50, **keys), len(centres))


def methods() -> None:
    cs_tfm_m = {"algorithm": "cs_tfm", "cycles": 5, "interharmonic": True}
    cases = [
        *(({"algorithm": "tltft", "cycles": cycles}, "frequency", 8000, 200) for cycles in (5, 6, 7)),
        ({"algorithm": "cs_tfm"}, "frequency", 8000, 150),
        (cs_tfm_m, "frequency", 8000, 100),
        (cs_tfm_m, "out_of_band", 8000, 100),
        ({"algorithm": "iterative_ipdft"}, "frequency", 8000, 150),
        ({"algorithm": "iterative_ipdft"}, "out_of_band", 8000, 20),
        ({"algorithm": "tft"}, "frequency", 8000, 300),
        ({"algorithm": "ipdft"}, "frequency", 8000, 300),
        ({"algorithm": "fir_flat_top", "length": 207}, "frequency", 800, 800),
        ({"algorithm": "reference_p"}, "frequency", 800, 800),
        ({"algorithm": "reference_m"}, "frequency", 800, 800),
    ]
    print(
        "| estimator | test | samples/s | estimates per CPU s | us each | loop (us) "
        "| loop / ours | floor (us) | ours / floor |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    with cluster(1) as client:
        for keys, test, rate, trials in cases:
            ours = min(measure(spec(keys, trials, test=test, rate=rate), client)[0] for _ in range(2))
            noise = floor(rate)
            looped = loop(keys, test) if keys["algorithm"] in ("tltft", "cs_tfm", "iterative_ipdft") else None
            against = f"{looped:.0f} | {looped / ours:.0f}" if looped else " | "
            if keys["algorithm"] == "cs_tfm":
                cached = loop(keys | {"cached": True}, test)
                against = f"{looped:.0f} ({cached:.0f}) | {looped / ours:.0f} ({cached / ours:.0f})"
            name = campaign.load_spec(spec(keys, 1)).groups[0].estimators[0].label
            print(
                f"| {name} | {test} | {rate} | {1e3 / ours:,.0f} k | {ours:.2f} "
                f"| {against} | {noise:.2f} | {ours / noise:.1f} |"
            )


def recursive() -> None:
    """A PLL gains only where a unit holds many trials, and units grow as a campaign goes on. So it has two lengths."""
    cases = [("kalman", 8000, 200), ("sogi_pll", 800, 2), ("sogi_pll", 800, 200), ("sogi_pll", 8000, 20)]
    print("| estimator | samples/s | trials | us each | loop (us) | loop / ours | ours / floor |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with cluster(1) as client:
        for algorithm, rate, trials in cases:
            ours, _ = measure(spec({"algorithm": algorithm}, trials, rate=rate), client)
            looped = sample_loop(algorithm, rate)
            ratios = f"{looped / ours:.1f} | {ours / floor(rate):.1f}"
            print(f"| {algorithm} | {rate} | {trials} | {ours:.2f} | {looped:.0f} | {ratios} |")


def sample_loop(algorithm: str, rate: int) -> float:
    """The plain version of a recursive method, over a lead-in of 0.6 s and one trial of 5 s."""
    x = np.sqrt(2) * np.cos(2 * np.pi * 51.3 * np.arange(6 * rate) / rate)
    centres = rate // 50 * np.arange(30, 280)
    return least_time(lambda: getattr(plain, algorithm)(x, centres, rate, 50), len(centres))


def sharing() -> None:
    six = [{"algorithm": "tltft", "cycles": cycles} for cycles in (5, 7)] + [
        {"algorithm": n} for n in ("tft", "ipdft", "dft", "reference_m")
    ]
    with cluster(1) as client:
        apart = sum(measure(spec(keys, 100), client)[0] for keys in six)
        together = 6 * measure(spec(six, 100), client)[0]
    print(f"Six estimators in one spec cost {together / apart:.2f} of six campaigns.")


def points() -> None:
    """One trial each of many points, as a search runs them, against as many trials of one point."""
    count = 2000
    sweeps = {"frequency": ("frequency", 45, 55), "out_of_band": ("interferer", 10, 25)}
    cases = [
        ("reference_p", "frequency", 800, 1, math.inf),
        ("reference_p", "frequency", 800, 1, 80),
        ("reference_m", "out_of_band", 800, 1, math.inf),
        ("reference_m", "out_of_band", 800, 3, 80),
        ("tltft", "frequency", 8000, 1, math.inf),
        ("tltft", "out_of_band", 8000, 1, 80),
    ]
    print("| estimator | test | samples/s | phases | SNR (dB) | one point (us) | many points (us) | ratio |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    with cluster(1) as client:
        for algorithm, test, rate, phases, snr_db in cases:
            axis, low, high = sweeps[test]
            sources = []
            for size in (1, count):
                sweep = {"kind": test, "frequency": 50} | {axis: np.linspace(low, high, size).tolist()}
                keys = {"test": sweep, "phases": phases, "acquisition": {"snr_db": snr_db}}
                sources.append(spec({"algorithm": algorithm}, count // size, rate=rate) | keys)
            one, many = np.min([[measure(source, client)[0] for source in sources] for _ in range(2)], axis=0)
            print(
                f"| {algorithm} | {test} | {rate} | {phases} | {snr_db} | {one:.2f} | {many:.2f} | {many / one:.1f} |"
            )


def workers() -> None:
    walls = []
    for count in (1, 2):
        with cluster(count) as client:
            walls.append(measure(spec({"algorithm": "tltft", "cycles": 7}, 400), client)[1])
    print(f"Two workers give {walls[0] / walls[1]:.2f} times one.")


if __name__ == "__main__":
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is limited too)

    with threadpool_limits(1):
        for section in (methods, recursive, sharing, points, workers):
            if section.__name__ in sys.argv or len(sys.argv) == 1:
                section()

"""How long a user waits for the smallest submit, and for a report of the demo. `make bench` runs this.

Each is a whole command, timed in turn with a Python that only imports Dask, xarray and Zarr. The demo is first
run with 3 trials, to save time; name a store to have that one reported.
"""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from campaign.estimators.registry import BUILT_IN

ROOT = Path(__file__).parents[1]
ROUNDS = 3
KEYS = {
    "fir_window": "length = 143\nreference_frequency = 7.75",
    "fir_flat_top": "length = 207",
    "fir_minimax": "length = 197",
    "fir_taps": f"file = '{ROOT / 'examples/taps.csv'}'",
    "fir_bank": f"file = '{ROOT / 'examples/bank.csv'}'",
}
"""The keys that have no default."""
SMALLEST = """
class = "P"
sampling_rate = 800
phases = 3
trials = 1
test.kind = "frequency"

[[estimator]]
algorithm = "{}"
{}
"""


def seconds(*arguments: str | Path) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    compileall.compile_dir(ROOT / "campaign", quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        spec, demo = folder / "smallest.toml", folder / "demo.zarr"
        if len(sys.argv) > 1:
            demo = Path(sys.argv[1])
        else:
            seconds("-m", "campaign", "submit", ROOT / "specs" / "quick.toml", "--trials", "3", "--out", demo)
        imports, submits, reports = [], {name: [] for name in BUILT_IN}, []
        for number in range(ROUNDS):
            for algorithm, times in submits.items():
                imports.append(seconds("-c", "import distributed, xarray, zarr"))
                spec.write_text(SMALLEST.format(algorithm, KEYS.get(algorithm, "")))
                times.append(seconds("-m", "campaign", "submit", spec, "--out", folder / f"{algorithm}{number}.zarr"))
            reports.append(seconds("-m", "campaign", "report", demo))
    # The best of many would be an unfair yardstick for the best of three.
    yardstick = statistics.median(min(imports[k :: len(submits)]) for k in range(len(submits)))
    print(f"Importing distributed, xarray and zarr: {yardstick:.2f} s")
    titled = {f"The smallest submit of {name}": times for name, times in submits.items()}
    for title, times in (titled | {"A report of the demo": reports}).items():
        print(f"{title}: {min(times):.2f} s, {min(times) / yardstick:.2f} times the imports")


if __name__ == "__main__":
    main()

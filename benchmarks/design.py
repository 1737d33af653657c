"""A design for each class and reporting rate, at 80 dB and 16 samples a cycle, beside the reference model.

Arguments, such as "M 50 25 1" for a class, nominal frequency, reporting rate and phases, choose cases.
"""

import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from campaign.standard.rules import REPORTING_RATES
from tests.helpers import COMMAND, write

RATES = [(nominal, rate) for nominal, rates in REPORTING_RATES.items() for rate in rates]
CASES = [f"{name} {nominal} {rate} {phases}" for name, (nominal, rate), phases in product("PM", RATES, (1, 3))]


def main() -> None:
    print("class, Hz, frames/s, phases | taps (reference) | latency in ms (reference) | seconds")
    for case in sys.argv[1:] or CASES:
        name, nominal, rate, phases = case.split()
        keys = f"nominal_frequency = {nominal}\nreporting_rate = {rate}\nsampling_rate = {16 * int(nominal)}"
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, "s.toml"), f'class = "{name}"\n{keys}\nphases = {phases}\nacquisition.snr_db = 80')
            began, arguments = time.monotonic(), [*COMMAND, "design", "s.toml", "--out", "pmu"]
            done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
        rows = [line.split() for line in done.stdout.splitlines() if line.startswith(("taps", "latency"))]
        reason = " ".join(done.stderr.partition("Error: ")[2].splitlines())
        outcome = " | ".join(f"{row[-2]} ({row[-1]})" for row in rows) or reason
        print(f"{case} | {outcome} | {time.monotonic() - began:.0f}", flush=True)


if __name__ == "__main__":
    main()

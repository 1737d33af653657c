"""`campaign design --integer` on a Cortex-M0+ at 48 MHz, for each class, number of phases, grid and converter.

Arguments, such as "M 3 50 6400 16" for a class, phases, nominal frequency, sampling rate and bits, choose cases.
"""

import re
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from tests.helpers import COMMAND, write

CONVERTERS = ("50 3200 12", "50 6400 16", "60 3200 16", "60 7680 12")
CASES = [f"{name} {phases} {converter}" for name, phases, converter in product("PM", (1, 3), CONVERTERS)]
OPTIONS = ("--integer", "--target", "cortex-m0plus", "--clock", "48e6")
COLUMNS = {
    "Taps": r"^taps +(\d+)",
    "Bits of weights": r"weights of (\d+) bits",
    "Bits of sums": r"sums of (\d+)",
    "Instructions": r"instructions +([\d,]+)",
    "Load": r"load +([\d.]+)",
    "Flash": r"flash +([\d,]+)",
    "RAM": r"RAM +([\d,]+)",
    "Tightest": r"^tightest test.*? at ([\d.]+) times",
}


def row_of(case: str) -> list[str]:
    name, phases, nominal, rate, bits = case.split()
    keys = f'class = "{name}"\nphases = {phases}\nnominal_frequency = {nominal}\nsampling_rate = {rate}\n'
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "s.toml"), f"{keys}acquisition.adc_bits = {bits}")
        arguments = [*COMMAND, "design", "s.toml", "--out", "pmu", *OPTIONS]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        return [" ".join(done.stderr.partition("Error: ")[2].splitlines())]
    return [re.findall(pattern, done.stdout, re.MULTILINE)[0] for pattern in COLUMNS.values()]


def main() -> None:
    print(" | ".join(["Class, phases, Hz, samples/s, bits", *COLUMNS, "Seconds"]))
    for case in sys.argv[1:] or CASES:
        began = time.monotonic()
        print(" | ".join([case.replace(" ", ", "), *row_of(case), f"{time.monotonic() - began:.0f}"]), flush=True)


if __name__ == "__main__":
    main()

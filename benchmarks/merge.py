"""The memory that merging ten million records takes. The shares hold random numbers."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import campaign
from campaign.store.array import write_chunk
from campaign.store.change.prepare import prepared
from campaign.store.inventory import Inventory
from campaign.store.reader import Store
from tests.helpers import COMMAND, spec_of

SHARES = 4


def main() -> None:
    test = {"kind": "frequency", "frequency": np.linspace(48, 52, 100).tolist()}
    spec, random = campaign.load_spec(spec_of("dft", test, trials=100_000)), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        shares, merged = [Path(name, f"{k}.zarr") for k in range(SHARES)], Path(name, "merged.zarr")
        for k, share in enumerate(shares):
            with prepared(share, spec, refresh=False, say=print) as (store, _):
                for variable, array in store.arrays("P/50fps/frequency").items():
                    for chunk in array.layout.all_chunks[k::SHARES]:
                        shape = [part.stop - part.start for part in array.layout.region(chunk)]
                        write_chunk(array, chunk, np.ones(shape) if variable == "status" else random.random(shape))
        began = time.monotonic()
        process = subprocess.Popen([*COMMAND, "merge", *shares, "--out", merged])
        peak, seconds = os.wait4(process.pid, 0)[2].ru_maxrss / 1000, time.monotonic() - began
        print(f"Merged {Inventory(Store(merged)).done:,} records in {seconds:.0f} s and {peak:.0f} MB.")


if __name__ == "__main__":
    main()

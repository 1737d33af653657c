"""Memory and CPU time to score a log of a million reports: `python -m benchmarks.large_log`, on Linux.

The log answers a joined export of 5 s tones with their true values. Only the export's description is written, since
scoring reads no waveform. The command runs in a process of its own, once on a dated CSV file and once on frames.
"""

import cmath
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from campaign.device.description import DESCRIPTION, describe
from campaign.device.matching import truth_at
from campaign.device.records import Export, ExportLayout
from campaign.spec.load import load_waveforms
from tests.frames import SECOND, Pmu, Values, configuration, data

RATE = 50
TONES = {"kind": "frequency", "frequency": [48 + k / 10 for k in range(40)]}
SPEC = {"class": "P", "sampling_rate": 800, "trials": 100, "test": [TONES]}


def reports(export: Export) -> Iterator[tuple[int, int, complex, float]]:
    """Each scored report's second, microsecond, phasor and frequency."""
    for record in export.records():
        times = np.array(record.reports) / RATE
        phasors = truth_at(record, export.spec.conditions, times).phasor
        assert phasors is not None and record.offset is not None
        for k, phasor in zip(record.reports, phasors[0].tolist(), strict=True):
            yield SECOND + record.offset + k // RATE, k % RATE * 10**6 // RATE, phasor, record.point["frequency"]


def write(export: Export, folder: Path) -> None:
    (folder / DESCRIPTION).write_text(describe(export))
    pmus = [Pmu()]
    with (folder / "log.csv").open("w") as text, (folder / "frames.bin").open("wb") as frames:
        text.write("time,magnitude,angle,frequency,rocof\n")
        frames.write(configuration(pmus))
        for second, microsecond, phasor, frequency in reports(export):
            time = f"{datetime.fromtimestamp(second, UTC):%Y-%m-%d %H:%M:%S}.{microsecond // 1000:03d}"
            text.write(f"{time},{abs(phasor):.7f},{cmath.phase(phasor):.7f},{frequency:.5f},0\n")
            frames.write(data(pmus, second, microsecond, [Values([phasor], frequency)]))


def main() -> None:
    export = Export(load_waveforms(SPEC), ExportLayout(joined=True))
    print(f"{sum(len(record.reports) for record in export.records()):,} reports")
    with tempfile.TemporaryDirectory() as folder:
        write(export, Path(folder))
        for log in ("log.csv", "frames.bin"):
            options = ["--out", f"{folder}/{log}.zarr", "--start", str(SECOND), "--require-pass"]
            command = [sys.executable, "-m", "campaign", "score", folder, f"{folder}/{log}", *options]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            seconds, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
            print(f"{log}: {'FAILED' if status else 'pass'}, {seconds:.0f} CPU seconds, a peak of {peak:.0f} MB")


if __name__ == "__main__":
    main()

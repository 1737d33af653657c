"""Memory and CPU time to read a million reports: `python -m benchmarks.large_capture`, on Linux.

Each report has a TCP segment of its own, and an early one is lost, so that the reader waits for it as long as it can.
"""

import resource
import tempfile
import time
from pathlib import Path

from campaign.device.formats.captures.reading import read_capture
from tests.frames import SECOND, Pmu, Values, configuration, data, pcap, tcp_packets

BATCH, BATCHES = 1000, 1000


def write(path: Path) -> None:
    pmus = [Pmu(names=("V1", "VA", "VB", "VC"))]
    frames = [data(pmus, SECOND + k // 50, k % 50 * 20_000, [Values([230j] * 4)]) for k in range(BATCH)]
    first = configuration(pmus)
    with path.open("wb") as file:
        file.write(pcap(tcp_packets([first], start=0)))
        for batch in range(BATCHES):
            start = len(first) + (1 + batch * BATCH) * len(frames[0])
            file.write(pcap(tcp_packets(frames, start=start)).removeprefix(pcap([])))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.pcap")
        write(path)
        start = time.process_time()
        log = read_capture(path, "V1")
        print(f"{len(log.valid):,} reports from {path.stat().st_size / 1e6:.0f} MB; losses: {dict(log.losses)}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"{time.process_time() - start:.1f} CPU seconds; the process peaked at {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()

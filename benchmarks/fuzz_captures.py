"""Damaged captures must give a clear error, or only reports that were sent, in little time and memory.

`python -m benchmarks.fuzz_captures [SECONDS] [FIRST_SEED]` stops at the first seed that breaks this, and names it.
"""

import faulthandler
import random
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from pathlib import Path

from campaign.device.formats.captures.reading import is_capture, read_capture
from campaign.errors import InputError
from tests.frames import SECOND, Pmu, Values, any_capture, configuration, damaged, data, frame

REPORTS = 20
MOST_BYTES = 4 * 2**20
MOST_SECONDS = 10


def attempt(path: Path, seed: int) -> str:
    rng = random.Random(seed)
    formats = [rng.random() < 0.5 for _ in range(4)]
    pmus = [Pmu(f"S{k}", ("V",), *formats, analogs=k, digitals=k % 2) for k in range(rng.randint(1, 3))]
    frames = [data(pmus, SECOND + k, 0, [Values([complex(k)])] * len(pmus)) for k in range(REPORTS)]
    frames.insert(rng.choice([0, 0, 5]), configuration(pmus, cfg=rng.randint(1, 3)))
    signed_again = rng.random() < 0.3  # damage under a right checksum reaches the code behind that check
    if signed_again:
        frames = [frame(f[1] >> 4, damaged(f[14:-2], rng)) if rng.random() < 0.4 else f for f in frames]
    content = any_capture(frames, rng)
    path.write_bytes(content if signed_again else damaged(content, rng))
    is_capture(path)
    try:
        log = read_capture(path, "1")
    except InputError as error:
        assert str(error).startswith(str(path))
        return "a clear error"
    if signed_again:
        return "read, with right checksums on damaged frames"
    sent = log.nanoseconds // 10**9 - SECOND
    assert abs(log.magnitude - sent).max() < 1e-4 and set(sent) <= set(range(REPORTS))
    if log.losses:
        return "a counted loss"
    return "all reports" if len(set(sent)) == REPORTS else "whole packets gone, which only the time tags show"


def main(seconds: int = 60, seed: int = 0) -> None:
    outcomes: Counter[str] = Counter()
    end = time.monotonic() + seconds
    tracemalloc.start()
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)
            try:
                outcomes[attempt(Path(folder, "capture"), seed)] += 1
                assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
            except Exception as error:
                error.add_note(f"The seed is {seed}.")
                raise
            seed += 1
    faulthandler.cancel_dump_traceback_later()
    for outcome, count in outcomes.most_common():
        print(f"{count:7}  {outcome}")
    print(f"{outcomes.total():7}  files, in at most {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Writing COMTRADE files: IEEE C37.111-1999, with binary data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from campaign.quantities import Floats

MAX_COUNT = 32767
"""Either way, since -32768 marks a missing sample."""
MAX_SAMPLES = 2**32 - 2

_MAX_STAMP = 2**31 - 1  # some readers take a stamp as signed
_TRIGGER = datetime(2000, 1, 1, 12)


@dataclass(frozen=True)
class Recording:
    """What the .cfg file says."""

    name: str
    channels: Sequence[str]
    unit: str
    step: float
    """The value of one count."""
    nominal_frequency: float
    sampling_rate: float
    samples: int
    start: float
    """Seconds from the trigger, which falls on a whole second, to the first sample."""

    @property
    def time_multiplier(self) -> float:
        """The microseconds that a stamp counts: one, or a sampling period where microseconds would wrap."""
        period = 1e6 / self.sampling_rate
        return 1.0 if self.samples * period <= _MAX_STAMP else period


def row_type(channels: int) -> np.dtype[np.void]:
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("counts", "<i2", (channels,))])


def write_comtrade(path: Path, recording: Recording, blocks: Iterable[Floats]) -> None:
    """`path` is the .cfg file, and the .dat goes beside it. A block has the shape (channels, samples)."""
    stamps_per_sample = 1e6 / recording.sampling_rate / recording.time_multiplier
    written = 0
    with path.with_suffix(".dat").open("wb") as file:
        for block in blocks:
            counts = np.rint(block.T / recording.step)
            if np.abs(counts).max() > MAX_COUNT:
                raise ValueError(f"a step of {recording.step:g} is too fine for these samples")
            n = np.arange(written, written + len(counts))
            rows = np.empty(len(n), row_type(len(block)))
            rows["number"], rows["stamp"], rows["counts"] = n + 1, np.rint(n * stamps_per_sample), counts
            file.write(rows.tobytes())
            written += len(n)
    path.write_text("\n".join(_configuration(recording)) + "\n", encoding="ascii", newline="\r\n")


def _configuration(recording: Recording) -> list[str]:
    count = len(recording.channels)
    channels = [
        f"{k + 1},{name},{'ABC'[k]},,{recording.unit},{recording.step!r},0,0,{-MAX_COUNT},{MAX_COUNT},1,1,S"
        for k, name in enumerate(recording.channels)
    ]
    times = (_TRIGGER + timedelta(seconds=recording.start), _TRIGGER)
    return [
        f"pmu-campaign,{recording.name},1999",
        f"{count},{count}A,0D",
        *channels,
        f"{recording.nominal_frequency:g}",
        "1",
        f"{recording.sampling_rate:.17g},{recording.samples}",
        *(f"{time:%d/%m/%Y,%H:%M:%S.%f}" for time in times),
        "BINARY",
        f"{recording.time_multiplier:.17g}",
    ]

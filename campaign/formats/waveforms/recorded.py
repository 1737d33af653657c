"""A recorded waveform, whatever its file's format."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from campaign.errors import InputError
from campaign.quantities import Floats

MAX_FILE_BYTES = 1_000_000_000
FEWEST_SAMPLES = 16
_MOST_LISTED = 40


class Channel(NamedTuple):
    """One channel of a recording, such as a phase's voltage, with all its samples."""

    name: str
    """Its name in the file, or else its number from 1."""
    values: Floats
    """The samples in `unit`, with NaN for one that is missing."""
    unit: str = ""
    remark: str = ""
    """What a user who chooses this channel should be told about it."""


class Span(NamedTuple):
    """Some consecutive rows of a recording that are evenly spaced in time."""

    rows: slice
    start: float
    """The first one's time (s)."""
    sampling_rate: float


class Stretch(NamedTuple):
    """An unbroken part of a recording: evenly spaced samples of the chosen channels, with none missing."""

    x: Floats
    """The samples, in the shape (channels, samples)."""
    start: float
    """The first one's time (s)."""
    sampling_rate: float

    @property
    def end(self) -> float:
        """The last sample's time (s)."""
        return self.start + (len(self.x[0]) - 1) / self.sampling_rate

    @property
    def times(self) -> Floats:
        return self.start + np.arange(self.x.shape[1]) / self.sampling_rate


@dataclass(frozen=True)
class RecordedWaveform:
    """A recording as read from a file: its channels, the timing of their samples, and notes for the user."""

    path: Path
    channels: Sequence[Channel]
    spans: Sequence[Span]
    """In order of time. A gap or a change of rate lies between one and the next."""
    notes: Sequence[str]
    """Sentences that say how the file was read."""

    @property
    def channel_list(self) -> str:
        """The channels' numbers and names, for a message."""
        numbered = [f"{k} {channel.name!r:.50}" for k, channel in enumerate(self.channels, 1)]
        return ", ".join(numbered[:_MOST_LISTED])

    def channel(self, name: str) -> Channel:
        """Find a channel by its name, with or without the unit or the capitals, or else by its number from 1."""
        matches = [channel for channel in self.channels if channel.name == name]
        if not matches:
            for channel in self.channels:
                if name.casefold() in (channel.name.casefold(), f"{channel.name} ({channel.unit})".casefold()):
                    matches.append(channel)
        if not matches and name.isdecimal() and 1 <= int(name) <= len(self.channels):
            return self.channels[int(name) - 1]
        if len(matches) == 1:
            return matches[0]
        problem = "several channels of this name, so give a number" if matches else "no such channel"
        raise InputError(f"--channel {name}: {self.path} has {problem}. Its channels are {self.channel_list}")

    def stretches(self, channels: Sequence[Channel]) -> list[Stretch]:
        """Split the given channels into evenly sampled parts, at each gap in time, change of rate or missing sample."""
        stretches = []
        for span in self.spans:
            x = np.array([channel.values[span.rows] for channel in channels])
            is_present = np.isfinite(x).all(axis=0)
            edges = np.flatnonzero(np.diff(is_present, prepend=False, append=False))
            for first, stop in edges.reshape(-1, 2).tolist():
                start = span.start + first / span.sampling_rate
                stretches.append(Stretch(x[:, first:stop], start, span.sampling_rate))
        return stretches

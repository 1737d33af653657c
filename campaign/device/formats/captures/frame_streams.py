"""The streams of data frames in a capture: their configurations, and the phasors that a user can choose from."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable
from ipaddress import ip_address
from typing import NamedTuple

from campaign.device.formats.captures.frame_layout import FrameLayout, PhasorName, read_layout
from campaign.device.formats.captures.frames import (
    CFG_1,
    CFG_2,
    CFG_3,
    DATA,
    HEAD_SIZE,
    TAIL_SIZE,
    frame_type,
    stream_id,
)
from campaign.device.formats.captures.network import Flow
from campaign.device.formats.captures.traffic import FILTER_ADVICE, Arrival
from campaign.errors import InputError

MAX_CONFIGURATIONS = 1_000
MAX_CONFIGURATION_BYTES = 2 * 2**20
MAX_STREAMS = 10_000
MAX_PHASORS = 200_000
MAX_LISTED = 100

FramePosition = tuple[int, int]
"""When a frame came: its packet's number, then its own."""


class Stream(NamedTuple):
    """One stream of IEEE C37.118.2 frames: those with one ID code, in one direction of one connection."""

    flow: Flow
    id: int


class Channel(NamedTuple):
    """A phasor that a user can choose from a capture: one PMU's, between two hosts, over any number of connections."""

    sender: bytes
    receiver: bytes
    id: int
    phasor: PhasorName

    @property
    def name(self) -> str:
        return f"{self.phasor.station}:{self.phasor.name}"

    @property
    def origin(self) -> str:
        """The stream's ID code and its two hosts, as text for a message."""
        hosts = f" from {ip_address(self.sender)} to {ip_address(self.receiver)}" if self.sender else ""
        return f"ID {self.id}{hosts}"


class LayoutHistory:
    """The frame layouts that one stream's configuration frames announced, and where in the capture each one came."""

    def __init__(self) -> None:
        """Start an empty history of the layouts of one stream's data frames."""
        self.changes: list[tuple[FramePosition, FrameLayout]] = []
        """Each change of layout, with the position in the capture of the configuration frame that announced it."""
        self.layouts: dict[FrameLayout, None] = {}
        """The distinct layouts, as a set that keeps its order."""

    def add(self, place: FramePosition, layout: FrameLayout) -> None:
        """Record that a configuration frame with this layout came at `place`. A mere repetition is not kept."""
        if not self.changes or self.changes[-1][1] is not layout or place < self.changes[-1][0]:
            self.changes.append((place, layout))
        self.layouts[layout] = None

    def layout(self, place: FramePosition, frame_size: int) -> FrameLayout | None:
        """Return the layout for a data frame of `frame_size` bytes at `place` in the capture, or None if none fits.

        The last configuration before the frame is tried first, and then the next one after it.
        """
        following = bisect(self.changes, (place,))
        for _, layout in self.changes[max(following - 1, 0) : following + 1]:
            if layout.frame_size == frame_size:
                return layout
        return None


class StreamIndex:
    """The streams of a capture, with their counts of data frames and their configurations.

    It is built in a first pass over the frames, so that data can be read whose configuration comes later.
    """

    def __init__(self, arrivals: Iterable[Arrival]) -> None:
        """Go through all the frames of a capture, counting each stream's data frames and parsing its configurations.

        Raises InputError if there are too many streams or configurations to hold in memory.
        """
        self.data_frames: Counter[Stream] = Counter()
        self.unreadable_configurations: Counter[Stream] = Counter()
        self._layouts: dict[tuple[int, bytes], FrameLayout | None] = {}
        """Each distinct configuration frame's layout, by the frame's type and body. None if it cannot be read."""
        self._configuration_bytes = 0
        self._current: defaultdict[Stream, LayoutHistory] = defaultdict(LayoutHistory)
        """The layouts from CFG-2 and CFG-3 frames, which say what a device is sending."""
        self._capabilities: defaultdict[Stream, LayoutHistory] = defaultdict(LayoutHistory)
        """The layouts from CFG-1 frames, which say only what a device could send."""
        configured: set[Stream] = set()
        for number, (frame, flow, packet) in enumerate(arrivals):
            stream, kind = Stream(flow, stream_id(frame)), frame_type(frame)
            if kind == DATA:
                self.data_frames[stream] += 1
            elif kind in (CFG_1, CFG_2, CFG_3):
                self._add_configuration(stream, (packet, number), kind, frame[HEAD_SIZE:-TAIL_SIZE])
                configured.add(stream)
            if max(len(self.data_frames), len(configured)) > MAX_STREAMS:
                raise InputError(f"it has more than {MAX_STREAMS:,} streams; {FILTER_ADVICE}")
        for history in (*self._current.values(), *self._capabilities.values()):
            history.changes.sort(key=lambda change: change[0])

    def _add_configuration(self, stream: Stream, place: FramePosition, kind: int, body: bytes) -> None:
        """Parse a configuration frame's `body`, and record its layout for the stream and for the host that sent it.

        `kind` is the frame's type, such as CFG_2, and `place` its position in the capture. A repeated frame is parsed
        only once.
        """
        if (kind, body) not in self._layouts:
            self._configuration_bytes += len(body)
            self._layouts[kind, body] = read_layout(kind, body)
        histories = self._capabilities if kind == CFG_1 else self._current
        if layout := self._layouts[kind, body]:
            histories[stream].add(place, layout)
            if stream.flow.sender:
                histories[_from_same_host(stream)].add(place, layout)
        else:
            self.unreadable_configurations[stream] += 1
        if self._configuration_bytes > MAX_CONFIGURATION_BYTES or len(self._layouts) > MAX_CONFIGURATIONS:
            raise InputError(f"it has too many different configurations; {FILTER_ADVICE}")

    def history(self, stream: Stream) -> LayoutHistory:
        """Return the configurations by which to read a stream's data frames.

        They are the stream's own, or else those that its host sent over another connection. CFG-1 frames, which only
        state capabilities, are the last resort.
        """
        for histories in (self._current, self._capabilities):
            for source in (stream, _from_same_host(stream)):
                if source in histories:
                    return histories[source]
        return LayoutHistory()

    def channels(self) -> list[Channel]:
        """List the distinct phasors of every stream that has data frames."""
        sources = dict.fromkeys(
            (stream.flow.sender, stream.flow.receiver, stream.id, self.history(stream)) for stream in self.data_frames
        )
        channels: list[Channel] = []
        for sender, receiver, code, history in sources:
            for layout in history.layouts:
                channels += (Channel(sender, receiver, code, name) for name in layout.phasors)
                if len(channels) > MAX_PHASORS:
                    raise InputError(f"its configurations have more than {MAX_PHASORS:,} phasors; {FILTER_ADVICE}")
        return list(dict.fromkeys(channels))


def _from_same_host(stream: Stream) -> Stream:
    """Return a key that is shared by all streams with this one's sender and ID code, whatever their connection."""
    return Stream(Flow(stream.flow.sender), stream.id)


def choose_channel(channels: list[Channel], wanted: str | None) -> Channel:
    """Pick a phasor by NAME, STATION:NAME or number from 1. Case matters only where it tells two names apart."""
    matches = channels if wanted is None else _matching(channels, wanted.strip())
    if len(matches) == 1:
        return matches[0]
    if wanted is None:
        problem = f"it has {len(channels)} phasors"
    elif matches:
        problem = f"{len(matches)} phasors are named {wanted!r}"
    else:
        problem = f"it has no phasor {wanted!r}"
    shown = set(matches or channels)
    lines = [
        f"  {number}  {channel.name}  ({channel.origin})"
        for number, channel in enumerate(channels, 1)
        if channel in shown
    ]
    if len(lines) > MAX_LISTED:
        lines[MAX_LISTED:] = [f"  and {len(lines) - MAX_LISTED} more"]
    raise InputError("\n".join([f"{problem}; choose a channel by NAME, STATION:NAME or number:", *lines]))


def _matching(channels: list[Channel], wanted: str) -> list[Channel]:
    """Return the channels that a user's text may mean: by exact name, by number from 1, or by name in any case."""
    exact = [channel for channel in channels if wanted in (channel.phasor.name, channel.name)]
    loose = [
        channel
        for channel in channels
        if wanted.casefold() in (channel.phasor.name.casefold(), channel.name.casefold())
    ]
    numbered = [channel for number, channel in enumerate(channels, 1) if wanted == str(number)]
    if len(exact) == 1:
        return exact
    return numbered or exact or loose

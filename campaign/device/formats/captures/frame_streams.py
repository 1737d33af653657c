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
    """The frames with one ID code in one flow."""

    flow: Flow
    id: int


class Channel(NamedTuple):
    """One phasor, from one host to another, over however many connections."""

    sender: bytes
    receiver: bytes
    id: int
    phasor: PhasorName

    @property
    def name(self) -> str:
        return f"{self.phasor.station}:{self.phasor.name}"

    @property
    def origin(self) -> str:
        hosts = f" from {ip_address(self.sender)} to {ip_address(self.receiver)}" if self.sender else ""
        return f"ID {self.id}{hosts}"


class LayoutHistory:
    """The configurations that were sent, and when."""

    def __init__(self) -> None:
        self.changes: list[tuple[FramePosition, FrameLayout]] = []
        self.layouts: dict[FrameLayout, None] = {}

    def add(self, place: FramePosition, layout: FrameLayout) -> None:
        if not self.changes or self.changes[-1][1] is not layout or place < self.changes[-1][0]:
            self.changes.append((place, layout))
        self.layouts[layout] = None

    def layout(self, place: FramePosition, frame_size: int) -> FrameLayout | None:
        """Return the last configuration before a data frame or, if that does not fit it, the next."""
        following = bisect(self.changes, (place,))
        for _, layout in self.changes[max(following - 1, 0) : following + 1]:
            if layout.frame_size == frame_size:
                return layout
        return None


class StreamIndex:
    """What a first pass over the frames finds, so that data can be read whose configuration comes later."""

    def __init__(self, arrivals: Iterable[Arrival]) -> None:
        self.data_frames: Counter[Stream] = Counter()
        self.unreadable_configurations: Counter[Stream] = Counter()
        self._layouts: dict[tuple[int, bytes], FrameLayout | None] = {}
        self._configuration_bytes = 0
        self._current: defaultdict[Stream, LayoutHistory] = defaultdict(LayoutHistory)
        self._capabilities: defaultdict[Stream, LayoutHistory] = defaultdict(LayoutHistory)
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
        """A stream's own configurations, or else those that its host sent another way. CFG-1 is the last resort."""
        for histories in (self._current, self._capabilities):
            for source in (stream, _from_same_host(stream)):
                if source in histories:
                    return histories[source]
        return LayoutHistory()

    def channels(self) -> list[Channel]:
        """The phasors of every stream that has data."""
        found: list[Channel] = []
        sources = ((s.flow.sender, s.flow.receiver, s.id, self.history(s)) for s in self.data_frames)
        for sender, receiver, code, history in dict.fromkeys(sources):
            for layout in history.layouts:
                found += (Channel(sender, receiver, code, name) for name in layout.phasors)
                if len(found) > MAX_PHASORS:
                    raise InputError(f"its configurations have more than {MAX_PHASORS:,} phasors; {FILTER_ADVICE}")
        return list(dict.fromkeys(found))


def _from_same_host(stream: Stream) -> Stream:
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
    lines = [f"  {k}  {each.name}  ({each.origin})" for k, each in enumerate(channels, 1) if each in shown]
    if len(lines) > MAX_LISTED:
        lines[MAX_LISTED:] = [f"  and {len(lines) - MAX_LISTED} more"]
    raise InputError("\n".join([f"{problem}; choose a channel by NAME, STATION:NAME or number:", *lines]))


def _matching(channels: list[Channel], wanted: str) -> list[Channel]:
    exact = [each for each in channels if wanted in (each.phasor.name, each.name)]
    loose = [each for each in channels if wanted.casefold() in (each.phasor.name.casefold(), each.name.casefold())]
    numbered = [each for k, each in enumerate(channels, 1) if wanted == str(k)]
    if len(exact) == 1:
        return exact
    return numbered or exact or loose

"""A device's reports from IEEE C37.118.2 frames: bare, or in a pcap or pcapng capture."""

from collections import Counter
from pathlib import Path
from typing import BinaryIO

from campaign.device.formats.captures.frame_streams import Channel, Stream, StreamIndex, choose_channel
from campaign.device.formats.captures.frame_values import ReportCollector
from campaign.device.formats.captures.frames import DATA, SYNC, FrameFinder, frame_type, has_version_3, stream_id
from campaign.device.formats.captures.packets import holds_packets
from campaign.device.formats.captures.traffic import Traffic
from campaign.device.formats.report_log import ReportLog
from campaign.errors import InputError

NO_CONFIGURATION = "data frames that fit no configuration"
WITHOUT_PHASOR = "data frames without the phasor"
BAD_CONFIGURATION = "configuration frames that cannot be read"

_START_BYTES = 2**18


def is_capture(path: str | Path) -> bool:
    """Tell whether a file is a packet capture (pcap or pcapng), or a raw stream of IEEE C37.118.2 frames.

    A raw stream may begin in the middle of a frame.
    """
    try:
        with Path(path).open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError:
        return False
    if holds_packets(start) or SYNC.match(start) or has_version_3(start):
        return True
    return len(FrameFinder().feed(start, last=True)) > 1  # one checksum can be right by chance


def read_capture(path: str | Path, channel: str | None = None) -> ReportLog:
    """Read one phasor's reports from a packet capture or a raw stream of IEEE C37.118.2 frames.

    `channel` is the phasor's NAME, STATION:NAME or number, and is needed where there are several.
    """
    try:
        with Path(path).open("rb") as file:
            traffic = Traffic(file)
            streams = StreamIndex(traffic)
            channels = streams.channels()
            if not channels:
                raise InputError(_why_no_phasors(file, traffic, streams))
            return _read_channel(file, streams, choose_channel(channels, channel))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_channel(file: BinaryIO, streams: StreamIndex, channel: Channel) -> ReportLog:
    """Read the chosen phasor's reports in a second pass over a capture, and count the frames that cannot be used."""
    histories = {stream: streams.history(stream) for stream in _carriers(streams, channel)}
    traffic = Traffic(file)
    reports = ReportCollector()
    losses: Counter[str] = Counter()
    for number, (frame, flow, packet) in enumerate(traffic):
        history = histories.get(Stream(flow, stream_id(frame)))
        if history is None or frame_type(frame) != DATA:
            continue
        layout = history.layout((packet, number), len(frame))
        if layout is None:
            losses[NO_CONFIGURATION] += 1
        elif (phasor := layout.phasors.get(channel.phasor)) is None:
            losses[WITHOUT_PHASOR] += 1
        elif phasor.angle_adjustment:
            raise InputError(f"its CFG-3 adjusts the angle of {channel.name}, which is not supported; ask for CFG-2")
        else:
            reports.add(frame, packet, layout, phasor)
    losses += traffic.losses({stream.flow for stream in histories})
    for stream, count in streams.unreadable_configurations.items():
        if (stream.flow.sender, stream.id) == (channel.sender, channel.id):
            losses[BAD_CONFIGURATION] += count
    if not reports:
        raise InputError(
            f"no report of {channel.name} can be read{_listed(losses)}; "
            "capture again, with the CFG-2 frame that describes the data"
        )
    return reports.log(losses, f"the phasor {channel.name} ({channel.origin}), and the frequency and ROCOF of that PMU")


def _carriers(streams: StreamIndex, channel: Channel) -> list[Stream]:
    """List the streams of a capture that carry a phasor. There are several if the receiver connected again."""
    carriers = []
    for stream in streams.data_frames:
        if (stream.flow.sender, stream.flow.receiver, stream.id) != (channel.sender, channel.receiver, channel.id):
            continue
        if any(channel.phasor in layout.phasors for layout in streams.history(stream).layouts):
            carriers.append(stream)
    return carriers


def _why_no_phasors(file: BinaryIO, traffic: Traffic, streams: StreamIndex) -> str:
    """Explain why no phasor was found in a capture, and what to do, as the text that follows the file's name."""
    if any(streams.history(stream).layouts for stream in streams.data_frames):
        return "its configuration has no phasors; set the device to send one"
    if streams.data_frames and streams.unreadable_configurations:
        return "its configuration is malformed, or is a CFG-3 in several frames; ask the device for CFG-2"
    if streams.data_frames:
        return (
            f"it has {streams.data_frames.total()} data frames, but no configuration frame to read them by"
            f"{_listed(traffic.losses({stream.flow for stream in streams.data_frames}))}; "
            "start the capture before the device is asked for its CFG-2"
        )
    if wrappers := traffic.network.unread_wrappers:
        name = wrappers.most_common(1)[0][0]
        return f"its packets are wrapped in {name}, which is not read; capture on an ordinary Ethernet port"
    file.seek(0)
    if has_version_3(file.read(_START_BYTES)):
        return "its frames are of version 3, of 2024, which is not read; set the device to send version 1 or 2"
    if links := traffic.network.unknown_links:
        return f"its link type, {min(links)}, is not supported; capture on an Ethernet or loopback interface"
    return (
        f"it has no IEEE C37.118.2 data frames{_listed(traffic.losses())}; "
        "capture whole packets, unencrypted, while the device is sending"
    )


def _listed(losses: Counter[str]) -> str:
    """Format counts of losses for a message, as " (name: count, ...)", or return "" if there are none."""
    counts = ", ".join(f"{name}: {count}" for name, count in losses.items())
    return f" ({counts})" if counts else ""

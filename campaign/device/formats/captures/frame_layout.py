"""What a configuration frame (CFG-1, CFG-2 or CFG-3 of IEEE C37.118.2) says about the data frames."""

import struct
from collections import Counter
from dataclasses import dataclass
from io import BytesIO
from typing import Any, NamedTuple

from campaign.device.formats.captures.frames import CFG_3, HEAD_SIZE, TAIL_SIZE

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
"""The bits of FORMAT."""


class PhasorName(NamedTuple):
    """What identifies a phasor in a configuration frame: its station, its name, and a count for repeated names."""

    station: str
    name: str
    repeat: int
    """How many earlier phasors in the frame have the same two names."""


@dataclass(frozen=True, slots=True)
class PhasorField:
    """How to read one phasor from a data frame: byte offsets of it and of its PMU's STAT and FREQ, format and scale."""

    status_at: int
    phasor_at: int
    frequency_at: int
    format: int
    scale: float
    angle_adjustment: float
    nominal_frequency: float


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """The layout of a stream's data frames, as one IEEE C37.118.2 configuration frame describes it."""

    frame_size: int
    time_base: int
    reporting_rate: float | None
    phasors: dict[PhasorName, PhasorField]


class FieldReader:
    """Reads the fields of a configuration frame's body one after another. `extended` says that it is a CFG-3."""

    def __init__(self, body: bytes, *, extended: bool) -> None:
        """Start reading at the first byte of a configuration frame's `body`. `extended` says that it is a CFG-3."""
        self._body = BytesIO(body)
        self.extended = extended

    def take(self, codes: str) -> tuple[Any, ...]:
        """Read the next fields, which `codes` describes in the notation of `struct`, as big-endian."""
        return struct.unpack(">" + codes, self._body.read(struct.calcsize(">" + codes)))

    def name(self) -> str:
        """Read the next field as a name: 16 bytes, or in a CFG-3 a length byte and that many bytes."""
        (size,) = self.take("B") if self.extended else (16,)
        (field,) = self.take(f"{size}s")
        before_padding, _, _ = field.partition(b"\0")
        text = before_padding.decode(errors="replace").strip()
        return "".join(letter if letter.isprintable() else "?" for letter in text)

    def are_left(self) -> bool:
        """Tell whether the frame's body has bytes left unread. This consumes one of them."""
        return bool(self._body.read(1))


def read_layout(kind: int, body: bytes) -> FrameLayout | None:
    """Parse an IEEE C37.118.2 configuration frame into the layout of its data frames.

    `kind` is the frame's type, and `body` the bytes between its head and its checksum. Returns None if they are not
    exactly one whole configuration.
    """
    fields = FieldReader(body, extended=kind == CFG_3)
    phasors: dict[PhasorName, PhasorField] = {}
    seen: Counter[tuple[str, str]] = Counter()
    offset = HEAD_SIZE
    try:
        (fragment_index,) = fields.take("H") if fields.extended else (0,)
        time_base, pmus = fields.take("IH")
        for _ in range(pmus):
            station = fields.name()
            named, offset = _read_pmu(fields, offset)
            for name, phasor in named:
                phasors[PhasorName(station, name, seen[station, name])] = phasor
                seen[station, name] += 1
        (rate,) = fields.take("h")
    except struct.error:
        return None
    time_base &= 0xFFFFFF  # the top byte is for flags
    if fragment_index or not time_base or fields.are_left():
        return None
    reporting_rate = -1 / rate if rate < 0 else float(rate)  # a negative rate is in seconds per frame
    return FrameLayout(
        frame_size=offset + TAIL_SIZE, time_base=time_base, reporting_rate=reporting_rate or None, phasors=phasors
    )


def _read_pmu(fields: FieldReader, status_at: int) -> tuple[list[tuple[str, PhasorField]], int]:
    """Read one PMU's part of a configuration frame, from just after its station name.

    `status_at` is the byte offset at which that PMU's part of a data frame begins. Returns each phasor's name and
    field, and the offset at which the part ends.
    """
    fields.take("18x" if fields.extended else "2x")  # its ID codes
    form, phasors, analogs, digitals = fields.take("4H")
    names = [fields.name() for _ in range(phasors + analogs + 16 * digitals)][:phasors]
    if fields.extended:
        scales = [fields.take("4xff") for _ in names]
        fields.take(f"{8 * analogs + 4 * digitals + 21}x")  # units, then position, class, window and delay
    else:
        units = [fields.take("I")[0] & 0xFFFFFF for _ in names]
        scales = [(1.0 if form & FLOAT_PHASORS else unit / 1e5, 0.0) for unit in units]
        fields.take(f"{4 * analogs + 4 * digitals}x")
    nominal_frequency = 50.0 if fields.take("H2x")[0] & 1 else 60.0

    phasor_size = 8 if form & FLOAT_PHASORS else 4
    frequency_size = 8 if form & FLOAT_FREQUENCY else 4
    analog_size = 4 if form & FLOAT_ANALOGS else 2
    frequency_at = status_at + 2 + phasors * phasor_size
    named = []
    for index, (scale, adjustment) in enumerate(scales):
        field = PhasorField(
            status_at=status_at,
            phasor_at=status_at + 2 + index * phasor_size,
            frequency_at=frequency_at,
            format=form,
            scale=scale,
            angle_adjustment=adjustment,
            nominal_frequency=nominal_frequency,
        )
        named.append((names[index], field))
    end = frequency_at + frequency_size + analogs * analog_size + 2 * digitals
    return named, end

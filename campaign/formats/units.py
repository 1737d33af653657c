"""The units that a column of a recording or of a device's reports can have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.formats.time_stamps import SECONDS_IN, TIME_UNITS

PER_HERTZ = {"hz": 1.0, "mhz": 1000.0, "rad/s": math.tau}
"""The value of 1 Hz in each unit of frequency."""
PER_UNIT = {"pu": 1.0, "%": 0.01}
"""The units of magnitude that need no rated value, in p.u."""

_TIME = {word: float(SECONDS_IN[unit]) for word, unit in TIME_UNITS.items() if unit in ("s", "ms", "us", "ns")}
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 1.0)
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}"), math.pi / 180)
SCALES: Mapping[str, Mapping[str, float]] = {
    "time": _TIME | {word: float(SECONDS_IN[unit]) for word, unit in TIME_UNITS.items()},
    "fraction": _TIME | {"tenth": 0.1, "tenths": 0.1, "hundredth": 0.01, "hundredths": 0.01},
    "magnitude": PER_UNIT | {"v": 1, "volts": 1, "kv": 1e3, "mv": 1e-3, "a": 1, "ka": 1e3, "ma": 1e-3},
    "angle": _RADIANS | _DEGREES | {"mrad": 1e-3, "crad": 1e-2},
    "frequency": {unit: 1 / value for unit, value in PER_HERTZ.items()},
    "rocof": {"hz/s": 1, "mhz/s": 1e-3},
}
"""For each quantity, the factor from each unit to seconds, radians, Hz, Hz/s, or volts, amperes or p.u."""

PARTS = ("real", "imaginary")
"""A phasor's parts, which a file may give in place of its magnitude and angle."""

_SYMBOLS = {"hz": "Hz", "mhz": "mHz", "hz/s": "Hz/s", "mhz/s": "mHz/s", "kv": "kV or kA", "mv": "mV or mA"}
_PEAK, _DEVIATION = ("peak", "pk"), ("deviation", "dev", "delta")
_QUALIFIERS = {"magnitude": ("rms", *_PEAK), "frequency": ("absolute", *_DEVIATION)}


class FrequencyUnit(NamedTuple):
    """One way to give a frequency: in Hz, mHz or rad/s, and absolute or as a deviation from nominal."""

    symbol: str
    deviation: bool
    option: str
    """Its name in `score --unit frequency=...`."""
    convention: str | None
    """Its name in a plug-in's convention, if it has one."""

    @property
    def per_hertz(self) -> float:
        return PER_HERTZ[self.symbol.lower()]

    @property
    def name(self) -> str:
        return f"{self.symbol},deviation" if self.deviation else self.symbol

    @property
    def mistake(self) -> str:
        """The message for a frequency that has this unit where absolute Hz are expected."""
        if not self.deviation:
            return f"frequency in {self.symbol} in place of Hz"
        if self.symbol == "Hz":
            return "frequency deviation in place of absolute frequency"
        return f"frequency deviation in {self.symbol} in place of absolute frequency in Hz"

    def to_hertz(self, frequency: NDArray[np.float64], nominal_frequency: float) -> NDArray[np.float64]:
        return frequency / self.per_hertz + (nominal_frequency if self.deviation else 0)


HERTZ = FrequencyUnit("Hz", False, "hz,absolute", "absolute")
FREQUENCY_UNITS = (
    HERTZ,
    FrequencyUnit("Hz", True, "deviation", "deviation"),
    FrequencyUnit("mHz", True, "mhz,deviation", "deviation_mhz"),
    FrequencyUnit("mHz", False, "mhz", None),
    FrequencyUnit("rad/s", False, "rad/s", "rad/s"),
    FrequencyUnit("rad/s", True, "rad/s,deviation", "deviation_rad/s"),
)


@dataclass(frozen=True)
class ColumnUnit:
    """The unit of a column, as its heading or the user states it."""

    scale: float | None = None
    """The factor from SCALES, or None if no unit is stated."""
    peak: bool = False
    deviation: bool = False
    """Whether the values are differences from the nominal frequency."""


def measured_as(quantity: str) -> str:
    """Return the quantity whose units a column has, such as "magnitude" for "true_magnitude" or "real"."""
    return "magnitude" if quantity in PARTS else quantity.removeprefix("true_")


def unit_text(quantity: str, unit: ColumnUnit) -> str:
    """Write a unit as `--unit` takes it. Empty if none is stated."""
    scales = SCALES.get(measured_as(quantity), {})
    word = next((word for word, scale in scales.items() if scale == unit.scale and word != "pu"), "")
    if unit.scale and not word:
        word = f"1/{1 / unit.scale:.0f} s"
    word = _SYMBOLS.get(word, word) if unit.scale != 1 or measured_as(quantity) != "magnitude" else ""
    word = word or "Hz" * unit.deviation
    return ",".join(filter(None, (word, "peak" * unit.peak, "deviation" * unit.deviation)))


def unit_words(quantity: str) -> list[str]:
    """Return the words that a unit of this quantity may consist of, such as "kv" and "peak"."""
    quantity = measured_as(quantity)
    return [*SCALES.get(quantity, ()), *_QUALIFIERS.get(quantity, ())]


def unit_from(quantity: str, words: Sequence[str]) -> ColumnUnit:
    """Find the unit among a heading's words. The last scale counts: "Phase A Magnitude kV" is not in amperes."""
    scales = SCALES.get(measured_as(quantity), {})
    return ColumnUnit(
        scale=next((scales[word] for word in reversed(words) if word in scales), None),
        peak=measured_as(quantity) == "magnitude" and any(word in _PEAK for word in words),
        deviation=quantity.endswith("frequency") and any(word in _DEVIATION for word in words),
    )

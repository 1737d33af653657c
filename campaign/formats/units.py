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
_PEAK = ("peak", "pk")
_DEVIATION = ("deviation", "dev", "delta")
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
        """The value of 1 Hz in this unit, such as 1000 for mHz."""
        return PER_HERTZ[self.symbol.lower()]

    @property
    def name(self) -> str:
        return f"{self.symbol},deviation" if self.deviation else self.symbol

    @property
    def mistake(self) -> str:
        """The message that tells a user that their frequency is in this unit, where absolute Hz are expected."""
        if not self.deviation:
            return f"frequency in {self.symbol} in place of Hz"
        if self.symbol == "Hz":
            return "frequency deviation in place of absolute frequency"
        return f"frequency deviation in {self.symbol} in place of absolute frequency in Hz"

    def to_hertz(self, frequency: NDArray[np.float64], nominal_frequency: float) -> NDArray[np.float64]:
        """Convert frequencies in this unit to absolute frequencies in Hz."""
        return frequency / self.per_hertz + (nominal_frequency if self.deviation else 0)


HERTZ = FrequencyUnit("Hz", deviation=False, option="hz,absolute", convention="absolute")
FREQUENCY_UNITS = (
    HERTZ,
    FrequencyUnit("Hz", deviation=True, option="deviation", convention="deviation"),
    FrequencyUnit("mHz", deviation=True, option="mhz,deviation", convention="deviation_mhz"),
    FrequencyUnit("mHz", deviation=False, option="mhz", convention=None),
    FrequencyUnit("rad/s", deviation=False, option="rad/s", convention="rad/s"),
    FrequencyUnit("rad/s", deviation=True, option="rad/s,deviation", convention="deviation_rad/s"),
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
    """Write a column's unit for a message, such as "mHz,deviation". Return "" if no unit is stated."""
    symbol = _symbol_of_scale(measured_as(quantity), unit.scale)
    if unit.deviation and not symbol:
        symbol = "Hz"
    parts = [symbol] if symbol else []
    if unit.peak:
        parts.append("peak")
    if unit.deviation:
        parts.append("deviation")
    return ",".join(parts)


def _symbol_of_scale(quantity: str, scale: float | None) -> str:
    """Name the unit of a quantity that has this factor to the base unit, such as "mHz" for 0.001, or return ""."""
    if quantity == "magnitude" and scale == 1:  # which could be volts, amperes or p.u.
        return ""
    for word, factor in SCALES.get(quantity, {}).items():
        if factor == scale:
            return _SYMBOLS.get(word, word)
    return f"1/{1 / scale:.0f} s" if scale else ""


def unit_words(quantity: str) -> list[str]:
    """Return the words that a unit of this quantity may consist of, such as "kv" and "peak"."""
    quantity = measured_as(quantity)
    return [*SCALES.get(quantity, ()), *_QUALIFIERS.get(quantity, ())]


def unit_from(quantity: str, words: Sequence[str]) -> ColumnUnit:
    """Return the unit that a column heading's words state for a quantity.

    Of several unit words the last counts, so "Phase A Magnitude kV" is not in amperes.
    """
    scales = SCALES.get(measured_as(quantity), {})
    return ColumnUnit(
        scale=next((scales[word] for word in reversed(words) if word in scales), None),
        peak=measured_as(quantity) == "magnitude" and any(word in _PEAK for word in words),
        deviation=quantity.endswith("frequency") and any(word in _DEVIATION for word in words),
    )

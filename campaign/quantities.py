"""What a PMU reports, and the array types that carry it."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

Codes = Literal["codes", "unsigned_codes"]
"""The ways to write a converter's integers: in two's complement, or from 0 with zero volts at mid-scale."""
CODES: tuple[Codes, ...] = get_args(Codes)


class Measurements(NamedTuple):
    """Estimated or true values, each of shape (trials, reports); None for a quantity not provided.

    The phasor's magnitude is RMS, in p.u. Its angle is that of the cosine at the report's instant, so it
    turns at the signal's frequency. Frequency is in Hz and ROCOF in Hz/s.
    """

    phasor: Complexes | None
    frequency: Floats | None
    rocof: Floats | None


class Converter(NamedTuple):
    """An analogue-to-digital converter with two's complement codes."""

    bits: int
    step: float
    """The quantisation step in p.u."""

    @property
    def mid_scale(self) -> int:
        """What an unsigned code is above the two's complement one, and so the unsigned code of zero volts."""
        return 1 << (self.bits - 1)

    def codes(self, x: Floats) -> Floats:
        """Return the code of each sample, as a float."""
        codes = x / self.step
        np.rint(codes, out=codes)
        return np.clip(codes, -self.mid_scale, self.mid_scale - 1, out=codes)


def positive_sequence(phasors: NDArray[np.complexfloating[Any, Any]]) -> Complexes:
    """The positive sequence of phasors of shape (..., phases, reports). For a single phase, that phase's phasor."""
    if phasors.shape[-2] == 1:
        return np.asarray(phasors[..., 0, :], complex)
    turn = np.exp(2j * np.pi / 3)
    return np.asarray((phasors[..., 0, :] + turn * phasors[..., 1, :] + turn**2 * phasors[..., 2, :]) / 3)


def reported(values: Measurements, times: Floats, nominal_frequency: float) -> dict[str, Floats]:
    """Convert one trial's values to the magnitude, angle, frequency and ROCOF that a PMU reports at these times.

    The angle is relative to the nominal-frequency clock. A quantity that is not provided is NaN.
    """
    phasor, frequency, rocof = (np.full(len(times), np.nan) if v is None else np.array(v[0]) for v in values)
    with np.errstate(invalid="ignore"):
        angle = np.angle(phasor * np.exp(-2j * np.pi * nominal_frequency * times))
    return {"magnitude": np.abs(phasor), "angle": angle, "frequency": frequency.real, "rocof": rocof.real}


def measurement_rows(values: Measurements, rows: slice) -> Measurements:
    some: list[Any] = [None if quantity is None else quantity[rows] for quantity in values]
    return Measurements(*some)


def concatenated(parts: Sequence[Measurements], shapes: Sequence[tuple[int, ...]], axis: int = 0) -> Measurements:
    """Join measurements of these shapes. A quantity that only some of them provide is NaN in the others."""
    joined: list[Any] = []
    for values in zip(*parts, strict=True):
        filled = (np.full(shape, np.nan) if one is None else one for one, shape in zip(values, shapes, strict=True))
        joined.append(None if all(one is None for one in values) else np.concatenate(list(filled), axis))
    return Measurements(*joined)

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
    """The phasors, frequencies and ROCOFs of a batch of trials, either estimated or true.

    Attributes
    ----------
    phasor : numpy.ndarray or None
        Complex, of shape (trials, reports). The magnitude is RMS, in p.u. The angle (rad) is that of the cosine at
        the report's instant, so it turns at the signal's frequency. None if the estimator gives no phasor.
    frequency : numpy.ndarray or None
        The frequency (Hz), of the same shape, or None.
    rocof : numpy.ndarray or None
        The rate of change of frequency (Hz/s), of the same shape, or None.

    Examples
    --------
    One trial with three reports, from an estimator that measures only the frequency:

    >>> import numpy as np
    >>> import campaign
    >>> campaign.Measurements(phasor=None, frequency=np.full((1, 3), 50.0), rocof=None).frequency.shape
    (1, 3)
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
        """The unsigned code of zero volts. Adding it to a two's complement code gives the unsigned code."""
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
    """Convert the first trial's values to the magnitude, angle, frequency and ROCOF that a PMU reports at these times.

    The angle is relative to the nominal-frequency clock. A quantity that is not provided is NaN.
    """

    def first_trial(quantity: Floats | Complexes | None) -> NDArray[Any]:
        return np.full(len(times), np.nan) if quantity is None else np.array(quantity[0])

    phasor = first_trial(values.phasor)
    with np.errstate(invalid="ignore"):
        angle = np.angle(phasor * np.exp(-2j * np.pi * nominal_frequency * times))
    return {
        "magnitude": np.abs(phasor),
        "angle": angle,
        "frequency": first_trial(values.frequency).real,
        "rocof": first_trial(values.rocof).real,
    }


def measurement_rows(values: Measurements, rows: slice) -> Measurements:
    """Return the measurements of only these trials."""
    selected: list[Any] = [None if quantity is None else quantity[rows] for quantity in values]
    return Measurements(*selected)


def concatenated(parts: Sequence[Measurements], shapes: Sequence[tuple[int, ...]], axis: int = 0) -> Measurements:
    """Join batches of measurements along an axis. `shapes` has the shape of each batch.

    A quantity that only some batches provide is NaN in the others.
    """
    joined: list[Any] = []
    for batches in zip(*parts, strict=True):  # the phasors, then the frequencies, then the ROCOFs
        if all(batch is None for batch in batches):
            joined.append(None)
            continue
        filled = []
        for batch, shape in zip(batches, shapes, strict=True):
            filled.append(np.full(shape, np.nan) if batch is None else batch)
        joined.append(np.concatenate(filled, axis))
    return Measurements(*joined)

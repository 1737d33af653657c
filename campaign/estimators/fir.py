"""Fixed low-pass filters for class M, after K. Duda and T. P. Zielinski's study of compliant FIR filters.

Each demodulates at the nominal frequency and filters. Frequency is the central difference of the angle at
the sampling rate, and ROCOF is the central difference of that frequency.
"""

from abc import abstractmethod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Cycles, Estimator, Length, Setup
from campaign.estimators.kernels.demodulation import Differences, demodulating_estimator, windowed_sinc
from campaign.estimators.kernels.windows import Window, window_weights
from campaign.formats.taps.signs import MAX_WORD_LENGTH
from campaign.keys import Number, Positive, Whole, choose
from campaign.quantities import Floats

_REPEATED_CENTRAL_DIFFERENCE = Differences(first={1: 0.5, -1: -0.5}, second={2: 0.25, -2: 0.25})
_LONGEST_MINIMAX = 2001


def _fir_estimator(taps: Floats, setup: Setup, key: str) -> Estimator:
    """Build an estimator that demodulates at the nominal frequency, and low-passes with these taps.

    If the taps sum to 0, raise BadKeyError under the name `key`, which is the spec's key that gave them.
    """
    if not abs(taps.sum()) > 1e-9 * np.abs(taps).sum():
        raise BadKeyError(key, "the taps sum to zero, so this is not a low-pass filter; check the values")
    return demodulating_estimator(taps, _REPEATED_CENTRAL_DIFFERENCE, setup)


class _DesignedFir(Algorithm):
    cycles: Cycles | None = None
    """Filter length in nominal cycles."""
    length: Length | None = None
    """Number of taps, odd; in place of cycles."""

    @abstractmethod
    def taps(self, length: int, setup: Setup) -> Floats:
        """Design the low-pass filter, and return its `length` taps at any scale."""

    def configure(self, setup: Setup) -> Estimator:
        length = setup.window_length(self.cycles, self.length)
        if length % 2 == 0:
            raise BadKeyError("length", f"the filter needs a centre tap; use {length - 1} or {length + 1}")
        return _fir_estimator(self.taps(length, setup), setup, "length")


class FirWindow(_DesignedFir):
    """Demodulation and a windowed sinc."""

    window: Window = "hamming"
    """The symmetric window."""
    reference_frequency: Positive
    """Half the sinc's cut-off frequency (Hz), as the standard defines it."""

    def taps(self, length: int, setup: Setup) -> Floats:
        cycles = (length - 1) * setup.nominal_frequency / setup.sampling_rate
        return windowed_sinc(window_weights(self.window, length, cycles), self.reference_frequency, setup)


class FirFlatTop(_DesignedFir):
    """Demodulation and a flat-top cosine sum: h[n] = sum of a[m] cos(m pi n / N), for n from -N to N."""

    list_keys = ("coefficients",)

    flatness: Annotated[Whole, Field(ge=0, le=6)] | None = None
    """Even derivatives of the response that vanish at 0 Hz (D0). Default: 2."""
    decay: Annotated[Whole, Field(ge=0, le=6)] | None = None
    """Even derivatives of the taps that vanish at the ends (DN). Default: 2."""
    coefficients: Annotated[tuple[Number, ...], Field(min_length=1, max_length=100)] | None = None
    """The a[m] themselves, in place of flatness and decay."""

    @model_validator(mode="after")
    def _default_design(self) -> Self:
        """Set flatness and decay to 2 where they are left out, and refuse either beside explicit coefficients."""
        for key in ("flatness", "decay"):
            if self.coefficients and getattr(self, key) is not None:
                raise ValueError(f"coefficients: give either these or {key}, not both")
            if not self.coefficients and getattr(self, key) is None:
                object.__setattr__(self, key, 2)
        return self

    def taps(self, length: int, setup: Setup) -> Floats:
        a = self.coefficients or flat_top_coefficients(length, self.flatness or 0, self.decay or 0)
        return np.asarray(_cosines(length, len(a)) @ np.asarray(a))


def _cosines(length: int, count: int) -> Floats:
    """Return a column of cos(m pi x) for each m below `count`, at `length` values of x from -1 to 1."""
    return np.asarray(np.cos(np.pi * np.outer(np.linspace(-1, 1, length), np.arange(count))))


def flat_top_coefficients(length: int, flatness: int, decay: int) -> Floats:
    """Solve for the coefficients a[m] of a flat-top filter, whose taps are the sum of a[m] cos(m pi n / N).

    The taps sum to `length`, and their even moments up to 2 * flatness vanish. At the ends the taps vanish,
    with their even derivatives up to 2 * decay.
    """
    m = np.arange(flatness + decay + 2.0)
    if length < 2 * len(m) + 1:
        raise BadKeyError("length", f"{length} taps are too few for this design; use {2 * len(m) + 1} or more")
    n = np.linspace(-1, 1, length)
    moments = [n ** (2 * r) @ _cosines(length, len(m)) / length for r in range(flatness + 1)]
    ends = [(-1) ** m * (m / m[-1]) ** (2 * q) for q in range(decay + 1)]
    return np.asarray(np.linalg.solve(moments + ends, np.eye(len(m))[0]), float)


class FirMinimax(_DesignedFir):
    """Demodulation and an equiripple (Parks-McClellan) filter."""

    passband: Positive = 4.6
    """Edge of the passband (Hz)."""
    stopband: Positive = 25.7
    """Edge of the stopband (Hz)."""
    stopband_weight: Positive = 1400
    """Weight of the stopband's ripple relative to the passband's."""

    def taps(self, length: int, setup: Setup) -> Floats:
        """Design an equiripple low-pass filter with the Remez exchange algorithm, or raise BadKeyError."""
        from scipy.signal import remez  # late, since it takes long to import and few methods need it

        rate = setup.sampling_rate
        if not self.passband < self.stopband < rate / 2:
            raise BadKeyError("stopband", f"it must lie between the passband and {rate / 2:g} Hz")
        way_out = "use a shorter filter, a lower sampling_rate or a narrower transition"
        if length > _LONGEST_MINIMAX:
            raise BadKeyError("length", f"the exchange algorithm is unreliable for {length} taps; {way_out}")
        bands = [0, self.passband, self.stopband, rate / 2]
        weight = [1, self.stopband_weight]
        try:
            return np.asarray(remez(length, bands, [1, 0], weight=weight, fs=rate, maxiter=100))
        except ValueError:
            raise BadKeyError("length", f"the design of {length} taps did not converge; {way_out}") from None


def _parse_radix(value: Any) -> int:
    """Read a radix of 2, 10 or 16, given as a number or as a word such as "hex"."""
    return int(choose(value, ("2", "10", "16"), {"binary": "2", "decimal": "10", "hex": "16", "hexadecimal": "16"}))


class FirTaps(Algorithm):
    """Demodulation and your own FIR low-pass filter, tagged at its centre."""

    file: str
    """The impulse response at any scale: a column or row of text, source code, .coe, .fcf, .mem, .mat or .npy."""
    array: str | None = None
    """The name of the array to take, if the file holds several."""
    radix: Annotated[int, BeforeValidator(_parse_radix)] | None = None
    """2, 10 or 16, for a file that does not say how its taps are written."""
    word_length: Annotated[Whole, Field(ge=2, le=MAX_WORD_LENGTH)] | None = None
    """Bits of each tap in two's complement, for a file that holds negative taps as unsigned words."""
    symmetric: bool | None = Field(None, exclude=True)
    """false accepts asymmetric taps, and true refuses them. Default: refuse only what looks like a slip."""

    def configure(self, setup: Setup) -> Estimator:
        taps = np.frombuffer(setup.files["taps"], "<f8")
        return _fir_estimator(taps[::-1], setup, "file")

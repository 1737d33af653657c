"""Filters as weighted sums of basis filters, and the output of each basis filter for a demodulated input wave.

Such an output has a row for each test input ("case") and a column for each basis filter. It is divided by the true
phasor, so an ideal filter gives 1 for the fundamental, and 0 for any other wave.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from campaign.quantities import Complexes, Floats, Integers
from campaign.signals.hardware import Hardware

_EVERY_TAP_UP_TO = 64
"""Up to this many taps on a side, each is a variable."""
_POLYNOMIALS = 56
"""A longer filter is a sum of this many polynomials."""
_ROWS_AT_ONCE = 512


class Basis:
    """A set of filters of 2 * half + 1 taps, of which a designed filter is a weighted sum.

    It has the even (symmetric) filters, the odd ones, or both. `taps` has a column for each, with the weights from the
    oldest sample to the newest.
    """

    def __init__(self, half: int, sampling_rate: float, *, even: bool = True, odd: bool = False) -> None:
        """Make basis filters of 2 * half + 1 taps: symmetric ones if `even`, and antisymmetric ones if `odd`."""
        self.half, self.sampling_rate = half, sampling_rate
        self._parts: dict[bool, Floats] = {}
        """The filters, by whether they are odd."""
        if even:
            self._parts[False] = _filters(half, odd=False)
        if odd:
            self._parts[True] = _filters(half, odd=True)
        self.taps = np.hstack(list(self._parts.values()))
        self._responses: dict[bytes, Complexes] = {}
        """A cache of `response`, by the bytes of its argument."""

    def response(self, offsets: Floats) -> Complexes:
        """Return the basis filters' gains at these offsets from nominal (Hz), in the shape (offsets, filters).

        An even filter's gain is real, and an odd one's is imaginary.
        """
        key = offsets.tobytes()
        if key not in self._responses:
            distinct, rows = np.unique(offsets, return_inverse=True)
            gains = np.hstack([self._gains(taps, distinct, odd=odd) for odd, taps in self._parts.items()])
            self._responses[key] = gains[rows]
        return self._responses[key]

    def _gains(self, taps: Floats, offsets: Floats, *, odd: bool) -> Complexes:
        """Compute the gains at `offsets` (Hz) of filters that are all even or all odd, from one half of their taps."""
        turns = 2 * np.pi * np.arange(self.half + 1) / self.sampling_rate
        one_side = taps[self.half :] * np.where(turns, 2, 1)[:, None]
        wave, unit = (np.sin, 1j) if odd else (np.cos, 1 + 0j)
        parts = np.array_split(offsets, 1 + len(offsets) // _ROWS_AT_ONCE)
        return np.asarray(unit * np.concatenate([wave(np.outer(part, turns)) @ one_side for part in parts]))


def _filters(half: int, *, odd: bool) -> Floats:
    """Return, as columns, the even or the odd basis filters of 2 * half + 1 taps.

    Each is one pair of taps about the centre or, if the filter is long, a polynomial.
    """
    n = np.arange(-half, half + 1)
    if half > _EVERY_TAP_UP_TO:
        return _polynomials(n / half, odd=odd)
    return np.asarray((abs(n)[:, None] == np.arange(odd, half + 1)) * np.sign(n)[:, None] ** odd, float)


def _polynomials(t: Floats, *, odd: bool) -> Floats:
    """Return orthonormal polynomials, all even or all `odd`, as columns of their values at the points `t`.

    The points must be symmetric about 0. The polynomials are built by Arnoldi's method, which stays accurate at a high
    degree. But that method magnifies any rounding error that breaks the symmetry, so each column is made exactly even
    or odd again.
    """
    columns = np.empty((len(t), 0))
    column = t**odd
    for _ in range(_POLYNOMIALS):
        for _ in range(2):
            column = column - columns @ (columns.T @ column)
        column = column - column[::-1] if odd else column + column[::-1]
        columns = np.column_stack([columns, column / np.linalg.norm(column)])
        column = t**2 * columns[:, -1]
    return columns


class Wave(Protocol):
    """A demodulated input to a filter, such as the fundamental or an interfering tone, in several test cases."""

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return each basis filter's output divided by the true phasor, in the shape (test cases, filters).

        The outputs are taken `shift` samples after the instant at which each test case is scored.
        """


@dataclass(frozen=True)
class SteadyWave:
    """A steady complex tone at a filter's input. Each array has one value for each test case.

    The tone is `offset` Hz from the nominal frequency, while the fundamental is `deviation` Hz from it. The tone's
    `level` is relative to the fundamental.
    """

    level: Complexes
    offset: Floats
    deviation: Floats

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return each basis filter's output for this tone over the true phasor, in the shape (test cases, filters).

        The outputs are taken `shift` samples after the instant at which each test case is scored.
        """
        turn = np.exp(2j * np.pi * (self.offset - self.deviation) * shift / basis.sampling_rate)
        return np.asarray((self.level * turn)[:, None] * basis.response(self.offset))


@dataclass(frozen=True)
class DriftWave:
    """The error that a drifting sampling clock adds to a steady wave.

    To first order, it is the wave's slope times the time by which each sample is late.
    """

    wave: SteadyWave
    nominal_frequency: float
    clock: Hardware
    instant: int
    """The report's sample number. The clock is corrected at sample 0."""

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return the error that the sampling clock's drift adds to each basis filter's output, over the true phasor.

        The shape is (test cases, filters). The outputs are taken `shift` samples after the report.
        """
        offsets, rows = np.unique(self.wave.offset, return_inverse=True)
        rate = basis.sampling_rate
        n = np.arange(-basis.half, basis.half + 1) + shift
        t = (self.instant + n) / rate
        samples = np.exp(2j * np.pi * np.outer(offsets, n / rate))
        slopes = 2j * np.pi * (self.nominal_frequency + offsets[:, None]) * samples
        outputs = (slopes * (self.clock.drifted(t) - t)) @ basis.taps
        turn = np.exp(-2j * np.pi * self.wave.deviation * shift / rate)
        return np.asarray((self.wave.level * turn)[:, None] * outputs[rows])


@dataclass(frozen=True)
class SampledWave:
    """A demodulated signal given as samples, with its true phasor at each sample.

    A filter's output is scored at each of the sample numbers in `instants`.
    """

    samples: Complexes
    truth: Complexes
    instants: Integers

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return each basis filter's output divided by the true phasor, in the shape (instants, filters).

        The filters are centred `shift` samples after each of the signal's `instants`.
        """
        windows = sliding_window_view(self.samples, len(basis.taps))[self.instants + shift - basis.half]
        return np.asarray(windows @ basis.taps / self.truth[self.instants + shift, None])

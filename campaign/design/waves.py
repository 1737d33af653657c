"""Filters as combinations of a basis, and what each basis filter makes of a demodulated wave.

A wave's output has a row for each case and a column for each basis filter. It is divided by the true phasor, so an
ideal filter gives 1 for the fundamental, and 0 for all else.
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
        self.half, self.sampling_rate = half, sampling_rate
        self._parts: dict[bool, Floats] = {}
        """The filters, by whether they are odd."""
        if even:
            self._parts[False] = _filters(half, odd=False)
        if odd:
            self._parts[True] = _filters(half, odd=True)
        self.taps = np.hstack(list(self._parts.values()))
        self._responses: dict[bytes, Complexes] = {}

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
    """Return orthonormal polynomials at points that are symmetric about 0, as columns.

    Arnoldi's method stays accurate at a high degree. But it magnifies whatever rounding leaves of the other
    symmetry, so that is taken out of each column.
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
    """A demodulated input, such as the fundamental or an interfering tone, in each of a test's cases."""

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return each basis filter's output over the true phasor, in the shape (cases, filters).

        The outputs are taken `shift` samples after each case's instant.
        """


@dataclass(frozen=True)
class SteadyWave:
    """A complex tone in each case, `offset` Hz from nominal, while the fundamental is `deviation` Hz from nominal.

    Its `level` is relative to the fundamental.
    """

    level: Complexes
    offset: Floats
    deviation: Floats

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return each basis filter's output over the true phasor, `shift` samples after each case's instant."""
        turn = np.exp(2j * np.pi * (self.offset - self.deviation) * shift / basis.sampling_rate)
        return np.asarray((self.level * turn)[:, None] * basis.response(self.offset))


@dataclass(frozen=True)
class DriftWave:
    """What a drifting clock adds to a steady wave, to first order: the wave's slope times each sample's lateness."""

    wave: SteadyWave
    nominal_frequency: float
    clock: Hardware
    instant: int
    """The report's sample number. The clock is corrected at sample 0."""

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return what the clock's drift adds to each basis filter's output, `shift` samples after the report."""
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
    """A demodulated signal given as samples, with its true phasor. Each sample number in `instants` is a case."""

    samples: Complexes
    truth: Complexes
    instants: Integers

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """Return each basis filter's output over the true phasor, `shift` samples after each case's instant."""
        windows = sliding_window_view(self.samples, len(basis.taps))[self.instants + shift - basis.half]
        return np.asarray(windows @ basis.taps / self.truth[self.instants + shift, None])

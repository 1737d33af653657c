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

_EVERY_TAP_UP_TO, _POLYNOMIALS = 64, 56
"""Up to this many taps on a side, each is a variable. A longer filter is a sum of this many polynomials."""
_ROWS_AT_ONCE = 512


class Basis:
    """Filters of 2 * half + 1 taps, as columns of weights from the oldest sample to the newest.

    It has the even filters, the odd ones, or both.
    """

    def __init__(self, half: int, sampling_rate: float, *, even: bool = True, odd: bool = False) -> None:
        self.half, self.sampling_rate = half, sampling_rate
        self._parts = {is_odd: _filters(half, odd=is_odd) for is_odd, wanted in ((False, even), (True, odd)) if wanted}
        self.taps = np.hstack(list(self._parts.values()))
        self._known: dict[bytes, Complexes] = {}

    def response(self, offsets: Floats) -> Complexes:
        """Each filter's gain for tones at these offsets from nominal (Hz): real if it is even, imaginary if odd."""
        if (key := offsets.tobytes()) not in self._known:
            distinct, rows = np.unique(offsets, return_inverse=True)
            gains = np.hstack([self._gains(taps, distinct, odd=odd) for odd, taps in self._parts.items()])
            self._known[key] = gains[rows]
        return self._known[key]

    def _gains(self, taps: Floats, offsets: Floats, *, odd: bool) -> Complexes:
        turns = 2 * np.pi * np.arange(self.half + 1) / self.sampling_rate
        one_side = taps[self.half :] * np.where(turns, 2, 1)[:, None]
        wave, unit = (np.sin, 1j) if odd else (np.cos, 1 + 0j)
        parts = np.array_split(offsets, 1 + len(offsets) // _ROWS_AT_ONCE)
        return np.asarray(unit * np.concatenate([wave(np.outer(part, turns)) @ one_side for part in parts]))


def _filters(half: int, *, odd: bool) -> Floats:
    """Return the even or the odd filters of a basis: pairs of taps, or polynomials if the filter is long."""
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
    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        """The outputs of the basis's filters, `shift` samples after each case's instant."""


@dataclass(frozen=True)
class SteadyWave:
    """A tone for each case, at `offset` from nominal, beside a fundamental at `deviation` (Hz)."""

    level: Complexes
    offset: Floats
    deviation: Floats

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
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
        offsets, rows = np.unique(self.wave.offset, return_inverse=True)
        n, rate = np.arange(-basis.half, basis.half + 1) + shift, basis.sampling_rate
        t = (self.instant + n) / rate
        samples = np.exp(2j * np.pi * np.outer(offsets, n / rate))
        slopes = 2j * np.pi * (self.nominal_frequency + offsets[:, None]) * samples
        outputs = (slopes * (self.clock.drifted(t) - t)) @ basis.taps
        turn = np.exp(-2j * np.pi * self.wave.deviation * shift / rate)
        return np.asarray((self.wave.level * turn)[:, None] * outputs[rows])


@dataclass(frozen=True)
class SampledWave:
    """One record and its true phasor, with a case at each of the sample numbers in `instants`."""

    samples: Complexes
    truth: Complexes
    instants: Integers

    def through(self, basis: Basis, shift: int = 0) -> Complexes:
        windows = sliding_window_view(self.samples, len(basis.taps))[self.instants + shift - basis.half]
        return np.asarray(windows @ basis.taps / self.truth[self.instants + shift, None])

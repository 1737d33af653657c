"""A fundamental from a recorded table, or from the user's own formula, behind a Butterworth filter.

Time is cut into pieces, in each of which the wave is a steady tone times a polynomial, to 1e-11. The filter's
answer to that is the same tone times another polynomial, plus a transient that keeps its states continuous.
"""

import math
from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import MEMORY, Butterworth
from campaign.signals.filtered import NODES, Filtered, blockwise, fitted, polynomial
from campaign.signals.formula import Formula
from campaign.signals.fundamentals import Fundamental, Recorded
from campaign.signals.instants import turned
from campaign.signals.waveforms import Scaling

_POWERS = np.array([[2], [3], [4]])
_LARGEST_BENDS = np.array([[2e-2], [2e-3], [4e-4]])
"""How far each of those powers of time may turn the angle within a piece (rad)."""
_SHORT = 0.1
"""A piece is short for a pole that turns or decays by less than this in half of it."""
_SHORT_TERMS = 16
"""The number of terms that the filter's answer needs in a short piece."""
_FORMULA_PIECES_PER_SECOND = 1000
_NO_PHASE = np.zeros(1)


class _Pieces(NamedTuple):
    """A filter's output over consecutive pieces of time.

    Within a piece x runs from -1 to 1, and the output is a polynomial in x times exp(j turn x), plus a transient.
    """

    edges: Floats
    half: Floats
    """Half of each piece's length (s)."""
    turn: Floats
    """The angle (rad) through which the signal turns in half of each piece."""
    coefficients: Complexes
    transients: Complexes
    """The states at each edge, of shape (edges, poles)."""
    lasts: Floats
    """How long each transient takes to fall to 1e-11 (s)."""


class _FilteredPieces(Filtered):
    """A fundamental of any form behind a Butterworth filter, solved as a polynomial in each short piece of time."""

    def __init__(self, design: Butterworth, fundamental: Fundamental, nominal_frequency: float) -> None:
        """Pass `fundamental` through the filter `design`. `nominal_frequency` is in Hz."""
        super().__init__(design, nominal_frequency)
        self._fundamental = fundamental
        self._pieces_by_span: dict[tuple[int, int], _Pieces] = {}
        """A cache of the filter's output, by the numbers of the first and the last edge of the pieces of time."""

    @abstractmethod
    def _span(self, start: float, stop: float) -> tuple[int, int]:
        """Return the numbers of the outer edges of the pieces of time that cover `start` to `stop` (s)."""

    @abstractmethod
    def _edges(self, first: int, last: int) -> Floats:
        """Return the times (s) at which pieces begin and end, from edge number `first` to edge number `last`."""

    @abstractmethod
    def _states_beyond(self, t: Floats) -> Complexes:
        """Return the filter's states, of shape (times, poles), at times `t` (s) outside the solved pieces of time.

        The result also holds at the first and the last edge of those pieces.
        """

    def _is_beyond(self, t: Floats) -> NDArray[np.bool_]:
        """Tell for each time whether it lies outside all the pieces. By default none does."""
        return np.zeros(len(t), bool)

    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """Return the filtered complex wave at the times `t` (s).

        The filter is solved in short pieces of time that cover `t`, and the solution is kept for later calls.
        """
        # Input from more than 3 * MEMORY time constants earlier does not affect even the last bit.
        span = self._span(t.min() - 3 * MEMORY * self.design.time_constant, t.max())
        if span not in self._pieces_by_span:
            self._pieces_by_span[span] = self._solve_pieces(self._edges(*span))
        return blockwise(partial(self._evaluate, self._pieces_by_span[span]), t)

    def _evaluate(self, pieces: _Pieces, t: Floats) -> Complexes:
        """Return the filter's calibrated complex output at the times `t` (s), from its pieces and their transients."""
        edge = np.maximum(np.searchsorted(pieces.edges, t, "right") - 1, 0)
        since = t - pieces.edges[edge]
        piece = np.minimum(edge, len(pieces.turn) - 1)
        x = since / pieces.half[piece] - 1
        wave = np.multiply(polynomial(pieces.coefficients.take(piece, axis=1), x), turned(pieces.turn[piece] * x))
        beyond = self._is_beyond(t)
        if beyond.any():
            wave[beyond] = self._states_beyond(t[beyond]).sum(axis=-1)
        recent = np.flatnonzero((since >= 0) & (since < pieces.lasts[edge]))
        wave[recent] += self.design.transient(pieces.transients.take(edge[recent], axis=0), since[recent])
        return np.asarray(np.multiply(wave, self._correction))

    def _solve_pieces(self, edges: Floats) -> _Pieces:
        """Compute the filter's output in each piece of time between consecutive `edges` (s).

        A polynomial is fitted to the input in each piece, and each pole's equation is solved for it. A transient at
        each edge makes up the difference between the two pieces that meet there.
        """
        poles = self.design.poles
        half = np.diff(edges) / 2
        middle = edges[:-1] + half
        deviation, _ = self._fundamental.motion(middle, _NO_PHASE)
        turn = 2 * np.pi * (self._nominal + deviation) * half
        t = middle[:, None] + half[:, None] * NODES
        magnitude, angle = self._fundamental.envelope(t, _NO_PHASE)
        input_polynomials = fitted(turned(2 * np.pi * self._nominal * t + angle - turn[:, None] * NODES, magnitude))
        forcing = input_polynomials[..., None] * (half[:, None] * self.design.residues)
        answers = _polynomial_solution(half[:, None] * poles - 1j * turn[:, None], forcing)

        ends = self._states_beyond(edges[[0, -1]])
        arriving = np.multiply(polynomial(answers, np.ones(1)), turned(turn)[:, None])
        leaving = np.multiply(polynomial(answers, -np.ones(1)), turned(-turn)[:, None])
        transients = np.vstack([ends[:1], arriving]) - np.vstack([leaving, ends[1:]])
        # Each edge inherits what is left of the earlier transients. The reach of the sum doubles with each round.
        decay, reach = np.exp(2 * half[:, None] * poles), 1
        while len(decay) and abs(decay).max() > 1e-40:
            transients[reach:] += decay * transients[:-reach]
            decay, reach = decay[reach:] * decay[:-reach], 2 * reach
        lasts = self.design.time_constant * np.log(np.maximum(abs(transients).sum(axis=1) / 1e-11, 1))
        return _Pieces(edges, half, turn, coefficients=answers.sum(axis=-1), transients=transients, lasts=lasts)


class FilteredRecording(_FilteredPieces):
    """A fundamental that follows a table of frequency and magnitude, behind a Butterworth filter.

    Each row of the table begins a piece of time, or several where the frequency bends much.
    """

    _fundamental: Recorded

    def _span(self, start: float, stop: float) -> tuple[int, int]:
        """Return the numbers of two rows of the table that enclose `start` to `stop` (s), as far as the table goes."""
        time = self._fundamental.time
        first, last = np.searchsorted(time, [start, stop], "right")
        first = np.clip(first - 1, 0, len(time) - 2)
        return int(first), int(np.clip(last, first + 1, len(time) - 1))

    def _is_beyond(self, t: Floats) -> NDArray[np.bool_]:
        return np.asarray((t < 0) | (t >= self._fundamental.time[-1]))

    def _states_beyond(self, t: Floats) -> Complexes:
        """Return the filter's states, of shape (times, poles), at times outside the recorded table.

        The frequency goes on in a straight line there, so the states have a closed form.
        """
        magnitude, angle = self._fundamental.envelope(t, _NO_PHASE)
        deviation, rocof = self._fundamental.motion(t, _NO_PHASE)
        states = self.design.states(self._nominal + deviation, rocof)
        return np.asarray(np.multiply(states, turned(2 * np.pi * self._nominal * t + angle, magnitude)[:, None]))

    def _edges(self, first: int, last: int) -> Floats:
        """Return the times (s) of the table's rows `first` to `last`, and more between where the frequency bends."""
        time = self._fundamental.time[first : last + 1]
        lengths = np.diff(time)
        bends = 2 * np.pi * abs(self._fundamental.bends(slice(first, last))) * lengths**_POWERS
        counts = 1 + ((bends / _LARGEST_BENDS) ** (1 / _POWERS)).max(axis=0).astype(int)
        row = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        return np.append(time[row] + within * (lengths / counts)[row], time[-1])


class FilteredFormula(_FilteredPieces):
    """A fundamental that the user's function gives, behind a Butterworth filter that starts from rest.

    Each millisecond begins a piece of time, and so does each jump.
    """

    _fundamental: Formula

    def _span(self, start: float, stop: float) -> tuple[int, int]:
        """Return the numbers of two whole milliseconds that enclose the times `start` to `stop` (s)."""
        return math.floor(start * _FORMULA_PIECES_PER_SECOND), math.floor(stop * _FORMULA_PIECES_PER_SECOND) + 2

    def _edges(self, first: int, last: int) -> Floats:
        """Return the times (s) of the milliseconds `first` to `last`, and of the signal's jumps between them."""
        even = np.arange(first, last + 1) / _FORMULA_PIECES_PER_SECOND
        return np.union1d(even, [jump for jump in self._fundamental.jumps if even[0] < jump < even[-1]])

    def _states_beyond(self, t: Floats) -> Complexes:
        return np.zeros((len(t), self.design.order), complex)


def _polynomial_solution(rate: Complexes, forcing: Complexes) -> Complexes:
    """Solve y' = rate * y + forcing for a polynomial y, where `forcing` is a polynomial too.

    The first axis of each holds its coefficients, from the constant.

    The exact solution is found from the highest power down, by dividing by the rate. Where the rate is small, that
    would lose precision. The power series of the solution with y(0) = 0 is then taken instead.
    """
    short = abs(rate) < _SHORT
    y = np.zeros((_SHORT_TERMS if short.any() else len(forcing) + 1, *rate.shape), complex)
    for power in reversed(range(len(forcing))):
        y[power] = ((power + 1) * y[power + 1] - forcing[power]) / rate
    if short.any():
        y[0, short] = 0
        for power in range(_SHORT_TERMS - 1):
            given = forcing[power, short] if power < len(forcing) else 0
            y[power + 1, short] = (y[power, short] * rate[short] + given) / (power + 1)
    return y

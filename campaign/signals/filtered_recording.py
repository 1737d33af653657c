"""A recorded course behind a Butterworth filter.

The table is cut into pieces, in each of which the wave is a steady tone times a polynomial, to 1e-11. The filter's
answer to that is the same tone times another polynomial, plus a transient that keeps its states continuous.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import MEMORY, Butterworth
from campaign.signals.filtered import NODES, Filtered, blockwise, fitted, polynomial
from campaign.signals.fundamentals import Recorded
from campaign.signals.instants import turned
from campaign.signals.waveforms import Scaling

_POWERS = np.array([[2], [3], [4]])
_LARGEST_BENDS = np.array([[2e-2], [2e-3], [4e-4]])
"""How far each of those powers of time may turn the angle within a piece (rad)."""
_SHORT, _SHORT_TERMS = 0.1, 16
"""A piece is short for a pole that turns or decays by less than this in half of it. Its answer needs more terms."""
_NO_PHASE = np.zeros(1)


class _Pieces(NamedTuple):
    """Within a piece x runs from -1 to 1, and the output is a polynomial in x times exp(j turn x), plus a transient."""

    edges: Floats
    half: Floats
    """Half of each piece's length (s)."""
    turn: Floats
    coefficients: Complexes
    transients: Complexes
    """The states at each edge, of shape (edges, poles)."""
    lasts: Floats
    """How long each transient takes to fall to 1e-11 (s)."""


class FilteredRecording(Filtered):
    def __init__(self, design: Butterworth, fundamental: Recorded, nominal_frequency: float) -> None:
        super().__init__(design, nominal_frequency)
        self._course = fundamental
        self._known: dict[tuple[int, int], _Pieces] = {}

    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        time, memory = self._course.time, MEMORY * self.design.time_constant
        # What came three memories earlier does not reach even the last bit.
        first, last = np.searchsorted(time, [t.min() - 3 * memory, t.max()], "right")
        first = np.clip(first - 1, 0, len(time) - 2)
        rows = int(first), int(np.clip(last, first + 1, len(time) - 1))
        if rows not in self._known:
            self._known[rows] = self._pieces(*rows)
        return blockwise(partial(self._values, self._known[rows]), t)

    def _values(self, pieces: _Pieces, t: Floats) -> Complexes:
        edge = np.maximum(np.searchsorted(pieces.edges, t, "right") - 1, 0)
        since, piece = t - pieces.edges[edge], np.minimum(edge, len(pieces.turn) - 1)
        x = since / pieces.half[piece] - 1
        wave = np.multiply(polynomial(pieces.coefficients.take(piece, axis=1), x), turned(pieces.turn[piece] * x))
        if (beyond := (t < 0) | (t >= self._course.time[-1])).any():
            wave[beyond] = self._states_beyond(t[beyond]).sum(axis=-1)
        recent = np.flatnonzero((since >= 0) & (since < pieces.lasts[edge]))
        wave[recent] += self.design.transient(pieces.transients.take(edge[recent], axis=0), since[recent])
        return np.asarray(np.multiply(wave, self._correction))

    def _states_beyond(self, t: Floats) -> Complexes:
        """The filter's states beyond the table's ends, where the frequency is a straight line."""
        magnitude, angle = self._course.envelope(t, _NO_PHASE)
        deviation, rocof = self._course.motion(t, _NO_PHASE)
        states = self.design.states(self._nominal + deviation, rocof)
        return np.asarray(np.multiply(states, turned(2 * np.pi * self._nominal * t + angle, magnitude)[:, None]))

    def _edges(self, first: int, last: int) -> Floats:
        time = self._course.time[first : last + 1]
        lengths = np.diff(time)
        bends = 2 * np.pi * abs(self._course.bends(slice(first, last))) * lengths**_POWERS
        counts = 1 + ((bends / _LARGEST_BENDS) ** (1 / _POWERS)).max(axis=0).astype(int)
        row = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        return np.append(time[row] + within * (lengths / counts)[row], time[-1])

    def _pieces(self, first: int, last: int) -> _Pieces:
        """The filter's output between these two rows of the table."""
        edges, poles = self._edges(first, last), self.design.poles
        half = np.diff(edges) / 2
        middle = edges[:-1] + half
        turn = 2 * np.pi * (self._nominal + self._course.motion(middle, _NO_PHASE)[0]) * half
        t = middle[:, None] + half[:, None] * NODES
        magnitude, angle = self._course.envelope(t, _NO_PHASE)
        given = fitted(turned(2 * np.pi * self._nominal * t + angle - turn[:, None] * NODES, magnitude))
        forcing = given[..., None] * (half[:, None] * self.design.residues)
        answers = _solved(half[:, None] * poles - 1j * turn[:, None], forcing)

        ends = self._states_beyond(edges[[0, -1]])
        arriving = np.multiply(polynomial(answers, np.ones(1)), turned(turn)[:, None])
        leaving = np.multiply(polynomial(answers, -np.ones(1)), turned(-turn)[:, None])
        transients = np.vstack([ends[:1], arriving]) - np.vstack([leaving, ends[1:]])
        # Each edge inherits what is left of the earlier transients. The reach of the sum doubles with each round.
        left, reach = np.exp(2 * half[:, None] * poles), 1
        while len(left) and abs(left).max() > 1e-40:
            transients[reach:] += left * transients[:-reach]
            left, reach = left[reach:] * left[:-reach], 2 * reach
        lasts = self.design.time_constant * np.log(np.maximum(abs(transients).sum(axis=1) / 1e-11, 1))
        return _Pieces(edges, half, turn, answers.sum(axis=-1), transients, lasts)


def _solved(rate: Complexes, forcing: Complexes) -> Complexes:
    """A polynomial y with y' = rate y + forcing. The first axis holds the coefficients.

    The exact one follows from the highest power down, by dividing by the rate. Where that is small it would lose
    its digits, and the power series of the solution through zero is taken instead.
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

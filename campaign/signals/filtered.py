"""A fundamental behind a Butterworth filter, in closed form.

Each value depends on its own time alone, so a sample is the same wherever its record begins. The fundamental's
parameters may be columns, as those of stacked signals are.

Complex waves are multiplied by `np.multiply`. The operators may work in place or swap their operands, depending on
the length, and that changes the last bit.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import MEMORY, Butterworth
from campaign.signals.fundamentals import Modulated, Piecewise, Stretch, has_come
from campaign.signals.instants import turned
from campaign.signals.sidebands import Sidebands
from campaign.signals.waveforms import Scaling

NODES = np.polynomial.chebyshev.chebpts1(8)
_FIT = np.linalg.inv(np.vander(NODES, increasing=True))
_BLOCK = 8192  # samples
_JUST_BEFORE = 2e-12  # more than `has_come` allows for rounding


def fitted(values: Complexes) -> Complexes:
    """The coefficients, along the first axis, of the polynomial with these `values` at the NODES on the last."""
    return np.asarray(np.einsum("kn,...n->k...", _FIT, values))


def polynomial(coefficients: Complexes, x: Floats | Complexes) -> Complexes:
    """Evaluate a polynomial by Horner's rule. The first axis of `coefficients` begins with the constant."""
    shape = np.broadcast_shapes(coefficients.shape[1:], x.shape)
    total = np.zeros(shape, complex)
    if np.isrealobj(x):  # then the parts stay apart, which is quicker
        for part, own in ((total.real, coefficients.real), (total.imag, coefficients.imag)):
            running = own[-1] * x
            for coefficient in own[-2:0:-1]:
                running += coefficient
                running *= x
            np.add(running, own[0], out=part)
        return total
    summed = np.empty_like(total)
    for coefficient in coefficients[:0:-1]:
        np.multiply(np.add(total, coefficient, out=summed), x, out=total)
    total += coefficients[0]
    return total


def blockwise(wave: Callable[[Floats], Complexes], t: Floats) -> Complexes:
    """The same as `wave(t)`, but quicker: its many passes over a block stay in the processor's cache."""
    if len(t) <= _BLOCK:
        return wave(t)
    blocks = [wave(t[first : first + _BLOCK]) for first in range(0, len(t), _BLOCK)]
    rows = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))  # early blocks may be the same for all rows
    return np.concatenate([np.broadcast_to(block, (*rows, block.shape[-1])) for block in blocks], axis=-1)


class Filtered(ABC):
    def __init__(self, design: Butterworth, nominal_frequency: float) -> None:
        self.design, self._nominal = design, nominal_frequency

    @cached_property
    def _correction(self) -> complex:
        return self.design.correction(self._nominal)

    @abstractmethod
    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """The complex wave at an initial angle of zero. `phase` is the modulation's initial phase."""


class FilteredModulation(Filtered):
    """A sum of sidebands, each of which passes as a steady tone."""

    def __init__(self, design: Butterworth, fundamental: Modulated, nominal_frequency: float) -> None:
        super().__init__(design, nominal_frequency)
        self._fundamental = fundamental

    @cached_property
    def _sidebands(self) -> Sidebands:
        plain = Sidebands.of(self._fundamental, self._nominal)
        return replace(plain, levels=plain.levels * self.design.response(plain.frequencies) * self._correction)

    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        turn = 2 * np.pi * self._fundamental.frequency * t + phase
        wave = polynomial(self._sidebands.levels.T[..., None], turned(turn))
        carrier = self._nominal + self._fundamental.deviation
        return np.asarray(np.multiply(wave, turned(2 * np.pi * carrier * t + self._sidebands.orders[0] * turn)))


class FilteredStretches(Filtered):
    """Each stretch passes as if it had always been under way. Transients keep the states continuous at the corners."""

    def __init__(self, design: Butterworth, fundamental: Piecewise, nominal_frequency: float) -> None:
        super().__init__(design, nominal_frequency)
        self._fundamental = fundamental
        self._known_jumps: dict[int, list[tuple[Any, Complexes]]] = {}

    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        wave = blockwise(partial(self._settled, phase=phase, scaling=scaling), t)
        rows = np.atleast_2d(wave)
        for row, sample, values in self.transients(t, len(rows), scaling):
            rows[row, sample] += values
        return wave

    def _settled(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """The wave without its transients."""
        magnitude, angle = self._fundamental.envelope(t, phase)
        gain = self._gain(t)
        if scaling:
            gain = np.multiply(gain, scaling.at(t))
        return np.asarray(np.multiply(turned(2 * np.pi * self._nominal * t + angle, magnitude), gain))

    def transients(self, t: Floats, rows: int, scaling: Scaling | None) -> Iterator[tuple[Any, Any, Complexes]]:
        """For each corner, the rows and the samples that its transient reaches, and its values there."""
        if id(scaling) not in self._known_jumps:  # the signal keeps its scalings alive, and columns have no hash
            self._known_jumps[id(scaling)] = self._jumps(scaling or Scaling())
        memory, each_row = MEMORY * self.design.time_constant, np.zeros(rows, int)
        for corner, states in self._known_jumps[id(scaling)]:
            corners = np.ravel(corner) + each_row
            near = np.flatnonzero(has_come(corners.min(), t) & (t < corners.max() + memory))
            if len(near):
                row, column = np.nonzero(has_come(corners[:, None], t[near]) & (t[near] < corners[:, None] + memory))
                sample, own = near[column], states.reshape(-1, self.design.order) + each_row[:, None]
                yield row, sample, self.design.transient(own[row], t[sample] - corners[row])

    def _gain(self, t: Floats) -> Any:
        """The ratio of output to input, without transients."""
        gain = self._gains[0]
        for stretch, known in zip(self._fundamental.stretches[1:], self._gains[1:], strict=True):
            begun = has_come(stretch.start, t)
            if not begun.any():
                break
            if np.any(stretch.rocof):
                moving = self._moving_gain(stretch, known, t)
                np.copyto(moving, gain, where=~begun)
                gain = moving
            else:
                gain = np.where(begun, known, gain)
        return gain

    @cached_property
    def _reach(self) -> float:
        """The distance from nominal (Hz) within which a polynomial gives a moving wave's gain to 1e-11."""
        return 0.06 / (2 * np.pi * self.design.time_constant)

    @cached_property
    def _gains(self) -> list[Any]:
        """For each stretch its gain or, if its frequency moves, the coefficients of that polynomial."""
        gains = []
        for _, deviation, rocof in self._fundamental.stretches:
            if np.any(rocof):
                states = self.design.states(self._nominal + self._reach * NODES, np.asarray(rocof)[..., None])
                gains.append(fitted(states.sum(axis=-1)) * self._correction)
            else:
                gains.append(self.design.response(self._nominal + deviation) * self._correction)
        return gains

    def _moving_gain(self, stretch: Stretch, coefficients: Complexes, t: Floats) -> Complexes:
        x = stretch.deviation / self._reach + stretch.rocof / self._reach * np.maximum(t - stretch.start, 0)
        gain = polynomial(coefficients, x)
        if (far := abs(x) > 1).any():
            rocof = np.broadcast_to(stretch.rocof, x.shape)[far]
            states = self.design.states(self._nominal + self._reach * x[far], rocof)
            gain[far] = np.multiply(states.sum(axis=-1), self._correction)
        return gain

    def _jumps(self, scaling: Scaling) -> list[tuple[Any, Complexes]]:
        """Each corner's time, and the states with which its transient begins."""
        stretches = self._fundamental.stretches
        corners: list[Any] = []
        for time in (*(stretch.start for stretch in stretches[1:]), scaling.start, scaling.stop):
            if np.isfinite(time).all() and not any(np.array_equal(time, known) for known in corners):
                corners.append(time)
        jumps = []
        for corner in corners:
            early = np.array([_JUST_BEFORE, 0.0])
            sides = corner - early
            deviation, rocof = stretches[0].deviation + 0 * sides, 0 * sides
            for stretch in stretches[1:]:
                begun = has_come(stretch.start, sides)
                deviation = np.where(begun, stretch.deviation + stretch.rocof * (corner - stretch.start), deviation)
                rocof = np.where(begun, stretch.rocof, rocof)
            magnitude, angle = self._fundamental.envelope(sides, np.zeros(1))
            angle = angle + 2 * np.pi * (self._nominal * corner + deviation * early)
            inputs = magnitude * np.exp(1j * angle) * scaling.at(sides) * self._correction
            states = inputs[..., None] * self.design.states(self._nominal + deviation, rocof)
            jumps.append((corner, states[..., :1, :] - states[..., 1:, :]))
        return jumps

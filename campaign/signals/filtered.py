"""A fundamental behind a Butterworth filter, in closed form.

Each value depends on its own time alone, so a sample is the same wherever its record begins. The fundamental's
parameters may be column arrays, with a row for each of several signals.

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
    """Return the coefficients of the polynomial that has these `values` at the Chebyshev points `NODES`.

    The last axis of `values` runs over the points. The result's first axis runs over the powers, from the constant.
    """
    return np.asarray(np.einsum("kn,...n->k...", _FIT, values))


def polynomial(coefficients: Complexes, x: Floats | Complexes) -> Complexes:
    """Evaluate a polynomial by Horner's rule. The first axis of `coefficients` begins with the constant."""
    shape = np.broadcast_shapes(coefficients.shape[1:], x.shape)
    total = np.zeros(shape, complex)
    if np.isrealobj(x):  # then the parts stay apart, which is quicker
        for part, part_coefficients in ((total.real, coefficients.real), (total.imag, coefficients.imag)):
            running = part_coefficients[-1] * x
            for coefficient in part_coefficients[-2:0:-1]:
                running += coefficient
                running *= x
            np.add(running, part_coefficients[0], out=part)
        return total
    summed = np.empty_like(total)
    for coefficient in coefficients[:0:-1]:
        np.multiply(np.add(total, coefficient, out=summed), x, out=total)
    total += coefficients[0]
    return total


def blockwise(wave: Callable[[Floats], Complexes], t: Floats) -> Complexes:
    """Return `wave(t)`, computed for one block of the times after another so that it stays in the processor's cache."""
    if len(t) <= _BLOCK:
        return wave(t)
    blocks = [wave(t[first : first + _BLOCK]) for first in range(0, len(t), _BLOCK)]
    rows = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))  # early blocks may be the same for all rows
    return np.concatenate([np.broadcast_to(block, (*rows, block.shape[-1])) for block in blocks], axis=-1)


class Filtered(ABC):
    """The fundamental of a test signal as it leaves a Butterworth anti-alias filter, at any time."""

    def __init__(self, design: Butterworth, nominal_frequency: float) -> None:
        """Keep the filter `design`, and the `nominal_frequency` (Hz) at which it may be calibrated."""
        self.design, self._nominal = design, nominal_frequency

    @cached_property
    def _correction(self) -> complex:
        return self.design.correction(self._nominal)

    @abstractmethod
    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """Return the filtered fundamental's complex wave (RMS, p.u.) at the times `t` (s), from an angle of 0.

        `phase` is the modulation's initial phase (rad). In an unbalanced three-phase signal, `scaling` is the complex
        factor on the phase that is being sampled. Otherwise it is None.
        """


class FilteredModulation(Filtered):
    """A modulated fundamental behind a Butterworth filter: a sum of sidebands, each filtered as a steady tone."""

    def __init__(self, design: Butterworth, fundamental: Modulated, nominal_frequency: float) -> None:
        """Pass the modulated `fundamental` through the filter `design`. `nominal_frequency` is in Hz."""
        super().__init__(design, nominal_frequency)
        self._fundamental = fundamental

    @cached_property
    def _sidebands(self) -> Sidebands:
        """The modulation's sidebands, each multiplied by the filter's calibrated gain at its frequency."""
        unfiltered = Sidebands.of(self._fundamental, self._nominal)
        return replace(
            unfiltered, levels=unfiltered.levels * self.design.response(unfiltered.frequencies) * self._correction
        )

    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """Sum the filtered sidebands at the times `t` (s), as a polynomial in exp(j times the modulation's angle)."""
        turn = 2 * np.pi * self._fundamental.frequency * t + phase
        wave = polynomial(self._sidebands.levels.T[..., None], turned(turn))
        carrier = self._nominal + self._fundamental.deviation
        return np.asarray(np.multiply(wave, turned(2 * np.pi * carrier * t + self._sidebands.orders[0] * turn)))


class FilteredStretches(Filtered):
    """A fundamental with steps or frequency ramps, behind a Butterworth filter.

    The signal has corners, where it jumps or a ramp begins or ends. Each part between two corners is filtered as if it
    had always been under way. A transient at each corner keeps the filter's states continuous.
    """

    def __init__(self, design: Butterworth, fundamental: Piecewise, nominal_frequency: float) -> None:
        """Pass `fundamental` through the filter `design`. `nominal_frequency` is in Hz."""
        super().__init__(design, nominal_frequency)
        self._fundamental = fundamental
        self._known_jumps: dict[int, list[tuple[Any, Complexes]]] = {}
        """A cache of the results of `_jumps`, by the identity of the scaling."""

    def wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """Return the filtered complex wave at the times `t` (s).

        It is the filter's settled output, plus a transient after each step and each end of a ramp.
        """
        wave = blockwise(partial(self._settled_wave, phase=phase, scaling=scaling), t)
        rows = np.atleast_2d(wave)
        for row, sample, values in self.transients(t, len(rows), scaling):
            rows[row, sample] += values
        return wave

    def _settled_wave(self, t: Floats, phase: Floats, scaling: Scaling | None) -> Complexes:
        """Return the filtered fundamental as a complex wave at the times `t` (s), without the filter's transients."""
        magnitude, angle = self._fundamental.envelope(t, phase)
        gain = self._settled_gain(t)
        if scaling:
            gain = np.multiply(gain, scaling.at(t))
        return np.asarray(np.multiply(turned(2 * np.pi * self._nominal * t + angle, magnitude), gain))

    def transients(self, t: Floats, rows: int, scaling: Scaling | None) -> Iterator[tuple[Any, Any, Complexes]]:
        """Yield the filter's transient after each corner of the signal, such as a step, at the times `t` (s).

        Each is three arrays: row numbers, sample numbers, and the complex values to add there in a wave of `rows` rows.

        `scaling` is the complex factor on this phase if the signal is unbalanced, and else None.
        """
        if id(scaling) not in self._known_jumps:  # the signal keeps its scalings alive, and columns have no hash
            self._known_jumps[id(scaling)] = self._jumps(scaling or Scaling())
        memory = MEMORY * self.design.time_constant
        each_row = np.zeros(rows, int)  # adding it repeats a shared value for every row
        for corner, states in self._known_jumps[id(scaling)]:
            corners = np.ravel(corner) + each_row
            near = np.flatnonzero(has_come(corners.min(), t) & (t < corners.max() + memory))
            if len(near):
                row, column = np.nonzero(has_come(corners[:, None], t[near]) & (t[near] < corners[:, None] + memory))
                sample = near[column]
                states_by_row = states.reshape(-1, self.design.order) + each_row[:, None]
                yield row, sample, self.design.transient(states_by_row[row], t[sample] - corners[row])

    def _settled_gain(self, t: Floats) -> Any:
        """Return the filter's complex gain for the fundamental at the times `t` (s), without transients."""
        gain = self._stretch_gains[0]
        for stretch, stretch_gain in zip(self._fundamental.stretches[1:], self._stretch_gains[1:], strict=True):
            begun = has_come(stretch.start, t)
            if not begun.any():
                break
            if np.any(stretch.rocof):
                moving = self._moving_gain(stretch, stretch_gain, t)
                np.copyto(moving, gain, where=~begun)
                gain = moving
            else:
                gain = np.where(begun, stretch_gain, gain)
        return gain

    @cached_property
    def _polynomial_range(self) -> float:
        """The distance from nominal (Hz) within which a polynomial gives the filter's gain in a ramp to 1e-11."""
        return 0.06 / (2 * np.pi * self.design.time_constant)

    @cached_property
    def _stretch_gains(self) -> list[Any]:
        """The filter's calibrated gain in each part of the fundamental that has a constant ROCOF.

        Where the frequency is steady, the entry is a complex gain. Where it ramps, the entry is the coefficients of a
        polynomial in the frequency's deviation, divided by `_polynomial_range`.
        """
        gains = []
        for _, deviation, rocof in self._fundamental.stretches:
            if np.any(rocof):
                states = self.design.states(
                    self._nominal + self._polynomial_range * NODES, np.asarray(rocof)[..., None]
                )
                gains.append(fitted(states.sum(axis=-1)) * self._correction)
            else:
                gains.append(self.design.response(self._nominal + deviation) * self._correction)
        return gains

    def _moving_gain(self, stretch: Stretch, coefficients: Complexes, t: Floats) -> Complexes:
        """Return the filter's complex gain at the times `t` (s), during a stretch whose frequency ramps.

        Near nominal it is the polynomial with these `coefficients`. Further out, it comes from the exact formula.
        """
        x = stretch.deviation / self._polynomial_range + stretch.rocof / self._polynomial_range * np.maximum(
            t - stretch.start, 0
        )
        gain = polynomial(coefficients, x)
        far = abs(x) > 1
        if far.any():
            rocof = np.broadcast_to(stretch.rocof, x.shape)[far]
            states = self.design.states(self._nominal + self._polynomial_range * x[far], rocof)
            gain[far] = np.multiply(states.sum(axis=-1), self._correction)
        return gain

    def _jumps(self, scaling: Scaling) -> list[tuple[Any, Complexes]]:
        """List the time (s) of each corner of the signal, with the filter's states at the start of its transient.

        A corner is where the fundamental steps, where a ramp begins or ends, or where the factor `scaling` does. The
        states are the settled ones just before the corner, less those just after it.
        """
        stretches = self._fundamental.stretches
        corners: list[Any] = []
        for time in (*(stretch.start for stretch in stretches[1:]), scaling.start, scaling.stop):
            if np.isfinite(time).all() and not any(np.array_equal(time, known) for known in corners):
                corners.append(time)
        jumps = []
        for corner in corners:
            early = np.array([_JUST_BEFORE, 0.0])
            before_and_after = corner - early
            deviation, rocof = stretches[0].deviation + 0 * before_and_after, 0 * before_and_after
            for stretch in stretches[1:]:
                begun = has_come(stretch.start, before_and_after)
                deviation = np.where(begun, stretch.deviation + stretch.rocof * (corner - stretch.start), deviation)
                rocof = np.where(begun, stretch.rocof, rocof)
            magnitude, angle = self._fundamental.envelope(before_and_after, np.zeros(1))
            angle = angle + 2 * np.pi * (self._nominal * corner + deviation * early)
            inputs = magnitude * np.exp(1j * angle) * scaling.at(before_and_after) * self._correction
            states = inputs[..., None] * self.design.states(self._nominal + deviation, rocof)
            jumps.append((corner, states[..., :1, :] - states[..., 1:, :]))
        return jumps

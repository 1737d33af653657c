"""A fundamental that a function of the user's gives, and the frequency and ROCOF that follow from it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from campaign.errors import InputError
from campaign.quantities import Complexes, Floats
from campaign.signals.fundamentals import Course, Fundamental

_STEP = 2.0**-12
"""The spacing (s) of the values that give the derivatives, and of those that are searched for jumps."""
_ORDER = 6
"""The degree of the polynomial through the angles."""
_STENCILS = {-3: 1.0, 0: 16.0, -6: 256.0}
"""The three sets of seven instants that can give a derivative: centred, later and earlier. Each key is a set's first
step. Each value multiplies that set's roughness, so that the centred set is preferred."""
_SMOOTH = 1e-11
"""A sixth difference (rad) that rounding alone can give."""
_LEAST_JUMP = 1e-5
"""The smallest change (p.u.) that counts as a jump."""
_HALVINGS = 22
"""A change is a jump if it remains when its interval has been halved this many times."""
_SAME_INSTANT = 1e-6
"""A jump within this many seconds of a declared one is that one."""
_CHECKED_AT_ONCE = 2**18


class SignalError(InputError):
    """The user's function makes no signal. The message is complete."""


def _derivative_weights(first: int) -> Floats:
    """Return two rows of finite-difference weights, for the first and the second derivative at step 0.

    They apply to seven values `_STEP` seconds apart, of which the earliest is at step `first`.
    """
    powers = np.vander(np.arange(first, first + _ORDER + 1.0), increasing=True)
    return np.asarray(np.linalg.inv(powers)[1:3] * [[1 / _STEP], [2 / _STEP**2]])


_WEIGHTS = {first: _derivative_weights(first) for first in _STENCILS}


class Formula(Fundamental):
    """A fundamental whose phasor is a function of time that the user wrote, for a custom test."""

    def __init__(self, name: str, function: Callable[[Floats], object], jumps: Sequence[float]) -> None:
        """Wrap the user's `function`, which maps an array of times (s) to RMS phasors. `name` is for messages.

        The phasors' angles are relative to a cosine at the nominal frequency.
        """
        self._name = name
        self._function = function
        self.jumps = jumps
        """The times (s) at which the user says that the phasor jumps."""

    def phasor(self, t: Floats) -> Complexes:
        """Call the user's function for the phasor at the times `t` (s). Raise SignalError if its result is unusable."""
        times = np.array(t, float).ravel()
        returned = np.asarray(self._function(times.copy()))
        if returned.dtype.kind not in "iufc" or returned.shape != times.shape:
            description = (
                f"an array of shape {returned.shape}"
                if returned.dtype.kind in "iufc"
                else "something other than numbers"
            )
            raise self._error(
                f"it got {len(times):,} times, and returned {description}; return one complex phasor for each time, "
                "as in np.exp(1j * t)"
            )
        if returned.dtype in (np.float16, np.float32, np.complex64):
            raise self._error(
                f"it returned {returned.dtype}, which is too coarse for a true ROCOF; use double precision"
            )
        finite = np.isfinite(returned)
        if not finite.all():
            bad_times = times[~finite]
            raise self._error(
                f"it is not finite at t = {bad_times[abs(bad_times).argmin()]:.6g} s; give it a value there. "
                "The lead-in has negative times, and windows reach beyond the duration"
            )
        return returned.astype(complex).reshape(np.shape(t))

    def envelope(self, t: Floats, phase: Floats) -> Course:
        phasor = self.phasor(t)
        return np.abs(phasor), np.angle(phasor)

    def motion(self, t: Floats, phase: Floats) -> Course:
        """Return the frequency deviation (Hz) and the ROCOF (Hz/s) at the times `t`, by numerical differentiation.

        A polynomial is put through the phasor's angles at seven instants about each time. Where those span a jump or a
        corner, seven on one side of it are taken: the later ones, if both sides are smooth.
        """
        phasors = self.phasor(np.add.outer(_STEP * np.arange(-_ORDER, _ORDER + 1), t))
        turns = np.angle(np.multiply(phasors[1:], phasors[:-1].conj()))
        derivatives = np.zeros((2, *np.shape(t)))
        least_roughness = np.full(np.shape(t), np.inf)
        for first, handicap in _STENCILS.items():
            stencil_turns = turns[_ORDER + first : 2 * _ORDER + first]
            angles = np.cumsum(stencil_turns, axis=0)  # from the first one, which is 0 and so needs no weight
            roughness = handicap * (abs(np.diff(stencil_turns, _ORDER - 1, axis=0)[0]) + _SMOOTH)
            estimates = []
            for weights in _WEIGHTS[first]:
                estimates.append(sum(weight * angle for weight, angle in zip(weights[1:], angles, strict=True)))
            derivatives = np.where(roughness < least_roughness, estimates, derivatives)
            least_roughness = np.minimum(roughness, least_roughness)
        return derivatives[0] / (2 * np.pi), derivatives[1] / (2 * np.pi)

    def check(self, start: float, stop: float) -> None:
        """Raise SignalError if the user's function has an undeclared jump, or depends on more than the time.

        It is checked from `start` to `stop` (s).
        """
        first, last = math.floor(start / _STEP) - 1, math.ceil(stop / _STEP) + 1
        for begin in range(first, last, _CHECKED_AT_ONCE):
            t = np.asarray(_STEP * np.arange(begin, min(begin + _CHECKED_AT_ONCE + 3, last + 1)), np.float64)
            phasors = self.phasor(t)
            if abs(self.phasor(t[::-3]) - phasors[::-3]).max() > _LEAST_JUMP:
                raise self._error(
                    "its value at one time depends on the other times, or on chance; write it as a formula of t alone, "
                    "with no cumsum, and leave noise to snr_db"
                )
            for time, size in self._jumps_among(t, phasors):
                if not any(abs(time - declared) <= _SAME_INSTANT for declared in self.jumps):
                    instant = round(time, 7) + 0.0
                    jumps = ", ".join(f"{jump:.10g}" for jump in sorted([*self.jumps, instant]))
                    advice = f"if that is meant, write jumps = [{jumps}]"
                    raise self._error(f"it jumps by {size:.3g} p.u. at t = {instant:.10g} s; {advice}")

    def _jumps_among(self, t: Floats, phasors: Complexes) -> list[tuple[float, float]]:
        """Find the jumps of the user's function, given its `phasors` at the evenly spaced times `t`.

        Each interval that changes unlike its neighbours is bisected. Return the time (s) and the size (p.u.) of each
        jump.
        """
        changes = np.diff(phasors)
        usual = (changes[:-2] + changes[2:]) / 2
        suspects = np.flatnonzero(abs(changes[1:-1] - usual) > _LEAST_JUMP)
        if not suspects.size:
            return []
        early = t[suspects + 1]
        before, after = phasors[suspects + 1], phasors[suspects + 2]
        usual = usual[suspects]
        for halving in range(1, _HALVINGS + 1):
            middle = early + _STEP / 2**halving
            usual = usual / 2
            between = self.phasor(middle)
            is_later = abs(after - between - usual) > abs(between - before - usual)
            early = np.where(is_later, middle, early)
            before = np.where(is_later, between, before)
            after = np.where(is_later, after, between)
        sizes = abs(after - before)
        is_jump = sizes > _LEAST_JUMP
        return list(zip(early[is_jump].tolist(), sizes[is_jump].tolist(), strict=True))

    def _error(self, problem: str) -> SignalError:
        return SignalError(f"signal: {self._name}: {problem}")

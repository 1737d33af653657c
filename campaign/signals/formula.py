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
"""The first step of the centred, the later and the earlier set of angles, with a handicap for each."""
_SMOOTH = 1e-11
"""A sixth difference (rad) that rounding alone can give."""
_LEAST_JUMP, _HALVINGS, _SAME_INSTANT = 1e-5, 22, 1e-6
"""A change of this many p.u. is a jump if it remains when its interval has been halved so often."""
_CHECKED_AT_ONCE = 2**18


class SignalError(InputError):
    """The user's function makes no signal. The message is complete."""


def _derivative_weights(first: int) -> Floats:
    """Return the rows that give a polynomial's first two derivatives at step 0, from its values at `first` onwards."""
    powers = np.vander(np.arange(first, first + _ORDER + 1.0), increasing=True)
    return np.asarray(np.linalg.inv(powers)[1:3] * [[1 / _STEP], [2 / _STEP**2]])


_WEIGHTS = {first: _derivative_weights(first) for first in _STENCILS}


class Formula(Fundamental):
    def __init__(self, name: str, function: Callable[[Floats], object], jumps: Sequence[float]) -> None:
        """`function` gives the RMS phasor against the nominal clock, at each of some times. `name` is for messages."""
        self._name, self._function, self.jumps = name, function, jumps

    def phasor(self, t: Floats) -> Complexes:
        times = np.array(t, float).ravel()
        given = np.asarray(self._function(times.copy()))
        if given.dtype.kind not in "iufc" or given.shape != times.shape:
            found = f"an array of shape {given.shape}" if given.dtype.kind in "iufc" else "something other than numbers"
            raise self._error(
                f"it got {len(times):,} times, and returned {found}; return one complex phasor for each time, "
                "as in np.exp(1j * t)"
            )
        if given.dtype in (np.float16, np.float32, np.complex64):
            raise self._error(f"it returned {given.dtype}, which is too coarse for a true ROCOF; use double precision")
        if not (finite := np.isfinite(given)).all():
            bad = times[~finite]
            raise self._error(
                f"it is not finite at t = {bad[abs(bad).argmin()]:.6g} s; give it a value there. "
                "The lead-in has negative times, and windows reach beyond the duration"
            )
        return given.astype(complex).reshape(np.shape(t))

    def envelope(self, t: Floats, phase: Floats) -> Course:
        phasor = self.phasor(t)
        return np.abs(phasor), np.angle(phasor)

    def motion(self, t: Floats, phase: Floats) -> Course:
        """Differentiate a polynomial through seven angles about each time.

        Where those span a jump or a corner, seven on its one side are taken: the later ones, if both sides are smooth.
        """
        phasors = self.phasor(np.add.outer(_STEP * np.arange(-_ORDER, _ORDER + 1), t))
        turns = np.angle(np.multiply(phasors[1:], phasors[:-1].conj()))
        derivatives, least = np.zeros((2, *np.shape(t))), np.full(np.shape(t), np.inf)
        for first, handicap in _STENCILS.items():
            own = turns[_ORDER + first : 2 * _ORDER + first]
            angles = np.cumsum(own, axis=0)  # from the first one, which is 0 and so needs no weight
            roughness = handicap * (abs(np.diff(own, _ORDER - 1, axis=0)[0]) + _SMOOTH)
            found = [sum(w * angle for w, angle in zip(row[1:], angles, strict=True)) for row in _WEIGHTS[first]]
            derivatives, least = np.where(roughness < least, found, derivatives), np.minimum(roughness, least)
        return derivatives[0] / (2 * np.pi), derivatives[1] / (2 * np.pi)

    def check(self, start: float, stop: float) -> None:
        """Raise SignalError unless the function depends on time alone, and has no jumps but those declared."""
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
        """Return the time and the size of each jump, by halving each interval that changes unlike its neighbours."""
        changes = np.diff(phasors)
        usual = (changes[:-2] + changes[2:]) / 2
        odd = np.flatnonzero(abs(changes[1:-1] - usual) > _LEAST_JUMP)
        if not odd.size:
            return []
        early, before, after, usual = t[odd + 1], phasors[odd + 1], phasors[odd + 2], usual[odd]
        for halving in range(1, _HALVINGS + 1):
            middle, usual = early + _STEP / 2**halving, usual / 2
            between = self.phasor(middle)
            is_later = abs(after - between - usual) > abs(between - before - usual)
            early, before = np.where(is_later, middle, early), np.where(is_later, between, before)
            after = np.where(is_later, after, between)
        sizes = abs(after - before)
        return list(zip(early[sizes > _LEAST_JUMP].tolist(), sizes[sizes > _LEAST_JUMP].tolist(), strict=True))

    def _error(self, problem: str) -> SignalError:
        return SignalError(f"signal: {self._name}: {problem}")

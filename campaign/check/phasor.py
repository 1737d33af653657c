"""Detecting a wrong unit or sign of the phasor's angle, and a wrong unit of its magnitude."""

import math
from collections.abc import Iterator

import numpy as np

from campaign.check.probe import CodeMistake, Fix, Probe, ProbeResult, near, typical
from campaign.quantities import Complexes
from campaign.signals.fundamentals import Steady

HALF_PLANE = "angle from half the plane"

_SMALL_ANGLE = 0.005
"""The change of the initial phase (rad) with which the slope of the estimated angle is measured."""
_SAME_ANGLE = 0.2
"""The difference (rad) within which two angles count as equal."""


def relative_phasor(result: ProbeResult) -> Complexes | None:
    """Divide the estimated phasors by the true ones, so that 1 is exact. None if the code gives no finite phasor."""
    estimates, truth = result
    assert truth.phasor is not None
    if estimates.phasor is None:
        return None
    is_finite = np.isfinite(estimates.phasor)
    if not is_finite.any():
        return None
    return np.where(is_finite, estimates.phasor / truth.phasor, np.nan)


def angle_unit(probe: Probe) -> Iterator[Fix]:
    """Detect an estimated angle that is in degrees, runs backwards or comes from acos.

    The signal's initial phase is raised a little, and the change of the estimated angle is compared with that.
    """
    probe = probe.one_phase()
    before = relative_phasor(probe.tone(deviation=0))
    if before is None:
        return
    after = relative_phasor(probe.run(Steady(), probe.reports(), probe.angles + _SMALL_ANGLE))
    if after is None:
        return
    slopes = 1 + np.angle(after * before.conj()) / _SMALL_ANGLE
    slope = typical(slopes)
    seen = f"the angle moves {slope:.3g} times as far as the signal's"
    if near(abs(slope), math.degrees(1), 0.3):
        yield Fix({"angle": "degrees"}, CodeMistake("angle in degrees in place of radians", seen))
    elif near(slope, -1, 0.3):
        yield Fix({}, _backwards(probe, seen))
    elif abs(slope) < 0.7 and np.allclose(np.abs(slopes), 1, atol=0.2):  # slopes of +1 and of -1, which partly cancel
        seen = "it runs backwards for half of each turn, as from acos or asin"
        yield Fix({}, CodeMistake(HALF_PLANE, seen, "use atan2"))


def _backwards(probe: Probe, seen: str) -> CodeMistake:
    """Make the mistake for an angle that runs backwards: a conjugated phasor, or swapped arguments of atan2.

    The estimated and the true angle add up to zero in the first case, and to a quarter turn in the second.
    """
    estimates, truth = probe.tone(deviation=0)
    assert estimates.phasor is not None and truth.phasor is not None
    angle_sum = float(np.angle(np.nanmean(np.exp(1j * np.angle(estimates.phasor * truth.phasor)))))
    if abs(angle_sum - math.pi / 2) < _SAME_ANGLE:
        seen = f"{seen}, and is 90 degrees where the signal's is 0"
        cure = "write atan2(imaginary, real), with the imaginary part first"
        return CodeMistake("real and imaginary parts swapped, as in the arguments of atan2", seen, cure)
    cure = "take the conjugate of the phasor"
    if abs(angle_sum) >= _SAME_ANGLE:
        cure += ", or see whether the arguments of atan2 are swapped"
    return CodeMistake("angle with the wrong sign", seen, cure)


def half_plane(probe: Probe) -> Iterator[Fix]:
    """Detect code that uses atan in place of atan2, so that its angle is half a turn off for half of all phases."""
    if (relative := relative_phasor(probe.one_phase().tone(deviation=0))) is None:
        return
    # Take each trial's first report only, since with a wrong reference the error may change from report to report.
    unit_errors = np.exp(1j * np.angle(relative[:, 0]))
    # The mean of unit vectors has length 1 if they all agree, and 0 if they cancel. Squaring doubles their angles, so
    # that errors half a turn apart agree. The thresholds leave room for ripple.
    is_constant_modulo_half_turn = abs(np.nanmean(unit_errors**2)) > 0.9
    varies = abs(np.nanmean(unit_errors)) < 0.7
    if is_constant_modulo_half_turn and varies:
        yield Fix({}, CodeMistake(HALF_PLANE, "it is 180 degrees off for half of each turn, as from atan", "use atan2"))


def magnitude_unit(probe: Probe) -> Iterator[Fix]:
    """Detect a magnitude that is a peak value in place of RMS, or has another wrong gain, on a nominal tone."""
    if (relative := relative_phasor(probe.tone(deviation=0))) is None:
        return
    gain = typical(np.abs(relative))
    seen = f"a tone of 1 p.u. RMS reads as {gain:.4g}"
    if near(gain, math.sqrt(2), 0.05):
        yield Fix({"magnitude": "peak"}, CodeMistake("magnitude is peak in place of RMS", seen))
    elif not near(gain, 1, 0.05):
        cure = "check the scaling in the code"
        if gain > 2:
            cure += ", or if that is its unit, give it in convention.counts"
        yield Fix({}, CodeMistake("magnitude has the wrong gain", seen, cure))

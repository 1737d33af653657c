"""The unit and sign of the phasor's angle, and the unit of its magnitude."""

import math
from collections.abc import Iterator

import numpy as np

from campaign.check.probe import CodeMistake, Fix, Probe, ProbeResult, near, typical
from campaign.quantities import Complexes
from campaign.signals.fundamentals import Steady

HALF_PLANE = "angle from half the plane"

_SMALL_ANGLE, _SAME_ANGLE = 0.005, 0.2


def relative_phasor(tried: ProbeResult) -> Complexes | None:
    """Return the estimated phasor over the true one, or None if the code gives no finite one."""
    estimates, truth = tried
    assert truth.phasor is not None
    if estimates.phasor is None or not (finite := np.isfinite(estimates.phasor)).any():
        return None
    return np.where(finite, estimates.phasor / truth.phasor, np.nan)


def angle_unit(probe: Probe) -> Iterator[Fix]:
    probe = probe.one_phase()
    if (first := relative_phasor(probe.tone(0))) is None:
        return
    if (second := relative_phasor(probe.run(Steady(), probe.reports(), probe.angles + _SMALL_ANGLE))) is None:
        return
    slopes = 1 + np.angle(second * first.conj()) / _SMALL_ANGLE
    slope = typical(slopes)
    seen = f"the angle moves {slope:.3g} times as far as the signal's"
    if near(slope, math.degrees(1), 0.3):
        yield Fix({"angle": "degrees"}, CodeMistake("angle in degrees in place of radians", seen))
    elif near(slope, -1, 0.3):
        yield Fix({}, _backwards(probe, seen))
    elif near(slope, -math.degrees(1), 0.3):
        yield Fix({"angle": "degrees"}, CodeMistake("angle in degrees in place of radians", seen))
    elif abs(slope) < 0.7 and np.allclose(np.abs(slopes), 1, atol=0.2):
        seen = "it runs backwards for half of each turn, as from acos or asin"
        yield Fix({}, CodeMistake(HALF_PLANE, seen, "use atan2"))


def _backwards(probe: Probe, seen: str) -> CodeMistake:
    """Name the cause of an angle that runs backwards. Swapping atan2's arguments also adds a quarter turn."""
    estimates, truth = probe.tone(0)
    assert estimates.phasor is not None and truth.phasor is not None
    total = float(np.angle(np.nanmean(np.exp(1j * np.angle(estimates.phasor * truth.phasor)))))
    if abs(total - math.pi / 2) < _SAME_ANGLE:
        seen = f"{seen}, and is 90 degrees where the signal's is 0"
        cure = "write atan2(imaginary, real), with the imaginary part first"
        return CodeMistake("real and imaginary parts swapped, as in the arguments of atan2", seen, cure)
    cure = "take the conjugate of the phasor"
    if abs(total) >= _SAME_ANGLE:
        cure += ", or see whether the arguments of atan2 are swapped"
    return CodeMistake("angle with the wrong sign", seen, cure)


def half_plane(probe: Probe) -> Iterator[Fix]:
    """Detect atan in place of atan2: the angle's error takes two values half a turn apart."""
    if (relative := relative_phasor(probe.one_phase().tone(0))) is None:
        return
    turns = np.exp(1j * np.angle(relative[:, 0]))  # one report, since a clock's angle may turn between two
    if abs(np.nanmean(turns**2)) > 0.9 and abs(np.nanmean(turns)) < 0.7:
        yield Fix({}, CodeMistake(HALF_PLANE, "it is 180 degrees off for half of each turn, as from atan", "use atan2"))


def magnitude_unit(probe: Probe) -> Iterator[Fix]:
    if (relative := relative_phasor(probe.tone(0))) is None:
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

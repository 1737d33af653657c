"""Finding the convention that an estimator's outputs follow.

Each step measures one thing on clean signals, and proposes the keys that mend it. They are offered only if the
same step then finds nothing. The next step runs with them in force, so mistakes do not hide one another.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from campaign.check.frequency import frequency_lag, frequency_unit, rocof_gain
from campaign.check.phasor import angle_reference, angle_unit, half_plane, magnitude_unit
from campaign.check.probe import Mend, Mistake, Probe
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.spec.labels import show

Step = Callable[[Probe], Iterator[Mend]]

_MEASURED_KEYS = ("magnitude", "phase_at", "angle", "reference", "frequency", "rocof", "delay")
_NEEDS: dict[Step, tuple[Step, ...]] = {
    frequency_unit: (),
    angle_unit: (),
    half_plane: (angle_unit,),
    magnitude_unit: (angle_unit, half_plane),
    angle_reference: (angle_unit, half_plane),
    frequency_lag: (frequency_unit,),
    rocof_gain: (),
}
"""The steps in order, each with those whose faults would make it meaningless."""


class Fit(NamedTuple):
    probe: Probe
    """With every mend in force."""
    mistakes: list[Mistake]

    @property
    def faults(self) -> int:
        return sum(not mistake.mended for mistake in self.mistakes)

    @property
    def is_sound_but_for_rocof(self) -> bool:
        """A ROCOF may be a placeholder, or wrong by itself, while all else is right."""
        return all(mistake.mended or mistake.name.startswith("ROCOF") for mistake in self.mistakes)


def find_convention(probe: Probe) -> Fit:
    """The spec's own convention may be what is wrong. So if anything is found, it begins again from none."""
    fit, given = _fit(probe), probe.convention
    defaults: dict[str, Any] = {key: getattr(Convention(), key) for key in _MEASURED_KEYS}
    if not fit.mistakes or all(getattr(given, key) == value for key, value in defaults.items()):
        return fit
    afresh = _fit(probe.with_convention(**defaults), known=given)
    if afresh.faults and afresh.faults >= fit.faults:
        return fit
    stale = [
        _stale(key, getattr(given, key))
        for key, default in defaults.items()
        if getattr(afresh.probe.convention, key) == default != getattr(given, key)
    ]
    return Fit(afresh.probe, afresh.mistakes + stale)


def _stale(key: str, value: Any) -> Mistake:
    advice = "with it the nominal is added twice; take it out" if value == "deviation" else "take it out"
    return Mistake(f"the spec's convention {key} = {show(value)} does not fit the code", advice, mended=True)


def _fit(probe: Probe, known: Convention | None = None) -> Fit:
    """Keys that are `known` to the spec already are applied, and are no mistake."""
    mistakes: list[Mistake] = []
    failed: set[Step] = set()
    for step, needs in _NEEDS.items():
        if failed.intersection(needs) or not (mends := list(step(probe))):
            continue
        keys = {key: value for mend in mends for key, value in mend.keys.items()}
        mended = probe.with_convention(**keys)
        if keys and _passes(step, mended):
            probe = mended
            news = [m for m in mends if not known or any(getattr(known, k) != v for k, v in m.keys.items())]
            mistakes += [mend.mistake._replace(mended=True) for mend in news]
        else:
            failed.add(step)
            mistakes += map(_unmended, mends)
    return Fit(probe, mistakes)


def _passes(step: Step, probe: Probe) -> bool:
    try:
        return not any(step(probe))
    except EstimatorError:
        return False


def _unmended(mend: Mend) -> Mistake:
    if "angle" in mend.keys:
        advice = "no convention mends it; use radians, or return (magnitude, angle) in place of a complex phasor"
        return mend.mistake._replace(advice=advice)
    if mend.keys:
        return mend.mistake._replace(advice=f"{mend.mistake.advice}; no convention mends it, so correct the code")
    return mend.mistake

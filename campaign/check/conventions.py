"""Finding the convention that an estimator's outputs follow.

Each step measures one thing on clean signals, and proposes the keys that fix it. They are offered only if the
same step then finds nothing. The next step runs with them in force, so mistakes do not hide one another.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from campaign.check.frequency import frequency_lag, frequency_unit, rocof_gain
from campaign.check.phasor import angle_reference, angle_unit, half_plane, magnitude_unit
from campaign.check.probe import CodeMistake, Fix, Probe
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.spec.labels import show

Step = Callable[[Probe], Iterator[Fix]]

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
    """The probe with every fix applied."""
    mistakes: list[CodeMistake]

    @property
    def faults(self) -> int:
        return sum(not mistake.fixed for mistake in self.mistakes)

    @property
    def is_sound_but_for_rocof(self) -> bool:
        """Whether every mistake is fixed or is in the ROCOF, which may be a placeholder."""
        return all(mistake.fixed or mistake.name.startswith("ROCOF") for mistake in self.mistakes)


def find_convention(probe: Probe) -> Fit:
    """Find the code's convention. After a mistake, also try from the defaults, since the spec's may be wrong."""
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


def _stale(key: str, value: Any) -> CodeMistake:
    advice = "with it the nominal is added twice; take it out" if value == "deviation" else "take it out"
    return CodeMistake(f"the spec's convention {key} = {show(value)} does not fit the code", advice, fixed=True)


def _fit(probe: Probe, known: Convention | None = None) -> Fit:
    """Run the steps in order. Keys that the `known` convention has already are applied, but not reported."""
    mistakes: list[CodeMistake] = []
    failed: set[Step] = set()
    for step, needs in _NEEDS.items():
        if failed.intersection(needs) or not (fixes := list(step(probe))):
            continue
        keys = {key: value for fix in fixes for key, value in fix.keys.items()}
        candidate = probe.with_convention(**keys)
        if keys and _passes(step, candidate):
            probe = candidate
            news = [m for m in fixes if not known or any(getattr(known, k) != v for k, v in m.keys.items())]
            mistakes += [fix.mistake._replace(fixed=True) for fix in news]
        else:
            failed.add(step)
            mistakes += map(_unfixed, fixes)
    return Fit(probe, mistakes)


def _passes(step: Step, probe: Probe) -> bool:
    try:
        return not any(step(probe))
    except EstimatorError:
        return False


def _unfixed(fix: Fix) -> CodeMistake:
    if "angle" in fix.keys:
        advice = "no convention fixes it; use radians, or return (magnitude, angle) in place of a complex phasor"
        return fix.mistake._replace(advice=advice)
    if fix.keys:
        return fix.mistake._replace(advice=f"{fix.mistake.advice}; no convention fixes it, so correct the code")
    return fix.mistake

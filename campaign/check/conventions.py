"""Finding the convention that an estimator's outputs follow.

Each step measures one thing on clean signals, and proposes the keys that fix it. They are offered only if the
same step then asks for no more keys. The next step runs with them in force, so mistakes do not hide one another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from campaign.check.accuracy import errors_of, gross_errors
from campaign.check.angle_reference import angle_reference
from campaign.check.counts import angle_counts, frequency_counts, magnitude_counts, rocof_counts
from campaign.check.frequency import frequency_lag, frequency_unit, rocof_gain
from campaign.check.phasor import angle_unit, half_plane, magnitude_unit
from campaign.check.probe import CodeMistake, Fix, Probe
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.spec.labels import show

Step = Callable[[Probe], Iterator[Fix]]

_MEASURED_KEYS = ("magnitude", "phase_at", "angle", "reference", "frequency", "rocof", "delay")
_STEPS: dict[Step, tuple[str, tuple[Step, ...]]] = {
    frequency_counts: ("fe", ()),
    frequency_unit: ("fe", ()),
    angle_counts: ("tve", ()),
    angle_unit: ("tve", ()),
    half_plane: ("tve", (angle_unit,)),
    magnitude_counts: ("tve", (angle_unit, half_plane)),
    magnitude_unit: ("tve", (angle_unit, half_plane)),
    angle_reference: ("tve", (angle_unit, half_plane)),
    frequency_lag: ("fe", (frequency_unit,)),
    rocof_counts: ("rfe", ()),
    rocof_gain: ("rfe", ()),
}
"""The steps in order, each with the error that it bears on, and the steps whose faults would make it meaningless."""


@dataclass(frozen=True)
class Fit:
    start: Probe
    """The probe before any fix."""
    probe: Probe
    """The probe with every fix applied."""
    mistakes: list[CodeMistake]
    faulty: set[str]
    """The errors, such as "fe", that have a mistake which no key fixes."""

    @cached_property
    def right(self) -> set[str]:
        """The errors whose quantities the code gives, with no fault left and no gross error."""
        finite = set.intersection(*(set(errors_of(self.probe.tone(deviation))) for deviation in (-1, 0, 1)))
        gross = {name for deviation in (-1, 0, 1) for name in gross_errors(self.probe.tone(deviation), deviation)}
        return finite - gross - self.faulty

    @property
    def is_gross(self) -> bool:
        return any(gross_errors(self.probe.tone(deviation), deviation) for deviation in (0, 1))

    @property
    def is_sound(self) -> bool:
        """Whether the phasor and the frequency are right where they are given. The ROCOF may be a placeholder."""
        phasor, frequency, _ = self.probe.tone(0).estimates
        given = {name for name, values in (("tve", phasor), ("fe", frequency)) if values is not None}
        return bool(self.right) and given <= self.right


def find_convention(probe: Probe) -> Fit:
    """Find the code's convention. After a mistake, also try from the defaults, since the spec's may be wrong."""
    fit, given = _fit(probe), probe.convention
    defaults: dict[str, Any] = {key: getattr(Convention(), key) for key in _MEASURED_KEYS}
    if not fit.mistakes or all(getattr(given, key) == value for key, value in defaults.items()):
        return fit
    try:
        afresh = _fit(probe.with_convention(**defaults), known=given)
    except EstimatorError:  # code that gives its own time tags fits only one delay
        return fit
    if afresh.faulty and len(afresh.faulty) >= len(fit.faulty):
        return fit
    stale = [
        _stale(key, getattr(given, key))
        for key, default in defaults.items()
        if getattr(afresh.probe.convention, key) == default != getattr(given, key)
    ]
    return replace(afresh, start=probe, mistakes=afresh.mistakes + stale)


def _stale(key: str, value: Any) -> CodeMistake:
    seen = "with it the nominal is added twice" if value == "deviation" else ""
    name = f"the spec's convention {key} = {show(value)} does not fit the code"
    return CodeMistake(name, seen, "take it out", fixed=True)


def _fit(probe: Probe, known: Convention | None = None) -> Fit:
    """Run the steps in order. Keys that the `known` convention has already are applied, but not reported."""
    mistakes: list[CodeMistake] = []
    failed: set[Step] = set()
    start = probe
    for step, (_, needs) in _STEPS.items():
        if failed.intersection(needs) or not (fixes := list(step(probe))):
            continue
        keys = {key: value for fix in fixes for key, value in fix.keys.items()}
        candidate = probe.with_convention(**keys)
        if keys and (left := _left_by(step, candidate)) is not None:
            probe = candidate
            news = [m for m in fixes if not known or any(getattr(known, k) != v for k, v in m.keys.items())]
            mistakes += [fix.mistake._replace(fixed=True) for fix in news]
            fixes = left
        if fixes:
            failed.add(step)
            mistakes += map(_unfixed, fixes)
    return Fit(start, probe, mistakes, {_STEPS[step][0] for step in failed})


def _left_by(step: Step, probe: Probe) -> list[Fix] | None:
    """Return the faults that a step still finds with its keys in force, or None if those keys do not work."""
    try:
        left = list(step(probe))
    except EstimatorError:
        return None
    return None if any(fix.keys for fix in left) else left


def _unfixed(fix: Fix) -> CodeMistake:
    if "angle" in fix.keys:
        cure = "no convention fixes it, so use radians, or return (magnitude, angle) in place of a complex phasor"
        return fix.mistake._replace(cure=cure)
    if fix.keys:
        return fix.mistake._replace(cure="no convention fixes it, so correct the code")
    return fix.mistake

"""Finding the convention (the units and references) that an estimator's outputs follow.

Each step measures one thing on clean signals, such as the unit of the angle, and proposes convention keys that fix
it. The step is then repeated with those keys, and they are offered to the user only if it asks for no more. Later
steps run with the keys applied, so that one mistake does not hide another.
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
from campaign.check.probe import CodeMistake, Fix, Probe, scored_errors
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.spec.labels import show
from campaign.standard.metrics import MAIN_ERRORS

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
    """The result of fitting a convention (units and references) to an estimator's outputs, with the mistakes found."""

    start: Probe
    """The probe before any fix."""
    probe: Probe
    """The probe with every fix applied."""
    mistakes: list[CodeMistake]
    faulty: set[str]
    """The metrics, such as "fe", whose output has a mistake that no key fixes."""

    @cached_property
    def right(self) -> set[str]:
        """The metrics, of "tve", "fe" and "rfe", whose output is finite and has no fault left and no gross error."""
        finite = set(MAIN_ERRORS)
        gross: set[str] = set()
        for deviation in (-1, 0, 1):
            result = self.probe.tone(deviation)
            finite.intersection_update(errors_of(result))
            gross.update(gross_errors(result, deviation))
        return finite - gross - self.faulty

    @property
    def is_gross(self) -> bool:
        """Whether an error is too large for any sound method, on a tone at nominal or 1 Hz above it."""
        return any(gross_errors(self.probe.tone(deviation), deviation) for deviation in (0, 1))

    @property
    def is_sound(self) -> bool:
        """Whether the phasor and the frequency, if the code gives them, have no fault left and no very large error.

        The ROCOF need not be right, since code often returns a placeholder for it.
        """
        scored = scored_errors(self.probe)
        return bool(self.right) and scored <= self.right


def find_convention(probe: Probe) -> Fit:
    """Find the units and references of the code's outputs, starting from the spec's convention.

    If that shows a mistake, the search is repeated from the default convention, since the spec's may itself be wrong.
    """
    fit = _fit(probe)
    given = probe.convention
    defaults: dict[str, Any] = {key: getattr(Convention(), key) for key in _MEASURED_KEYS}
    if not fit.mistakes or all(getattr(given, key) == value for key, value in defaults.items()):
        return fit
    try:
        afresh = _fit(probe.with_convention(**defaults), known=given)
    except EstimatorError:  # code that gives its own time tags fits only one delay
        return fit
    if afresh.faulty and len(afresh.faulty) >= len(fit.faulty):
        return fit
    stale = []
    for key, default in defaults.items():
        given_value = getattr(given, key)
        if given_value != default and getattr(afresh.probe.convention, key) == default:
            stale.append(_stale_key_mistake(key, given_value))
    return replace(afresh, start=probe, mistakes=afresh.mistakes + stale)


def _stale_key_mistake(key: str, value: Any) -> CodeMistake:
    """Make the mistake for a key of the spec's convention that the code does not need, and that must be taken out."""
    seen = "with it the nominal is added twice" if value == "deviation" else ""
    name = f"the spec's convention {key} = {show(value)} does not fit the code"
    return CodeMistake(name, seen, "take it out", fixed=True)


def _fit(probe: Probe, known: Convention | None = None) -> Fit:
    """Run each check of units and references in order, and apply the convention keys that prove to fix a mistake.

    Keys that the `known` convention has already are applied, but not reported as mistakes.
    """
    mistakes: list[CodeMistake] = []
    failed_steps: set[Step] = set()
    faulty: set[str] = set()
    start = probe
    for step, (metric, prerequisites) in _STEPS.items():
        if failed_steps.intersection(prerequisites):
            continue
        fixes = list(step(probe))
        keys: dict[str, Any] = {}
        for fix in fixes:
            keys |= fix.keys
        candidate = probe.with_convention(**keys)
        faults_left = _faults_left(step, candidate) if keys else None
        if faults_left is not None:
            probe = candidate
            mistakes += [fix.mistake._replace(fixed=True) for fix in fixes if not _is_known(fix, known)]
            fixes = faults_left
        if fixes:
            failed_steps.add(step)
            faulty.add(metric)
            mistakes += map(_unfixed, fixes)
    return Fit(start=start, probe=probe, mistakes=mistakes, faulty=faulty)


def _is_known(fix: Fix, known: Convention | None) -> bool:
    """Tell whether the `known` convention already has every key that a fix proposes."""
    return known is not None and all(getattr(known, key) == value for key, value in fix.keys.items())


def _faults_left(step: Step, probe: Probe) -> list[Fix] | None:
    """Repeat one check on a probe that has the keys which the check proposed, and return the faults that remain.

    Returns None if those keys do not work: the code fails with them, or the check asks for yet more keys.
    """
    try:
        left = list(step(probe))
    except EstimatorError:
        return None
    return None if any(fix.keys for fix in left) else left


def _unfixed(fix: Fix) -> CodeMistake:
    """Return the mistake of a fix that could not be applied. If it had keys, the cure now says to change the code."""
    if "angle" in fix.keys:
        cure = "no convention fixes it, so use radians, or return (magnitude, angle) in place of a complex phasor"
        return fix.mistake._replace(cure=cure)
    if fix.keys:
        return fix.mistake._replace(cure="no convention fixes it, so correct the code")
    return fix.mistake

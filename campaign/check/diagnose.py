"""Running all the checks of `campaign check` on each estimator in a spec."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from campaign.check import accuracy, behaviour, memory, not_finite
from campaign.check.causes import find_cause
from campaign.check.conventions import Fit, find_convention
from campaign.check.not_finite import Disturbance
from campaign.check.probe import CodeMistake, Probe
from campaign.check.spec_edit import as_toml
from campaign.estimators.registry import BUILT_IN
from campaign.plugins.code import DEFAULT_TIME_LIMIT, EstimatorError
from campaign.plugins.process.pool import stop_processes
from campaign.run.hidden_state import describe_state
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Group, Spec

Progress = Callable[[str], None]

_TIME_LIMIT = 15.0


@dataclass(frozen=True)
class Diagnosis:
    label: str
    estimator_spec: EstimatorSpec
    mistakes: Sequence[CodeMistake]
    keys: Mapping[str, Any] = field(default_factory=dict)
    """The tested changes to the [[estimator]] table. None deletes a key."""
    remarks: Sequence[str] = ()
    """Things that are no mistake, but that the user should know."""
    inaccurate: bool = False
    """Whether even a clean nominal tone is over a limit, or a ramp is far over."""

    @property
    def built_in(self) -> bool:
        """Whether the algorithm is built in, so that a mistake is only a weakness of the published method."""
        return self.estimator_spec.algorithm in BUILT_IN

    @property
    def lines(self) -> list[str]:
        """The new keys as TOML."""
        return [f"{key} = {as_toml(value)}" for key, value in self.keys.items() if value is not None]


def check(spec: Spec, progress: Progress = lambda _: None) -> Iterator[Diagnosis]:
    cells: dict[tuple[str, int], tuple[EstimatorSpec, list[Group]]] = {}
    for group in spec.groups:
        for estimator_spec in group.estimators:
            key = estimator_spec.key, group.test.rules.reporting_rate
            cells.setdefault(key, (estimator_spec, []))[1].append(group)
    several_rates = len({rate for _, rate in cells}) > 1
    finest = spec.finest_converter
    try:
        for number, ((_, rate), (estimator_spec, groups)) in enumerate(cells.items(), 1):
            label = f"{estimator_spec.label} at {rate} frames/s" if several_rates else estimator_spec.label
            probe = Probe(_with_short_time_limit(estimator_spec), groups[-1].test.rules, spec.conditions.phases, finest)
            heading = f"Checking {label} ({number} of {len(cells)})"
            with np.errstate(all="ignore"):
                diagnosis = _Examination(probe, heading, progress).run(label, not_finite.disturbances_in(groups))
            yield diagnosis
    finally:
        stop_processes()


def _with_short_time_limit(estimator_spec: EstimatorSpec) -> EstimatorSpec:
    """Shorten the default time limit. The signals here are short, so a hang shows sooner."""
    code = estimator_spec.code
    if code is None or code.time_limit != DEFAULT_TIME_LIMIT:
        return estimator_spec
    return replace(estimator_spec, code=replace(code, time_limit=_TIME_LIMIT))


class _Examination:
    """The checks of one estimator. Each fix is applied to the probe as it is found."""

    def __init__(self, probe: Probe, heading: str, progress: Progress) -> None:
        self._given = self._probe = probe
        self._given_lead_in = probe.estimator_spec.parameters.get("lead_in")
        self._heading, self._progress = heading, progress
        self._mistakes: list[CodeMistake] = []
        self._keys: dict[str, Any] = {}
        self._remarks: list[str] = []

    def run(self, label: str, disturbances: Sequence[Disturbance]) -> Diagnosis:
        inaccurate, estimator_spec = False, self._given.estimator_spec
        try:
            self._stage("state")
            self._given = self._probe = memory.with_hidden_state(self._probe)
            if self._find_keys():
                self._probe = memory.with_hidden_state(self._probe)  # it may run only with the keys found
                scatter = list(memory.unrepeatable(self._probe))
                self._remarks += scatter
                self._try_other_signals(disturbances, is_repeatable=not scatter)
                behind = list(accuracy.falls_behind(self._probe))
                self._remarks += behind
                inaccurate = bool(behind) or accuracy.share_of_limits(self._probe) > 1
            as_submitted = self._probe.with_keys(lead_in=self._keys.get("lead_in", self._given_lead_in))
            if state := describe_state(as_submitted.estimator_spec):
                self._remarks.insert(0, f"It {state}.")
        except EstimatorError as error:
            self._mistakes.append(CodeMistake("it does not run", str(error)))
        if any(not mistake.fixed for mistake in self._mistakes):
            stop_processes()  # what it left in its globals must not reach the next estimator
        return Diagnosis(label, estimator_spec, self._mistakes, self._keys, self._remarks, inaccurate)

    def _stage(self, name: str) -> None:
        self._progress(f"{self._heading}: {name}")

    def _find_keys(self) -> bool:
        """Find the keys that the code needs. Return False for a cause that no key fixes, which ends the checks."""
        fit: Fit | None = None
        failure = None
        try:
            self._probe = memory.with_least_lead_in(self._probe)
            self._let_settle()
            self._stage("units and references")
            fit = find_convention(self._probe)
        except EstimatorError as error:
            if error.cause != "error":
                raise
            failure = error
        self._stage("rates, window and phases")
        if self._probe.estimator_spec.code and (found := find_cause(self._probe, fit)):
            cause, fit = found
            self._mistakes.append(cause.mistake)
            if not cause.mistake.fixed:
                return False
            given = self._given.estimator_spec.parameters
            self._keys |= {key: value for key, value in cause.keys.items() if value is not None or key in given}
            if failure:
                fit = fit._replace(probe=memory.with_least_lead_in(fit.probe))
        if fit is None:
            assert failure
            raise failure
        self._probe = fit.probe
        self._mistakes += fit.mistakes
        if fit.probe.convention != self._given.convention:
            self._keys["convention"] = fit.probe.convention.model_dump(exclude_defaults=True) or None
        return True

    def _let_settle(self) -> None:
        if (seconds := memory.settling_time(self._probe)) is not None:
            self._probe = self._probe.with_keys(lead_in=seconds)

    def _try_other_signals(self, disturbances: Sequence[Disturbance], *, is_repeatable: bool) -> None:
        probe, mistakes = self._probe, self._mistakes
        self._stage("clean tones")
        self._judge_lead_in()
        broken = list(not_finite.on_clean_tones(probe))
        mistakes += broken
        if probe.estimator_spec.code and all(mistake.fixed for mistake in mistakes):
            self._stage("a long tone")
            found = list(behaviour.spikes_and_drift(probe))
            spikes = [mistake for mistake in found if "spikes" in mistake.name]
            mistakes += spikes or list(accuracy.unexplained(probe)) or found
        if all(mistake.fixed for mistake in mistakes):
            self._stage("other magnitudes")
            mistakes += behaviour.overflow(probe)
            if is_repeatable:
                mistakes += behaviour.scale_dependence(probe)
        self._remarks += accuracy.limits_missed(probe)
        if not broken:
            self._stage("harmonics, interferers and no signal")
            mistakes += not_finite.under_disturbances(probe, disturbances)
            if probe.estimator_spec.code:
                self._remarks += not_finite.with_no_signal(probe)
                mistakes += not_finite.after_no_signal(probe)

    def _judge_lead_in(self) -> None:
        """Report a lead-in that is too short: as a mistake if the errors are gross, and else as a remark."""
        needed, given = self._probe.lead_in, self._given.lead_in
        if needed <= max(given, 1.0 if self._given.form == "window" or given >= 1 else 0.0):
            return
        seen = f"it has not settled after the lead-in of {given:g} s"
        early = self._probe.with_keys(lead_in=given)
        if any(accuracy.unexplained(early)) and not any(accuracy.unexplained(self._probe)):
            self._mistakes.append(CodeMistake("lead-in too short", seen, fixed=True))
            self._keys["lead_in"] = needed
        else:
            self._remarks.append(f"{seen.capitalize()}. With lead_in = {needed:g} it has.")

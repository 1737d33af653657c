"""Running all the checks of `campaign check` on each estimator in a spec."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from campaign.check import accuracy, behaviour, memory, not_finite, outputs, proof, unsupported, window
from campaign.check.call import find_call, follows_the_signal, with_differences
from campaign.check.causes import FoundCause, find_cause, kept_defaults
from campaign.check.conventions import Fit
from campaign.check.counts import choice_of_counts
from campaign.check.front_end import as_firmware
from campaign.check.not_finite import Disturbance
from campaign.check.portability import on_other_processors
from campaign.check.probe import CodeMistake, Probe
from campaign.check.roles import FoundCall, examined
from campaign.check.spec_edit import as_toml
from campaign.check.time_tags import FaultyTagsError
from campaign.errors import Say
from campaign.estimators.registry import BUILT_IN
from campaign.plugins.code import DEFAULT_TIME_LIMIT, EstimatorError
from campaign.plugins.process.pool import latest_binding, stop_processes
from campaign.run.hidden_state import describe_state
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Group, Spec

_TIME_LIMIT = 15.0
_KEYS_OF_THE_CALL = {"form", "returns", "phases", "samples", "scale"}
_KEYS_OF_AN_ERROR = {
    "tve": {"magnitude", "angle", "reference", "phase_at", "delay", "counts.magnitude", "counts.angle"},
    "fe": {"frequency", "delay", "counts.frequency"},
    "rfe": {"rocof", "counts.rocof"},
}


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
    call: str = ""
    """The call of a user's code, with the value of each input."""
    conditions: Mapping[str, float] = field(default_factory=dict)
    """The keys outside the [[estimator]] table that the code needs, such as phases."""

    @property
    def built_in(self) -> bool:
        """Whether the algorithm is built in, so that a mistake is only a weakness of the published method."""
        return self.estimator_spec.algorithm in BUILT_IN

    @property
    def does_not_load(self) -> bool:
        """Whether the code does not compile or load, so that nothing else could be checked."""
        return any(mistake.kind == "source" for mistake in self.mistakes)

    @property
    def lines(self) -> list[str]:
        """The new keys as TOML."""
        return [f"{key} = {as_toml(value)}" for key, value in self.keys.items() if value is not None]


def check(spec: Spec, progress: Say = lambda _: None) -> Iterator[Diagnosis]:
    cells: dict[tuple[str, int], tuple[EstimatorSpec, list[Group]]] = {}
    for group in spec.groups:
        for estimator_spec in group.estimators:
            key = estimator_spec.key, group.test.rules.reporting_rate
            cells.setdefault(key, (estimator_spec, []))[1].append(group)
    several_rates = len({rate for _, rate in cells}) > 1
    finest = spec.finest_converter
    broken: set[str] = set()
    try:
        for number, ((_, rate), (estimator_spec, groups)) in enumerate(cells.items(), 1):
            source = repr((estimator_spec.bundle_key, estimator_spec.algorithm, estimator_spec.parameters.get("build")))
            if source in broken:
                continue
            label = f"{estimator_spec.label} at {rate} frames/s" if several_rates else estimator_spec.label
            probe = Probe(_with_short_time_limit(estimator_spec), groups[-1].test.rules, spec.conditions.phases, finest)
            probe = replace(probe, channel_delay=spec.conditions.channel_delay)
            heading = f"Checking {label} ({number} of {len(cells)})"
            with np.errstate(all="ignore"):
                diagnosis = _Examination(probe, heading, progress).run(label, not_finite.disturbances_in(groups))
            if diagnosis.does_not_load:
                broken.add(source)
            yield diagnosis
    finally:
        stop_processes()


def _with_short_time_limit(estimator_spec: EstimatorSpec) -> EstimatorSpec:
    """Shorten the default time limit. The signals here are short, so a hang shows sooner."""
    code = estimator_spec.code
    if code is None or code.time_limit != DEFAULT_TIME_LIMIT:
        return estimator_spec
    return replace(estimator_spec, code=replace(code, time_limit=_TIME_LIMIT))


def _changed_keys(given: Probe, found: Probe) -> dict[str, Any]:
    """Return the keys of the [[estimator]] table that differ, with None for one to delete."""

    def keys_of(probe: Probe) -> dict[str, Any]:
        parameters = probe.estimator_spec.parameters
        keys = {key: parameters.get(key) for key in ("form", "cycles", "length")}
        convention = probe.convention.model_dump(exclude_defaults=True) or None
        return {**keys, "convention": convention, **parameters.get("keywords", {})}

    old = keys_of(given)
    return {key: value for key, value in keys_of(found).items() if value != old.get(key)}


def _other_conditions(given: Probe, found: Probe) -> dict[str, float]:
    def conditions(probe: Probe) -> dict[str, float]:
        return {
            "sampling_rate": probe.estimator_spec.sampling_rate,
            "nominal_frequency": probe.rules.nominal_frequency,
            "phases": probe.phases,
            "acquisition.adc_bits": probe.converter.bits if probe.converter else 0,
        }

    return {key: value for key, value in conditions(found).items() if value != conditions(given)[key]}


class _Examination:
    """The checks of one estimator. Each fix is applied to the probe as it is found."""

    def __init__(self, probe: Probe, heading: str, progress: Say) -> None:
        self._given = self._probe = probe
        self._called = probe
        """The given probe with the form and the window that were found, but its own lead-in."""
        self._conditions: dict[str, float] = {}
        self._heading, self._progress = heading, progress
        self._mistakes: list[CodeMistake] = []
        self._keys: dict[str, Any] = {}
        self._remarks: list[str] = []

    def run(self, label: str, disturbances: Sequence[Disturbance]) -> Diagnosis:
        inaccurate, has_hung = False, False
        try:
            self._stage("loading")
            if self._given.estimator_spec.code and (failure := self._given.failure()):
                if failure.about == "source":
                    mistake = CodeMistake("it does not load", str(failure), kind="source")
                    return Diagnosis(label, self._given.estimator_spec, [mistake])
                if failure.cause == "timeout":
                    raise failure
            inaccurate = self._examine(disturbances)
        except FaultyTagsError as error:
            self._mistakes, self._probe = [error.mistake], error.probe
            self._keys = _changed_keys(self._given, error.probe)
            self._conditions = _other_conditions(self._given, error.probe)
        except EstimatorError as error:
            self._mistakes.append(CodeMistake("it does not run", str(error)))
            has_hung = error.cause == "timeout"
        call = ""
        if self._given.estimator_spec.code and not has_hung:
            (self._probe if self._keys else self._given).failure()  # so that the latest call is the one to show
            call = latest_binding().call
        if any(not mistake.fixed for mistake in self._mistakes):
            stop_processes()  # what it left in its globals must not reach the next estimator
        return Diagnosis(
            label,
            self._given.estimator_spec,
            mistakes=self._mistakes,
            keys=self._keys,
            remarks=self._remarks,
            inaccurate=inaccurate,
            call=call,
            conditions=self._conditions,
        )

    def _stage(self, name: str) -> None:
        self._progress(f"{self._heading}: {name}")

    def _examine(self, disturbances: Sequence[Disturbance]) -> bool:
        """Run all the checks, and return whether the code is inaccurate."""
        self._stage("state")
        self._given = self._called = memory.with_hidden_state(self._given)
        inaccurate, scatter = False, []
        if self._find_keys():
            scatter = list(memory.unrepeatable(self._probe))
            self._remarks += [*scatter, *outputs.unused(self._probe), *window.unread_end(self._probe)]
            if self._given.estimator_spec.code:
                self._remarks += kept_defaults(self._probe)
            self._try_other_signals(disturbances, is_repeatable=not scatter)
            behind = list(accuracy.falls_behind(self._probe))
            self._remarks += behind
            if self._given.estimator_spec.code:
                self._remarks[:0] = unsupported.remarks_on(self._probe, self._mistakes)
            inaccurate = bool(behind) or accuracy.share_of_limits(self._probe) > 1
        if not scatter:
            self._remarks += on_other_processors(self._probe)
        lead_in = self._keys.get("lead_in", self._given.estimator_spec.parameters.get("lead_in"))
        as_written = memory.with_hidden_state(self._called.with_keys(lead_in=lead_in))
        if state := describe_state(as_written.estimator_spec):
            self._remarks.insert(0, f"It {state}.")
        return inaccurate

    def _find_call(self) -> tuple[FoundCall, FoundCause | None]:
        """Find how to call the code, and any cause of error that is left. Raises the code's error if no call runs."""
        self._stage("units and references")
        given, failure = None, None
        try:
            given = examined(self._given)
        except EstimatorError as error:
            if error.cause == "timeout" or not self._given.estimator_spec.code:
                raise
            failure = error
        if given and not self._given.estimator_spec.code:
            return given, None
        self._stage("rates, window and phases")
        if given and (mended := as_firmware(self._given, given)) and mended is not given:
            return with_differences(self._given, mended), find_cause(mended.fit)
        if given and (cause := find_cause(given.fit)):
            return with_differences(self._given, given), cause
        self._stage("forms, scales and outputs")
        if call := find_call(self._given, given):
            cause = find_cause(call.fit)
            if call.fit.right or cause or follows_the_signal(call):  # otherwise nothing shows that it is the right one
                return call, cause
        if given is None:
            assert failure
            raise failure
        return with_differences(self._given, given), None

    def _find_keys(self) -> bool:
        """Find the keys that the code needs. Return False if a cause or a choice is left that ends the checks."""
        call, cause = self._find_call()
        self._called, fit, self._mistakes = call.probe, call.fit, list(call.mistakes)
        if call.is_a_choice:  # a cause that mends one reading proves nothing of the other
            cause = None
        if cause:
            self._mistakes.append(cause.mistake)
            self._called, fit = self._called.with_keys(**cause.keys), cause.fit
        self._probe, self._conditions = fit.probe, _other_conditions(self._given, fit.probe)
        if cause and not cause.mistake.fixed:
            self._mistakes = [cause.mistake]
            return False
        if call.is_a_choice:
            self._leave_the_convention_open([mistake for mistake in self._mistakes if mistake.kind == "choice"])
            return False
        self._mistakes += fit.mistakes
        self._keys = _changed_keys(self._given, self._called.with_keys(convention=fit.probe.convention.model_dump()))
        if not self._given.estimator_spec.code:
            return True
        if not self._prove(fit):
            return False
        if choice := choice_of_counts(self._given.convention, fit.probe):
            self._leave_the_convention_open([choice])
        return choice is None

    def _leave_the_convention_open(self, mistakes: list[CodeMistake]) -> None:
        """Keep the form and the window that were found, and no convention but the spec's own."""
        self._mistakes = mistakes
        self._keys = _changed_keys(self._given, self._called.with_keys(convention=self._given.convention.model_dump()))

    def _prove(self, fit: Fit) -> bool:
        """Try the call on signals that did not help to find it. Return False, and withdraw it, if it fails there."""
        self._stage("modulations, steps and ramps")
        old, new = self._given.convention.model_dump(), fit.probe.convention.model_dump()
        guessed = {key for key, value in new.items() if value != old[key]} | self._keys.keys()
        guessed |= {f"counts.{name}" for name, count in new["counts"].items() if count != old["counts"][name]}
        for error, seen in proof.not_followed(fit.probe).items():
            if error in fit.faulty:  # a mistake says so already
                continue
            if guessed & (_KEYS_OF_THE_CALL | _KEYS_OF_AN_ERROR[error]):
                cure = f"correct the code, or if this call is right all the same, use:\n{fit.probe.convention_line()}"
                self._leave_the_convention_open(
                    [CodeMistake("the call that fits steady tones is not proven", seen, cure)]
                )
                return False
            self._remarks.append(f"{seen[0].upper()}{seen[1:]}.")
        return True

    def _try_other_signals(self, disturbances: Sequence[Disturbance], *, is_repeatable: bool) -> None:
        probe, mistakes = self._probe, self._mistakes
        self._stage("clean tones")
        self._judge_lead_in()
        broken = list(not_finite.on_clean_tones(probe))
        mistakes += broken
        if probe.estimator_spec.code and all(mistake.fixed for mistake in mistakes):
            self._stage("a long tone")
            found = list(behaviour.spikes_and_drift(probe))
            spikes = [mistake for mistake in found if mistake.kind == "spikes"]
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
        needed, given = self._probe.lead_in, self._called.lead_in
        if needed <= max(given, 1.0 if self._called.form == "window" or given >= 1 else 0.0):
            return
        seen = f"it has not settled after the lead-in of {given:g} s"
        early = self._probe.with_keys(lead_in=given)
        if any(accuracy.unexplained(early)) and not any(accuracy.unexplained(self._probe)):
            self._mistakes.append(CodeMistake("lead-in too short", seen, fixed=True))
            self._keys["lead_in"] = needed
        else:
            self._remarks.append(f"{seen.capitalize()}. With lead_in = {needed:g} it has.")

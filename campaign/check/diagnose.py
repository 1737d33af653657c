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
from campaign.plugins.code import DEFAULT_TIME_LIMIT, EstimatorError
from campaign.plugins.process.pool import latest_binding, stop_processes
from campaign.run.hidden_state import describe_state
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Group, Spec

_TIME_LIMIT = 15.0
"""The time limit (s) for the user's code during a check, unless the spec sets one."""
_KEYS_OF_THE_CALL = {"form", "returns", "phases", "samples", "scale"}
"""The keys that affect every output."""
_KEYS_OF_AN_ERROR = {
    "tve": {"magnitude", "angle", "reference", "phase_at", "delay", "counts.magnitude", "counts.angle"},
    "fe": {"frequency", "delay", "counts.frequency"},
    "rfe": {"rocof", "counts.rocof"},
}
"""For each error, the convention keys that affect its output."""


@dataclass(frozen=True)
class Diagnosis:
    """All that `campaign check` found about one estimator: its mistakes, the keys that it needs, and remarks."""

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
        return self.estimator_spec.is_built_in

    @property
    def does_not_load(self) -> bool:
        """Whether the code does not compile or load, so that nothing else could be checked."""
        return any(mistake.kind == "source" for mistake in self.mistakes)

    @property
    def lines(self) -> list[str]:
        """The keys to add or change in the [[estimator]] table, each as a line of TOML."""
        return [f"{key} = {as_toml(value)}" for key, value in self.keys.items() if value is not None]


def check(spec: Spec, progress: Say = lambda _: None) -> Iterator[Diagnosis]:
    """Examine each estimator of a spec at each of its reporting rates, and yield the diagnoses.

    `progress` is called with a line of text at each stage. Code that does not load is reported only once.
    """
    cases = _estimators_by_rate(spec)
    has_several_rates = len({rate for _, rate in cases}) > 1
    converter = spec.finest_converter
    unloadable_sources: set[str] = set()
    try:
        for number, ((_, rate), (estimator_spec, groups)) in enumerate(cases.items(), 1):
            source = repr((estimator_spec.bundle_key, estimator_spec.algorithm, estimator_spec.parameters.get("build")))
            if source in unloadable_sources:
                continue
            label = f"{estimator_spec.label} at {rate} frames/s" if has_several_rates else estimator_spec.label
            probe = Probe(
                _with_short_time_limit(estimator_spec),
                rules=groups[-1].test.rules,
                phases=spec.conditions.phases,
                converter=converter,
                channel_delay=spec.conditions.channel_delay,
            )
            examination = _Examination(probe, f"Checking {label} ({number} of {len(cases)})", progress)
            with np.errstate(all="ignore"):
                diagnosis = examination.run(label, not_finite.disturbances_in(groups))
            if diagnosis.does_not_load:
                unloadable_sources.add(source)
            yield diagnosis
    finally:
        stop_processes()


def _estimators_by_rate(spec: Spec) -> dict[tuple[str, int], tuple[EstimatorSpec, list[Group]]]:
    """Map each pair of an estimator's key and a reporting rate to that estimator and its test groups at that rate."""
    cases: dict[tuple[str, int], tuple[EstimatorSpec, list[Group]]] = {}
    for group in spec.groups:
        for estimator_spec in group.estimators:
            key = estimator_spec.key, group.test.rules.reporting_rate
            _, groups = cases.setdefault(key, (estimator_spec, []))
            groups.append(group)
    return cases


def _with_short_time_limit(estimator_spec: EstimatorSpec) -> EstimatorSpec:
    """Return the estimator with a shorter time limit, unless the user set one, so that a hang shows sooner.

    The signals of `check` are short, so sound code does not need the default limit.
    """
    code = estimator_spec.code
    if code is None or code.time_limit != DEFAULT_TIME_LIMIT:
        return estimator_spec
    return replace(estimator_spec, code=replace(code, time_limit=_TIME_LIMIT))


def _changed_keys(given: Probe, found: Probe) -> dict[str, Any]:
    """Return the [[estimator]] keys in which `found` differs from `given`, with the new value, or None to delete."""

    def keys_of(probe: Probe) -> dict[str, Any]:
        parameters = probe.estimator_spec.parameters
        keys = {key: parameters.get(key) for key in ("form", "cycles", "length")}
        convention = probe.convention.model_dump(exclude_defaults=True) or None
        return {**keys, "convention": convention, **parameters.get("keywords", {})}

    old = keys_of(given)
    return {key: value for key, value in keys_of(found).items() if value != old.get(key)}


def _other_conditions(given: Probe, found: Probe) -> dict[str, float]:
    """Return the spec's top-level keys, such as sampling_rate, in which `found` differs from `given`, with values."""

    def conditions(probe: Probe) -> dict[str, float]:
        return {
            "sampling_rate": probe.estimator_spec.sampling_rate,
            "nominal_frequency": probe.rules.nominal_frequency,
            "phases": probe.phases,
            "acquisition.adc_bits": probe.converter.bits if probe.converter else 0,
        }

    return {key: value for key, value in conditions(found).items() if value != conditions(given)[key]}


class _Examination:
    """One run of all the checks on one estimator, which collects the mistakes, keys and remarks of its diagnosis.

    Each fix is applied to the probe as it is found, so that later checks see the corrected call.
    """

    def __init__(self, probe: Probe, heading: str, progress: Say) -> None:
        """Prepare to check the estimator that `probe` runs.

        At each stage, `progress` is called with a line of text that starts with `heading`.
        """
        self._given = probe
        """The probe as the spec describes it."""
        self._probe = probe
        """The probe with every fix that has been found so far."""
        self._called = probe
        """The given probe with the form and the window that were found, but its own lead-in."""
        self._conditions: dict[str, float] = {}
        """The keys outside the [[estimator]] table that the code needs, such as phases."""
        self._heading = heading
        self._progress = progress
        self._mistakes: list[CodeMistake] = []
        self._keys: dict[str, Any] = {}
        """The changes to the [[estimator]] table that the code needs."""
        self._remarks: list[str] = []

    def run(self, label: str, disturbances: Sequence[Disturbance]) -> Diagnosis:
        """Run every check, and return the diagnosis. Code that fails to load or run gets that as its mistake.

        `label` names the estimator. `disturbances` are the harmonics and interfering tones to try, from the spec's
        tests.
        """
        inaccurate = False
        has_hung = False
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
            self._mistakes = [error.mistake]
            self._probe = error.probe
            self._keys = _changed_keys(self._given, error.probe)
            self._conditions = _other_conditions(self._given, error.probe)
        except EstimatorError as error:
            self._mistakes.append(CodeMistake("it does not run", str(error)))
            has_hung = error.cause == "timeout"
        call = ""
        if self._given.estimator_spec.code and not has_hung:
            probe_to_show = self._probe if self._keys else self._given
            probe_to_show.failure()  # runs the code, so that the latest call is this probe's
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
        """Show the name of the stage that begins, as progress."""
        self._progress(f"{self._heading}: {name}")

    def _examine(self, disturbances: Sequence[Disturbance]) -> bool:
        """Run all the checks, and return whether the code is inaccurate.

        It is inaccurate if even a clean nominal tone is over a limit, or if a ramp gives very large errors.
        `disturbances` are the harmonics and interfering tones to try.
        """
        self._stage("state")
        self._given = self._called = memory.with_hidden_state(self._given)
        inaccurate = False
        unrepeatable = []
        if self._find_keys():
            unrepeatable = list(memory.unrepeatable(self._probe))
            self._remarks += [*unrepeatable, *outputs.unused(self._probe), *window.unread_end(self._probe)]
            if self._given.estimator_spec.code:
                self._remarks += kept_defaults(self._probe)
            self._try_other_signals(disturbances, is_repeatable=not unrepeatable)
            lags_on_a_ramp = list(accuracy.falls_behind(self._probe))
            self._remarks += lags_on_a_ramp
            if self._given.estimator_spec.code:
                self._remarks = [*unsupported.remarks_on(self._probe, self._mistakes), *self._remarks]
            inaccurate = bool(lags_on_a_ramp) or accuracy.share_of_limits(self._probe) > 1
        if not unrepeatable:
            self._remarks += on_other_processors(self._probe)
        lead_in = self._keys.get("lead_in", self._given.estimator_spec.parameters.get("lead_in"))
        as_written = memory.with_hidden_state(self._called.with_keys(lead_in=lead_in))
        if state := describe_state(as_written.estimator_spec):
            self._remarks.insert(0, f"It {state}.")
        return inaccurate

    def _find_call(self) -> tuple[FoundCall, FoundCause | None]:
        """Find how to call the code. Return that, and the cause of any errors that remain, or None if none is found.

        If the code runs under no way of calling it, this raises the error that it gave when called as the spec says.
        """
        self._stage("units and references")
        given_call = None
        failure = None
        try:
            given_call = examined(self._given)
        except EstimatorError as error:
            if error.cause == "timeout" or not self._given.estimator_spec.code:
                raise
            failure = error
        if given_call and not self._given.estimator_spec.code:
            return given_call, None

        self._stage("rates, window and phases")
        if given_call:
            firmware_call = as_firmware(self._given, given_call)
            if firmware_call and firmware_call is not given_call:
                return with_differences(self._given, firmware_call), find_cause(firmware_call.fit)
            if cause := find_cause(given_call.fit):
                return with_differences(self._given, given_call), cause

        self._stage("forms, scales and outputs")
        if call := find_call(self._given, given_call):
            cause = find_cause(call.fit)
            if call.fit.right or cause or follows_the_signal(call):  # otherwise nothing shows that it is the right one
                return call, cause
        if given_call is None:
            assert failure
            raise failure
        return with_differences(self._given, given_call), None

    def _find_keys(self) -> bool:
        """Find and record the [[estimator]] keys that the code needs, and return whether the checks can go on.

        They cannot if the user must first correct the code, or choose between two conventions.
        """
        call, cause = self._find_call()
        self._called = call.probe
        self._mistakes = list(call.mistakes)
        fit = call.fit
        if call.is_a_choice:  # a cause that was found for one of the choices may not hold for the other
            cause = None
        if cause:
            self._mistakes.append(cause.mistake)
            self._called = self._called.with_keys(**cause.keys)
            fit = cause.fit
        self._probe = fit.probe
        self._conditions = _other_conditions(self._given, fit.probe)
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
        """Report only `mistakes`, and suggest the form and the window that were found but no change of convention."""
        self._mistakes = mistakes
        self._keys = _changed_keys(self._given, self._called.with_keys(convention=self._given.convention.model_dump()))

    def _prove(self, fit: Fit) -> bool:
        """Confirm the fitted convention on signals that did not help to find it, and return whether it is kept.

        An output may fail to follow those signals. If a key that affects that output was guessed, rather than given in
        the spec, the convention is withdrawn. Otherwise the user only gets a remark.
        """
        self._stage("modulations, steps and ramps")
        old = self._given.convention.model_dump()
        new = fit.probe.convention.model_dump()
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
        """Run the code on long, large, small, disturbed and absent signals, and record the mistakes and remarks.

        `is_repeatable` says that the code gives the same estimates twice on one signal, so that two runs can be
        compared.
        """
        probe = self._probe
        mistakes = self._mistakes
        self._stage("clean tones")
        self._judge_lead_in()
        nan_on_clean_tones = list(not_finite.on_clean_tones(probe))
        mistakes += nan_on_clean_tones
        if probe.estimator_spec.code and all(mistake.fixed for mistake in mistakes):
            self._stage("a long tone")
            on_a_long_tone = list(behaviour.spikes_and_drift(probe))
            spikes = [mistake for mistake in on_a_long_tone if mistake.kind == "spikes"]
            mistakes += spikes or list(accuracy.unexplained(probe)) or on_a_long_tone
        if all(mistake.fixed for mistake in mistakes):
            self._stage("other magnitudes")
            mistakes += behaviour.overflow(probe)
            if is_repeatable:
                mistakes += behaviour.scale_dependence(probe)
        self._remarks += accuracy.limits_missed(probe)
        if not nan_on_clean_tones:
            self._stage("harmonics, interferers and no signal")
            mistakes += not_finite.under_disturbances(probe, disturbances)
            if probe.estimator_spec.code:
                self._remarks += not_finite.with_no_signal(probe)
                mistakes += not_finite.after_no_signal(probe)

    def _judge_lead_in(self) -> None:
        """Report if the code needs more time to settle than the spec's `lead_in` gives it.

        That is a mistake if it causes errors too large for any sound method, and otherwise a remark.
        """
        needed = self._probe.lead_in
        given = self._called.lead_in
        enough = max(given, 1.0) if self._called.form == "window" else given
        if needed <= enough:
            return
        seen = f"it has not settled after the lead-in of {given:g} s"
        early = self._probe.with_keys(lead_in=given)
        if any(accuracy.unexplained(early)) and not any(accuracy.unexplained(self._probe)):
            self._mistakes.append(CodeMistake("lead-in too short", seen, fixed=True))
            self._keys["lead_in"] = needed
        else:
            self._remarks.append(f"{seen.capitalize()}. With lead_in = {needed:g} it has.")

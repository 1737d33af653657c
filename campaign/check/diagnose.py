"""`campaign check`: all that can be said of each estimator in a spec."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from campaign.check.behaviour import carried_state, not_finite, scale_dependence, wrap_spikes
from campaign.check.conventions import find_convention
from campaign.check.probe import Finding, Probe
from campaign.estimators.foreign.code import EstimatorError
from campaign.estimators.foreign.convention import Convention
from campaign.estimators.foreign.process import stop_processes
from campaign.estimators.registry import BUILT_IN
from campaign.spec.labels import show
from campaign.spec.model import Spec


@dataclass(frozen=True)
class Diagnosis:
    label: str
    findings: Sequence[Finding]
    convention: Convention | None = None
    """The one that the code follows, if it is not the spec's."""
    lacks: Sequence[str] = ()
    """Quantities that it does not provide. That is no fault, though it passes no test of them."""
    built_in: bool = False
    """Then a finding is a weakness of the published method, with nothing to mend."""

    @property
    def line(self) -> str | None:
        """The convention as a line of TOML."""
        if self.convention is None:
            return None
        keys = self.convention.model_dump(exclude_defaults=True).items()
        pairs = (f"{key} = {json.dumps(value) if isinstance(value, str) else show(value)}" for key, value in keys)
        return f"convention = {{{', '.join(pairs)}}}"


def check(spec: Spec) -> Iterator[Diagnosis]:
    probes = {
        (configuration.key, group.test.rules.reporting_rate): Probe(configuration, group.test.rules, spec.bench.phases)
        for group in spec.groups
        for configuration in group.estimators
    }
    several = len({rate for _, rate in probes}) > 1
    try:
        for (_, rate), probe in probes.items():
            label = probe.configuration.label + f" at {rate} frames/s" * several
            try:
                yield diagnose(probe, label)
            except EstimatorError as error:
                yield Diagnosis(label, [Finding("it does not run", str(error))])
    finally:
        stop_processes()


def diagnose(probe: Probe, label: str = "") -> Diagnosis:
    state, given = list(carried_state(probe)), probe.convention
    mended, mends = find_convention(probe)
    findings = [mend.finding for mend in mends]
    if mends and given != (plain := Convention(samples=given.samples)):
        # The spec's own convention may be what is wrong, so begin again from none.
        mended, mends = find_convention(probe.with_keys(convention=plain.model_dump()))
        findings = [m.finding for m in mends if not m.keys or any(getattr(given, k) != v for k, v in m.keys.items())]
        findings += [
            Finding(f"the spec's convention {key} = {show(value)} does not fit the code", "take it out")
            for key, value in given.model_dump(exclude_defaults=True).items()
            if getattr(mended.convention, key) == getattr(plain, key) != value
        ]
    findings += [*not_finite(mended), *wrap_spikes(mended), *(state or scale_dependence(mended))]
    estimates = mended.tone(0).estimates
    lacks = [name for name, values in zip(("phasor", "frequency", "ROCOF"), estimates, strict=True) if values is None]
    convention = mended.convention if mended.convention != given else None
    return Diagnosis(label, findings, convention, lacks, probe.configuration.algorithm in BUILT_IN)

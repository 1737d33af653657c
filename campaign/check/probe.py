"""Running one estimator on clean signals, and returning its estimates with the true values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from campaign.check.spec_edit import as_toml
from campaign.errors import BadKeyError
from campaign.estimators.interface import Estimator, Setup
from campaign.plugins.adapter import default_lead_in
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.plugins.language import Language
from campaign.plugins.registry import language_of
from campaign.quantities import Converter, Floats, Measurements
from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.channel_delay import ChannelDelay
from campaign.signals.fundamentals import Fundamental, Steady
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases, Signal, Tone
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.rules import Rules

QUANTITIES = ("phasor", "frequency", "ROCOF")
ALL_ANGLES = np.arange(8) * np.pi / 4 + 0.1
"""Initial phases whose mean cancels the ripple from the negative-frequency image, which is no mistake."""
FEW_ANGLES = ALL_ANGLES[[0, 3, 5, 6]]
"""A smaller set of initial phases whose mean also cancels that ripple."""


class ProbeResult(NamedTuple):
    estimates: Measurements
    truth: Measurements


class CodeMistake(NamedTuple):
    name: str
    seen: str
    """What shows it."""
    cure: str = ""
    """What the user can do about it."""
    fixed: bool = False
    """Whether the suggested keys correct it."""
    kind: Literal["", "frequency_unit", "spikes", "unexplained", "window", "choice", "source"] = ""
    """What it is about, for those that other checks must recognise. A `choice` is one that only the user can make."""

    @property
    def advice(self) -> str:
        return "; ".join(filter(None, (self.seen, self.cure)))


@dataclass(frozen=True)
class Probe:
    estimator_spec: EstimatorSpec
    rules: Rules
    phases: int
    converter: Converter | None = None
    """For code that takes a converter's codes."""
    channel_delay: ChannelDelay | None = None
    level: float = 1.0
    """Multiplies every signal, and divides the phasor."""
    phase_order: tuple[int, ...] = (0, 1, 2)
    rate_factor: float = 1.0
    """The true sampling rate over the one that the code is told."""
    has_memory: bool = True
    """False once each estimate is known to depend on its own window alone."""
    _tones: dict[float, ProbeResult] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def convention(self) -> Convention:
        return Convention.model_validate(self.estimator_spec.parameters.get("convention", {}))

    @property
    def language(self) -> Language:
        assert self.estimator_spec.code
        return language_of(self.estimator_spec.code)

    @property
    def form(self) -> str:
        return str(self.estimator_spec.parameters.get("form", "window"))

    @property
    def window_length(self) -> int:
        _, estimator = self.estimator_spec.configure_under(self.rules)
        return estimator.window_length or estimator.before + estimator.after + 1

    @property
    def block_length(self) -> int:
        return int(self.estimator_spec.parameters["length"])

    @property
    def lead_in(self) -> float:
        """The lead-in (s), from the spec or by default."""
        code = self.estimator_spec.code
        default = default_lead_in(self.form, code) if code else 0.0
        return float(self.estimator_spec.parameters.get("lead_in", default))

    def with_keys(self, **keys: Any) -> Self:
        """Change the keys of a user's code; None deletes a key. A built-in algorithm is unchanged."""
        if self.estimator_spec.code is None:
            return self
        parameters = {
            key: value for key, value in {**self.estimator_spec.parameters, **keys}.items() if value is not None
        }
        return replace(self, estimator_spec=replace(self.estimator_spec, parameters=parameters))

    def with_convention(self, **keys: Any) -> Self:
        return self.with_keys(convention=self.convention.model_dump() | keys) if keys else self

    def in_form(self, form: str, cycles: float | None = None) -> Self:
        """Change the form. The keys that depend on it return to their defaults, and the state is unknown again."""
        roles = [role for role in self.convention.returns if role != "time"]
        probe = self.with_convention(phase_at="centre", delay=0, returns=roles)
        probe = replace(probe, estimator_spec=probe.estimator_spec.with_hidden_state("unchecked"), has_memory=True)
        return probe.with_keys(form=None if form == "window" else form, cycles=cycles, length=None)

    def convention_line(self) -> str:
        """The convention as a line of TOML, for the user to paste."""
        return f"convention = {as_toml(self.convention.model_dump(exclude_defaults=True))}"

    def one_phase(self) -> Self:
        """Use one phase if the code takes each alone. That saves calls, and no sum hides a fault."""
        return self if self.phases == 1 or self.convention.phases == "together" else replace(self, phases=1)

    def reports(self, at: float = 0.0) -> range:
        """Choose a few reports from `at` seconds on; fewer for a window function, where each is a call."""
        count = 5
        if self.form == "window":
            count = 3 if self.one_phase() is self or self.has_memory else 1
        first = math.ceil(at * self.rules.reporting_rate)
        return range(first, first + count)

    def failure(self) -> EstimatorError | None:
        """Run one short trial, and return its error if there is one."""
        try:
            self.one_phase().run(Steady(), range(1), FEW_ANGLES[:1])
        except EstimatorError as error:
            return error
        except BadKeyError as error:
            return EstimatorError(str(error), "load")
        return None

    def tone(self, deviation: float) -> ProbeResult:
        if deviation not in self._tones:
            self._tones[deviation] = self.run(Steady(deviation), self.reports(), self.angles)
        return self._tones[deviation]

    @property
    def angles(self) -> Floats:
        """The initial phases to try; fewer if each trial takes many calls."""
        return FEW_ANGLES if self.form == "window" and self.has_memory else ALL_ANGLES

    def run(
        self,
        fundamental: Fundamental,
        reports: range,
        angles: Sequence[float] | Floats,
        *,
        tone: Tone | None = None,
        dead_until: float = -math.inf,
        modulation: Floats | float = 0.0,
    ) -> ProbeResult:
        """Run one trial for each initial angle. Samples before the time `dead_until` are zero.

        `modulation` is the initial phase of each trial's modulation.
        """
        setup, estimator = self.configured()
        signal = Signal(self.rules.nominal_frequency, fundamental, (tone,) if tone else ())
        samples = estimator.samples(setup, reports)
        initial = np.reshape(angles, (-1, 1))
        phases = Phases(initial, np.zeros_like(initial) + np.reshape(modulation, (-1, 1)), np.zeros_like(initial))
        sampler = Sampler(
            signal,
            Conditions(phases=self.phases, channel_delay=self.channel_delay),
            Acquisition(),
            sampling_rate=setup.sampling_rate * self.rate_factor,
            samples=samples,
            streams=Streams(0, {}, setup.sampling_rate),
        )
        x = self.level * sampler.records(range(len(initial)), phases)[:, self.phase_order[: self.phases]]
        x[..., np.arange(samples.start, samples.stop) < dead_until * setup.sampling_rate] = 0
        found = estimator.run(setup, reports, np.ascontiguousarray(x), samples.start)
        if found.phasor is not None:
            with np.errstate(all="ignore"):
                found = found._replace(phasor=found.phasor / self.level)
        instants = estimator.instants(setup, reports) / self.rate_factor
        return ProbeResult(found, signal.truth(instants, phases, self.phases))

    def configured(self) -> tuple[Setup, Estimator]:
        estimator_spec = self.estimator_spec
        # C code that reads past its samples, as it may in a wrong call, only seems to need a process for each trial.
        if estimator_spec.code and estimator_spec.code.hidden_state == "restart" and self.language.fills_an_array:
            estimator_spec = estimator_spec.with_hidden_state("reload")
        return estimator_spec.configure_under(self.rules, self.converter)

    def instants(self, reports: range) -> Floats:
        """The times (s) that these reports' estimates refer to."""
        setup, estimator = self.configured()
        return estimator.instants(setup, reports) / self.rate_factor

    def settled_reports(self) -> range:
        """Choose a few reports by which the code has had time to follow a change that began at t = 0."""
        window = self.window_length / self.estimator_spec.sampling_rate
        return self.reports(at=window + min(max(1.0, self.lead_in), 3.0))


def differing(first: Measurements, second: Measurements, tolerances: Sequence[float]) -> list[str]:
    """The names of the quantities that differ by more than their tolerance."""
    return [
        name
        for name, a, b, tolerance in zip(QUANTITIES, first, second, tolerances, strict=True)
        if a is not None and b is not None and not np.allclose(a, b, rtol=0, atol=tolerance, equal_nan=True)
    ]


def near(value: float, target: float, share: float) -> bool:
    return abs(value - target) <= share * abs(target)


def typical(values: Any) -> float:
    """The median over reports, which spikes do not move, then the mean over the initial phases."""
    medians = [np.median(row[np.isfinite(row)]) for row in values if np.isfinite(row).any()]
    return float(np.mean(medians)) if medians else math.nan


class Fix(NamedTuple):
    keys: dict[str, Any]
    """The convention keys that correct the mistake. Empty if none does."""
    mistake: CodeMistake

"""Running one estimator on clean signals, and returning its estimates with the true values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from campaign.errors import BadKeyError
from campaign.plugins.adapter import default_lead_in
from campaign.plugins.code import EstimatorError
from campaign.plugins.convention import Convention
from campaign.plugins.language import Language
from campaign.plugins.registry import language_of
from campaign.quantities import Converter, Floats, Measurements
from campaign.signals.acquisition import Acquisition, Conditions, Sampler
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
    advice: str
    fixed: bool = False
    """Whether the suggested keys correct it."""


@dataclass(frozen=True)
class Probe:
    estimator_spec: EstimatorSpec
    rules: Rules
    phases: int
    converter: Converter | None = None
    """For code that takes a converter's codes."""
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

    def failure(self) -> Exception | None:
        """Run one short trial, and return its error if there is one."""
        try:
            self.one_phase().run(Steady(), range(1), FEW_ANGLES[:1])
        except (EstimatorError, BadKeyError) as error:
            return error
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
    ) -> ProbeResult:
        """Run one trial for each initial angle. Samples before the time `dead_until` are zero."""
        rules, estimator_spec = self.rules, self.estimator_spec
        # C code that reads past its samples, as it may in a wrong call, only seems to need a process for each trial.
        if estimator_spec.code and estimator_spec.code.hidden_state == "restart" and self.language.fills_an_array:
            estimator_spec = estimator_spec.with_hidden_state("reload")
        setup, estimator = estimator_spec.configure_under(rules, self.converter)
        signal = Signal(rules.nominal_frequency, fundamental, (tone,) if tone else ())
        samples = estimator.samples(setup, reports)
        initial = np.reshape(angles, (-1, 1))
        phases = Phases(initial, np.zeros_like(initial), np.zeros_like(initial))
        sampler = Sampler(
            signal,
            Conditions(phases=self.phases),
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

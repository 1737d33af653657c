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
    """An estimator's estimates on one test signal, with the true values. Each array has the shape (trials, reports)."""

    estimates: Measurements
    truth: Measurements


class CodeMistake(NamedTuple):
    """A mistake that `campaign check` found in a user's code or in how the spec calls it, in words for the user."""

    name: str
    seen: str
    """The observation that shows the mistake."""
    cure: str = ""
    """What the user can do about it."""
    fixed: bool = False
    """Whether the suggested keys correct it."""
    kind: Literal["", "frequency_unit", "spikes", "unexplained", "window", "choice", "source"] = ""
    """A tag for the mistakes that other checks must recognise. A `choice` is one that only the user can make."""

    @property
    def advice(self) -> str:
        """What was seen and the cure, joined by a semicolon."""
        return "; ".join(filter(None, (self.seen, self.cure)))


@dataclass(frozen=True)
class Probe:
    """An estimator with one way of calling it, which `campaign check` runs on clean test signals.

    A probe is immutable. To try another way of calling, make a changed copy, as with `with_keys`.
    """

    estimator_spec: EstimatorSpec
    rules: Rules
    phases: int
    converter: Converter | None = None
    """The analogue-to-digital converter, for code that takes its samples as the converter's integer codes."""
    channel_delay: ChannelDelay | None = None
    level: float = 1.0
    """The signal's level in p.u. The samples are multiplied by it, and the estimated phasor is divided by it."""
    phase_order: tuple[int, ...] = (0, 1, 2)
    """The order in which the phases a, b and c are passed to the code."""
    rate_factor: float = 1.0
    """The true sampling rate divided by the one that the code is told."""
    has_memory: bool = True
    """False once each estimate is known to depend on its own window alone."""
    _tones: dict[float, ProbeResult] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def convention(self) -> Convention:
        """The units, references and order of outputs with which the code is called and read."""
        return Convention.model_validate(self.estimator_spec.parameters.get("convention", {}))

    @property
    def language(self) -> Language:
        assert self.estimator_spec.code
        return language_of(self.estimator_spec.code)

    @property
    def form(self) -> str:
        """How the code is given its samples, such as "window", "sample" or "block"."""
        return str(self.estimator_spec.parameters.get("form", "window"))

    @property
    def window_length(self) -> int:
        """The number of samples that one estimate is made from."""
        _, estimator = self.estimator_spec.configure_under(self.rules)
        return estimator.window_length or estimator.before + estimator.after + 1

    @property
    def block_length(self) -> int:
        return int(self.estimator_spec.parameters["length"])

    @property
    def lead_in(self) -> float:
        """The seconds of signal that the code gets before the first scored report, from the spec or by default."""
        code = self.estimator_spec.code
        default = default_lead_in(self.form, code) if code else 0.0
        return float(self.estimator_spec.parameters.get("lead_in", default))

    def with_keys(self, **keys: Any) -> Self:
        """Return a copy with these keys of the [[estimator]] table changed. A value of None deletes its key.

        A probe of a built-in algorithm is returned unchanged.
        """
        if self.estimator_spec.code is None:
            return self
        merged = {**self.estimator_spec.parameters, **keys}
        parameters = {key: value for key, value in merged.items() if value is not None}
        return replace(self, estimator_spec=replace(self.estimator_spec, parameters=parameters))

    def with_convention(self, **keys: Any) -> Self:
        """Return a copy with these keys of the calling convention changed, such as `angle="degrees"`."""
        return self.with_keys(convention=self.convention.model_dump() | keys) if keys else self

    def in_form(self, form: str, cycles: float | None = None) -> Self:
        """Return a copy that gives the code its samples in another form, such as "sample" in place of "window".

        `cycles` is the length of the window, if the new form has one. The keys that depend on the form return to their
        defaults. Whether the code keeps state is marked as unknown again.
        """
        roles = [role for role in self.convention.returns if role != "time"]
        probe = self.with_convention(phase_at="centre", delay=0, returns=roles)
        probe = replace(probe, estimator_spec=probe.estimator_spec.with_hidden_state("unchecked"), has_memory=True)
        return probe.with_keys(form=None if form == "window" else form, cycles=cycles, length=None)

    def convention_line(self) -> str:
        """Write the calling convention as a line of TOML, for the user to paste into the spec."""
        return f"convention = {as_toml(self.convention.model_dump(exclude_defaults=True))}"

    def one_phase(self) -> Self:
        """Return a copy that uses a single-phase signal, unless the code takes three phases at once.

        One phase needs fewer calls of the code. Also, combining three phases could cancel a fault and so hide it.
        """
        return self if self.phases == 1 or self.convention.phases == "together" else replace(self, phases=1)

    def reports(self, at: float = 0.0) -> range:
        """Return the numbers of a few consecutive reports, from `at` seconds on.

        Code that takes a window gets fewer, because it must be called once for each report.
        """
        if self.form != "window":
            count = 5
        elif self.one_phase() is self or self.has_memory:
            count = 3
        else:
            count = 1
        first = math.ceil(at * self.rules.reporting_rate)
        return range(first, first + count)

    def failure(self) -> EstimatorError | None:
        """Run the code on one short nominal tone, and return the error that it raises, or None if it runs."""
        try:
            self.one_phase().run(Steady(), range(1), FEW_ANGLES[:1])
        except EstimatorError as error:
            return error
        except BadKeyError as error:
            return EstimatorError(str(error), "load")
        return None

    def tone(self, deviation: float) -> ProbeResult:
        """Run the estimator on a steady tone `deviation` Hz off nominal. The result is cached."""
        if deviation not in self._tones:
            self._tones[deviation] = self.run(Steady(deviation), self.reports(), self.angles)
        return self._tones[deviation]

    @property
    def angles(self) -> Floats:
        """The initial phases (rad) of the trials. There are fewer if each trial takes many calls."""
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
        """Run the estimator on a noiseless signal, with one trial for each initial phase in `angles` (rad).

        `tone` is added to the fundamental. Samples before the time `dead_until` (s) are zero. `modulation` is the
        initial phase (rad) of each trial's modulation.
        """
        setup, estimator = self.configured()
        signal = Signal(self.rules.nominal_frequency, fundamental, (tone,) if tone else ())
        samples = estimator.samples(setup, reports)
        initial_angles = np.reshape(angles, (-1, 1))
        initial_phases = Phases(
            fundamental=initial_angles,
            modulation=np.zeros_like(initial_angles) + np.reshape(modulation, (-1, 1)),
            tone=np.zeros_like(initial_angles),
        )
        sampler = Sampler(
            signal,
            Conditions(phases=self.phases, channel_delay=self.channel_delay),
            Acquisition(),
            sampling_rate=setup.sampling_rate * self.rate_factor,
            samples=samples,
            streams=Streams(0, {}, setup.sampling_rate),
        )
        records = sampler.records(range(len(initial_angles)), initial_phases)
        x = self.level * records[:, self.phase_order[: self.phases]]
        is_dead = np.arange(samples.start, samples.stop) < dead_until * setup.sampling_rate
        x[..., is_dead] = 0
        estimates = estimator.run(setup, reports, np.ascontiguousarray(x), samples.start)
        if estimates.phasor is not None:
            with np.errstate(all="ignore"):
                estimates = estimates._replace(phasor=estimates.phasor / self.level)
        instants = estimator.instants(setup, reports) / self.rate_factor
        return ProbeResult(estimates, signal.truth(instants, initial_phases, self.phases))

    def configured(self) -> tuple[Setup, Estimator]:
        """Build the estimator that this probe runs. Return its setup (the rates and the converter), and then itself."""
        estimator_spec = self.estimator_spec
        # C code that is called wrongly may read past its samples, and then seems to need a new process for each trial.
        # Reloading it is enough here.
        if estimator_spec.code and estimator_spec.code.hidden_state == "restart" and self.language.fills_an_array:
            estimator_spec = estimator_spec.with_hidden_state("reload")
        return estimator_spec.configure_under(self.rules, self.converter)

    def instants(self, reports: range) -> Floats:
        """Return the time (s) that the estimate of each report refers to."""
        setup, estimator = self.configured()
        return estimator.instants(setup, reports) / self.rate_factor

    def settled_reports(self) -> range:
        """Return the numbers of a few reports that come late enough for the code to have followed a change at t = 0."""
        window = self.window_length / self.estimator_spec.sampling_rate
        return self.reports(at=window + min(max(1.0, self.lead_in), 3.0))  # a window, and then 1 to 3 s to settle


def differing(first: Measurements, second: Measurements, tolerances: Sequence[float]) -> list[str]:
    """Name the quantities in which two sets of estimates differ by more than an absolute tolerance.

    `tolerances` are for the phasor (p.u.), the frequency (Hz) and the ROCOF (Hz/s). A quantity that either set lacks
    is skipped, and NaN equals NaN.
    """
    names = []
    for name, first_values, second_values, tolerance in zip(QUANTITIES, first, second, tolerances, strict=True):
        if first_values is None or second_values is None:
            continue
        if not np.allclose(first_values, second_values, rtol=0, atol=tolerance, equal_nan=True):
            names.append(name)
    return names


def scored_errors(probe: Probe) -> set[str]:
    """Return a set with "tve" if the code gives a phasor, and "fe" if it gives a frequency."""
    estimates = probe.tone(deviation=0).estimates
    errors = set()
    if estimates.phasor is not None:
        errors.add("tve")
    if estimates.frequency is not None:
        errors.add("fe")
    return errors


def near(value: float, target: float, share: float) -> bool:
    """Tell whether `value` is within a relative tolerance `share` of `target`, such as 0.05 for 5 %."""
    return abs(value - target) <= share * abs(target)


def typical(values: Any) -> float:
    """Reduce an array of shape (trials, reports) to one number: each trial's median, averaged over the trials.

    Spikes do not move the median. Values that are not finite are skipped, and if all are, the result is NaN.
    """
    medians = [np.median(row[np.isfinite(row)]) for row in values if np.isfinite(row).any()]
    return float(np.mean(medians)) if medians else math.nan


class Fix(NamedTuple):
    """A mistake in the units or references of the code's outputs, with the convention keys that may correct it."""

    keys: dict[str, Any]
    """The convention keys that correct the mistake. Empty if none does."""
    mistake: CodeMistake

"""What a filter is designed for, as a spec gives it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from campaign.design.added_tests import AddedTest, added_tests
from campaign.errors import InputError
from campaign.estimators.interface import Setup
from campaign.estimators.latency import LABORATORY_REPORTS, slips
from campaign.quantities import Complexes, Floats
from campaign.run.latency.suite import suite_test
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.signals.butterworth import Butterworth
from campaign.signals.hardware import Hardware
from campaign.spec.resolved import Group, Spec
from campaign.standard.rules import Rules


@dataclass(frozen=True)
class Target:
    """What a filter is designed for: the standard's rules, the sampling rate, the hardware and any added tests."""

    rules: Rules
    sampling_rate: float
    conditions: Conditions
    acquisitions: Sequence[Acquisition]
    """The spec's settings of noise and hardware errors. The design allows for the worst value of each."""
    processing_time: float = 0.0
    each_phase: bool = False
    """Whether each of three phases also gets a phasor of its own, which must meet the limits by itself."""
    added: Sequence[AddedTest] = ()

    @classmethod
    def of(cls, spec: Spec, *, each_phase: bool = False) -> Self:
        """Make the target that a spec describes. Raise InputError if it has several classes or rates."""
        rules = [group.test.rules for group in spec.groups]
        choices = {
            "class": {test_rules.performance_class for test_rules in rules},
            "reporting_rate": {f"{test_rules.reporting_rate}" for test_rules in rules},
            "sampling_rate": {f"{rate:g}" for group in spec.groups for rate in group.sampling_rates},
        }
        for key, values in choices.items():
            if len(values) > 1:
                listed = " and ".join(sorted(values))
                raise InputError(f"{spec.source}: {key}: the spec has {listed}; give one, at the top of the spec")
        if each_phase and spec.conditions.phases != 3:
            raise InputError(f"{spec.source}: phases: --each-phase needs three; add phases = 3 at the top of the spec")
        return cls(
            rules=rules[0],
            sampling_rate=spec.groups[0].sampling_rates[0],
            conditions=spec.conditions,
            acquisitions=spec.acquisitions,
            processing_time=spec.processing_time,
            each_phase=each_phase,
            added=added_tests(spec),
        )

    @cached_property
    def tests(self) -> list[Group]:
        """All the tests that the filter must pass: the standard's suite, and then those that the spec adds."""
        tests = [suite_test(self.rules, name) for name in self.rules.suite]
        suite = [Group(test, test.kind.limits(self.rules), test.kind.points(self.rules), ()) for test in tests]
        return suite + [group for added in self.added for group in added.groups]

    @property
    def one_phase(self) -> Self:
        """These design conditions for one of the three phases by itself. Added tests with unbalance are left out."""
        added = [test for test in self.added if test.keeps_the_phases_balanced]
        return replace(self, conditions=replace(self.conditions, phases=1), each_phase=False, added=added)

    @cached_property
    def noise(self) -> float:
        """The standard deviation (p.u.) of noise, quantisation and jitter in a sample, under the worst acquisition.

        It is divided by the square root of the number of phases, since their noise averages out.
        """

        def variance(acquisition: Acquisition) -> float:
            converter = self.conditions.converter(acquisition)
            rounding = converter.step**2 / 12 if converter else 0.0
            jitter = 2 * math.pi * self.rules.nominal_frequency * acquisition.jitter
            return 10 ** (-acquisition.snr_db / 10) + rounding + jitter**2

        return math.sqrt(max(map(variance, self.acquisitions)) / self.conditions.phases)

    def _widest(self, tolerance: str) -> float:
        """Return the largest value that the tolerance of this name, such as "clock_drift", has in any acquisition."""
        return max(acquisition.tolerances.get(tolerance, 0.0) for acquisition in self.acquisitions)

    @property
    def _lateness(self) -> float:
        """The longest time (s) by which the clock's offset and drift can delay a sample."""
        return self._widest("clock_offset") + 1e-6 * self._widest("clock_drift")

    @property
    def samples_ahead(self) -> int:
        """How many samples a filter may read after the one nearest a report's time tag, within the latency limit."""
        seconds = min(group.limits.get("latency", math.inf) for group in self.tests)
        seconds -= self.processing_time + self._lateness + max(self.conditions.channel_delays)
        setup = Setup(self.sampling_rate, self.rules.nominal_frequency, self.rules.reporting_rate)
        return math.floor(seconds * self.sampling_rate - float(slips(setup, LABORATORY_REPORTS).max()) + 1e-9)

    @cached_property
    def drifting_clock(self) -> Hardware | None:
        """The hardware whose clock has the largest drift that the tolerances allow, or None if there is no drift."""
        drift = self._widest("clock_drift")
        return Hardware.corners({"clock_drift": drift}, 1)[0] if drift else None

    @cached_property
    def phasor_gains(self) -> list[complex]:
        """The complex factors by which the hardware can scale and turn the phasor, at the ends of its tolerances."""
        highest = self.rules.nominal_frequency + self.rules.frequency_span
        angle = highest * (2 * math.pi * self._lateness + self._widest("channel_phase") / self.rules.nominal_frequency)
        gain = self._widest("channel_gain")
        corners = product((1 + gain, 1 - gain), (angle, -angle))
        return list(dict.fromkeys(cmath.rect(modulus, phase) for modulus, phase in corners))

    def share_of(self, frequency: Floats, sequence: Floats | int) -> Floats:
        """Return the fraction of each complex tone that reaches the filter, after the phases have been combined.

        `frequency` is signed (Hz), and `sequence` is the tone's phase sequence. With one phase, every tone passes in
        full. With three, the positive sequence passes, and the other sequences leak through only as far as the channels
        are unequal. The C code corrects the channels' delays at the nominal frequency, so those delays cause a leak
        only at other frequencies.
        """
        if self.conditions.phases == 1:
            return np.ones(len(frequency))
        sequence = np.broadcast_to(sequence, frequency.shape)
        turns = np.outer(frequency - self.rules.nominal_frequency, self.conditions.channel_delays)
        turns += np.outer((1 - sequence) % 3, np.arange(3) / 3)
        through_delays = abs(np.exp(2j * np.pi * turns).mean(axis=1)).round(12)
        through_tolerances = 2 / 3 * (self._widest("channel_gain") + self._widest("channel_phase"))
        return np.asarray(through_delays + np.where(sequence % 3 == 1, 0, through_tolerances))

    @cached_property
    def crosstalk(self) -> float:
        """The fraction of the fundamental's negative-frequency image that reaches the filter: 1 with one phase."""
        return float(self.share_of(np.array([-self.rules.nominal_frequency]), -1)[0])

    @property
    def first_phase_offset(self) -> float:
        """The size (p.u.) of the 0 Hz tone that the filter sees if phase a has a DC offset equal to the rated peak."""
        return 2 / self.conditions.phases

    @property
    def offset(self) -> float:
        """The size (p.u.) of the 0 Hz tone that the filter sees if the channels' DC offsets add up in the worst way."""
        return self._widest("channel_offset") * self.first_phase_offset * min(self.conditions.phases, 2)

    @property
    def is_delayed(self) -> bool:
        """Whether an anti-alias filter delays the signal, which shifts the phasor's angle off nominal frequency."""
        return self.conditions.butterworth is not None

    def anti_alias(self, frequency: Floats) -> Complexes:
        """Return the anti-alias filter's complex gain at each frequency (Hz), which may be negative."""
        design = self.conditions.anti_alias
        if isinstance(design, Butterworth):
            gain = design.gain(abs(frequency), self.rules.nominal_frequency)
            return np.asarray(np.where(frequency < 0, gain.conj(), gain))
        return np.asarray((design == "none") | (abs(frequency) < self.sampling_rate / 2), complex)

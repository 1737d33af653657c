"""What a filter is designed for, as a spec gives it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from statistics import fmean
from typing import Self

import numpy as np

from campaign.errors import InputError
from campaign.estimators.interface import Setup
from campaign.estimators.latency import LABORATORY_REPORTS, slips
from campaign.quantities import Complexes, Floats
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.signals.butterworth import Butterworth
from campaign.signals.hardware import Hardware
from campaign.spec.resolved import Spec
from campaign.standard.rules import Rules


@dataclass(frozen=True)
class Target:
    rules: Rules
    sampling_rate: float
    conditions: Conditions
    acquisitions: Sequence[Acquisition]
    """The design allows for the worst of each axis."""
    processing_time: float = 0.0
    each_phase: bool = False

    @classmethod
    def of(cls, spec: Spec) -> Self:
        rules = [group.test.rules for group in spec.groups]
        choices = {
            "class": {one.performance_class for one in rules},
            "reporting_rate": {f"{one.reporting_rate}" for one in rules},
            "sampling_rate": {f"{rate:g}" for group in spec.groups for rate in group.sampling_rates},
        }
        for key, values in choices.items():
            if len(values) > 1:
                found = " and ".join(sorted(values))
                raise InputError(f"{spec.source}: {key}: the spec has {found}; give one, at the top of the spec")
        return cls(rules[0], spec.groups[0].sampling_rates[0], spec.conditions, spec.acquisitions, spec.processing_time)

    @cached_property
    def noise(self) -> float:
        """The standard deviation (p.u.) of the noise, rounding and jitter in a sample, over the root of the phases."""

        def variance(acquisition: Acquisition) -> float:
            converter = self.conditions.converter(acquisition)
            rounding = converter.step**2 / 12 if converter else 0.0
            jitter = 2 * math.pi * self.rules.nominal_frequency * acquisition.jitter
            return 10 ** (-acquisition.snr_db / 10) + rounding + jitter**2

        return math.sqrt(max(map(variance, self.acquisitions)) / self.conditions.phases)

    def _widest(self, tolerance: str) -> float:
        return max(acquisition.tolerances.get(tolerance, 0.0) for acquisition in self.acquisitions)

    @property
    def _lateness(self) -> float:
        """The most by which the clock takes a sample late (s)."""
        return self._widest("clock_offset") + 1e-6 * self._widest("clock_drift")

    @property
    def samples_ahead(self) -> int:
        """The most samples after its nearest one that a report may wait for, within the limit on latency."""
        seconds = self.rules.latency_limits["latency"] - self.processing_time - self._lateness
        seconds -= max(self.conditions.channel_delays)
        setup = Setup(self.sampling_rate, self.rules.nominal_frequency, self.rules.reporting_rate)
        return math.floor(seconds * self.sampling_rate - float(slips(setup, LABORATORY_REPORTS).max()) + 1e-9)

    @cached_property
    def drifting_clock(self) -> Hardware | None:
        """The clock that drifts most, if any does."""
        drift = self._widest("clock_drift")
        return Hardware.corners({"clock_drift": drift}, 1)[0] if drift else None

    @cached_property
    def phasor_gains(self) -> list[complex]:
        """What the phasor is multiplied by, at each corner of the tolerances and with the channels' delays."""
        highest = self.rules.nominal_frequency + self.rules.frequency_span
        angle = highest * (2 * math.pi * self._lateness + self._widest("channel_phase") / self.rules.nominal_frequency)
        gain, ahead = self._widest("channel_gain"), 2 * math.pi * highest * fmean(self.conditions.channel_delays)
        return list(dict.fromkeys(cmath.rect(1 + g, a + ahead) for g, a in product((gain, -gain), (angle, -angle))))

    @cached_property
    def crosstalk(self) -> float:
        """The share of a tone that shows in another sequence: all in one phase, and else what unequal channels leak."""
        if self.conditions.phases == 1:
            return 1.0
        delays = self.conditions.channel_delays
        skew = math.pi * self.rules.nominal_frequency * (max(delays) - min(delays))  # to either side of the middle
        return 2 / 3 * (self._widest("channel_gain") + self._widest("channel_phase") + skew)

    @property
    def is_delayed(self) -> bool:
        """Whether an anti-alias filter delays the signal, which turns the phasor off nominal."""
        return isinstance(self.conditions.anti_alias, Butterworth)

    def anti_alias(self, frequency: Floats) -> Complexes:
        """The gain for tones at these frequencies (Hz), which may be negative."""
        design = self.conditions.anti_alias
        if isinstance(design, Butterworth):
            gain = design.gain(abs(frequency), self.rules.nominal_frequency)
            return np.asarray(np.where(frequency < 0, gain.conj(), gain))
        return np.asarray((design == "none") | (abs(frequency) < self.sampling_rate / 2), complex)

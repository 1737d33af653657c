"""Modulation tests: x = sqrt(2) (1 + kx cos wt) cos(2 pi f0 t + ka cos(wt - pi))."""

from typing import Annotated, ClassVar

from pydantic import Field

from campaign.keys import Axis, NonNegative, Positive
from campaign.signals.fundamentals import Modulated
from campaign.signals.waveforms import Signal
from campaign.standard.kind import Dwelling, Point, Sweep, deviation_at, spaced
from campaign.standard.per_unit import per_unit
from campaign.standard.rules import DWELL, Limits, Rules

_Depth = Annotated[NonNegative, per_unit(lambda depth: depth < 1, "under 1")]


class _Modulation(Dwelling):
    """The base class of the tests that modulate the fundamental's amplitude, its phase, or both."""

    axes: ClassVar = {"modulation_frequency": "Hz", "depth": ""}
    continuous = ("modulation_frequency", "depth")
    optional_axes: ClassVar = {"frequency": "Hz"}
    of_amplitude: ClassVar[bool] = True
    of_phase: ClassVar[bool] = True

    modulation_frequency: Axis[Annotated[Positive, Field(ge=1e-6)]] = ()
    """Frequency of the modulation (Hz)."""
    depth: Axis[_Depth] = ()
    """Peak change of the magnitude (p.u.) and of the angle (rad)."""
    frequency: Axis[Positive] = ()
    """Frequency of the carrier (Hz). With it, the test is beyond the standard."""

    def sweep(self, rules: Rules) -> Sweep:
        modulations = spaced(0.1, rules.highest_modulation, 0.2)
        return {"modulation_frequency": modulations, "depth": [0.1], "frequency": [rules.nominal_frequency]}

    def limits(self, rules: Rules) -> Limits:
        return rules.modulation_limits

    def dwell(self, point: Point) -> float:
        """Return the default scored time (s): two periods of the modulation, and at least 5 s."""
        return max(DWELL, 2 / point["modulation_frequency"])

    def signal(self, rules: Rules, point: Point) -> Signal:
        amplitude_depth = point["depth"] * self.of_amplitude
        phase_depth = point["depth"] * self.of_phase
        course = Modulated(point["modulation_frequency"], amplitude_depth, phase_depth, deviation_at(rules, point))
        return Signal(rules.nominal_frequency, course)

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        """Return the highest frequency (Hz) of the modulated signal: its carrier plus the reach of its sidebands."""
        return super().highest_frequency(rules, point) + (1 + point["depth"]) * point["modulation_frequency"]


class AmplitudeModulation(_Modulation):
    """The magnitude swings by 10 %, from 0.1 Hz to the class's bandwidth in steps of 0.2 Hz."""

    name = "amplitude_modulation"
    of_phase = False

    depth: Axis[_Depth] = ()
    """Peak change of the magnitude (p.u.)."""


class PhaseModulation(_Modulation):
    """The angle swings by 0.1 rad, from 0.1 Hz to the class's bandwidth in steps of 0.2 Hz."""

    name = "phase_modulation"
    of_amplitude = False

    depth: Axis[NonNegative] = ()
    """Peak change of the angle (rad)."""


class CombinedModulation(_Modulation):
    """Amplitude and phase modulation together, as the 2011 edition asks."""

    name = "combined_modulation"

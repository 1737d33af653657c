"""The frequency ramp test."""

import math
from typing import ClassVar, Self

from campaign.errors import BadKeyError
from campaign.keys import Axis, NonNegative, Number, Positive
from campaign.signals import fundamentals
from campaign.signals.waveforms import Signal
from campaign.standard.kind import Kind, Point, Scenario, Sweep, reports_before
from campaign.standard.rules import Limits, Rules


class Ramp(Kind):
    """Frequency crosses the class's range at 1 Hz/s, up and down, between a steady lead-in and tail.

    The first corner is at t = 0. A report exactly one exclusion interval from a corner is not scored.
    """

    name = "ramp"
    axes: ClassVar = {"rate": "Hz/s", "span": "Hz"}
    traced = True
    set_by_edition = ("exclusion",)

    rate: Axis[Number] = ()
    """Rate of change of frequency (Hz/s, signed)."""
    span: Axis[Positive] = ()
    """Reach of the ramp either side of nominal (Hz)."""
    exclusion: NonNegative | None = None
    """Seconds next to each corner that are not scored. Replaces the standard's."""

    def sweep(self, rules: Rules) -> Sweep:
        return {"rate": [-1.0, 1.0], "span": [rules.ramp_span]}

    def limits(self, rules: Rules) -> Limits:
        return rules.ramp_limits

    def _exclusion(self, rules: Rules) -> float:
        return rules.ramp_exclusion if self.exclusion is None else self.exclusion

    def resolved(self, rules: Rules) -> Self:
        return super().resolved(rules).model_copy(update={"exclusion": self._exclusion(rules)})

    def falls_short(self, standard: Self) -> str | None:
        return "a longer exclusion" if (self.exclusion or 0) > (standard.exclusion or 0) else None

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        if abs(point["rate"]) < 1e-6:
            raise BadKeyError("rate", "a ramp needs a rate other than 0; the frequency test has steady tones")
        if point["span"] >= rules.nominal_frequency:
            raise BadKeyError("span", f"{point['span']:g} Hz reaches below 0 Hz; use a smaller span")
        ramp, exclusion = fundamentals.RampedFrequency(point["rate"], point["span"]), self._exclusion(rules)
        end = min(ramp.duration - exclusion, self.duration or math.inf)
        reports = reports_before(end, rules)[math.floor(exclusion * rules.reporting_rate + 1e-9) + 1 :]
        if not reports:
            raise BadKeyError(
                "exclusion",
                f"{exclusion:g} s at each corner leaves no report of the {ramp.duration:g} s ramp to score; "
                "shorten it, or raise span or duration",
            )
        return Scenario([Signal(rules.nominal_frequency, ramp)], reports)

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        return rules.nominal_frequency + point["span"]

"""The frequency ramp test."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, Self

from campaign.errors import BadKeyError
from campaign.keys import Axis, NonNegative, Number, Positive
from campaign.quantities import Floats
from campaign.signals import fundamentals
from campaign.signals.waveforms import Signal
from campaign.standard.band import Band
from campaign.standard.kind import INSTANT, Kind, Point, Scenario, Sweep, reports_before
from campaign.standard.rules import Limits, Rules

_JUST_INSIDE = 1e-6
"""The nearest that the search puts a scored report to an exclusion interval (s)."""


class Ramp(Kind):
    """Frequency crosses the class's range at 1 Hz/s, up and down, between a steady lead-in and tail.

    The first corner is at t = 0. A report exactly one exclusion interval from a corner is not scored.
    """

    name = "ramp"
    title = "Frequency ramp"
    axes: ClassVar = {"rate": "Hz/s", "span": "Hz"}
    traced = True
    set_by_edition = ("exclusion",)
    is_clean_tone = True
    has_steady_rocof = True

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
        """Return the seconds next to each end of the ramp that are not scored: the spec's, or else the standard's."""
        return rules.ramp_exclusion if self.exclusion is None else self.exclusion

    def resolved(self, rules: Rules) -> Self:
        return super().resolved(rules).model_copy(update={"exclusion": self._exclusion(rules)})

    def falls_short(self, standard: Self) -> str | None:
        return "a longer exclusion" if (self.exclusion or 0) > (standard.exclusion or 0) else None

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        """Return one trial's ramp and its scored reports. Raises BadKeyError if the point leaves nothing to score."""
        if abs(point["rate"]) < 1e-6:
            raise BadKeyError("rate", "a ramp needs a rate other than 0; the frequency test has steady tones")
        if point["span"] >= rules.nominal_frequency:
            raise BadKeyError("span", f"{point['span']:g} Hz reaches below 0 Hz; use a smaller span")
        ramp = fundamentals.RampedFrequency(point["rate"], point["span"], point.get(INSTANT, 0.0))
        exclusion = self._exclusion(rules)
        reports = self._scored_reports(rules, ramp)
        if not reports:
            raise BadKeyError(
                "exclusion",
                f"{exclusion:g} s at each corner leaves no report of the {ramp.duration:g} s ramp to score; "
                "shorten it, or raise span or duration",
            )
        return Scenario([Signal(rules.nominal_frequency, ramp)], reports)

    def _scored_span(self, rules: Rules, ramp: fundamentals.RampedFrequency) -> tuple[float, float]:
        """Return the start and the end of the scored part of a ramp, in seconds from the ramp's start."""
        exclusion = self._exclusion(rules)
        return exclusion, min(ramp.duration - exclusion, self.duration or math.inf)

    def _scored_reports(self, rules: Rules, ramp: fundamentals.RampedFrequency) -> range:
        """Return the numbers of the reports that lie strictly inside the scored part of a ramp."""
        begin, end = (ramp.time + time for time in self._scored_span(rules, ramp))
        first_report = math.floor(begin * rules.reporting_rate + 1e-9) + 1
        return reports_before(end, rules)[first_report:]

    def times(self, rules: Rules, point: Point) -> Floats:
        return super().times(rules, point) - point.get(INSTANT, 0.0)

    def bands(self, rules: Rules, points: Sequence[Point]) -> list[Band]:
        """Return the continuous ranges to search, with one more axis: a delay (s) of the ramp, up to one report.

        Reports near the ramp's two ends are not scored, and the error is often worst in the scored report next to them.
        So a range of delays ends wherever a report begins or ceases to be scored, and the search tries that end.
        """
        bands = []
        interval = 1 / rules.reporting_rate
        for band in super().bands(rules, points):
            rate, span = band.low["rate"], band.low["span"]
            scored_span = self._scored_span(rules, fundamentals.RampedFrequency(rate, span))
            edges = [-time % interval for time in scored_span]  # the delays that put an end of that span on a report
            for lower_edge, upper_edge in pairwise(sorted([0.0, *edges, interval])):
                low, high = round(lower_edge + _JUST_INSIDE, 9), round(upper_edge - _JUST_INSIDE, 9)
                if low < high and self._scored_reports(rules, fundamentals.RampedFrequency(rate, span, low)):
                    bands.append(Band(band.low | {INSTANT: low}, band.high | {INSTANT: high}))
        return bands

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        return rules.nominal_frequency + point["span"]

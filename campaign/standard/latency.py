"""The latency test."""

from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Signal
from campaign.standard.kind import Doubt, Kind, Point, Scenario
from campaign.standard.rules import Limits, Rules


class Latency(Kind):
    """The time from a report's tag to the last sample that it depends on.

    A real PMU adds the time to compute and to send. The figure belongs to the estimator and not to a trial,
    so the runner fills it in; the single report here only shows that the estimator runs.
    """

    name = "latency"
    searched = False
    metrics = headline = ("latency",)

    def limits(self, rules: Rules) -> Limits:
        return rules.latency_limits

    def doubt(self, rules: Rules, metric: str, limit: float, sampling_rate: float, *, own_code: bool) -> Doubt | None:
        """Doubt any figure from one tone: other signals may show more, and rounding may have read as look-ahead."""
        return Doubt() if own_code else None

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        return Scenario([Signal(rules.nominal_frequency, Steady())], range(1))

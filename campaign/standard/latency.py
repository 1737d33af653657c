"""The latency test."""

from collections.abc import Callable
from fractions import Fraction
from typing import Self

from campaign.estimators.interface import Estimator, Setup
from campaign.estimators.latency import LABORATORY_REPORTS, last_samples, longest_wait
from campaign.keys import Positive
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.signals.fundamentals import Steady
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Signal
from campaign.standard.kind import Doubt, Kind, Point, Scenario
from campaign.standard.rules import Limits, Rules


class Latency(Kind):
    """The time from a report's tag to the last sample that it depends on, plus the spec's `processing_time`.

    The figure belongs to the estimator and not to a trial, so the runner fills it in, for the latest clock within
    the tolerances and the phase that is sampled last. The single report here only shows that the estimator runs.
    """

    name = "latency"
    searched = False
    fine_measurement = "latency"
    metrics = headline = ("latency",)
    internal_keys = ("processing_time",)

    processing_time: Positive | None = None
    """The campaign's time to compute and to send (s), unless that is 0."""

    def in_campaign(self, *, duration: float | None, processing_time: float) -> Self:
        return self.model_copy(update={"processing_time": processing_time or None})

    def added_latency(self) -> float:
        return self.processing_time or 0.0

    def limits(self, rules: Rules) -> Limits:
        return rules.latency_limits

    def doubt(self, rules: Rules, metric: str, limit: float, sampling_rate: float, *, own_code: bool) -> Doubt | None:
        """Say that every latency of a user's own code needs a finer measurement, and that no built-in method's does.

        The first figure comes from one tone. Other signals may make the code read further ahead, and a change that was
        only rounding may have been mistaken for a dependence on later samples.
        """
        return Doubt() if own_code else None

    def not_comparable(self, other: Self) -> tuple[str, ...]:
        """Return no metrics, since the latencies of two tests can be compared whatever their settings.

        Their only setting that matters is the time to compute and to send, which the standard counts as part of
        latency.
        """
        return ()

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        return Scenario([Signal(rules.nominal_frequency, Steady())], range(1))

    def estimator_values(
        self,
        estimator: Estimator,
        setup: Setup,
        conditions: Conditions,
        acquisition: Acquisition,
        look_ahead: Callable[[], float],
    ) -> dict[str, float]:
        return {"latency": self._latency_seconds(estimator, setup, look_ahead(), conditions, acquisition)}

    def _latency_seconds(
        self, estimator: Estimator, setup: Setup, look_ahead: float, conditions: Conditions, acquisition: Acquisition
    ) -> float:
        """Return the worst latency (s) of an estimator that reads `look_ahead` samples past each report's time tag.

        It includes the latest clock within the tolerances, the longest channel delay, and the time to compute and send.
        """
        clock = Hardware.latest(acquisition.tolerances)
        last_sample_time = last_samples(setup, LABORATORY_REPORTS, look_ahead) / setup.sampling_rate
        lateness = (
            clock.drifted(last_sample_time) - last_sample_time + clock.clock_offset[0] + max(conditions.channel_delays)
        )
        wait = longest_wait(estimator, setup, look_ahead, lateness)
        return float(wait + Fraction(str(self.processing_time or 0)))

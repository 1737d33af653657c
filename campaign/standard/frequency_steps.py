"""Steps in frequency and in ROCOF, which the standard does not have."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from campaign.errors import BadKeyError
from campaign.keys import Axis, Number, Positive
from campaign.quantities import Floats
from campaign.signals import fundamentals
from campaign.signals.waveforms import Signal
from campaign.standard.equivalent_time import Response
from campaign.standard.kind import Point, Run, Scenario, Scores, Sweep
from campaign.standard.metrics import ERRORS, METRICS
from campaign.standard.rules import Limits, Rules
from campaign.standard.step_response import ripple_after, rise, settling_time
from campaign.standard.steps import STEP_METRICS, Stepping

_OF_THE_STEPPED_QUANTITY = ("delay_time", "overshoot", "settling_time")
_RISE_TOLERANCE = 0.1
"""If an estimate's final change differs from the step by more than this share, its delay and overshoot are inf."""
_LONGEST_DEFAULT_RAMP = 2.0
"""The longest ramp by default (s). At 1 Hz/s the frequency then stays within the 2 Hz that every class covers."""


class _MotionStep(Stepping):
    """The base class of the steps in frequency and in ROCOF, which are also scored by a settling time."""

    metrics = (*ERRORS, *STEP_METRICS, "settling_time")
    headline = (*STEP_METRICS, "settling_time")
    continuous = ("frequency",)
    beyond_standard = True
    error: ClassVar[str]
    """The error of the quantity that steps: fe or rfe."""

    frequency: Axis[Positive] = ()
    """Frequency before the step (Hz)."""

    @abstractmethod
    def _last_frequency(self, rules: Rules, point: Point) -> float:
        """Return the signal's frequency (Hz) at the end of the scored time."""

    @classmethod
    def needs(cls, metric: str) -> str | None:
        return METRICS[cls.error if metric in _OF_THE_STEPPED_QUANTITY else metric].needs

    def sweep(self, rules: Rules) -> Sweep:
        return {"size": [-1.0, 1.0], "frequency": [rules.nominal_frequency]}

    def limits(self, rules: Rules) -> Limits:
        return {}

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        return max(point["frequency"], self._last_frequency(rules, point))

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        if (last := self._last_frequency(rules, point)) <= 0:
            size = f"{point['size']:g} {self.axes['size']}"
            raise BadKeyError("size", f"{size} takes the frequency to {last:g} Hz; use a smaller step")
        return super().scenario(rules, point)

    def _levels(self, rules: Rules, run: Run, size: float) -> Floats:
        """Return the estimated frequency or ROCOF divided by the step's `size`, so that it should rise by 1.

        The shape is (trials, reports). A trial is NaN if the estimate is absent, or if its rise is off by more than a
        tenth.
        """
        assert run.truth.frequency is not None
        estimates = run.estimates.frequency if self.error == "fe" else run.estimates.rocof
        if estimates is None:
            return np.full(run.truth.frequency.shape, np.nan)
        with np.errstate(all="ignore"):
            levels = estimates / size
            follows = np.abs(rise(levels) - 1) <= _RISE_TOLERANCE
        return np.where(follows[:, None], levels, np.nan)

    def _scores(self, rules: Rules, point: Point, response: Response) -> Scores:
        """Score a step response as for any step, and add the settling time of the FE or the RFE, whichever applies."""
        scores = super()._scores(rules, point, response)
        threshold = self.response_thresholds(rules)[self.error]
        errors = scores.errors[self.error][:, response.order]
        scores.values["settling_time"] = np.array(
            [settling_time(response.distance, error, threshold) for error in errors]
        )
        return scores

    def ratios_to_limits(self, rules: Rules, point: Point, scores: Scores, limits: Limits) -> dict[str, Floats]:
        """Return each trial's values divided by their limits, with a further ratio for late ripple.

        That is the largest error after the allowed settling time, divided by its threshold.
        """
        ratios = super().ratios_to_limits(rules, point, scores, limits)
        if allowed := limits.get("settling_time"):
            ripple = ripple_after(self.times(rules, point), scores.errors[self.error], allowed)
            ratios["settling_ripple"] = ripple / self.response_thresholds(rules)[self.error]
        return ratios


class FrequencyStep(_MotionStep):
    """The frequency steps by 1 Hz, up and down, with no jump in phase. Not in the standard.

    `settling_time` runs from the step until the FE is within its threshold for good. It is inf unless the FE
    stays there through the last tenth of the record, so a slow method may need a longer `duration`. Response
    times are those of the standard's steps. Delay and overshoot are those of the estimated frequency, and are
    inf if that ends more than a tenth of the step off.
    """

    name = "frequency_step"
    axes: ClassVar = {"size": "Hz", "frequency": "Hz"}
    error = "fe"
    stepped_quantity = "frequency"

    size: Axis[Number] = ()
    """Size of the step (Hz, signed)."""

    def _last_frequency(self, rules: Rules, point: Point) -> float:
        return point["frequency"] + point["size"]

    def _signal(self, rules: Rules, point: Point, time: float) -> Signal:
        nominal = rules.nominal_frequency
        return Signal(nominal, fundamentals.SteppedFrequency(time, point["frequency"] - nominal, point["size"]))


class RocofStep(_MotionStep):
    """A steady frequency begins to ramp at 1 Hz/s, up and down. Not in the standard.

    It is scored as `frequency_step` is, with the RFE for the settling time and the estimated ROCOF for delay and
    overshoot. The ramp goes on to the end of the record, so a longer `duration` takes it farther from nominal.
    A step smaller than the RFE's threshold can settle in no time; give tighter `thresholds` for it.
    """

    name = "rocof_step"
    axes: ClassVar = {"size": "Hz/s", "frequency": "Hz"}
    error = "rfe"
    stepped_quantity = "rocof"

    duration: Positive | None = None
    """Scored seconds, with the step in the middle. Default: 50 reports, from 1 to 4 s."""
    size: Axis[Number] = ()
    """ROCOF after the step (Hz/s, signed)."""

    def _default_duration(self, rules: Rules) -> float:
        return min(super()._default_duration(rules), 2 * _LONGEST_DEFAULT_RAMP)

    def _last_frequency(self, rules: Rules, point: Point) -> float:
        return point["frequency"] + point["size"] * self.scored_seconds(rules, point) / 2

    def _signal(self, rules: Rules, point: Point, time: float) -> Signal:
        nominal = rules.nominal_frequency
        return Signal(nominal, fundamentals.SteppedRocof(time, point["frequency"] - nominal, point["size"]))

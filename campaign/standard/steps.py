"""The scoring that all step tests share, and the standard's two step tests: in magnitude and in phase."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator

from campaign.errors import BadKeyError
from campaign.keys import Axis, Number, Positive
from campaign.quantities import Complexes, Floats
from campaign.signals.fundamentals import Step
from campaign.signals.waveforms import Signal
from campaign.standard.equivalent_time import Event, Response
from campaign.standard.kind import Doubt, Point, Run, Scenario, Scores, Sweep, deviation_at, scores_of
from campaign.standard.metrics import ERRORS, errors
from campaign.standard.per_unit import per_unit
from campaign.standard.rules import Limits, Rules
from campaign.standard.step_response import (
    StepShape,
    delay_and_overshoot,
    delay_and_overshoot_gaps,
    response_time,
    ripple_outside,
    shape_of,
)

STEP_METRICS = ("tve_response_time", "fe_response_time", "rfe_response_time", "delay_time", "overshoot")
_FEWEST_STANDARD_SHIFTS = 10
_LEAST_OVERSHOOT_SEEN = 0.5
"""The least share of an overshoot's true peak that the coarsely sampled response is assumed to show."""


class Stepping(Event):
    """The base class of the step tests, in which one quantity changes at once by `size`.

    They score response times, delay and overshoot.
    """

    metrics: ClassVar[tuple[str, ...]] = (*ERRORS, *STEP_METRICS)
    headline: ClassVar[tuple[str, ...]] = STEP_METRICS
    time_title = "time from the step"

    @abstractmethod
    def _levels(self, rules: Rules, run: Run, size: float) -> Floats:
        """Return the estimates of the quantity that steps, of shape (trials, reports), scaled to rise ideally by 1."""

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        if abs(point["size"]) < 1e-9:
            raise BadKeyError("size", "a step needs a size other than 0")
        return super().scenario(rules, point)

    def score(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Scores:
        return self._scores(rules, point, self._response(rules, point, runs))

    def shape(self, rules: Rules, point: Point, runs: Sequence[Run]) -> StepShape | None:
        """Return the first trial's response to the step. None if the estimate does not follow it."""
        whole, order, distance = self._response(rules, point, runs)
        return shape_of(distance, self._levels(rules, whole, point["size"])[0, order])

    def _scores(self, rules: Rules, point: Point, response: Response) -> Scores:
        """Score each trial's step response by its errors, its response times, its delay and its overshoot.

        In a fine measurement, whose event times are chosen by `with_events`, the resulting times are rounded down to 1
        us.
        """
        whole, order, distance = response
        scores = scores_of(errors(whole.estimates, whole.truth))
        for name, threshold in self.response_thresholds(rules).items():
            times = [response_time(distance, error[order], threshold) for error in scores.errors[name]]
            scores.values[f"{name}_response_time"] = np.array(times)

        levels = self._levels(rules, whole, point["size"])
        shapes = np.array([delay_and_overshoot(distance, level[order]) for level in levels])
        scores.values["delay_time"], scores.values["overshoot"] = shapes.T
        if self._events:
            for name in scores.values:
                if name.endswith("_time"):
                    scores.values[name] = np.floor(1e6 * scores.values[name] + 0.1) / 1e6
        return scores

    def _doubt(self, metric: str, limit: float, gap: float) -> Doubt:
        """Return the range of a metric's values that are too near its `limit` to judge without a finer measurement.

        The time at which the response crosses a level is known only to within `gap` seconds. A response time lies
        between two such crossings, and so has twice the range.
        """
        if metric == "overshoot":  # a peak can only read low
            return Doubt(_LEAST_OVERSHOOT_SEEN * limit, limit)
        return super()._doubt(metric, limit, 2 * gap if metric.endswith("_response_time") else gap)

    def _gap_starts(self, rules: Rules, point: Point, response: Response) -> list[int]:
        """List the places in the first trial's response where finer sampling could change a time or the overshoot.

        Each is the index of the point at which such an interval begins.
        """
        level = self._levels(rules, response.whole, point["size"])[0, response.order]
        return super()._gap_starts(rules, point, response) + delay_and_overshoot_gaps(level)

    def ratios_to_limits(self, rules: Rules, point: Point, scores: Scores, limits: Limits) -> dict[str, Floats]:
        """Return each trial's values divided by their limits, with further ratios for ripple.

        Each of those is the largest TVE, FE or RFE outside the allowed response time, divided by its threshold. They
        guide the search, since a response time jumps when one of them reaches 1.
        """
        ratios = super().ratios_to_limits(rules, point, scores, limits)
        times = self.times(rules, point)
        for name, threshold in self.response_thresholds(rules).items():
            if allowed := limits.get(f"{name}_response_time"):
                ratios[f"{name}_ripple"] = ripple_outside(times, scores.errors[name], allowed) / threshold
        return ratios


class _PhasorStep(Stepping):
    """The base class of the standard's two step tests, in magnitude and in phase."""

    optional_axes: ClassVar = {"frequency": "Hz"}

    frequency: Axis[Positive] = ()
    """Frequency of the carrier (Hz). With it, the test is beyond the standard."""

    @abstractmethod
    def _step(self, time: float, point: Point) -> Step:
        """Return the fundamental that makes the point's step at `time` (s)."""

    @abstractmethod
    def _stepped_value(self, phasor: Complexes, size: float) -> Floats:
        """Return the magnitude or the angle, whichever steps, of phasors relative to the true one before the step."""

    def limits(self, rules: Rules) -> Limits:
        return rules.step_limits

    def _signal(self, rules: Rules, point: Point, time: float) -> Signal:
        return Signal(rules.nominal_frequency, replace(self._step(time, point), deviation=deviation_at(rules, point)))

    def _threshold_differences(self, other: Self) -> list[float]:
        """Return this test's TVE, FE and RFE thresholds less those of `other`.

        A positive difference is a looser threshold.
        """
        return [ours - theirs for ours, theirs in zip(self.thresholds or (), other.thresholds or (), strict=True)]

    def falls_short(self, standard: Self) -> str | None:
        if self.shifts < _FEWEST_STANDARD_SHIFTS:
            return f"fewer than {_FEWEST_STANDARD_SHIFTS} shifts"
        return "looser thresholds" if max(self._threshold_differences(standard)) > 0 else None

    def not_comparable(self, other: Self) -> tuple[str, ...]:
        """List the response times whose threshold differs between this test and `other`."""
        differences = self._threshold_differences(other)
        return tuple(metric for metric, difference in zip(STEP_METRICS, differences, strict=False) if difference)

    def _levels(self, rules: Rules, run: Run, size: float) -> Floats:
        """Return the estimated magnitude or angle, relative to the truth before the step, divided by its `size`.

        The shape is (trials, reports). It is NaN if the estimator gives no phasor.
        """
        assert run.truth.phasor is not None and run.truth.frequency is not None
        if run.estimates.phasor is None:
            return np.full(run.truth.phasor.shape, np.nan)
        rotation = np.exp(2j * np.pi * run.truth.frequency[:1, :1] * (run.times - run.times[0]))
        with np.errstate(all="ignore"):
            relative = run.estimates.phasor / (run.truth.phasor[:, :1] * rotation)
            return self._stepped_value(relative, size) / size


def _under_half_a_turn(size: float) -> float:
    """Return a step in angle if it is under pi radians.

    Otherwise raise ValueError, since degrees may have been meant.
    """
    if abs(size) >= math.pi:
        raise ValueError(f"it is in radians, and under pi; for {size:g} degrees write {math.radians(size):.6g}")
    return size


class MagnitudeStep(_PhasorStep):
    """The magnitude steps by 10 %, up and down."""

    name = "magnitude_step"
    axes: ClassVar = {"size": "p.u."}
    optional_axes: ClassVar = {"frequency": "Hz", "angle": "rad"}
    stepped_quantity = "magnitude"

    size: Axis[Annotated[Number, per_unit(lambda size: -1 < size < 10, "above -1 and under 10")]] = ()
    """Size of the step (p.u., signed)."""
    angle: Axis[Annotated[Number, AfterValidator(_under_half_a_turn)]] = ()
    """A jump of the angle at the same instant (rad, signed). With it, the test is beyond the standard."""

    def sweep(self, rules: Rules) -> Sweep:
        return {"size": [-0.1, 0.1], "frequency": [rules.nominal_frequency], "angle": [0.0]}

    def _step(self, time: float, point: Point) -> Step:
        return Step(time, magnitude=point["size"], angle=point.get("angle", 0.0))

    def _stepped_value(self, phasor: Complexes, size: float) -> Floats:
        return np.abs(phasor)


class PhaseStep(_PhasorStep):
    """The angle steps by 10 degrees, up and down."""

    name = "phase_step"
    axes: ClassVar = {"size": "rad"}
    stepped_quantity = "angle"

    size: Axis[Annotated[Number, AfterValidator(_under_half_a_turn)]] = ()
    """Size of the step (rad, signed)."""

    def sweep(self, rules: Rules) -> Sweep:
        return {"size": [-math.pi / 18, math.pi / 18], "frequency": [rules.nominal_frequency]}

    def _doubt(self, metric: str, limit: float, gap: float) -> Doubt:
        """Return the values that need a finer measurement: those near the limit, and very short response times.

        Times are known to within `gap` seconds. A step in phase upsets every estimate, so a very short response time
        suggests that brief spikes of error fell between the sampled points of the response.
        """
        doubt = super()._doubt(metric, limit, gap)
        return replace(doubt, under=2 * gap) if metric.endswith("_response_time") else doubt

    def _step(self, time: float, point: Point) -> Step:
        return Step(time, angle=point["size"])

    def _stepped_value(self, phasor: Complexes, size: float) -> Floats:
        """Return the phasors' angles (rad), measured from the middle of the step so that they do not wrap."""
        return np.asarray(np.angle(phasor * np.exp(-0.5j * size)))

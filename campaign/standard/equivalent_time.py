"""Tests of one sudden event, by equivalent-time sampling.

Run k of n has its event k / (n * reporting_rate) after a report. The runs share their initial phase, and their
reports, sorted by distance from the event, make one response with n times the resolution.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.keys import Positive, Whole
from campaign.quantities import Floats, Integers, Measurements
from campaign.signals.waveforms import Signal
from campaign.standard.band import Band
from campaign.standard.kind import Kind, Point, Run, Scenario, reports_before
from campaign.standard.metrics import ERRORS, MAIN_ERRORS
from campaign.standard.rules import Rules

_INSTANT = "instant"
"""Seconds by which every run's event comes later. Only the search sets it."""


class Response(NamedTuple):
    """The interleaved runs of a test, on the kind's time axis."""

    whole: Run
    order: Integers
    """Sorts that axis by true distance from the event: a report between samples is up to half a sample off."""
    distance: Floats
    """In seconds, so sorted."""


class Event(Kind):
    traced = True
    set_by_edition = ("thresholds",)

    duration: Positive | None = None
    """Scored seconds, with the step in the middle. Default: 50 reports, and at least 1 s."""
    shifts: Annotated[Whole, Field(ge=1, le=1000)] = 20
    """Number of equivalent-time runs."""
    thresholds: tuple[Positive, Positive, Positive] | None = None
    """TVE, FE and RFE for the response times, as [1, 0.005, 0.4]. Default: the frequency test's limits."""

    @abstractmethod
    def _signal(self, rules: Rules, point: Point, time: float) -> Signal:
        """The signal with its event at `time`."""

    def _thresholds(self, rules: Rules) -> dict[str, float]:
        values = self.thresholds or [rules.steady_limits[name] for name in MAIN_ERRORS]
        return dict(zip(MAIN_ERRORS, values, strict=True))

    def resolved(self, rules: Rules) -> Self:
        return super().resolved(rules).model_copy(update={"thresholds": tuple(self._thresholds(rules).values())})

    def not_comparable(self, other: Self) -> tuple[str, ...]:
        """The metrics that differ under `other`. The errors do not depend on the thresholds."""
        return tuple(metric for metric in super().not_comparable(other) if metric not in ERRORS)

    def _default_duration(self, rules: Rules) -> float:
        return max(1.0, 50 / rules.reporting_rate)

    def _around(self, rules: Rules) -> range:
        """The reports of `duration`, half of which come before the event."""
        reports = reports_before(self.duration or self._default_duration(rules), rules)
        if len(reports) < 6:
            raise BadKeyError("duration", f"this test needs at least {6 / rules.reporting_rate:g} s; raise it")
        return reports

    def reports(self, rules: Rules, point: Point) -> range:
        return self._around(rules)

    def _event_times(self, rules: Rules, point: Point) -> Floats:
        times = (len(self._around(rules)) // 2 + np.arange(self.shifts) / self.shifts) / rules.reporting_rate
        return times + point.get(_INSTANT, 0.0)

    def bands(self, rules: Rules, points: Sequence[Point]) -> list[Band]:
        """The bands, with the event's instant as one more axis, from one shift to the next."""
        shift = 1 / (self.shifts * rules.reporting_rate)
        return [Band(b.low | {_INSTANT: 0.0}, b.high | {_INSTANT: shift}) for b in super().bands(rules, points)]

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        runs = [self._signal(rules, point, time) for time in self._event_times(rules, point)]
        return Scenario(runs, self.reports(rules, point))

    def times(self, rules: Rules, point: Point) -> Floats:
        reports = np.array(self.reports(rules, point)) / rules.reporting_rate
        distances = reports[:, None] - self._event_times(rules, point)[::-1]
        return np.asarray(np.round(distances.ravel(), 12))

    def _response(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Response:
        estimates, truth = _interleaved([run.estimates for run in runs]), _interleaved([run.truth for run in runs])
        event_times = self._event_times(rules, point)
        distance = _interleave([run.times - time for run, time in zip(runs, event_times, strict=True)])
        order = np.argsort(distance, kind="stable")
        return Response(Run(np.repeat(runs[0].times, len(runs)), estimates, truth), order, distance[order])


def _interleaved(by_run: Sequence[Measurements]) -> Measurements:
    """Interleave the runs' measurements. A quantity that only some runs provide is NaN in the others."""
    joined: list[Any] = []
    for parts in zip(*by_run, strict=True):
        given = next((part for part in parts if part is not None), None)
        if given is None:
            joined.append(None)
        else:
            joined.append(_interleave([np.full(given.shape, np.nan) if part is None else part for part in parts]))
    return Measurements(*joined)


def _interleave(by_run: Sequence[Floats]) -> Floats:
    """Join the runs' reports in order of distance from the event: the latest event comes first."""
    stacked = np.stack(by_run[::-1], axis=-1)
    return stacked.reshape(*stacked.shape[:-2], -1)

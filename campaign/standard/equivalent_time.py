"""Tests of one sudden event, by equivalent-time sampling.

The event is a step or a dip. A trial runs it n times, and in run k it comes k / (n * reporting_rate) seconds after a
report. The runs share their initial phase, and their reports, sorted by distance from the event, make one response with
n times the resolution. Where that is too coarse for a verdict, further runs have an event before each sample.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr

from campaign.errors import BadKeyError
from campaign.keys import Positive, Whole
from campaign.quantities import Floats, Integers, Measurements
from campaign.signals.waveforms import Signal
from campaign.standard.band import Band
from campaign.standard.kind import INSTANT, Doubt, Kind, Point, Run, Scenario, reports_before
from campaign.standard.metrics import ERRORS, MAIN_ERRORS, errors
from campaign.standard.rules import Rules
from campaign.standard.step_response import excursion_ends

_ROUNDING = 1e-6
"""The share of a sample or of a shift within which two instants are the same."""
_BESIDE_A_SAMPLE = 2e-8
"""How far from a sample an event is put (s). Scores are rounded down to 1 us, so one equal to its limit passes."""


class Response(NamedTuple):
    """The response to a step or a dip, finely sampled by interleaving runs whose events are slightly apart in time."""

    whole: Run
    """The estimates and the true values of all the runs together."""
    order: Integers
    """The indices that sort those reports by time from the event. They may be out of order, since a report's instant
    can be up to half a sample off its tag."""
    distance: Floats
    """The distances from the event (s), in that order."""


class Event(Kind):
    """The base class of the tests that score the response to a step or a dip, by equivalent-time sampling.

    A trial has `shifts` runs, whose events are spread evenly over one reporting interval.
    """

    traced = True
    has_event = True
    may_have_large_errors = True
    fine_measurement = "response"
    set_by_edition = ("thresholds",)

    duration: Positive | None = None
    """Scored seconds, with the step in the middle. Default: 50 reports, and at least 1 s."""
    shifts: Annotated[Whole, Field(ge=1, le=1000)] = 20
    """Number of equivalent-time runs."""
    thresholds: tuple[Positive, Positive, Positive] | None = None
    """TVE, FE and RFE for the response times, as [1, 0.005, 0.4]. Default: the frequency test's limits."""

    _events: tuple[float, ...] = PrivateAttr(())

    @abstractmethod
    def _signal(self, rules: Rules, point: Point, time: float) -> Signal:
        """Return the test's signal at a point of its sweep, with the step or the dip beginning at `time` (s)."""

    def response_thresholds(self, rules: Rules) -> dict[str, float]:
        """Return the TVE (%), FE (Hz) and RFE (Hz/s) against which response times are measured, by name."""
        values = self.thresholds or [rules.steady_limits[name] for name in MAIN_ERRORS]
        return dict(zip(MAIN_ERRORS, values, strict=True))

    def resolved(self, rules: Rules) -> Self:
        thresholds = tuple(self.response_thresholds(rules).values())
        return super().resolved(rules).model_copy(update={"thresholds": thresholds})

    def not_comparable(self, other: Self) -> tuple[str, ...]:
        """List the metrics whose values would differ had the test run with the settings of `other`.

        The errors, such as TVE, are never among them, since they do not depend on the thresholds.
        """
        return tuple(metric for metric in super().not_comparable(other) if metric not in ERRORS)

    def _default_duration(self, rules: Rules) -> float:
        return max(1.0, 50 / rules.reporting_rate)

    def _reports_around_event(self, rules: Rules) -> range:
        """Return the numbers of the reports in the test's `duration`, half of which come before the step or the dip."""
        reports = reports_before(self.duration or self._default_duration(rules), rules)
        if len(reports) < 6:
            raise BadKeyError("duration", f"this test needs at least {6 / rules.reporting_rate:g} s; raise it")
        return reports

    def reports(self, rules: Rules, point: Point) -> range:
        """Return the numbers of the scored reports.

        If the point delays the event by whole reporting intervals, they move with it.
        """
        first = math.floor(point.get(INSTANT, 0.0) * rules.reporting_rate + _ROUNDING)
        return range(first, first + self._report_count(rules, point))

    def _report_count(self, rules: Rules, point: Point) -> int:
        return len(self._reports_around_event(rules))

    @property
    def given_events(self) -> tuple[float, ...]:
        return self._events

    def with_events(self, times: Sequence[float]) -> Self:
        """Return a copy of this test with one run for each of the ascending event `times` (s), in place of its own."""
        copy = self.model_copy()
        copy._events = tuple(times)
        return copy

    def _event_times(self, rules: Rules, point: Point) -> Floats:
        """Return the event's time (s) in each run: those that `with_events` set, or else evenly spaced ones."""
        return np.array(self._events) if self._events else self._shift_times(rules, point)

    def _shift_times(self, rules: Rules, point: Point) -> Floats:
        """Return the event's time (s) in each of the `shifts` runs, spread over the middle reporting interval."""
        middle_report = len(self._reports_around_event(rules)) // 2
        times = (middle_report + np.arange(self.shifts) / self.shifts) / rules.reporting_rate
        return times + point.get(INSTANT, 0.0)

    def bands(self, rules: Rules, points: Sequence[Point]) -> list[Band]:
        """Return the continuous ranges that the worst-case search covers.

        They have one more axis than the test: a delay (s) of the step or the dip. It ranges from 0 to the spacing of
        the event times that the test itself runs.
        """
        shift = 1 / (self.shifts * rules.reporting_rate)
        return [Band(band.low | {INSTANT: 0.0}, band.high | {INSTANT: shift}) for band in super().bands(rules, points)]

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        """Return one trial's runs, with a signal for each time of the event, and the reports to score.

        A finer measurement adds runs between the test's evenly spaced event times. Each of those gets the noise of the
        evenly spaced run before it, so that measuring finely gives noise no further chance to fail the test.
        """
        times = self._event_times(rules, point)
        runs = [self._signal(rules, point, time) for time in times]
        shifts = (times - self._shift_times(rules, point)[0]) * self.shifts * rules.reporting_rate
        noise_of = np.floor(shifts + _ROUNDING).astype(int).clip(0, self.shifts - 1)
        return Scenario(runs, self.reports(rules, point), noise_of.tolist())

    def doubt(self, rules: Rules, metric: str, limit: float, sampling_rate: float, *, own_code: bool) -> Doubt | None:
        """Return the range of a metric's values that are too near its `limit` to judge, or None if there is none.

        The response is known only at the spacing of the runs' event times, so such a value needs a finer measurement.
        Errors such as TVE never do. Nor does overshoot, if the runs' events are at most a sample apart.
        """
        shift = 1 / (self.shifts * rules.reporting_rate)
        sample = 1 / sampling_rate
        if metric in ERRORS or (metric == "overshoot" and shift <= sample * (1 + _ROUNDING)):
            return None
        if self._shifts_are_finer(rules, sampling_rate):
            return self._doubt(metric, limit, shift)
        return self._doubt(metric, limit, shift + sample)  # an event or a report between samples adds up to one

    def _shifts_are_finer(self, rules: Rules, sampling_rate: float) -> bool:
        """Tell whether the events of successive runs are less than one sample apart."""
        return self.shifts * rules.reporting_rate > sampling_rate * (1 + _ROUNDING)

    def events_before(
        self,
        samples: Iterable[int],
        rules: Rules,
        sampling_rate: float,
        taken_at: Callable[[int], Sequence[float]],
        *,
        scanned: bool,
    ) -> tuple[float, ...]:
        """Return ascending times (s) for a step or a dip, such that each of `samples` is the first to show one.

        Usually there is one time for each sample, half-way from the sample before. But if the test's own event times
        are less than a sample apart, there is one just inside each end of that interval.

        `taken_at` maps a sample's number to the time at which each phase takes it. `scanned` says that the phases are
        sampled one after another. The intervals between them then get a time just inside each end too.
        """
        events: list[float] = []
        for sample in samples:
            earliest, latest = max(taken_at(sample - 1)), min(taken_at(sample))
            if self._shifts_are_finer(rules, sampling_rate):
                events += [earliest + _BESIDE_A_SAMPLE, latest - _BESIDE_A_SAMPLE]
                if scanned:
                    for before, after in pairwise(sorted(set(taken_at(sample)))):
                        events += [before + _BESIDE_A_SAMPLE, after - _BESIDE_A_SAMPLE]
            else:
                events.append((earliest + latest) / 2)
        return tuple(sorted(events))

    def _doubt(self, metric: str, limit: float, gap: float) -> Doubt:
        """Return the range about a metric's limit that gives no verdict, when times are known only to `gap` seconds."""
        return Doubt(limit - gap, limit + gap)

    def event_samples(self, rules: Rules, point: Point, sampling_rate: float) -> tuple[range, list[int]]:
        """Return the numbers of the samples at which a step or a dip can first appear.

        The first result is the range of all such samples in one reporting interval. The second lists the sample at
        which it first appears in each of the test's evenly spaced runs.
        """
        times = self._shift_times(rules, point)
        starts = np.ceil(times * sampling_rate - _ROUNDING).astype(int).tolist()
        count = math.ceil(sampling_rate / rules.reporting_rate - _ROUNDING)
        return range(starts[0], starts[0] + count), starts

    def deciding_gaps(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Floats:
        """Return the intervals between points of one trial's response in which finer sampling could change a score.

        An example is where an error crosses its threshold. Each row has an interval's start and end, in seconds from
        the event.
        """
        response = self._response(rules, point, runs)
        starts = np.array(self._gap_starts(rules, point, response), int)
        starts = starts[(starts >= 0) & (starts < len(response.distance) - 1)]
        return np.column_stack([response.distance[starts], response.distance[starts + 1]])

    def _gap_starts(self, rules: Rules, point: Point, response: Response) -> list[int]:
        """List the places in the first trial's response where finer sampling could change a response time.

        They are the indices just before each error first exceeds its threshold, and just before it finally returns
        within it.
        """
        by_name = errors(response.whole.estimates, response.whole.truth)
        starts = []
        for name, threshold in self.response_thresholds(rules).items():
            starts += excursion_ends(by_name[name][0, response.order], threshold)
        return starts

    def times(self, rules: Rules, point: Point) -> Floats:
        """Return the time (s) from the event of each point of the interleaved response, in ascending order."""
        reports = np.array(self.reports(rules, point)) / rules.reporting_rate
        distances = reports[:, None] - self._event_times(rules, point)[::-1]
        return np.asarray(np.round(distances.ravel(), 12))

    def _response(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Response:
        """Interleave the reports of a trial's runs into one finely sampled response against time from the event."""
        estimates = _interleave_measurements([run.estimates for run in runs])
        truth = _interleave_measurements([run.truth for run in runs])
        event_times = self._event_times(rules, point)
        distance = _interleave([run.times - time for run, time in zip(runs, event_times, strict=True)])
        order = np.argsort(distance, kind="stable")
        whole = Run(np.repeat(runs[0].times, len(runs)), estimates, truth)
        return Response(whole, order, distance[order])


def _interleave_measurements(by_run: Sequence[Measurements]) -> Measurements:
    """Merge the runs' phasors, frequencies and ROCOFs into one series each, in order of time from the event.

    A quantity that only some runs provide is NaN in the others.
    """
    joined: list[Any] = []
    for parts in zip(*by_run, strict=True):
        given = next((part for part in parts if part is not None), None)
        if given is None:
            joined.append(None)
        else:
            joined.append(_interleave([np.full(given.shape, np.nan) if part is None else part for part in parts]))
    return Measurements(*joined)


def _interleave(by_run: Sequence[Floats]) -> Floats:
    """Merge one array for each run, with the reports on the last axis, into one in order of time from the event.

    Within each report the runs come in reverse, since the run with the latest event has the least time from it.
    """
    stacked = np.stack(by_run[::-1], axis=-1)
    return stacked.reshape(*stacked.shape[:-2], -1)

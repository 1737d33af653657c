"""What every kind of test provides: a sweep, a signal at each point, limits, and a way to score."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import Estimator, Setup
from campaign.keys import MAX_AXIS_VALUES, Keys, Positive
from campaign.quantities import Floats, Measurements
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.signals.waveforms import Signal, Tone
from campaign.standard.band import Band, tidy
from campaign.standard.metrics import ERRORS, MAIN_ERRORS, METRICS, errors
from campaign.standard.rules import DWELL, Limits, Rules

Point = Mapping[str, float]
Sweep = Mapping[str, Sequence[float]]
FineMeasurement = Literal["response", "latency"]
"""What can be measured again, finely: the response to an event, to the sample, or latency, under many signals."""

INSTANT = "instant"
"""An axis that only the search has: the seconds by which a ramp, a step or a dip comes later than on the grid."""


@dataclass(frozen=True)
class Scenario:
    """The signals that one trial of a test point runs, and the numbers of the reports to score.

    Report k is at t = k / reporting_rate.
    """

    runs: Sequence[Signal]
    reports: range
    noise_of: Sequence[int] = ()
    """For each run, the number of the run whose noise it gets. By default, each has its own."""


class Run(NamedTuple):
    """An estimator's result on one signal: the reports' instants (s), and the estimates and the true values there."""

    times: Floats
    estimates: Measurements
    truth: Measurements


class Scores(NamedTuple):
    """The scores of a batch of trials at one test point: each metric's value, and the errors against time."""

    values: dict[str, Floats]
    """One value per trial, by variable."""
    errors: dict[str, Floats]
    """TVE, FE and RFE of shape (trials, times), on the kind's time axis."""
    events: Mapping[int, tuple[float, ...]] = {}
    """For each trial that was measured at the resolution of one sample, by its row: the event's time (s) in each run.
    """


@dataclass(frozen=True)
class Doubt:
    """The values of a metric, from `low` to `high`, that are too near its limit for a coarse measurement to decide."""

    low: float = -math.inf
    high: float = math.inf
    under: float = -math.inf
    """Values under this are in doubt as well."""

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high or value < self.under


class Kind(Keys, ABC):
    """A kind of test. The fields are its keys in a [[test]] table."""

    name: ClassVar[str]
    """Its `kind` in a spec. That of a compound test goes on with the keys that it adds, as in "ramp+background"."""
    title: ClassVar[str] = ""
    """What a paper's table calls it, if that is not its name."""
    axes: ClassVar[dict[str, str]] = {}
    """The keys that make a point, with their units. Envelopes are drawn against the first."""
    optional_axes: ClassVar[dict[str, str]] = {}
    """Further axes, with their units. A test that sets one is a compound test, and only its points have that axis."""
    split_axis: ClassVar[str | None] = None
    """An axis whose sweep leaves out a band around the nominal frequency, so that no curve is drawn across it."""
    metrics: ClassVar[tuple[str, ...]] = ERRORS
    headline: ClassVar[tuple[str, ...]] = MAIN_ERRORS
    """The metrics that tables always show."""
    traced: ClassVar[bool] = False
    """Whether errors are kept against time."""
    time_title: ClassVar[str] = "time"
    """What that axis is called."""
    set_by_edition: ClassVar[tuple[str, ...]] = ()
    """The settings whose defaults differ between editions."""
    dwells: ClassVar[bool] = False
    """Whether the campaign's duration applies. Ramps, steps and trajectories have a length of their own."""
    usual_class: ClassVar[str | None] = None
    """The class that has this test, if only one does. In a campaign with that class, it runs there alone by default."""
    is_steady: ClassVar[bool] = False
    """Whether the fundamental keeps one magnitude and frequency throughout."""
    has_event: ClassVar[bool] = False
    """Whether it scores the response to one sudden event, such as a step, in the middle of its reports."""
    stepped_quantity: ClassVar[str | None] = None
    """What changes at that event: magnitude, angle, frequency or rocof."""
    is_clean_tone: ClassVar[bool] = False
    """Whether the signal is one tone, steady or ramping, so that a mistaken convention gives an even error."""
    has_steady_rocof: ClassVar[bool] = False
    """Whether the frequency changes at one rate wherever it is scored, so that a wrong gain gives an even RFE."""
    may_have_large_errors: ClassVar[bool] = False
    """Whether a correctly written method can err by far more than the limits, as a step or a second tone makes it."""
    draws_initial_phase: ClassVar[bool] = True
    """Whether each trial draws the fundamental's initial phase. Otherwise the point gives it."""
    beyond_standard: ClassVar[bool] = False
    """Whether it is a stress test, which bears on a verdict only where the user gives it limits."""

    runs_own_code: ClassVar[bool] = False
    """Whether a function of the user's makes its signal. Each point's is then made apart from the others'."""

    searched: ClassVar[bool] = True
    """Whether its values depend on the signal, so that there is a worst case to search for."""
    continuous: ClassVar[tuple[str, ...]] = ()
    """The axes on which the values between two points are part of the test too."""
    sweeps_frequency_range: ClassVar[bool] = False
    """Whether the ends of its `frequency` axis are the PMU's range, for which reports quote further figures."""
    gets_angle_wrapping: ClassVar[bool] = False
    """Whether the search tries a user's code at the angles where code wraps. It needs a `frequency` axis."""
    gets_long_runs: ClassVar[bool] = False
    """Whether the search runs a user's code for minutes, at the ends of the `frequency` axis."""
    fine_measurement: ClassVar[FineMeasurement | None] = None
    """The measurement that replaces the values which `doubt` names."""
    latency_point_count: ClassVar[int] = 2
    """In a kind of the suite, the number of its points at which latency is measured."""

    duration: Positive | None = None
    """Scored seconds per point."""

    @classmethod
    def spec_name(cls) -> str:
        """Return the name by which a spec asks for this kind of test.

        For a compound one, such as "ramp+background", that is "ramp".
        """
        return cls.name.partition("+")[0]

    @classmethod
    def is_judged(cls, limits: Limits) -> bool:
        """Tell whether a test bears on a verdict: one of the standard's always does, and any other if it has limits."""
        return bool(limits) or not cls.beyond_standard

    @classmethod
    def needs(cls, metric: str) -> str | None:
        """Return what an estimator must provide to be scored by a metric: "phasor", "frequency", "rocof" or None."""
        return METRICS[metric].needs

    @classmethod
    def must_be_finite(cls, metric: str) -> bool:
        """Tell whether an infinite value of a metric fails the test even where that metric has no limit."""
        return metric in MAIN_ERRORS

    @classmethod
    def harmonic_at(cls, point: Point) -> Tone | None:
        """Return the harmonic that a point adds, in a test that sweeps over harmonics one at a time."""
        return None

    @classmethod
    def disturbance_at(cls, point: Point) -> str:
        """Name the tone that a point adds to the fundamental, as in "harmonic 3". Empty if it adds no single tone."""
        return ""

    @property
    def spectrum(self) -> tuple[tuple[int, float], ...]:
        """The order and level (p.u.) of each harmonic that the key `harmonics` adds at every point."""
        return ()

    def harmonics_at(self, rules: Rules, point: Point) -> Sequence[Tone]:
        """List the harmonics in the signal at one point of the sweep. Each tone's `sequence` is its order."""
        return ()

    def harmonics_over_nyquist(self, rules: Rules, points: Sequence[Point], sampling_rate: float) -> list[Tone]:
        """List the harmonics, of any of these points, that lie at or over the Nyquist frequency."""
        over = []
        for point in points:
            for tone in self.harmonics_at(rules, point):
                if tone.level and tone.frequency >= sampling_rate / 2:
                    over.append(tone)
        return over

    def added_axes(self) -> list[str]:
        """List the optional axes that the spec has set, such as a step's `frequency`. They make a compound test."""
        return [axis for axis in self.optional_axes if getattr(self, axis)]

    def scored_part(self, rules: Rules, run: Run) -> Run:
        """Return a run without any reports that the test leaves unscored."""
        return run

    def report_errors(self, rules: Rules, run: Run) -> dict[str, Floats]:
        """Return each error at each of a run's reports. It is NaN at those that the test leaves unscored."""
        return errors(run.estimates, run.truth)

    def added_latency(self) -> float | None:
        """Return the time to compute and to send (s) that the test adds to latency. None if it scores no latency."""
        return None

    def sweep(self, rules: Rules) -> Sweep:
        """Return the default values of each of the test's axes, which are the standard's where it has this test."""
        return {}

    @abstractmethod
    def limits(self, rules: Rules) -> Limits:
        """Return the standard's limits for this test, by metric. Empty if it sets none."""

    @abstractmethod
    def scenario(self, rules: Rules, point: Point) -> Scenario:
        """Return the signals that one trial runs at a point of the sweep, and the reports to score."""

    def check_phases(self, phases: int) -> None:
        """Raise BadKeyError if the test cannot run on this many phases."""

    def in_campaign(self, *, duration: float | None, processing_time: float) -> Self:
        """Return this test with the campaign's `duration` and `processing_time` (s) filled in, where they apply."""
        return self

    def resolved(self, rules: Rules) -> Self:
        """Return a copy of this test with its axes emptied, and the defaults of the standard's edition filled in."""
        return self.model_copy(update=dict.fromkeys(self.axes, ()))

    def settings(self) -> dict[str, Any]:
        """Return the test's keys, other than its axes, that its results depend on."""
        return self.model_dump(exclude={*self.axes, *self.optional_axes}, exclude_none=True)

    def recorded_table(self) -> bytes | None:
        """Return the user's data that the test's signal is made from, such as a recorded trajectory, as bytes.

        None if it has none.
        """
        return None

    def table_hash(self) -> str | None:
        """Return the SHA-256 of the user's data that the test's signal is made from, or None if it has none.

        The result is valid only for a test that was rebuilt from a store's settings.
        """
        return None

    def with_table(self, table: bytes) -> Self:
        """Return this test with the user's data, as `recorded_table` gave it, put back.

        A test that has none stays as it is.
        """
        return self

    def falls_short(self, standard: Self) -> str | None:
        """Say in a phrase how this test's settings make it easier than the `standard` one. None if they do not."""
        return None

    def not_comparable(self, other: Self) -> tuple[str, ...]:
        """List the metrics whose values would differ had this test run with the settings of `other`."""
        return () if self.settings() == other.settings() else self.metrics

    def _values_by_axis(self, rules: Rules) -> Sweep:
        """Return each axis's values. A key that was left out takes the standard's."""
        standard = self.sweep(rules)
        return {axis: getattr(self, axis) or standard[axis] for axis in self.axes}

    def points(self, rules: Rules) -> list[Point]:
        """List the test's grid: every combination of its axes' values, in ascending order.

        Raises BadKeyError if it is too large.
        """
        given = self._values_by_axis(rules)
        values = [sorted(set(map(tidy, given[axis]))) for axis in self.axes]
        if (count := math.prod(map(len, values))) > MAX_AXIS_VALUES:
            raise BadKeyError(
                " x ".join(self.axes), f"{count:,} points exceed the limit of {MAX_AXIS_VALUES:,}; use fewer"
            )
        return [dict(zip(self.axes, point, strict=True)) for point in product(*values)]

    def standard_points(self, rules: Rules) -> list[Point]:
        """List all the points that the standard asks of this kind of test, whatever values the spec gives its axes."""
        return type(self).model_construct().points(rules)

    def some_of(self, points: Sequence[Point], conditions: Conditions, sampling_rate: float) -> list[Point]:
        """Choose a few of the test's points, spread from first to last, for measuring latency and CPU instructions."""
        return spread_over(points, self.latency_point_count)

    def on_axes(self, point: Point) -> Point:
        """Return a point with only the test's own axes, without any that the worst-case search has added."""
        return {axis: point[axis] for axis in self.axes}

    def bands(self, rules: Rules, points: Sequence[Point]) -> list[Band]:
        """Group the test's grid points into continuous ranges, such as 48 to 52 Hz, for the worst-case search."""
        by_band: dict[Hashable, list[Point]] = {}
        for point in points:
            by_band.setdefault(self._band_of(rules, point), []).append(point)
        return [Band.around(band_points) for band_points in by_band.values()]

    def _band_of(self, rules: Rules, point: Point) -> Hashable:
        """Return a key that is equal for grid points in the same continuous range: their values on discrete axes."""
        return tuple(value for axis, value in point.items() if axis not in self.continuous)

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        """Return the highest frequency (Hz) in the signal at a point, apart from harmonics.

        The sampling rate must exceed twice that.
        """
        return point.get("frequency", rules.nominal_frequency)

    @property
    def given_events(self) -> tuple[float, ...]:
        """The times (s) of the step or the dip in each run, if `with_events` has chosen them. Otherwise empty."""
        return ()

    def with_events(self, times: Sequence[float]) -> Self:
        """Return this test with one run for each of these times (s) of its step or dip.

        A test with neither stays as it is.
        """
        return self

    def reports_per_trial(self, rules: Rules, point: Point) -> int:
        scenario = self.scenario(rules, point)
        return len(scenario.runs) * len(scenario.reports)

    def reports(self, rules: Rules, point: Point) -> range:
        """Return the numbers of the reports that each run scores. Report k is at t = k / reporting_rate."""
        return self.scenario(rules, point).reports

    def scored_seconds(self, rules: Rules, point: Point) -> float:
        return len(self.reports(rules, point)) / rules.reporting_rate

    def times(self, rules: Rules, point: Point) -> Floats:
        """Return the time (s) of each column of the error traces at a point.

        If a test's points differ in duration, the times of a shorter one are the first times of a longer one.
        """
        return np.asarray(np.array(self.scenario(rules, point).reports) / rules.reporting_rate)

    def score(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Scores:
        """Compare a batch of trials' estimates with the truth, and return each trial's metrics and error traces."""
        (run,) = runs
        return scores_of(errors(run.estimates, run.truth))

    def estimator_values(
        self,
        estimator: Estimator,
        setup: Setup,
        conditions: Conditions,
        acquisition: Acquisition,
        look_ahead: Callable[[], float],
    ) -> dict[str, float]:
        """Return the metrics that are figures of the estimator itself and not of a trial, such as latency, by name.

        `look_ahead` measures how many samples the estimator reads after a time tag. That is slow, so it is a function.
        """
        return {}

    def response_thresholds(self, rules: Rules) -> dict[str, float]:
        """Return the TVE, FE and RFE against which response times are measured, if the test has any."""
        return {}

    def doubt(self, rules: Rules, metric: str, limit: float, sampling_rate: float, *, own_code: bool) -> Doubt | None:
        """Return the values of a metric that are too near its `limit` to judge without a finer measurement, or None.

        `own_code` says that the estimator is the user's own.
        """
        return None

    def ratios_to_limits(self, rules: Rules, point: Point, scores: Scores, limits: Limits) -> dict[str, Floats]:
        """Return, for each metric with a limit, each trial's value divided by that limit. A ratio over 1 fails."""
        return {metric: scores.values[metric] / limit for metric, limit in limits.items()}


class Dwelling(Kind):
    """The base class of the tests that apply one signal for a set time, such as a steady tone or a modulation."""

    dwells = True

    @abstractmethod
    def signal(self, rules: Rules, point: Point) -> Signal:
        """Return the test's signal at one point of its sweep."""

    def in_campaign(self, *, duration: float | None, processing_time: float) -> Self:
        return self.model_copy(update={"duration": self.duration or duration})

    def dwell(self, point: Point) -> float:
        """Return the seconds for which a point is scored if the spec gives no `duration`."""
        return DWELL

    def reports(self, rules: Rules, point: Point) -> range:
        return reports_before(self.duration or self.dwell(point), rules)

    def reports_per_trial(self, rules: Rules, point: Point) -> int:
        return len(self.reports(rules, point))

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        return Scenario([self.signal(rules, point)], self.reports(rules, point))


def scores_of(report_errors: Mapping[str, Floats]) -> Scores:
    """Reduce errors of shape (trials, reports) to each trial's maximum and, for TVE, FE and RFE, its mean.

    Reports at which an error is undefined, as TVE is on a dead input, are left out.
    """
    maxima = {name: error.max(axis=-1) for name, error in report_errors.items()}
    with np.errstate(over="ignore"):
        means = {f"{name}_mean": report_errors[name].mean(axis=-1) for name in MAIN_ERRORS}
        if np.isnan(maxima["tve"]).any():  # a dead input
            maxima = {name: np.nanmax(error, axis=-1) for name, error in report_errors.items()}
            means["tve_mean"] = np.nanmean(report_errors["tve"], axis=-1)
    return Scores(maxima | means, {name: report_errors[name] for name in MAIN_ERRORS})


def deviation_at(rules: Rules, point: Point) -> float:
    """Return how far a point's `frequency` is from nominal (Hz), or 0 if it has none."""
    return point.get("frequency", rules.nominal_frequency) - rules.nominal_frequency


def delayed(point: Point, seconds: float) -> Point:
    """Return a copy of a test point whose ramp, step or dip begins `seconds` later."""
    return {**point, INSTANT: point.get(INSTANT, 0.0) + seconds} if seconds else point


def reports_before(seconds: float, rules: Rules) -> range:
    """Return the numbers of the reports at times 0 <= t < `seconds`. There is always at least one."""
    return range(max(1, math.ceil(seconds * rules.reporting_rate - 1e-9)))


def spread_over(points: Sequence[Point], count: int, *, by_ratio: bool = False) -> list[Point]:
    """Choose up to `count` of the points, from the first to the last, at evenly spaced positions in the list.

    With `by_ratio` the positions are spaced geometrically, so that more of the early points are chosen.
    """
    if not points:
        return []
    spacing = np.geomspace if by_ratio else np.linspace
    numbers = np.rint(spacing(1, len(points), min(len(points), count))).astype(int)
    return [points[number - 1] for number in np.unique(numbers)]


def spaced(start: float, stop: float, step: float) -> list[float]:
    """List the values from `start` in equal steps, ending with `stop`."""
    count = math.ceil((stop - start) / step - 1e-9)
    return [start + k * step for k in range(count)] + [stop]

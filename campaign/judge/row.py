"""A row of the summary: one metric of one configuration in one test."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from campaign.judge.chance import may_be_noise
from campaign.judge.confidence import Confidence
from campaign.judge.limits import is_broken
from campaign.judge.outcome import Outcome, outcome_for_configuration, outcome_of_value
from campaign.judge.searches import CellSearch
from campaign.plugins.c.target.processor import Processor
from campaign.signals.acquisition import ACQUISITION_AXES, Acquisition, Conditions
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Tone
from campaign.spec.estimator import DEVICE
from campaign.standard.kind import Kind, Point
from campaign.standard.metrics import METRICS
from campaign.standard.registry import kind_named
from campaign.standard.rules import Rules
from campaign.store.format.coordinates import ESTIMATOR_AXES, RENAMED
from campaign.store.format.findings import Case, Cost
from campaign.store.outdated import UpdatedFinding

FIRST_COLUMNS = (
    *("class", "reporting_rate", "test", "estimator", *ESTIMATOR_AXES, "snr_db"),
    *("metric", "value", "limit", "ratio", "verdict", "adc_bits", "jitter", "kind", "unit", "provided", "mean"),
    *("trials", "missing", "p99", "share_over_limit", "share_over_limit_bound", "cpu_time", "worst_trial"),
)
LAST_COLUMNS = ("skipped", "grid_value", "found_by", "settings")
COST_COLUMNS = ("instructions", "load", "flash", "ram", "stack")
_SELDOM = 0.1
"""The share of failing trials up to which counting them gives too rough a chance."""


class Configuration(NamedTuple):
    """What a verdict is about: an estimator under one acquisition, in one class and at one reporting rate."""

    performance_class: str
    reporting_rate: int
    label: str
    acquisition: Acquisition

    @classmethod
    def under(cls, rules: Rules, label: str, acquisition: Acquisition) -> "Configuration":
        """Make a configuration with the class and the reporting rate of `rules`."""
        return cls(rules.performance_class, rules.reporting_rate, label, acquisition)

    def columns(self) -> dict[str, Any]:
        """Return the columns of a summary that identify the configuration."""
        names = {"class": self.performance_class, "reporting_rate": self.reporting_rate, "estimator": self.label}
        return names | asdict(self.acquisition)


@dataclass(frozen=True)
class Place:
    """Where a metric's worst value occurred: the test point, and the grid's trial or the search's case."""

    point: Point
    trial: int | None = None
    """The trial, if the value is from the grid."""
    case: Case | None = None
    """The case, if the value is from the search."""
    stored: bool = False
    """Whether it is a failure that was stored under an earlier spec, at a point or trial that the latest one lacks."""
    under: Acquisition | None = None
    """The narrower tolerances under which it was found, if it is a failure that is carried over from them."""


class TargetCost(NamedTuple):
    """The instructions and memory that a configuration's code needs on its target processor."""

    processor: Processor
    counted: Cost
    reporting_rate: int

    @property
    def load(self) -> float:
        """The share of the processor's time that the hardest reporting interval takes. NaN without a clock rate."""
        if not self.processor.clock:
            return math.nan
        return self.processor.seconds_for(self.counted.instructions) * self.reporting_rate

    def columns(self) -> dict[str, float]:
        return {name: self.load if name == "load" else getattr(self.counted, name) for name in COST_COLUMNS}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One metric of one configuration in one test. NaN stands for a value not computed, or for no limit."""

    configuration: Configuration
    conditions: Conditions
    keys: Mapping[str, Any]
    """The estimator's coordinates, such as algorithm and cycles."""
    test: str
    kind: str
    metric: str
    value: float
    """The worst found by any means."""
    worst: Place | None
    grid_value: float
    points: Sequence[Point] = ()
    """All points of the test's grid."""
    settings: str = ""
    """The test's settings, as JSON."""
    limit: float
    judged: bool = True
    """False in a test beyond the standard that has no limits. Such a row is shown, and bears on no verdict."""
    comparable: bool
    """False if it was measured under another edition's conditions than the limit's."""
    provided: bool
    """Whether the estimator gives the quantity that the metric needs, such as ROCOF."""
    mean: float
    missing: int
    """The number of records that should have been computed and were not."""
    skipped: int = 0
    """Records that `submit --screen` left out, because the configuration had failed. They are not missing."""
    distrusted: bool = False
    """Whether it comes from a device's log with a fault that no record accounts for."""
    cpu_time: float
    confidence: Confidence
    """The statistics of the grid's trials."""
    search: CellSearch
    to_measure: Sequence[Case] = ()
    """The trials whose values are too coarse to decide the verdict, and have not been measured finely."""
    cost: TargetCost | None = None
    """In the latency test, the cost of code on a target."""

    @property
    def unit(self) -> str:
        return METRICS[self.metric].unit

    @property
    def kind_type(self) -> type[Kind]:
        return kind_named(self.kind)

    @property
    def depends_on_trial(self) -> bool:
        return METRICS[self.metric].depends_on_trial

    @property
    def of_device(self) -> bool:
        """Whether the row scores a real device's reports, and not an estimator that ran here."""
        return bool(self.keys["algorithm"] == DEVICE)

    @property
    def found_by(self) -> Literal["grid", "search", "count", ""]:
        """What gave the worst value: the grid, the search or a count of instructions. Empty if there is no value."""
        if self.worst is None:
            return ""
        if self.is_counted:
            return "count"
        return "search" if self.worst.case else "grid"

    @property
    def is_counted(self) -> bool:
        """Whether the row's value comes from counting instructions on a target processor."""
        return bool(self.cost and self.cost.processor.clock and self.worst and self.worst.case)

    @property
    def stands_from_earlier(self) -> bool:
        """Whether the row's value is a stored failure at a point or trial that the latest spec no longer has."""
        return bool(self.worst and self.worst.stored)

    @property
    def findings(self) -> Sequence[UpdatedFinding]:
        return self.search.findings

    @property
    def unfinished(self) -> bool:
        """Whether the row cannot pass yet: records are missing, its search had an error, or a device's log is bad."""
        return bool(self.missing or self.search.error or self.distrusted)

    @property
    def whole(self) -> bool:
        """Whether all of the row's records were computed, with none missing or skipped."""
        return not (self.missing or self.skipped)

    @property
    def ratio(self) -> float:
        """The value divided by its limit. NaN with no limit, or if the limit is for other conditions."""
        return self.value / self.limit if self.comparable else math.nan

    @property
    def verdict(self) -> Outcome:
        """The outcome of the row's value against its limit, such as "pass". Empty if it has no limit."""
        return outcome_of_value(
            self.value, self.limit, comparable=self.comparable, unfinished=self.unfinished, skipped=bool(self.skipped)
        )

    @property
    def outcome(self) -> Outcome:
        """What the row means for its configuration's verdict, such as "fail". Empty in a test that is not judged."""
        if not self.judged:
            return ""
        return outcome_for_configuration(
            self.verdict, broken=self.broken, unfinished=self.unfinished, skipped=bool(self.skipped)
        )

    @property
    def fails(self) -> bool:
        """Whether the row fails its configuration: its value is over the limit, or an estimate was not finite."""
        return self.outcome == "fail"

    @property
    def broken(self) -> bool:
        """Whether an estimate was not finite, which fails the configuration even without a limit."""
        return is_broken(self.value, self.kind_type, self.metric, judged=self.judged, provided=self.provided)

    @property
    def fails_for_certain(self) -> bool:
        """Whether the row fails, and no finer measurement of its value could change that."""
        coarse = any(case.value == self.value for case in self.to_measure)
        return self.broken or (self.verdict == "fail" and not coarse)

    @property
    def may_fail_by_chance(self) -> bool:
        """Whether the row fails under noise so narrowly and so seldom that a repeat of the test may well pass."""
        noisy = self.configuration.acquisition.is_noisy and self.depends_on_trial
        seldom = (self.confidence.over_limit or 0) <= max(1, _SELDOM * self.confidence.trials)
        return noisy and seldom and self.verdict == "fail" and not self.broken and may_be_noise(self.metric, self.ratio)

    @property
    def worst_hardware(self) -> Hardware | None:
        """The errors of the clock and the channels in the worst trial, if there are tolerances."""
        acquisition = self.configuration.acquisition
        if not (self.worst and acquisition.tolerances):
            return None
        case = self.worst.case
        if case and case.hardware:
            return case.hardware
        trial = case.trial if case else self.worst.trial
        return self.conditions.hardware(acquisition, self.worst.point, self.keys["sampling_rate"], trial or 0)

    @property
    def worst_harmonic(self) -> Tone | None:
        """The harmonic at the worst value's point, in a test that sweeps over harmonics."""
        return self.kind_type.harmonic_at(self.worst.point) if self.worst else None

    @property
    def harmonic_was_dropped(self) -> bool:
        """Whether the worst value is from a point whose harmonic the ideal anti-alias filter removed."""
        harmonic = self.worst_harmonic
        return harmonic is not None and self.conditions.drops(harmonic, self.keys["sampling_rate"])

    @property
    def severity(self) -> float:
        """How near the row is to failing, for ranking: its ratio to the limit, or inf if an estimate was not finite."""
        return math.inf if self.broken else self.ratio

    def columns(self) -> dict[str, Any]:
        """Return the row's columns, as `summarize` gives them."""
        fields = ("test", "kind", "metric", "unit", "value", "limit", "ratio", "verdict", "provided", "mean", "missing")
        columns = self.configuration.columns()
        columns |= {name: getattr(self, name) for name in (*fields, "cpu_time", *LAST_COLUMNS)}
        columns["kind"] = self.kind_type.spec_name()
        columns |= self._key_columns() | self.confidence.columns()
        if self.worst:
            columns |= {f"worst_{axis}": value for axis, value in self.worst.point.items()}
            columns["worst_trial"] = self.worst.trial
        return columns

    def _key_columns(self) -> dict[str, Any]:
        """Return a summary's columns for the estimator's keys. A key gets a prefix if another column has its name."""
        columns = {}
        for name, value in self.keys.items():
            if name in ("label", "look_ahead"):
                continue
            key = name.removeprefix(RENAMED)
            is_reserved = key in (*FIRST_COLUMNS, *LAST_COLUMNS, *ACQUISITION_AXES) or key.startswith("worst_")
            if is_reserved and key not in ESTIMATOR_AXES:
                key = RENAMED + key
            columns[key] = value
        return columns

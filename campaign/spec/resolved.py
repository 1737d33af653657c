"""A spec as the rest of the package sees it: checked, frozen, and with every default filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from campaign.quantities import Converter
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.schema import SearchMode
from campaign.standard.kind import Point
from campaign.standard.registry import Test
from campaign.standard.rules import Limits


@dataclass(frozen=True)
class Group:
    """One test in one class and at one reporting rate, with its limits, its points and its estimators."""

    test: Test
    limits: Limits
    points: Sequence[Point]
    estimators: Sequence[EstimatorSpec]
    table: str = ""
    """Where in the spec the test comes from, as in "[[test]] 2", for messages."""
    sampling_rates: Sequence[float] = ()
    """The rates at which the test's waveforms are sampled, in ascending order."""

    @cached_property
    def reports(self) -> int:
        """The number of scored reports in one trial of every point."""
        return sum(map(self.test.reports_per_trial, self.points))


@dataclass(frozen=True)
class Spec:
    """A validated campaign. Make one with `load_spec`, and hand it to `submit`."""

    name: str
    standard: str
    trials: int
    conditions: Conditions
    acquisitions: Sequence[Acquisition]
    groups: Sequence[Group] = field(repr=False)
    text: str = field(repr=False)
    search: SearchMode = "auto"
    source: str = "spec"
    notices: Sequence[str] = field(default=(), repr=False)
    processing_time: float = 0.0
    test_tables: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    """The [[test]] tables as they were given."""

    @property
    def estimators_by_key(self) -> dict[str, EstimatorSpec]:
        """Every estimator that runs in any test, by the hash that identifies it."""
        estimators: dict[str, EstimatorSpec] = {}
        for group in self.groups:
            estimators |= {estimator.key: estimator for estimator in group.estimators}
        return estimators

    @property
    def finest_converter(self) -> Converter | None:
        """The converter with the most bits among the acquisitions, if any has one."""
        converters = filter(None, map(self.conditions.converter, self.acquisitions))
        return max(converters, key=lambda converter: converter.bits, default=None)

    @property
    def records(self) -> int:
        """The number of records. Each is one trial of one point, for one estimator under one acquisition."""
        cells = sum(len(group.estimators) * len(group.points) for group in self.groups)
        return cells * len(self.acquisitions) * self.trials

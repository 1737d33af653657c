"""The manifest: everything about a store but its numbers. docs/store-format.md describes it.

Estimators, acquisitions, points and trials are only ever appended, so a position in an array keeps its
meaning for the store's life.
"""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from campaign.plugins.code import PICKLE, Code
from campaign.plugins.registry import is_named_by_file
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.spec.estimator import is_built_in
from campaign.spec.schema import SearchMode
from campaign.standard.kind import Kind, Point
from campaign.standard.ranges import Part
from campaign.standard.registry import kind_named
from campaign.standard.rules import Rules
from campaign.store.format.variables import variables_before_format_3

FORMAT_VERSION = 4

METHOD_REVISION = 1
"""Raised by a release that changes the signals, the random streams or the scoring."""

ChunkNames = Literal["default", "v2"]

ConfigurationName = tuple[str, int, str, Acquisition]
"""A configuration's class, reporting rate, estimator's label and acquisition."""


class Stored(BaseModel):
    """The base of the models that a store keeps as JSON."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, ser_json_inf_nan="constants")


class StoredEstimator(Stored):
    """An estimator as a store's manifest records it: its algorithm, its keys, and the hashes of its files."""

    algorithm: str
    parameters: dict[str, Any]
    sampling_rate: float
    code: Code | None
    hashes: dict[str, str]
    """SHA-256 of each of its files, which is also the file's name in the store."""
    version: str

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.algorithm, self.code, self.hashes)

    def edits_since(self, old: "StoredEstimator") -> list[str]:
        """Name the files or code of this estimator that differ from those of `old` in a way that affects results.

        A pickle's bytes are unstable, so `version` is compared in its place.
        """
        names = sorted({*self.hashes, *old.hashes} - {PICKLE})
        edited = [name for name in names if self.hashes.get(name) != old.hashes.get(name)]
        if self.algorithm in ("fir_taps", "fir_bank") and edited:
            return [self.parameters["file"]]
        if self.version != old.version:
            if self.code is not None and is_named_by_file(self.code):
                edited.append(f"what {self.algorithm} uses from other folders")
            else:
                edited.append(self.algorithm)
        return edited


class GroupEstimator(Stored):
    """One row of a group's arrays: an estimator's key and label, with its window and latency in that group."""

    key: str
    label: str
    cycles: float
    """The window's length, as given or else as built."""
    look_ahead: float | None
    """Its latency (s) with an ideal clock and no time to compute, where that follows from the window."""
    latency_from_tag: bool = False
    """Whether its latency runs from the time tag. Before format 4 it ran from the estimate's own instant."""


class Selection(Stored):
    """The part of a group's arrays that a spec asks for: positions in the spec's order, and a number of trials."""

    estimators: list[int]
    acquisitions: list[int]
    points: list[int]
    trials: int


RECORDS_NAMED = 5
"""How many of the records that a loss affects are named to the user."""


class Loss(Stored):
    """One kind of fault, such as dropped reports, that kept some of a device's reports from being scored."""

    what: str
    """The kind of loss, in the plural, as in "dropped reports"."""
    count: int
    records: list[str] = []
    """The first few affected records. Empty if it belongs to the whole log, and then every group repeats it."""
    example: str = ""
    """What is wrong with one of them."""


class DeviceRun(Stored):
    """The record of one device's scores in one group: which positions they fill, and what was wrong with its log.

    A device is a PMU that ran elsewhere. Its scores come from its log of reports, so a submit neither computes nor
    searches them.
    """

    asked: Selection
    """The positions that were scored, which include exactly one estimator."""
    fingerprint: str
    """A hash of the scores."""
    losses: list[Loss] = []
    remarks: list[str] = []
    """What else a reader must know of these scores."""
    distrusted: bool = False
    """Whether the log has a fault that no record accounts for. Then nothing passes."""

    @property
    def position(self) -> int:
        """The device's index along the group's estimator dimension."""
        return self.asked.estimators[0]


class TimeAxis(Stored):
    """The evenly spaced times (s) at which a group stores errors against time."""

    start: float
    step: float
    count: int


class StoredGroup(Stored):
    """The manifest's entry for one test in one class and at one reporting rate.

    It holds the test's settings and limits, and says what each position in the group's arrays means.
    """

    name: str
    performance_class: str
    reporting_rate: int
    standard: str
    kind: str
    settings: dict[str, Any]
    limits: dict[str, float]
    variables: list[str] = Field(default_factory=lambda group: variables_before_format_3(group.get("kind", "")))
    """The variables that a record must have to count as done. A later release's test may score more."""
    estimators: list[GroupEstimator]
    acquisitions: list[Acquisition]
    points: list[tuple[float, ...]]
    durations: list[float]
    """Scored seconds of each point."""
    trials: int
    time: TimeAxis | None
    chunks: tuple[int, int, int, int]
    chunk_names: ChunkNames = "default"
    """Zarr's chunk key encoding. Chunks of a new size take the other one, so that they overwrite no old file."""
    current: Selection | None
    """What the latest spec asks for. None if it no longer has this test."""
    devices: list[DeviceRun] = []

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.estimators), len(self.acquisitions), len(self.points), self.trials

    @property
    def asked(self) -> Selection:
        """The positions that the latest spec asks for. Use this only for a test that the latest spec has."""
        assert self.current
        return self.current

    @property
    def estimator_keys(self) -> list[str]:
        """The keys of all the group's estimators, in the order of its arrays."""
        return [estimator.key for estimator in self.estimators]

    @property
    def kind_type(self) -> type[Kind]:
        return kind_named(self.kind)

    @property
    def as_run(self) -> Kind:
        """The test's kind, with the settings under which it ran. A file that the settings name is not read."""
        return self.kind_type.model_validate(self.settings)

    def asked_part(self) -> Part:
        """Return the test's settings and limits, with the points that the latest spec asks for.

        There are no points if the spec has dropped the test.
        """
        points = [self.point(position) for position in self.current.points] if self.current else []
        return Part(self.as_run, self.limits, points)

    def asked_keys(self) -> list[str]:
        """List the keys of the estimators that the latest spec asks for in this test."""
        return [self.estimators[position].key for position in self.current.estimators] if self.current else []

    def point(self, index: int) -> Point:
        """Return the value of each of the test's axes, by name, for the point at a position in the group's arrays."""
        return dict(zip(self.kind_type.axes, self.points[index], strict=True))

    def configuration_at(self, estimator: int, acquisition: int) -> ConfigurationName:
        """Return the class, reporting rate, estimator's label and acquisition at two positions in the arrays."""
        label = self.estimators[estimator].label
        return self.performance_class, self.reporting_rate, label, self.acquisitions[acquisition]

    def is_current(self) -> bool:
        """Tell whether the latest spec asks for everything that the group holds, apart from devices' scores."""
        if (asked := self.current) is None:
            return False
        estimators = len(asked.estimators) + len(self.devices)
        return (estimators, len(asked.acquisitions), len(asked.points), asked.trials) == self.shape

    def devices_by_key(self) -> dict[str, DeviceRun]:
        return {self.estimators[run.position].key: run for run in self.devices}

    def devices_by_label(self) -> dict[str, DeviceRun]:
        return {self.estimators[run.position].label: run for run in self.devices}


class Manifest(Stored):
    """Everything about a store but its numbers: the latest spec, the conditions, the estimators and the groups."""

    name: str
    standard: str
    spec: str
    conditions: Conditions = Field(alias="bench")
    method_revision: int
    versions: list[dict[str, str]]
    """Each set of software versions that has written to the store."""
    estimators: dict[str, StoredEstimator]
    groups: dict[str, StoredGroup]
    search: SearchMode = "off"
    """What the latest spec asks for. Format 1 had no search."""
    screen: bool = False
    """Whether the latest submit had --screen, which stops testing a configuration once it has failed."""
    share: str = ""
    """The part of the grid that the latest submit computed with --share, as in "3/8"."""
    refreshed: dict[str, list[str]] = {}
    """By group, the keys of the estimators that were ever cleared, or "*". Their chunks count only if stamped."""

    def rules_of(self, group: StoredGroup) -> Rules:
        """Return the rules for a group's class and reporting rate, in the edition of the latest spec."""
        return Rules(self.standard, group.performance_class, self.conditions.nominal_frequency, group.reporting_rate)

    def groups_with(self, key: str) -> list[str]:
        """List the paths of the groups that hold the estimator with the given key."""
        return [path for path, group in self.groups.items() if key in group.estimator_keys]

    @property
    def holds_retired(self) -> bool:
        """Whether there are results that the latest spec no longer asks for."""
        return not all(group.is_current() for group in self.groups.values())


def conditions_from(attributes: Mapping[str, Any]) -> Conditions:
    """Read the campaign's conditions from a group's attributes. A condition that is absent gets its default."""
    names = [field.name for field in fields(Conditions) if field.name in attributes]
    return _conditions_reader().validate_python({name: attributes[name] for name in names})


@cache
def _conditions_reader() -> TypeAdapter[Conditions]:
    return TypeAdapter(Conditions)

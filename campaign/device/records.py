"""What an export holds: its description, and the records that follow from it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

from campaign.estimators.interface import Setup
from campaign.quantities import CODES, Codes
from campaign.run.trials import Trials
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.spec.resolved import Group, Spec
from campaign.standard.kind import Point

FileFormat = Literal["csv", "mat", "comtrade"]
ExportUnit = Literal["pu", "volts"] | Codes

SUFFIXES: dict[FileFormat, str] = {"csv": ".csv", "mat": ".mat", "comtrade": ".cfg"}
JOINED = "joined"

_TAIL_REPORTS = 8  # one more than the longest latency that any class allows
_TAIL_SECONDS = 0.5


@dataclass(frozen=True)
class ExportLayout:
    """How the samples are laid out in files."""

    format: FileFormat = "csv"
    unit: ExportUnit = "pu"
    rated: float | None = None
    """The RMS volts of 1 p.u., if the unit is volts."""
    lead_in: float = 1.0
    """Seconds of signal before t = 0, or before the first scored report if that is earlier."""
    joined: bool = False


@dataclass(frozen=True)
class ExportRecord:
    """One run of one trial of one point, under one acquisition and at one sampling rate."""

    name: str
    file: str
    group: Group
    sampling_rate: float
    acquisition: Acquisition
    point: Point
    trial: int
    run: int
    reports: range
    """The reports that are scored. Report k is at t = k / reporting_rate."""
    samples: range
    """Sample n is at t = n / sampling_rate."""
    offset: int | None
    """In a joined file, the whole seconds from its first sample to this record's t = 0."""
    scale: float
    """The value in the file of a sample of 1 p.u."""

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sampling_rate

    @property
    def setup(self) -> Setup:
        rules = self.group.test.rules
        return Setup(self.sampling_rate, rules.nominal_frequency, rules.reporting_rate, rules.edition)

    def as_trial(self, conditions: Conditions) -> Trials:
        """The trial that this record is a run of, just as a submit makes it."""
        trial = range(self.trial, self.trial + 1)
        return Trials(self.group.test, self.point, conditions, self.acquisition, self.setup, trial)


@dataclass(frozen=True)
class Export:
    """A spec with no estimators, and the layout of its samples."""

    spec: Spec
    layout: ExportLayout

    @property
    def groups(self) -> list[Group]:
        """The groups that have records: all but the latency test, which has no waveform."""
        return [group for group in self.spec.groups if "latency" not in group.test.kind.metrics]

    @property
    def sampling_rates(self) -> list[float]:
        return sorted({rate for group in self.groups for rate in group.sampling_rates})

    @property
    def channel_delays(self) -> dict[str, float]:
        """Each phase's delay (s) under its name in the index and in a MAT file. Empty if no phase is late."""
        conditions = self.spec.conditions
        if not conditions.channel_delay:
            return {}
        return {f"channel_delay_{phase}": delay for phase, delay in zip("abc", conditions.channel_delays, strict=False)}

    def scale(self, acquisition: Acquisition) -> float:
        """The value in the files of a sample of 1 p.u."""
        if self.layout.unit in CODES:
            converter = self.spec.conditions.converter(acquisition)
            assert converter
            return 1 / converter.step
        return self.layout.rated or 1.0

    def zero(self, acquisition: Acquisition) -> int:
        """The value in the files of zero volts."""
        converter = self.spec.conditions.converter(acquisition)
        return converter.mid_scale if converter and self.layout.unit == "unsigned_codes" else 0

    def records(self) -> Iterator[ExportRecord]:
        """Yield the records in the index's order: by group, sampling rate, acquisition, point, trial and run."""
        number = elapsed = 0
        for group in self.groups:
            test = group.test
            stem = f"{test.rules.performance_class}{test.rules.reporting_rate}_{_file_name(test.name)}"
            for rate, acquisition, point in product(group.sampling_rates, self.spec.acquisitions, group.points):
                scenario, scale = test.scenario(point), self.scale(acquisition)
                reports = scenario.reports
                start, stop = self._span(reports, test.rules.reporting_rate)
                samples = range(math.floor(start * rate + 1e-6), math.ceil(stop * rate - 1e-6))
                for trial in range(self.spec.trials):
                    for run in range(len(scenario.runs)):
                        number += 1
                        name, offset = f"{stem}_{number:05d}", None
                        if self.layout.joined:
                            offset = elapsed - int(start)
                            elapsed += int(stop - start)
                        file = (JOINED if self.layout.joined else name) + SUFFIXES[self.layout.format]
                        yield ExportRecord(
                            name, file, group, rate, acquisition, point, trial, run, reports, samples, offset, scale
                        )

    def _span(self, reports: range, reporting_rate: int) -> tuple[float, float]:
        """A record's first and last time (s). Joined records last whole seconds, so each keeps the clock's phase."""
        start = min(0, reports.start) / reporting_rate - self.layout.lead_in
        stop = reports.stop / reporting_rate + max(_TAIL_SECONDS, _TAIL_REPORTS / reporting_rate)
        return (math.floor(start), math.ceil(stop)) if self.layout.joined else (start, stop)


def _file_name(name: str) -> str:
    """Reduce a name to characters that are safe in any file system and in CSV."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:32]

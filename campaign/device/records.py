"""An export of a spec's test waveforms for a device, and the list of the records that it consists of."""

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
    """How an export's waveforms are written: the file format, the unit, the lead-in, and one file or one per record."""

    format: FileFormat = "csv"
    unit: ExportUnit = "pu"
    rated: float | None = None
    """The RMS volts of 1 p.u., if the unit is volts."""
    lead_in: float = 1.0
    """Seconds of signal before t = 0, or before the first scored report if that is earlier."""
    joined: bool = False


@dataclass(frozen=True)
class ExportRecord:
    """One exported waveform: a trial of a test point, under one acquisition and at one sampling rate.

    A trial of a step test has several waveforms, with the step at different times. `run` says which one this is.
    """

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
        """The rates, nominal frequency and edition that an estimator would be given for this record."""
        rules = self.group.test.rules
        return Setup(self.sampling_rate, rules.nominal_frequency, rules.reporting_rate, rules.edition)

    def as_trial(self, conditions: Conditions) -> Trials:
        """Build the simulated trial that this record belongs to, with the same phases and noise as in `campaign
        submit`.
        """
        trial = range(self.trial, self.trial + 1)
        return Trials(self.group.test, self.point, conditions, self.acquisition, self.setup, trial)


@dataclass(frozen=True)
class Export:
    """The test waveforms of a spec as they are exported for a device: which records there are, and how they are
    written.
    """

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
        """Return the number that stands for a sample of 1 p.u. in the waveform files: 1, volts, or converter codes."""
        if self.layout.unit in CODES:
            converter = self.spec.conditions.converter(acquisition)
            assert converter
            return 1 / converter.step
        return self.layout.rated or 1.0

    def zero(self, acquisition: Acquisition) -> int:
        """Return the number that stands for zero volts in the files: mid-scale for unsigned codes, and else 0."""
        converter = self.spec.conditions.converter(acquisition)
        return converter.mid_scale if converter and self.layout.unit == "unsigned_codes" else 0

    def records(self) -> Iterator[ExportRecord]:
        """Yield the records in the index's order: by group, sampling rate, acquisition, point, trial and run."""
        joined = self.layout.joined
        number = 0
        elapsed = 0  # in a joined file, the seconds that the records so far take
        for group in self.groups:
            test = group.test
            stem = f"{test.rules.performance_class}{test.rules.reporting_rate}_{_file_name(test.name)}"
            for rate, acquisition, point in product(group.sampling_rates, self.spec.acquisitions, group.points):
                scenario = test.scenario(point)
                scale = self.scale(acquisition)
                reports = scenario.reports
                start, stop = self._span(reports, test.rules.reporting_rate)
                samples = range(math.floor(start * rate + 1e-6), math.ceil(stop * rate - 1e-6))
                for trial in range(self.spec.trials):
                    for run in range(len(scenario.runs)):
                        number += 1
                        name = f"{stem}_{number:05d}"
                        yield ExportRecord(
                            name=name,
                            file=(JOINED if joined else name) + SUFFIXES[self.layout.format],
                            group=group,
                            sampling_rate=rate,
                            acquisition=acquisition,
                            point=point,
                            trial=trial,
                            run=run,
                            reports=reports,
                            samples=samples,
                            offset=elapsed - int(start) if joined else None,
                            scale=scale,
                        )
                        elapsed += int(stop - start)

    def _span(self, reports: range, reporting_rate: int) -> tuple[float, float]:
        """Return the start and end time (s) of the waveform in which the reports with these numbers are scored.

        The waveform begins earlier, so that the device can settle, and ends later, so that it can send its last report.
        If all waveforms are joined in one file, both times are whole seconds, so that each waveform keeps its phase
        against the nominal clock.
        """
        start = min(0, reports.start) / reporting_rate - self.layout.lead_in
        stop = reports.stop / reporting_rate + max(_TAIL_SECONDS, _TAIL_REPORTS / reporting_rate)
        return (math.floor(start), math.ceil(stop)) if self.layout.joined else (start, stop)


def _file_name(name: str) -> str:
    """Reduce a name to characters that are safe in any file system and in CSV."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:32]

"""A few reports from all over an export, beside their true values. They show a wrong start, scale or unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from campaign.device.formats.replies.record_reply import DeviceReply
from campaign.device.formats.report_log import ReportLog
from campaign.device.matching import truth_at
from campaign.device.records import Export, ExportRecord
from campaign.formats.headings import MEASURED
from campaign.quantities import Floats, Integers

_RECORDS, _REPORTS = 24, 8


class ReportValues(NamedTuple):
    """The quantities of some reports, in a reply's units. NaN marks a missing report or quantity."""

    magnitude: Floats
    angle: Floats
    frequency: Floats
    rocof: Floats


@dataclass(frozen=True)
class SpotCheck:
    """Some of one record's scored instants."""

    record: ExportRecord
    times: Floats
    truth: ReportValues


def spots_of(export: Export, records: Sequence[ExportRecord]) -> list[SpotCheck]:
    conditions, spots = export.spec.conditions, []
    for record in (records[k] for k in _spread(len(records), _RECORDS)):
        reports = record.reports.start + _spread(len(record.reports), _REPORTS)
        times = reports / record.group.test.rules.reporting_rate
        phasor, frequency, rocof = truth_at(record, conditions, times)
        assert phasor is not None and frequency is not None and rocof is not None
        angle = np.angle(phasor[0] * np.exp(-2j * np.pi * conditions.nominal_frequency * times))
        spots.append(SpotCheck(record, times, ReportValues(np.abs(phasor[0]), angle, frequency[0], rocof[0])))
    return spots


def _spread(count: int, most: int) -> Integers:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def values_at(source: DeviceReply | ReportLog, rows: Integers) -> ReportValues:
    """Return the values in these rows, with NaN for an invalid report or a row of -1."""
    usable = (rows >= 0) & source.valid[rows]
    columns = [getattr(source, name) for name in MEASURED]
    return ReportValues(*(np.where(usable, np.nan if column is None else column[rows], np.nan) for column in columns))


def reported(spot: SpotCheck, reply: DeviceReply) -> ReportValues:
    """The reply's values at the spot's instants. It has at least one report."""
    distances = np.abs(reply.time - spot.times[:, None])
    near = distances.min(axis=1) < 0.5 / spot.record.group.test.rules.reporting_rate
    return values_at(reply, np.where(near, distances.argmin(axis=1), -1))


def joined(parts: Sequence[ReportValues]) -> ReportValues:
    return ReportValues(*map(np.concatenate, zip(*parts, strict=True)))

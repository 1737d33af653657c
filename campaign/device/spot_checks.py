"""Sampling a few reports from all over an export with their true values, to detect a wrong start, scale or unit."""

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

_RECORDS = 24
"""The most records that are checked."""
_REPORTS = 8
"""The most reports that are checked in each record."""


class ReportValues(NamedTuple):
    """The quantities of some reports, in a reply's units. NaN marks a missing report or quantity."""

    magnitude: Floats
    angle: Floats
    frequency: Floats
    rocof: Floats


@dataclass(frozen=True)
class SpotCheck:
    """A few of one record's scored instants (s) with the true values there, to check a device's reports against."""

    record: ExportRecord
    times: Floats
    truth: ReportValues


def spots_of(export: Export, records: Sequence[ExportRecord]) -> list[SpotCheck]:
    """Pick a few evenly spread records, and a few scored instants in each, and compute the true values there."""
    conditions = export.spec.conditions
    spots = []
    for index in _spread(len(records), _RECORDS):
        record = records[index]
        reports = record.reports.start + _spread(len(record.reports), _REPORTS)
        times = reports / record.group.test.rules.reporting_rate
        phasor, frequency, rocof = truth_at(record, conditions, times)  # each of the shape (1 trial, times)
        assert phasor is not None and frequency is not None and rocof is not None
        angle = np.angle(phasor[0] * np.exp(-2j * np.pi * conditions.nominal_frequency * times))
        truth = ReportValues(magnitude=np.abs(phasor[0]), angle=angle, frequency=frequency[0], rocof=rocof[0])
        spots.append(SpotCheck(record, times, truth))
    return spots


def _spread(count: int, most: int) -> Integers:
    """Return at most `most` evenly spread indices into a sequence of `count` items."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def values_at(source: DeviceReply | ReportLog, rows: Integers) -> ReportValues:
    """Return the magnitude, angle, frequency and ROCOF in the given rows of a reply or a log.

    A value is NaN for an invalid report, for a row of -1, and for a quantity that the source lacks.
    """
    usable = (rows >= 0) & source.valid[rows]
    values = {}
    for quantity in MEASURED:
        column = getattr(source, quantity)
        values[quantity] = np.where(usable, np.nan if column is None else column[rows], np.nan)
    return ReportValues(**values)


def reported(spot: SpotCheck, reply: DeviceReply) -> ReportValues:
    """Return what a device reported at the few instants that `spot` has picked from one exported waveform.

    A value is NaN where no report lies within half a reporting period. The reply must have at least one report.
    """
    distances = np.abs(reply.time - spot.times[:, None])
    near = distances.min(axis=1) < 0.5 / spot.record.group.test.rules.reporting_rate
    return values_at(reply, np.where(near, distances.argmin(axis=1), -1))


def joined(parts: Sequence[ReportValues]) -> ReportValues:
    """Concatenate several sets of report values, quantity by quantity."""
    return ReportValues(*map(np.concatenate, zip(*parts, strict=True)))

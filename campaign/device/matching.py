"""Matching a reply's reports to the instants that a record is scored at, and counting those that do not match."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from campaign.device.formats.replies.choices import TRUE
from campaign.device.formats.replies.record_reply import DeviceReply
from campaign.device.formats.report_log import FAULT_TEXTS, Fault
from campaign.device.records import ExportRecord
from campaign.formats.headings import MEASURED
from campaign.quantities import Floats, Integers, Mask, Measurements
from campaign.signals.acquisition import Conditions
from campaign.standard.kind import Run

DROPPED = "dropped reports"
DOUBLED = "doubled reports"
INVALID = "invalid reports"
OFF_GRID = "time tags off the reporting grid"
NOT_FINITE = "invalid reports, with a value that is not finite"

_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-6, 1e-3
"""A time tag may be off by less than its last digit, which counts as no less and no more than these (s)."""


@dataclass(frozen=True)
class MatchedReports:
    times: Floats
    """The instants (s) of the scored reports."""
    rows: Integers
    """The reply's row for each. With any loss, they are not to be used."""
    losses: Counter[str]
    examples: dict[str, list[str]]
    """For each of those losses, and for NOT_FINITE, what is wrong with the first report of each cause."""
    not_finite: int
    """Reports with a value that is not a number. They score inf, as a simulated estimator's do."""
    on_samples: bool
    """Whether the tags are those of the nearest samples, where reports fall between samples."""


def match(record: ExportRecord, reply: DeviceReply) -> MatchedReports:
    """Match a reply's reports to the record's scored instants, ignoring the lead-in and the tail."""
    reports, setup = record.reports, record.setup
    nearest = np.floor(reply.time * setup.reporting_rate + 0.5)
    rows = np.flatnonzero((nearest >= reports.start) & (nearest < reports.stop))
    slots = nearest[rows].astype(np.int64) - reports.start
    tolerance = max(_LEAST_TOLERANCE, 0.999 * min(reply.tag_resolution, _MOST_TOLERANCE))

    grid, samples = np.array(reports) / setup.reporting_rate, setup.centres(reports) / setup.sampling_rate
    on_grid, on_sample = (np.abs(reply.time[rows] - times[slots]) <= tolerance for times in (grid, samples))
    on_samples = bool(on_sample.sum() > on_grid.sum())
    in_place = on_sample if on_samples else on_grid
    counts = np.bincount(slots[in_place], minlength=len(reports))
    answered = np.bincount(slots, minlength=len(reports)) > 0
    chosen = np.zeros(len(reports), np.int64)
    chosen[slots[in_place]] = rows[in_place]

    finite = _finite(reply, MEASURED, rows)
    invalid = (finite & ~reply.valid[rows]) | ~_finite(reply, TRUE, rows)
    faults = {DROPPED: ~answered, DOUBLED: (counts - 1).clip(min=0), INVALID: invalid, OFF_GRID: ~in_place}
    losses = reply.losses + Counter({what: int(found.sum()) for what, found in faults.items()})
    due = samples if on_samples else grid

    def at(times: Floats, what: str) -> list[str]:
        return [f"{what} at {_tag(time, reply)}" for time in times[:1].tolist()]

    tags, causes = reply.time[rows], np.where(reply.faults[rows], reply.faults[rows], Fault.NOT_FINITE)
    examples = {
        DROPPED: at(due[~answered], "there is none"),
        DOUBLED: at(due[counts > 1], "there are several"),
        NOT_FINITE: at(tags[~finite], "one is"),
        INVALID: [
            f"{FAULT_TEXTS[Fault(cause)]}, first at {_tag(tags[invalid & (causes == cause)][0], reply)}"
            for cause in np.unique(causes[invalid]).tolist()
        ],
        OFF_GRID: [
            f"the tag {_tag(tag, reply)} is {1e3 * abs(tag - instant):.4g} ms {'early' if tag < instant else 'late'}"
            for tag, instant in zip(tags[~in_place][:1], due[slots[~in_place]], strict=False)
        ],
    }
    return MatchedReports(due, chosen, losses, examples, int((~finite).sum()), on_samples)


def _tag(time: float, reply: DeviceReply) -> str:
    """Write a time of a record as its reply has it: in seconds, or as a date."""
    if reply.zero is None:
        return f"{time:.9g} s"
    date = np.datetime64(reply.zero, "s") + np.timedelta64(round(1e6 * time), "us")
    return str(date).replace("T", " ").removesuffix("000")


def _finite(reply: DeviceReply, names: tuple[str, ...], rows: Integers) -> Mask:
    finite = np.ones(len(rows), bool)
    for name in names:
        if (column := getattr(reply, name)) is not None:
            finite &= np.isfinite(column[rows])
    return finite


def truth_at(record: ExportRecord, conditions: Conditions, times: Floats) -> Measurements:
    trials = record.as_trial(conditions)
    return trials.scenario.runs[record.run].truth(times, trials.phases, conditions.phases)


def has_own_truth(reply: DeviceReply) -> bool:
    return any(getattr(reply, name) is not None for name in TRUE)


def as_run(
    reply: DeviceReply, found: MatchedReports, truth: Measurements, nominal_frequency: float, rated: float
) -> Run:
    """Convert a reply to p.u. and rotating phasors for scoring. Its true values replace the signal's."""
    clock = np.exp(2j * np.pi * nominal_frequency * found.times)
    magnitude, angle, frequency, rocof, true_magnitude, true_angle, true_frequency, true_rocof = (
        None if (column := getattr(reply, name)) is None else column[None, found.rows] for name in (*MEASURED, *TRUE)
    )
    with np.errstate(all="ignore"):
        phasor = None if magnitude is None or angle is None else magnitude / rated * np.exp(1j * angle) * clock
    true_phasor = truth.phasor
    assert true_phasor is not None
    if true_magnitude is not None or true_angle is not None:
        size = np.abs(true_phasor) if true_magnitude is None else true_magnitude / rated
        true_phasor = size * (
            np.exp(1j * np.angle(true_phasor)) if true_angle is None else np.exp(1j * true_angle) * clock
        )
    truth = Measurements(
        true_phasor,
        truth.frequency if true_frequency is None else true_frequency,
        truth.rocof if true_rocof is None else true_rocof,
    )
    return Run(found.times, Measurements(phasor, frequency, rocof), truth)

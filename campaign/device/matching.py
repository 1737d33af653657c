"""Matching a device's reports to the instants at which an exported waveform is scored, and counting faulty ones."""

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

_LEAST_TOLERANCE = 1e-6
"""A time tag may always be off by this much (s), however many digits it has."""
_MOST_TOLERANCE = 1e-3
"""A time tag may be off by less than its last digit, but never by this much (s)."""


@dataclass(frozen=True)
class MatchedReports:
    """Which of a device's reports answers each scored instant of a record, and which reports are missing or faulty."""

    times: Floats
    """The instants (s) of the scored reports."""
    rows: Integers
    """The reply's row for each instant. They mean nothing if there is any loss."""
    losses: Counter[str]
    examples: dict[str, list[str]]
    """For each of those losses, and for NOT_FINITE, what is wrong with the first report of each cause."""
    not_finite: int
    """Reports with a value that is not a number. They score inf, as a simulated estimator's do."""
    on_samples: bool
    """Whether the tags are those of the nearest samples, where reports fall between samples."""


def match(record: ExportRecord, reply: DeviceReply) -> MatchedReports:
    """Match a device's reports to a record's scored instants by their time tags, and count those that are faulty.

    Reports in the record's lead-in and tail are ignored.
    """
    reports = record.reports
    setup = record.setup
    report_numbers = np.floor(reply.time * setup.reporting_rate + 0.5)
    rows = np.flatnonzero((report_numbers >= reports.start) & (report_numbers < reports.stop))
    slots = report_numbers[rows].astype(np.int64) - reports.start  # for each row, the index of its scored instant
    tags = reply.time[rows]

    # The tags may be the reporting instants or the times of the nearest samples. Take what most of them fit.
    tolerance = max(_LEAST_TOLERANCE, 0.999 * min(reply.tag_resolution, _MOST_TOLERANCE))
    grid_times = np.array(reports) / setup.reporting_rate
    sample_times = setup.centres(reports) / setup.sampling_rate
    on_grid = np.abs(tags - grid_times[slots]) <= tolerance
    on_sample = np.abs(tags - sample_times[slots]) <= tolerance
    tags_follow_samples = bool(on_sample.sum() > on_grid.sum())
    on_time = on_sample if tags_follow_samples else on_grid
    due = sample_times if tags_follow_samples else grid_times

    counts = np.bincount(slots[on_time], minlength=len(reports))
    answered = np.bincount(slots, minlength=len(reports)) > 0
    chosen = np.zeros(len(reports), np.int64)
    chosen[slots[on_time]] = rows[on_time]

    finite = _all_finite(reply, MEASURED, rows)
    invalid = (finite & ~reply.valid[rows]) | ~_all_finite(reply, TRUE, rows)
    faulty = {DROPPED: ~answered, DOUBLED: (counts - 1).clip(min=0), INVALID: invalid, OFF_GRID: ~on_time}
    losses = reply.losses + Counter({loss: int(marks.sum()) for loss, marks in faulty.items()})
    examples = {
        DROPPED: _first_example("there is none", due[~answered], reply),
        DOUBLED: _first_example("there are several", due[counts > 1], reply),
        NOT_FINITE: _first_example("one is", tags[~finite], reply),
        INVALID: _invalid_examples(reply, rows[invalid]),
        OFF_GRID: _off_grid_example(tags[~on_time], due[slots[~on_time]], reply),
    }
    return MatchedReports(
        times=due,
        rows=chosen,
        losses=losses,
        examples=examples,
        not_finite=int((~finite).sum()),
        on_samples=tags_follow_samples,
    )


def _first_example(problem: str, times: Floats, reply: DeviceReply) -> list[str]:
    """Return ["PROBLEM at TIME"] for the first of the times (s) at which a reply has a problem, or [] if none."""
    if not len(times):
        return []
    return [f"{problem} at {_time_text(float(times[0]), reply)}"]


def _invalid_examples(reply: DeviceReply, invalid_rows: Integers) -> list[str]:
    """Describe each different cause that makes a reply's reports invalid, with the time of the first such report."""
    faults = reply.faults[invalid_rows]
    causes = np.where(faults, faults, Fault.NOT_FINITE)
    tags = reply.time[invalid_rows]
    examples = []
    for cause in np.unique(causes).tolist():
        first_tag = tags[causes == cause][0]
        examples.append(f"{FAULT_TEXTS[Fault(cause)]}, first at {_time_text(first_tag, reply)}")
    return examples


def _off_grid_example(tags: Floats, due: Floats, reply: DeviceReply) -> list[str]:
    """Say how early or late the first of some wrong time tags (s) is against the time that was `due`. [] if none."""
    if not len(tags):
        return []
    error = tags[0] - due[0]
    direction = "early" if error < 0 else "late"
    return [f"the tag {_time_text(tags[0], reply)} is {1e3 * abs(error):.4g} ms {direction}"]


def _time_text(time: float, reply: DeviceReply) -> str:
    """Format a time (s from a record's t = 0) for a message: as a date if the reply is a dated log, else in seconds."""
    if reply.zero is None:
        return f"{time:.9g} s"
    date = np.datetime64(reply.zero, "s") + np.timedelta64(round(1e6 * time), "us")
    return str(date).replace("T", " ").removesuffix("000")


def _all_finite(reply: DeviceReply, names: tuple[str, ...], rows: Integers) -> Mask:
    """Mark each of a reply's `rows` in which every quantity in `names` that the reply has is finite."""
    finite = np.ones(len(rows), bool)
    for name in names:
        if (column := getattr(reply, name)) is not None:
            finite &= np.isfinite(column[rows])
    return finite


def truth_at(record: ExportRecord, conditions: Conditions, times: Floats) -> Measurements:
    """Return the true phasor, frequency and ROCOF of an exported record's signal at the given times (s)."""
    trials = record.as_trial(conditions)
    return trials.scenario.runs[record.run].truth(times, trials.phases, conditions.phases)


def has_own_truth(reply: DeviceReply) -> bool:
    """Tell whether a device's reply gives true values of its own, in columns such as true_frequency."""
    return any(getattr(reply, name) is not None for name in TRUE)


def as_run(
    reply: DeviceReply, matched: MatchedReports, truth: Measurements, nominal_frequency: float, rated: float
) -> Run:
    """Convert a device's reports for one waveform to a `Run` that can be scored, with rotating phasors in p.u.

    `matched` says which row of `reply` belongs to each scored instant. `rated` is the reply's magnitude for 1 p.u. Any
    true values that the reply itself gives replace those of the exported signal in `truth`.
    """

    def scored(column: Floats | None) -> Floats | None:
        """Return a column's values at the scored instants, in the shape (1, reports), or None if it is absent."""
        return None if column is None else column[None, matched.rows]

    clock = np.exp(2j * np.pi * nominal_frequency * matched.times)
    magnitude = scored(reply.magnitude)
    angle = scored(reply.angle)
    phasor = None
    if magnitude is not None and angle is not None:
        with np.errstate(all="ignore"):
            phasor = magnitude / rated * np.exp(1j * angle) * clock
    measured = Measurements(phasor, scored(reply.frequency), scored(reply.rocof))

    true_phasor = truth.phasor
    assert true_phasor is not None
    true_magnitude = scored(reply.true_magnitude)
    true_angle = scored(reply.true_angle)
    if true_magnitude is not None or true_angle is not None:
        size = np.abs(true_phasor) if true_magnitude is None else true_magnitude / rated
        rotation = np.exp(1j * np.angle(true_phasor)) if true_angle is None else np.exp(1j * true_angle) * clock
        true_phasor = size * rotation
    true_frequency = truth.frequency if reply.true_frequency is None else scored(reply.true_frequency)
    true_rocof = truth.rocof if reply.true_rocof is None else scored(reply.true_rocof)
    return Run(matched.times, measured, Measurements(true_phasor, true_frequency, true_rocof))

"""Scoring a device's replies to an export, with the code that scores a simulated estimator."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from campaign.device.formats.captures.frames import BAD_CHECKSUM
from campaign.device.matching import DROPPED, INVALID, NOT_FINITE, as_run, has_own_truth, match, truth_at
from campaign.device.records import Export, ExportRecord
from campaign.device.replies import Replies
from campaign.errors import InputError
from campaign.run.compute import scored_blocks
from campaign.run.unit import PointTrials
from campaign.spec.estimator import DEVICE, EstimatorSpec
from campaign.spec.labels import describe
from campaign.spec.resolved import Group, Spec
from campaign.standard.kind import Run
from campaign.store.change.devices import DeviceScores, GroupScores
from campaign.store.format.manifest import RECORDS_NAMED, Loss
from campaign.store.format.variables import Block, Status

MISSING = "missing records"
UNREADABLE = "records whose reply cannot be read"

_ON_SAMPLES = (
    "reports between samples carry the time of the nearest sample, and were scored there, as a simulated "
    "estimator's are. A PMU must move each to its instant."
)
_OWN_TRUTH = "errors are against the true_ values in its replies, not against the exported signal."
_DISTRUSTED = "nothing passes, because more frames have a bad checksum than scored reports are lost. Capture it again."


def with_device(export: Export, label: str) -> Spec:
    """Return an export's spec with the device, named `label`, as the only estimator at each sampling rate."""
    rates = {rate for group in export.spec.groups for rate in group.sampling_rates}

    def device_at(rate: float) -> EstimatorSpec:
        full_label = f"{label} {describe('sampling_rate', rate)}" if len(rates) > 1 else label
        return EstimatorSpec(DEVICE, {}, rate, full_label)

    groups = []
    for group in export.spec.groups:
        groups.append(replace(group, estimators=[device_at(rate) for rate in group.sampling_rates]))
    return replace(export.spec, groups=groups)


def score_replies(
    export: Export, spec: Spec, replies: Replies, *, rated: float | None, latency: float | None, remarks: Sequence[str]
) -> DeviceScores:
    """Score a device's replies to an export, and return the results for each test and sampling rate.

    `spec` is from `with_device`. `rated` is the magnitude of 1 p.u. in the replies, if not that of the export.
    `latency` (s) is the one that the user declares, and `remarks` are added to the results of every test.
    """
    tallies = {}
    for group in spec.groups:
        for device in group.estimators:
            tallies[group.test.path, device.sampling_rate] = _Tally(group, spec)
    for cell, records in groupby(export.records(), lambda record: (record.group.test.path, record.sampling_rate)):
        for _, records_of_trial in groupby(records, lambda record: (record.acquisition, record.point, record.trial)):
            tallies[cell].add_trial(list(records_of_trial), replies, rated)

    lost_reports = sum(tally.lost_reports for tally in tallies.values())
    distrusted = replies.losses[BAD_CHECKSUM] > lost_reports
    losses_of_log = [
        Loss(what=what, count=count, example=replies.examples.get(what, ""))
        for what, count in replies.losses.items()
        if count
    ]
    scores = {}
    for group in spec.groups:
        for device in group.estimators:
            tally = tallies[group.test.path, device.sampling_rate]
            if "latency" in group.test.kind.metrics:
                tally.declare_latency(latency)
            all_remarks = [*remarks, *tally.remarks]
            if distrusted:
                all_remarks.append(_DISTRUSTED)
            distinct_remarks = list(dict.fromkeys(all_remarks))
            losses = tally.losses() + losses_of_log
            scores[group.test.path, device.key] = GroupScores(tally.blocks, losses, distinct_remarks, distrusted)
    return scores


class _Tally:
    """Collects a device's scores, lost reports and remarks in one test, trial by trial.

    A trial with any faulty report gets no values, so it cannot pass.
    """

    def __init__(self, group: Group, spec: Spec) -> None:
        """Start an empty tally of a device's results in the test `group` of `spec`."""
        self._group = group
        self._spec = spec
        self._positions = {tuple(point.values()): k for k, point in enumerate(group.points)}
        """The position of each of the test's points, by its values."""
        self._counts = Counter[str]()
        """How often each kind of loss, such as "dropped reports", has occurred."""
        self._names: dict[str, list[str]] = defaultdict(list)
        """For each kind of loss, the names of the records that have it."""
        self._examples: dict[str, dict[str, str]] = defaultdict(dict)
        """For each loss, an example by its cause."""
        self.blocks: list[Block] = []
        """The scores so far, in the form in which they are written to a store."""
        self.remarks: list[str] = []
        self.lost_reports = 0

    def losses(self) -> list[Loss]:
        """List each kind of lost or faulty report, with its count, the first records that it affects, and an example.

        One more record is kept than the RECORDS_NAMED that are shown to the user, so that a message can add "and more".
        """
        return [
            Loss(
                what=what,
                count=count,
                records=self._names[what][: RECORDS_NAMED + 1],
                example="; ".join(self._examples[what].values()),
            )
            for what, count in self._counts.items()
        ]

    def add_trial(self, records: Sequence[ExportRecord], replies: Replies, rated: float | None) -> None:
        """Score the replies to the records of one trial. If any reply is missing or faulty, the trial is failed."""
        first = records[0]
        test = self._group.test
        runs = []
        for record in records:
            if run := self._read_run(record, replies, rated):
                runs.append(run)
        acquisition = self._spec.acquisitions.index(first.acquisition)
        position = self._positions[tuple(first.point.values())]
        trial = range(first.trial, first.trial + 1)
        if len(runs) < len(records):
            self.blocks.append(Block(test.path, 0, acquisition, position, trial, Status.FAILED))
            return
        part = PointTrials(position, first.point, trial, [0], len(runs) * len(first.reports))
        self.blocks += scored_blocks(test, [part], runs, {"cpu_time": math.nan}, estimator=0, acquisition=acquisition)

    def declare_latency(self, latency: float | None) -> None:
        """Record the user's declared latency (s) as the result of every trial, or remark that none was declared."""
        if latency is None:
            self.remarks.append("latency was not measured, so it cannot pass. Declare it with --latency SECONDS.")
            return
        self.remarks.append(f"the latency of {1000 * latency:g} ms was declared, not measured.")
        trials = range(self._spec.trials)
        values = np.repeat([[latency], [math.nan]], len(trials), axis=1)  # and no CPU time
        for acquisition, point in product(range(len(self._spec.acquisitions)), self._positions.values()):
            self.blocks.append(Block(self._group.test.path, 0, acquisition, point, trials, Status.DONE, values))

    def _count_loss(self, what: str, count: int, record: ExportRecord) -> None:
        """Add `count` losses of the kind `what`, and note the record that has them."""
        if count:
            self._counts[what] += count
            self._names[what].append(record.name)

    def _read_run(self, record: ExportRecord, replies: Replies, rated: float | None) -> Run | None:
        """Read a record's reply, and return its reports beside their true values, ready to be scored.

        Returns None, and counts the losses, if the reply is missing, is unreadable, or has a faulty report.
        """
        try:
            reply = replies.reply_to(record)
        except InputError as error:
            if UNREADABLE not in self._counts:
                self.remarks.append(str(error))
            self._count_loss(UNREADABLE, 1, record)
            return None
        if reply is None:
            self._count_loss(MISSING, 1, record)
            self.lost_reports += len(record.reports)
            return None
        matched = match(record, reply)
        for what, count in (*matched.losses.items(), (NOT_FINITE, matched.not_finite)):
            self._count_loss(what, count, record)
        for what, examples in matched.examples.items():
            for example in examples:
                cause = example.partition(", first at")[0] if what == INVALID else ""
                self._examples[what].setdefault(cause, example)
        self.lost_reports += matched.losses[DROPPED]
        if matched.losses:
            return None
        for remark, applies in ((_ON_SAMPLES, matched.on_samples), (_OWN_TRUTH, has_own_truth(reply))):
            if applies and remark not in self.remarks:
                self.remarks.append(remark)
        conditions = self._spec.conditions
        truth = truth_at(record, conditions, matched.times)
        return as_run(reply, matched, truth, conditions.nominal_frequency, rated or record.scale)

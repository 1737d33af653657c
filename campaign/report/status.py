"""The text of `campaign status`: a store's progress and its errors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from textwrap import indent

import numpy as np

from campaign.store.disk.lock import writer_of
from campaign.store.format.manifest import RECORDS_NAMED, DeviceRun, Loss
from campaign.store.format.variables import Failure, Status, is_done
from campaign.store.inventory import Inventory
from campaign.store.reader import FAILURES, Store
from campaign.store.source import DamagedError, Folder

_MOST_FAILURES = 20


def losses_text(losses: Iterable[Loss]) -> list[str]:
    """Return a phrase for each kind of fault in a device's logged reports, such as dropped ones, summed over tests."""
    kinds: dict[tuple[str, bool], list[Loss]] = {}
    for loss in losses:
        kinds.setdefault((loss.what, bool(loss.records)), []).append(loss)
    phrases = []
    for (what, in_records), alike in kinds.items():
        counts = [loss.count for loss in alike]
        if in_records:
            names = list(chain.from_iterable(loss.records for loss in alike))
            more = " and more" if len(names) > RECORDS_NAMED else ""
            phrase = f"{what}: {sum(counts):,} ({', '.join(names[:RECORDS_NAMED])}{more})"
        else:  # a fault of the whole log, which every group repeats
            phrase = f"{what}: {max(counts):,}"
        examples = [loss.example for loss in alike if loss.example]
        if examples:
            phrase += f" [{examples[0]}]"
        phrases.append(phrase)
    return phrases


@dataclass
class DeviceProgress:
    """The numbers of a device's trial records that are wanted, done and failed."""

    label: str
    wanted: int = 0
    done: int = 0
    failed: int = 0
    runs: list[DeviceRun] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        return self.done == self.wanted and not any(run.distrusted for run in self.runs)

    def lines(self) -> Iterator[str]:
        """Yield the device's lines of `campaign status`: its counts of records, its faults and remarks."""
        counts = f"{self.done:,} done, {self.failed:,} failed, {self.wanted - self.done - self.failed:,} missing"
        yield f"{self.wanted:,} trial records of the device {self.label}: {counts}"
        for phrase in losses_text(chain.from_iterable(run.losses for run in self.runs)):
            yield f"- {phrase}"
        for remark in dict.fromkeys(chain.from_iterable(run.remarks for run in self.runs)):
            yield f"- {remark}"
        if not self.complete:
            yield "A submit cannot compute what a device lacks. Score it again, with --refresh for new replies."


def device_progress(store: Store) -> list[DeviceProgress]:
    """Count the wanted, done and failed records of each device in a store, over all its tests."""
    devices: dict[str, DeviceProgress] = {}
    for path, group in store.manifest.groups.items():
        for label, run in group.devices_by_label().items():
            device = devices.setdefault(label, DeviceProgress(label))
            asked = run.asked
            device.runs.append(run)
            device.wanted += len(asked.acquisitions) * len(asked.points) * asked.trials
            region = (run.position, slice(None), slice(None), slice(asked.trials))
            scored = np.ix_(asked.acquisitions, asked.points)
            arrays = store.arrays(path)
            metrics = [name for name in group.kind_type.metrics if name in group.variables]
            try:
                status = arrays["status"].read(region)[scored]
                values = [arrays[name].read(region)[scored] for name in metrics]
            except DamagedError:  # status_lines reports the damaged file
                continue
            device.done += int(is_done(status, values).sum())
            device.failed += int((status == Status.FAILED).sum())
    return list(devices.values())


def status_lines(store: Store, inventory: Inventory, unsearched: int) -> Iterator[str]:
    """Yield the lines of a store's status. `unsearched` is the number of searches still to be run."""
    missing = inventory.lacking - inventory.failed
    devices = device_progress(store)
    unscored = any(not device.complete for device in devices)
    state = "incomplete" if inventory.lacking or unsearched or unscored or not inventory.groups else "complete"
    writer = writer_of(store.root) if isinstance(store.source, Folder) else None
    if writer:
        state = f"running ({writer})"
    yield f"{store.source}: {state}"
    counts = f"{inventory.done:,} done, {inventory.failed:,} failed, {missing:,} missing"
    if inventory.skipped:
        counts += f", {inventory.skipped:,} skipped because their configuration has failed"
    if inventory.wanted or not devices:
        yield f"{inventory.wanted:,} trial records: {counts}"
    for device in devices:
        yield from device.lines()
    if unsearched:
        yield f"{unsearched:,} searches are still to be run"
    if inventory.lacking:
        yield from _progress_table(inventory)
    for damage in inventory.damage:
        yield f"{store.source.place(damage.file)} is damaged."
    yield from failure_lines(store, inventory)
    yield from search_failure_lines(store)
    if not writer:
        yield from _next_step(store, inventory, unsearched)


def _progress_table(inventory: Inventory) -> Iterator[str]:
    """Yield the lines of a table with the numbers of done, failed and missing records in each test."""
    width = max(map(len, inventory.groups))
    yield f"\n{'test':{width}}  {'done':>13}  {'failed':>13}  {'missing':>13}"
    for path, group in inventory.groups.items():
        wanted, done, failed = (int(counts.sum()) for counts in (group.wanted, group.done, group.failed))
        if wanted:
            missing = wanted - done - failed - int(group.skipped.sum())
            yield f"{path:{width}}  {done:13,}  {failed:13,}  {missing:13,}"


def _next_step(store: Store, inventory: Inventory, unsearched: int) -> Iterator[str]:
    """Yield the line that tells the user how to complete a store, unless it is complete."""
    if store.manifest.share:
        yield f"\nThis is share {store.manifest.share}, which lacks the others' records. See campaign merge."
    elif inventory.lacking or inventory.damage or unsearched or not inventory.groups:
        again = "again with --screen" if store.manifest.screen else "again"
        yield f"\nSubmit the spec {again} to compute what has failed, is missing or is damaged."
    elif inventory.skipped:
        yield "A submit without --screen computes what was skipped."


def failure_lines(store: Store, inventory: Inventory) -> Iterator[str]:
    """Describe each distinct error of the records that are still failed, and where it occurred."""
    alike: dict[str, list[Failure]] = {}
    for failure in store.failures():
        if group := inventory.groups.get(failure.group):
            keys = group.group.estimator_keys
            if failure.key in keys and group.failed[keys.index(failure.key)]:
                alike.setdefault(failure.message, []).append(failure)
    for message, failures in list(alike.items())[:_MOST_FAILURES]:
        yield f"\n{_failure_heading(failures)}:\n{indent(message, '    ')}"
    if len(alike) > _MOST_FAILURES:
        yield f"\nThere are {len(alike) - _MOST_FAILURES} more errors in {store.source.place(FAILURES)}."


def _failure_heading(failures: list[Failure]) -> str:
    """Say which estimator first had an error and where, and how many more estimators and tests had the same one."""
    first = failures[0]
    other_estimators = len({failure.label for failure in failures}) - 1
    other_tests = len({failure.group for failure in failures}) - 1
    who = first.label
    if other_estimators:
        who += f" and {other_estimators} more"
    where = first.group
    if first.where and first.cause != "load":
        where += f" at {first.where}"
    if other_tests:
        where += f", and in {other_tests} more tests"
    return f"{who} failed in {where}"


def search_failure_lines(store: Store) -> Iterator[str]:
    """Describe the first few distinct errors that stopped a search, each with its first estimator and test.

    If the search is now off, only errors in counting a processor's instructions are shown, since that still runs.
    """
    first: dict[str, str] = {}
    for path, group in store.manifest.groups.items():
        labels = {placed.key: placed.label for placed in group.estimators}
        for finding in store.findings(path):
            counts_instructions = bool(finding.request.counted_under)
            if finding.error and (counts_instructions or store.manifest.search != "off"):
                first.setdefault(finding.error, f"{labels[finding.estimator]} failed in {finding.request.work(path)}")
    for message, cell in list(first.items())[:_MOST_FAILURES]:
        yield f"\n{cell}:\n{indent(message, '    ')}"

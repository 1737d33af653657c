"""How much of each device's export was scored, and what was wrong with the rest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from campaign.store.format.manifest import RECORDS_NAMED, DeviceRun, Loss
from campaign.store.format.variables import Status
from campaign.store.reader import Store
from campaign.store.source import DamagedError


def losses_text(losses: Iterable[Loss]) -> list[str]:
    """A phrase for each kind, summed over the groups."""
    kinds: dict[tuple[str, bool], list[Loss]] = {}
    for loss in losses:
        kinds.setdefault((loss.what, bool(loss.records)), []).append(loss)
    phrases = []
    for (what, in_records), alike in kinds.items():
        if in_records:
            names = [name for loss in alike for name in loss.records]
            more = " and more" if len(names) > RECORDS_NAMED else ""
            phrases.append(f"{what}: {sum(loss.count for loss in alike):,} ({', '.join(names[:RECORDS_NAMED])}{more})")
        else:
            phrases.append(f"{what}: {max(loss.count for loss in alike):,}")
    return phrases


@dataclass
class DeviceProgress:
    """The counts are of trial records."""

    label: str
    wanted: int = 0
    done: int = 0
    failed: int = 0
    runs: list[DeviceRun] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        return self.done == self.wanted and not any(run.distrusted for run in self.runs)

    def lines(self) -> Iterator[str]:
        counts = f"{self.done:,} done, {self.failed:,} failed, {self.wanted - self.done - self.failed:,} missing"
        yield f"{self.wanted:,} trial records of the device {self.label}: {counts}"
        for phrase in losses_text(loss for run in self.runs for loss in run.losses):
            yield f"- {phrase}"
        for remark in dict.fromkeys(remark for run in self.runs for remark in run.remarks):
            yield f"- {remark}"
        if not self.complete:
            yield "A submit cannot compute what a device lacks. Score it again, with --refresh for new replies."


def device_progress(store: Store) -> list[DeviceProgress]:
    devices: dict[str, DeviceProgress] = {}
    for path, group in store.manifest.groups.items():
        for label, run in group.devices_by_label().items():
            device, asked = devices.setdefault(label, DeviceProgress(label)), run.asked
            device.runs.append(run)
            device.wanted += len(asked.acquisitions) * len(asked.points) * asked.trials
            region = (run.position, slice(None), slice(None), slice(asked.trials))
            try:
                status, *values = (
                    store.arrays(path)[name].read(region)[np.ix_(asked.acquisitions, asked.points)]
                    for name in ("status", *group.kind_type.metrics)
                )
            except DamagedError:  # the inventory names the file
                continue
            device.done += int((((status & Status.DONE.value) > 0) & ~np.isnan(values).any(axis=0)).sum())
            device.failed += int((status == Status.FAILED).sum())
    return list(devices.values())

"""What a reader must know of a device's verdict."""

from collections.abc import Iterator, Sequence

from campaign.judge.group_results import GroupResults
from campaign.judge.verdicts import Verdict
from campaign.report.device_status import losses_text


def device_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    for label in dict.fromkeys(verdict.subject.label for verdict in verdicts if verdict.of_device):
        runs = [group.devices[label] for group in tests if label in group.devices]
        yield (
            f"{label} is a device, scored on the exported records alone. Nothing was searched, "
            "so a pass does not show it compliant."
        )
        if losses := losses_text(loss for run in runs for loss in run.losses):
            yield f"Faults in the replies of {label}: {'; '.join(losses)}."
        for remark in dict.fromkeys(remark for run in runs for remark in run.remarks):
            yield f"{label}: {remark}"
        rows = [row for verdict in verdicts if verdict.subject.label == label for row in verdict.rows]
        explained = {group.name for group in tests if label in group.devices and group.devices[label].losses}
        gaps = [row.test for row in rows if row.missing and row.test not in explained and row.metric != "latency"]
        if gaps:
            yield (
                f"{label} lacks records in {', '.join(dict.fromkeys(gaps))}: the store has points that its export "
                "did not, or scoring was cut short. Export the store's spec, and score the replies to that."
            )

"""`campaign export`: writing a spec's waveforms to files, for a device or for code that runs elsewhere."""

import sys
from pathlib import Path

from rich.filesize import decimal
from rich.progress import Progress

from campaign.cli.options import quoted
from campaign.cli.output import console_for, writable
from campaign.device.folder import INDEX, earlier_files, file_names, write_export
from campaign.device.planning import harmonics_left_out, plan_export, size_of
from campaign.device.records import ExportLayout
from campaign.errors import InputError
from campaign.run.signal_check import check_signals
from campaign.spec.load import load_waveforms


def export_spec(
    path: Path,
    out: Path | None,
    layout: ExportLayout,
    *,
    trials: int | None,
    sampling_rate: float | None,
    dry_run: bool,
) -> None:
    """Write the waveforms of the spec at `path` into the folder `out`, after printing their size and playing time.

    With `dry_run` nothing is written. `trials` replaces the spec's number, and `sampling_rate` picks one of its rates.
    """
    if out is None and not dry_run:
        raise InputError("--out: name a folder for the waveforms, or see their size with --dry-run")
    spec = load_waveforms(path, trials=trials)
    for notice in spec.notices:
        print(notice, file=sys.stderr)
    check_signals(spec)
    export = plan_export(spec, layout, sampling_rate)
    for warning in harmonics_left_out(export):
        print(warning)
    if spec.conditions.channel_delay:
        print(
            "The samples are already late by channel_delay. For a device with an analogue input, leave that key out: "
            "its own converter adds the delays."
        )
    size = size_of(export)
    print(
        f"Records: {size.records:,} (trials per point: {spec.trials:,}). Samples per phase: {size.samples:,}.\n"
        f"Size: about {decimal(size.bytes)}. Playing time: {_duration(size.seconds)}."
    )
    if len(export.groups) < len(export.spec.groups):
        print("The latency test has no waveform, so it has no record.")
    if layout.joined and len({group.test.rules for group in export.groups}) > 1:
        print("The file joins several classes or reporting rates. If your device runs one, name it in the spec.")
    if out is None:
        return
    with writable(out):
        if dry_run:
            earlier_files(export, out)  # refuses a folder that the export could not replace
            return
        with Progress(console=console_for(sys.stderr), transient=True, disable=not sys.stderr.isatty()) as progress:
            task = progress.add_task("Writing", total=None if layout.joined else size.records)
            write_export(export, out, lambda: progress.advance(task))
    records = ", ".join(str(out / name) for name in file_names(export)) if layout.joined else "its records"
    replies = "LOG --start TIME" if layout.joined else "REPLIES"
    print(f"Wrote {out / INDEX} and {records}. Next: campaign score {quoted(out)} {replies} --out STORE --label NAME")


def _duration(seconds: float) -> str:
    """Write a number of seconds in its two largest units, as in "2 h 5 min", "3 min 20 s" or "45 s"."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours:,} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"

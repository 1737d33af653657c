"""Writing an export's folder. Its index.csv and export.json appear only once every waveform is written."""

import csv
import shutil
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path

from campaign.device.description import DESCRIPTION, UNFINISHED, describe, read_description
from campaign.device.planning import size_of
from campaign.device.records import Export, ExportRecord
from campaign.device.waveforms import waveform_files
from campaign.errors import InputError
from campaign.formats.cells import inert
from campaign.signals.acquisition import added_axes_last
from campaign.store.disk.files import rename

INDEX = "index.csv"

_PARTIAL = ".export.partial"


def write_export(export: Export, folder: Path, written: Callable[[], None] = lambda: None) -> None:
    """Write an export's waveform files, index and description to a folder.

    The files of an earlier export there are replaced, and no others. `written` is called after each waveform file, to
    show progress.
    """
    earlier = earlier_files(export, folder)
    folder.mkdir(parents=True, exist_ok=True)
    room = shutil.disk_usage(folder).free + sum((folder / name).stat().st_size for name in earlier)
    needed = size_of(export).bytes
    if needed > room:
        raise InputError(
            f"{folder}: the export takes {needed / 1e9:,.1f} GB, and the disk has room for {room / 1e9:,.1f}; "
            "use fewer --trials, a smaller --format, or another --out"
        )

    if (folder / DESCRIPTION).exists():
        rename(folder / DESCRIPTION, folder / UNFINISHED)
    for name in (INDEX, *earlier):
        (folder / name).unlink(missing_ok=True)
    (folder / _PARTIAL).write_text(describe(export), "utf-8")
    rename(folder / _PARTIAL, folder / UNFINISHED)

    for file in waveform_files(export):
        file.write(folder)
        written()
    _write_index(export, folder / _PARTIAL)
    rename(folder / _PARTIAL, folder / INDEX)
    rename(folder / UNFINISHED, folder / DESCRIPTION)


def earlier_files(export: Export, folder: Path) -> set[str]:
    """Return the names of the waveform files of an earlier export in `folder`, which a new export will replace.

    Raises InputError if the folder holds files but no export, or if the new export would overwrite any other file.
    """
    if not folder.exists():
        return set()
    if not folder.is_dir():
        raise InputError(f"--out {folder} is a file; name a new folder")
    present = {path.name for path in folder.iterdir()} - {_PARTIAL}
    if not present:
        return set()
    description = next((name for name in (DESCRIPTION, UNFINISHED) if name in present), None)
    if description is None:
        raise InputError(f"--out {folder} holds files, and is not an export; name a new or an empty folder")
    earlier = present.intersection(file_names(read_description(folder / description)))
    if would_overwrite := (present - earlier).intersection(file_names(export)):
        raise InputError(
            f"{folder / min(would_overwrite)} is no part of the export there; move it, or name another --out"
        )
    return earlier


def file_names(export: Export) -> Iterator[str]:
    """Yield the name of each waveform file of an export. COMTRADE has a .cfg and a .dat file for each."""
    for file in waveform_files(export):
        yield file.first.file
        if export.layout.format == "comtrade":
            yield Path(file.first.file).with_suffix(".dat").name


def _write_index(export: Export, path: Path) -> None:
    """Write an export's index: a CSV file with a row for each record, which gives its test, point and samples."""
    first = next(export.records())
    fixed_columns = {*_identity(first), *_details(export, first), *export.channel_delays}
    axes = [axis for group in export.groups for axis in group.test.kind.axes]
    # A custom test names its own axes, so a name may clash with one of the fixed columns.
    axis_columns = {axis: f"axis_{axis}" if axis in fixed_columns else axis for axis in axes}
    headings = added_axes_last([*_identity(first), *axis_columns.values(), *_details(export, first)])
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, [*headings, *export.channel_delays], lineterminator="\n")
        writer.writeheader()
        for record in export.records():
            point = {axis_columns[axis]: value for axis, value in record.point.items()}
            writer.writerow({**_identity(record), **point, **_details(export, record), **export.channel_delays})


def _identity(record: ExportRecord) -> dict[str, str | float]:
    """Return the first columns of a record's row in index.csv: its name, file, test, trial and sampling rate."""
    test = record.group.test
    rate = record.sampling_rate
    return {
        "record": record.name,
        "file": record.file,
        "class": test.rules.performance_class,
        "reporting_rate": test.rules.reporting_rate,
        "test": inert(test.name),
        "trial": record.trial,
        "run": record.run,
        "sampling_rate": int(rate) if rate.is_integer() else rate,
    }


def _details(export: Export, record: ExportRecord) -> dict[str, float]:
    """Return the later columns of a record's row in index.csv: its acquisition, scale, samples and scored reports."""
    details = asdict(record.acquisition) | {
        "nominal_frequency": int(export.spec.conditions.nominal_frequency),
        "scale": record.scale,
        "first_sample": record.samples.start,
        "samples": len(record.samples),
        "first_report": record.reports[0],
        "last_report": record.reports[-1],
    }
    return details if record.offset is None else details | {"offset": record.offset}

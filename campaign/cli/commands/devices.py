"""The commands for code that runs elsewhere, for devices, and for recorded waveforms."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from campaign.cli.options import RequirePass, SpecPath, check_folder_name, examples

app = typer.Typer()


class WaveformFormat(StrEnum):
    csv = "csv"
    mat = "mat"
    comtrade = "comtrade"


class SampleUnit(StrEnum):
    pu = "pu"
    volts = "volts"
    codes = "codes"
    unsigned_codes = "unsigned_codes"


@app.command(
    epilog=examples(
        "campaign export campaign.toml --out waves --trials 1",
        "campaign export campaign.toml --out playback --joined --dry-run",
    )
)
def export(
    spec: SpecPath,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder, or an earlier export to replace.")] = None,
    form: Annotated[
        WaveformFormat,
        Option("--format", case_sensitive=False, help="The file format. Default: csv.", show_default=False),
    ] = WaveformFormat.csv,
    unit: Annotated[
        SampleUnit | None,
        Option("--unit", "--units", case_sensitive=False, help="The sample unit. Default: pu, or volts with --rated."),
    ] = None,
    rated: Annotated[float | None, Option(metavar="VOLTS", help="The RMS value of 1 p.u.")] = None,
    lead_in: Annotated[float, Option(metavar="SECONDS", help="Unscored signal before each record's t = 0.")] = 1.0,
    joined: Annotated[bool, Option("--joined", help="Put all records in one file, for one playback.")] = False,
    trials: Annotated[int | None, Option(metavar="N", help="Replaces the spec's trials.")] = None,
    sampling_rate: Annotated[float | None, Option(metavar="RATE", help="Only this one of the spec's rates.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only give the size and the playing time.")] = False,
) -> None:
    """Write a spec's waveforms, for code that runs elsewhere."""
    from campaign.cli.actions.export import export_spec
    from campaign.device.records import ExportLayout

    unit = unit or (SampleUnit.pu if rated is None else SampleUnit.volts)
    layout = ExportLayout(form.value, unit.value, rated=rated, lead_in=lead_in, joined=joined)
    export_spec(spec, out, layout, trials=trials, sampling_rate=sampling_rate, dry_run=dry_run)


@app.command(
    epilog=examples(
        "campaign score waves replies --label board --latency 0.04",
        "campaign score playback log.csv --start 2025-03-01T12:00:00Z --latency 0.04",
    )
)
def score(
    folder: Annotated[Path, Argument(metavar="DIR", help="The export.")],
    replies: Annotated[
        Path, Argument(metavar="REPLIES", help="A folder of RECORD.csv or RECORD.mat; or one dated log or capture.")
    ],
    out: Annotated[Path | None, Option(metavar="STORE", help="New or existing. Default: results/NAME.zarr.")] = None,
    label: Annotated[str, Option(metavar="NAME", help="The device's name in the results.")] = "device",
    start: Annotated[str | None, Option(metavar="TIME", help="For a log: the UTC time of the first sample.")] = None,
    rated: Annotated[
        float | None, Option(metavar="RMS", help="The magnitude of 1 p.u. in the replies. Default: as exported.")
    ] = None,
    channel: Annotated[str | None, Option(metavar="NAME", help="The phasor, by its name or number.")] = None,
    column: Annotated[
        list[str] | None, Option(metavar="QUANTITY=HEADING", help='As in angle="V1 Ang". Repeatable.')
    ] = None,
    unit: Annotated[list[str] | None, Option(metavar="QUANTITY=UNIT", help="As in angle=deg. Repeatable.")] = None,
    date_order: Annotated[str | None, Option(metavar="ORDER", help="day-first or month-first.")] = None,
    latency: Annotated[float | None, Option(metavar="SECONDS", help="The latency that you have measured.")] = None,
    refresh: Annotated[bool, Option("--refresh", help="Replace other scores under this label.")] = False,
    require_pass: RequirePass = False,
) -> None:
    """Judge a device's replies to exported waveforms, as one more estimator."""
    from campaign.cli.actions import score as scoring
    from campaign.device.formats.replies.choices import parse_choices

    check_folder_name("--out", out, "results/NAME.zarr")
    choices = parse_choices(column or (), unit or (), channel, date_order)
    device = scoring.Device(label, choices, start=start, rated=rated, latency=latency)
    raise typer.Exit(scoring.score(folder, replies, out, device, refresh=refresh, require_pass=require_pass))


@app.command(
    epilog=examples(
        "campaign estimate campaign.toml scope.csv --out event.png --out event.csv",
        "campaign estimate campaign.toml fault.cfg --channel VA --out event.pdf",
    )
)
def estimate(
    spec: SpecPath,
    recording: Annotated[
        Path, Argument(metavar="RECORDING", help="Samples: COMTRADE (.cfg or .cff), WAV, or a table such as CSV.")
    ],
    out: Annotated[
        list[Path], Option(metavar="FILE", help="A .csv table, or a .png, .pdf or .svg figure. Repeatable.")
    ],
    channel: Annotated[
        list[str] | None, Option(metavar="NAME", help="A name, or a number from 1. Once, or three times for a, b, c.")
    ] = None,
    rated: Annotated[
        float | None, Option(metavar="RMS", help="The RMS value of 1 p.u. Default: the recording's median RMS.")
    ] = None,
    file_rate: Annotated[
        float | None, Option(metavar="RATE", help="The recording's samples per second, if it lacks them or is wrong.")
    ] = None,
) -> None:
    """Run a spec's estimators on a recorded waveform. There is no verdict."""
    from campaign.cli.actions.estimate import estimate_recording

    estimate_recording(spec, recording, out, names=channel or [], rated=rated, file_rate=file_rate)

"""`campaign estimate`: running a spec's estimators on a recorded waveform."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from campaign.arrays.on_recording import Results, estimate_all
from campaign.arrays.recording import choose_samples
from campaign.cli.output import check_suffix, names_file, replacing, write_text
from campaign.errors import InputError, WorkError
from campaign.formats.columns import csv_text
from campaign.formats.waveforms.read import read_waveform
from campaign.spec.load import load_estimators
from campaign.spec.resolved import Spec


def estimate_recording(
    spec_path: Path,
    path: Path,
    outs: Sequence[Path],
    *,
    names: Sequence[str],
    rated: float | None,
    file_rate: float | None,
) -> None:
    """Run a spec's estimators on the recording at `path`, and write their estimates to each CSV or figure in `outs`.

    `names` chooses the channels, `rated` is the RMS value of 1 p.u., and `file_rate` replaces the recording's sampling
    rate. If an estimator fails, the others' results are written, and then WorkError is raised.
    """
    for option, value in {"--rated": rated, "--file-rate": file_rate}.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} {value:g}: it must be a positive number")
    spec = load_estimators(spec_path)
    for out in outs:
        check_suffix(out, (".csv", ".png", ".pdf", ".svg"))
        _protect_inputs(out, path, spec)
    for notice in spec.notices:
        print(notice, file=sys.stderr)

    if file_rate:
        print("The rate is that of --file-rate. The recording's own times are not used, so they show no gap.")
    samples = choose_samples(read_waveform(path, file_rate), names, rated, spec.conditions, print)
    results = estimate_all(spec, samples, print)
    files_to_write = outs if results.reports else ()
    for out in files_to_write:
        if out.suffix.lower() == ".csv":
            write_text(out, csv_text(_table(results)))
        else:
            from campaign.report.figures.recording import write_figure

            with replacing(out) as partial:
                write_figure(
                    partial,
                    path.name,
                    names=samples.names,
                    unit=samples.unit,
                    stretches=samples.stretches,
                    reports=results.reports,
                )
        print(f"Wrote {out}")
    if results.failures:
        raise WorkError("\n".join(results.failures))


def _protect_inputs(out: Path, recording: Path, spec: Spec) -> None:
    """Refuse to write over the recording, or over a file that the spec names."""
    if not out.is_file():
        return
    if (recording.is_file() and out.samefile(recording)) or names_file(spec.text, out):
        raise InputError(f"--out {out} would overwrite the recording, or a file that the spec names; name another")


def _table(results: Results) -> pd.DataFrame:
    """Stack every estimator's reports into one table, with a column "estimator" for its label."""
    tables = []
    for label, parts in results.reports.items():
        for part in parts:
            tables.append(pd.DataFrame({"estimator": label, **part}))
    return pd.concat(tables)

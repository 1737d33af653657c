"""`campaign replay`."""

import math
from collections.abc import Sequence
from pathlib import Path

from campaign.cli.actions.report import View
from campaign.cli.options import quoted
from campaign.cli.output import check_suffix, replacing
from campaign.errors import InputError, WorkError, suggest
from campaign.formats.columns import write_csv, write_mat
from campaign.judge.row import Row
from campaign.judge.summary import rows_in
from campaign.judge.verdicts import tightest
from campaign.keys import plain
from campaign.report.figures.replay import csv_columns, mat_variables, write_plot
from campaign.report.unjudged import UNJUDGED, row_metric
from campaign.report.wording import hardware_text, origin_text
from campaign.run.replay import replay
from campaign.spec.labels import acquisition_label, show


def _worst(view: View, metric: str | None) -> Row:
    """Return the worst row. Quantities that are not provided, and latency with no signal of its own, rank last."""
    rows = [row for row in rows_in(view.tree) if row.worst and row.metric in row.kind_type.metrics]
    if not rows:
        raise WorkError(f"none of this is computed yet; see: campaign status {quoted(view.store.source)}")
    if metric and plain(metric) in UNJUDGED:
        raise InputError(
            f"--metric {metric}: it has no worst trial to replay; give --metric {row_metric(plain(metric))}"
        )
    if metric:
        known = dict.fromkeys(row.metric for row in rows)
        if not (rows := [row for row in rows if row.metric == plain(metric)]):
            raise InputError(f"--metric {metric}: these tests have no such metric; {suggest(metric, known)}")
    rows = [row for row in rows if row.provided and (row.depends_on_trial or _fails_under_a_signal(row))] or rows
    return tightest(rows) or max((row for row in rows if row.metric == rows[0].metric), key=lambda row: row.value)


def _fails_under_a_signal(row: Row) -> bool:
    return row.verdict == "fail" and row.found_by == "search"


def replay_worst(view: View, metric: str | None, outs: Sequence[Path]) -> None:
    for out in outs:
        view.protect_inputs(out)
        check_suffix(out, (".csv", ".mat", ".png", ".pdf", ".svg"))
    row = _worst(view, metric)
    assert row.worst
    vector = replay(view.store, row)
    name, unit = row.metric, row.unit
    where = [f"{axis} = {show(value)}" for axis, value in vector.point.items()]
    title = (
        f"{vector.test.path}: {row.configuration.label}, {acquisition_label(row.configuration.acquisition)}\n"
        + ", ".join([*where, origin_text(row) if row.worst.case else f"trial {row.worst.trial}"])
    )
    title = f"{title}\n{hardware_text(row)}".rstrip()
    value = float(vector.scores.values[name][0])
    if row.cost and row.is_counted:
        value += row.cost.counted.time_to_compute or 0.0
    limit = "" if math.isnan(row.limit) else f", limit {row.limit:g}"
    for note in view.notes:
        print(note)
    print(f"{title}\n{name} = {value!r} {unit} (stored {row.value!r}{limit})")
    if not math.isclose(value, row.value, rel_tol=1e-5, abs_tol=1e-6 * row.limit if limit else 1e-9):
        print("The two differ: the estimator is random or carries state between trials, or a version has changed.")

    for out in outs or [view.folder / "replay.png"]:
        with replacing(out) as partial:
            if out.suffix.lower() == ".csv":
                write_csv(csv_columns(vector), partial)
            elif out.suffix.lower() == ".mat":
                write_mat(mat_variables(vector), partial)
            else:
                write_plot(vector, partial, title, name)
        print(f"Wrote {out}")

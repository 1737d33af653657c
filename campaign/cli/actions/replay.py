"""`campaign replay`: recomputing a store's worst trial, to plot it or to export it as a test vector."""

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
    """Choose the summary row to replay: the one closest to its limit or furthest over it, of `metric` if given.

    If no row has a limit, it is the one with the largest value of the first metric. Two kinds of row have no signal to
    show, and are chosen only if there is nothing else: a quantity that the estimator does not give, and a latency that
    is the same for every signal.
    """
    rows = [row for row in rows_in(view.tree) if row.worst and row.metric in row.kind_type.metrics]
    if not rows:
        raise WorkError(f"none of this is computed yet; see: campaign status {quoted(view.store.source)}")
    if metric:
        wanted = plain(metric)
        if wanted in UNJUDGED:
            raise InputError(f"--metric {metric}: it has no worst trial to replay; give --metric {row_metric(wanted)}")
        known = dict.fromkeys(row.metric for row in rows)
        if wanted not in known:
            raise InputError(f"--metric {metric}: these tests have no such metric; {suggest(metric, known)}")
        rows = [row for row in rows if row.metric == wanted]
    with_a_signal = [row for row in rows if row.provided and (row.depends_on_trial or _fails_under_a_signal(row))]
    rows = with_a_signal or rows
    if nearest_its_limit := tightest(rows):
        return nearest_its_limit
    of_first_metric = [row for row in rows if row.metric == rows[0].metric]
    return max(of_first_metric, key=lambda row: row.value)


def _fails_under_a_signal(row: Row) -> bool:
    """Tell whether a summary row fails on a signal that the worst-case search found."""
    return row.verdict == "fail" and row.found_by == "search"


def replay_worst(view: View, metric: str | None, outs: Sequence[Path]) -> None:
    """Recompute the worst trial of the results in view, print its value beside the stored one, and write `outs`.

    Each of `outs` is a test vector (.csv, .mat) or a plot. With none, a plot is written to the default folder.
    """
    for out in outs:
        view.protect_inputs(out)
        check_suffix(out, (".csv", ".mat", ".png", ".pdf", ".svg"))
    row = _worst(view, metric)
    assert row.worst
    vector = replay(view.store, row)
    heading = f"{vector.test.path}: {row.configuration.label}, {acquisition_label(row.configuration.acquisition)}"
    point = [f"{axis} = {show(value)}" for axis, value in vector.point.items()]
    origin = origin_text(row) if row.worst.case else f"trial {row.worst.trial}"
    title = "\n".join([heading, ", ".join([*point, origin]), hardware_text(row)]).rstrip()
    value = float(vector.scores.values[row.metric][0])
    if row.cost and row.is_counted:
        value += row.cost.counted.time_to_compute or 0.0
    limit = "" if math.isnan(row.limit) else f", limit {row.limit:g}"
    for note in view.notes:
        print(note)
    print(f"{title}\n{row.metric} = {value!r} {row.unit} (stored {row.value!r}{limit})")
    if not math.isclose(value, row.value, rel_tol=1e-5, abs_tol=1e-6 * row.limit if limit else 1e-9):
        print("The two differ: the estimator is random or carries state between trials, or a version has changed.")

    for out in outs or [view.folder / "replay.png"]:
        with replacing(out) as partial:
            if out.suffix.lower() == ".csv":
                write_csv(csv_columns(vector), partial)
            elif out.suffix.lower() == ".mat":
                write_mat(mat_variables(vector), partial)
            else:
                write_plot(vector, partial, title, row.metric)
        print(f"Wrote {out}")

"""`campaign plot`, and the figures of `dashboard`."""

from pathlib import Path

from campaign.cli.actions.report import Required, View
from campaign.cli.options import quoted
from campaign.cli.output import check_suffix, replacing, writable
from campaign.formats.columns import csv_text
from campaign.judge.filters import judged_by
from campaign.judge.group_results import groups_in
from campaign.report.figures.build_chart import chart_of
from campaign.report.figures.chart import PlotOptions
from campaign.report.figures.dashboard import FigureForm, write_figures
from campaign.report.figures.draw import write_figure
from campaign.tree.facts import campaign_facts


def write_plots(view: View, options: PlotOptions, outs: list[Path], columns: int, title: str | None) -> int:
    """Write the chart to each of `outs`, and return the exit status."""
    for out in outs:
        view.protect_inputs(out)
        check_suffix(out, (".pdf", ".svg", ".png", ".csv"))
    tree = judged_by(view.tree, campaign_facts(view.tree).standard)  # as in a report
    chart = chart_of(groups_in(tree), options, view.store)
    print(*chart.notes, sep="\n")
    for out in outs or [view.folder / "plot.png"]:
        with replacing(out) as partial:
            if out.suffix.lower() == ".csv":
                partial.write_text(csv_text(chart.table()), "utf-8", newline="")
            else:
                write_figure(chart, partial, columns, title)
        print(f"Wrote {out}")
    if any(line.points["incomplete"].any() for line in chart.lines):
        print(f"Some of these results are incomplete; see: campaign status {quoted(view.store.source)}")
        return view.exit_status(Required())
    return 0


def write_dashboard_figures(view: View, folder: Path, form: FigureForm) -> None:
    with writable(folder):
        print(f"{len(write_figures(view.report, view.store, folder, form))} figures are in {folder}")

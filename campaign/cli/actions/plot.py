"""`campaign plot`, and the figures of `dashboard`."""

from itertools import chain
from pathlib import Path

from campaign.cli.actions.report import Required, View
from campaign.cli.options import quoted
from campaign.cli.output import check_suffix, replacing, writable
from campaign.judge.filters import judged_by
from campaign.judge.group_results import groups_in
from campaign.report.figures.build_chart import charts_of
from campaign.report.figures.chart import PlotOptions
from campaign.report.figures.dashboard import FigureForm, write_figures
from campaign.report.figures.panels import SUFFIXES, write_charts
from campaign.tree.facts import campaign_facts


def write_plots(view: View, options: PlotOptions, outs: list[Path], columns: int, title: str | None) -> int:
    """Write a figure with a panel for each metric to each of `outs`, and return the exit status."""
    for out in outs:
        view.protect_inputs(out)
        check_suffix(out, SUFFIXES)
    tree = judged_by(view.tree, campaign_facts(view.tree).standard)  # as in a report
    charts = charts_of(groups_in(tree), options, view.store)
    notes = chain.from_iterable(chart.notes for chart in charts)
    print(*dict.fromkeys(notes), sep="\n")
    for out in outs or [view.folder / "plot.png"]:
        with replacing(out) as partial:
            write_charts(charts, partial, columns, title)
        print(f"Wrote {out}")
    lines = chain.from_iterable(chart.lines for chart in charts)
    if any(line.points["incomplete"].any() for line in lines):
        print(f"Some of these results are incomplete; see: campaign status {quoted(view.store.source)}")
        return view.exit_status(Required())
    return 0


def write_dashboard_figures(view: View, folder: Path, form: FigureForm) -> None:
    """Write the dashboard's figures for print into a folder, and say how many there are."""
    with writable(folder):
        written = write_figures(view.report, view.store, folder, form)
        print(f"{len(written)} figures are in {folder}")

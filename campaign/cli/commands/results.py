"""The commands that read a store."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from campaign.cli.options import (
    At,
    Classes,
    Estimators,
    Latest,
    RequireCompliant,
    RequirePass,
    Standard,
    StorePath,
    Tests,
    examples,
)

app = typer.Typer()

_FORMAT = Option("--format", case_sensitive=False, help="Default: by --out's suffix, else table.")
OutputFile = Annotated[Path | None, Option(metavar="FILE", help="Default: standard output.")]
Relative = Annotated[bool, Option("--relative", help="Show each error divided by its limit.")]


class ReportFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


class FigureFormat(StrEnum):
    pdf = "pdf"
    svg = "svg"
    png = "png"


@app.command(
    epilog=examples(
        "campaign report results/campaign.zarr --test harmonic",
        "campaign report results/campaign.zarr --out tables.tex",
    )
)
def report(
    store: StorePath,
    form: Annotated[ReportFormat | None, _FORMAT] = None,
    out: OutputFile = None,
    classes: Classes = None,
    tests: Tests = None,
    estimators: Estimators = None,
    at: At = None,
    standard: Standard = None,
    latest: Latest = False,
    metrics: Annotated[
        list[str] | None,
        Option("--metric", metavar="NAME", help="Show this metric, such as tve. Repeatable. Verdicts use all metrics."),
    ] = None,
    full: Annotated[bool, Option("--full", help="Show the whole tables, even for over eight configurations.")] = False,
    relative: Relative = False,
    require_pass: RequirePass = False,
    require_compliant: RequireCompliant = False,
) -> None:
    """Print the compliance tables of a store."""
    from campaign.cli.actions.report import Required, View, write_report

    view = View(store, classes, tests, estimators, at, standard, latest)
    view.protect_inputs(out)
    write_report(view.report.showing(metrics) if metrics else view.report, form, out, relative=relative, full=full)
    raise typer.Exit(view.exit_status(Required(require_pass, require_compliant)))


@app.command(epilog=examples("campaign dashboard results/campaign.zarr --out page.html"))
def dashboard(
    store: StorePath,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: dashboards/NAME/index.html.")] = None,
    figures: Annotated[Path | None, Option(metavar="DIR", help="Also write figures for print here.")] = None,
    figure_format: Annotated[
        FigureFormat, Option(case_sensitive=False, help="The figures' file type.")
    ] = FigureFormat.pdf,
    figure_columns: Annotated[int, Option(metavar="1|2", min=1, max=2, help="The figures' width in columns.")] = 2,
    figure_titles: Annotated[bool, Option("--figure-titles", help="Add a title to each figure.")] = False,
    classes: Classes = None,
    tests: Tests = None,
    estimators: Estimators = None,
    at: At = None,
    standard: Standard = None,
    latest: Latest = False,
) -> None:
    """Build one HTML page of a store's results, which works offline."""
    from campaign.cli.actions.report import View, write_dashboard

    view = View(store, classes, tests, estimators, at, standard, latest)
    write_dashboard(view, out, figures)
    if figures:
        from campaign.cli.actions.plot import write_dashboard_figures
        from campaign.report.figures.dashboard import FigureForm

        write_dashboard_figures(view, figures, FigureForm(figure_format, figure_columns, figure_titles))


@app.command(epilog=examples("campaign plot results/campaign.zarr --test harmonic --x order --out tve.pdf"))
def plot(
    store: StorePath,
    x: Annotated[str, Option("--x", metavar="AXIS", help="An axis of estimator, acquisition or test, or time.")],
    metrics: Annotated[
        list[str] | None,
        Option(
            "--metric",
            metavar="NAME",
            help="Such as fe or fe_mean; or magnitude, angle, frequency or rocof, with --x time. "
            "Repeatable, for a panel each. Default: tve.",
        ),
    ] = None,
    out: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A .pdf, .svg, .png or .csv. Repeatable. Default: dashboards/NAME/plot.png."),
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="AXIS", help="A line per value of this. Repeatable. Default: a line per configuration."),
    ] = None,
    relative: Relative = False,
    spread: Annotated[bool, Option("--spread", help="Add the spread over the trials.")] = False,
    rms: Annotated[bool, Option("--rms", help="Recompute the RMS error, and add the Cramer-Rao bound.")] = False,
    trials: Annotated[int, Option(metavar="N", min=1, help="The most trials that --rms recomputes.")] = 20,
    columns: Annotated[int, Option(metavar="1|2", min=1, max=2, help="The width in journal columns.")] = 1,
    title: Annotated[str | None, Option(metavar="TEXT", help="Default: none.")] = None,
    classes: Classes = None,
    tests: Tests = None,
    estimators: Estimators = None,
    at: At = None,
    standard: Standard = None,
    latest: Latest = False,
) -> None:
    """Plot the worst value of a metric against an axis."""
    from campaign.cli.actions.plot import write_plots
    from campaign.cli.actions.report import View
    from campaign.report.figures.chart import PlotOptions

    view = View(store, classes, tests, estimators, at, standard, latest)
    options = PlotOptions(x, metrics or ["tve"], by=by or (), relative=relative, spread=spread, rms=rms, trials=trials)
    raise typer.Exit(write_plots(view, options, out or [], columns, title))


@app.command(epilog=examples("campaign replay results/campaign.zarr --test ramp --out worst.mat"))
def replay(
    store: StorePath,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="A .csv or .mat test vector, or a .png, .pdf or .svg plot. Repeatable. "
            "Default: dashboards/NAME/replay.png.",
        ),
    ] = None,
    classes: Classes = None,
    tests: Tests = None,
    estimators: Estimators = None,
    at: At = None,
    metric: Annotated[str | None, Option(metavar="NAME", help="The worst trial by this metric, such as fe.")] = None,
    trial: Annotated[int | None, Option(metavar="N", min=0, help="This trial, counted from 0.")] = None,
    latest: Latest = False,
) -> None:
    """Recompute a worst trial, to plot or export it."""
    from campaign.cli.actions.replay import replay_worst
    from campaign.cli.actions.report import View

    at = list(at or [])
    if trial is not None:
        at.append(f"trial={trial}")
    view = View(store, classes, tests, estimators, at, latest=latest)
    replay_worst(view, metric, out or [])


class ComparisonFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    junit = "junit"


def _parse_fraction(value: str | float) -> float:
    """Read an option's value, such as "0.05" or "5%", as a fraction."""
    text = str(value).strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise typer.BadParameter(f"give a share of the limit, such as 0.05 or 5%, not {text!r}") from None


@app.command(epilog=examples("campaign compare baseline.csv results/campaign.zarr --out compare.xml"))
def compare(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The baseline: a store, or a summary CSV.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="A store, or a summary CSV.")],
    tolerance: Annotated[
        float,
        Option(
            metavar="SHARE",
            parser=_parse_fraction,
            help="How far a value may rise, as a share of its limit: 0.05 or 5%.",
        ),
    ] = 0.05,
    form: Annotated[ComparisonFormat | None, _FORMAT] = None,
    out: OutputFile = None,
    latest: Latest = False,
    ignore_labels: Annotated[
        bool, Option("--ignore-labels", help="Match the one estimator of each side, whatever their labels.")
    ] = False,
) -> None:
    """Show what changed from a baseline. Exit with 1 on a regression."""
    from campaign.cli.actions.compare import run_comparison

    raise typer.Exit(run_comparison(old, new, form, out, tolerance, latest=latest, ignore_labels=ignore_labels))


class BestFormat(StrEnum):
    table = "table"
    csv = "csv"


@app.command(epilog=examples("campaign best results/campaign.zarr --minimise cycles"))
def best(
    store: StorePath,
    minimise: Annotated[
        list[str] | None,
        Option("--minimise", "--minimize", metavar="KEY", help="A numeric axis, such as cycles; latency; or cpu_time."),
    ] = None,
    maximise: Annotated[
        list[str] | None, Option("--maximise", "--maximize", metavar="KEY", help="Like --minimise, largest first.")
    ] = None,
    form: Annotated[BestFormat, Option("--format", case_sensitive=False, help="The output format.")] = BestFormat.table,
    classes: Classes = None,
    tests: Tests = None,
    estimators: Estimators = None,
    at: At = None,
    standard: Standard = None,
    latest: Latest = False,
) -> None:
    """List the compliant configurations, best first."""
    from campaign.cli.actions.best import goal_from, show_best
    from campaign.cli.actions.report import View

    goal = goal_from(minimise or [], maximise or [])
    view = View(store, classes, tests, estimators, at, standard, latest)
    raise typer.Exit(show_best(view, goal, as_csv=form == BestFormat.csv))

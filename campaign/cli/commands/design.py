"""The command that chooses among a store's configurations."""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Option

from campaign.cli.options import At, Classes, Estimators, Latest, Standard, StorePath, Tests, examples, plain_errors

app = typer.Typer()


class Format(StrEnum):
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
        list[str] | None, Option("--maximise", "--maximize", metavar="KEY", help="The same, greatest first.")
    ] = None,
    form: Annotated[Format, Option("--format", case_sensitive=False, help="Of standard output.")] = Format.table,
    classes: Classes = None,
    tests: Tests = None,
    estimators: Estimators = None,
    at: At = None,
    standard: Standard = None,
    latest: Latest = False,
) -> None:
    """List the compliant configurations, best first."""
    with plain_errors():
        from campaign.cli.actions.best import goal_from, show_best
        from campaign.cli.actions.report import View

        goal = goal_from(minimise or [], maximise or [])
        view = View(store, classes, tests, estimators, at, standard, latest)
        raise typer.Exit(show_best(view, goal, as_csv=form == Format.csv))

"""The commands that prepare and run a campaign."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from campaign.cli.options import RequireCompliant, RequirePass, SpecPath, StorePath, check_folder_name, examples
from campaign.errors import InputError

app = typer.Typer()

Workers = Annotated[
    int | None,
    Option(metavar="N", help="Local worker processes. Default: one per core. With 0, this process computes."),
]


@app.command(epilog=examples("campaign init", "campaign init my_pmu.py"))
def init(
    file: Annotated[
        Path, Argument(help="Where to write it; or your code, as my_pmu.py, .c, .cpp, .m or FILE:NAME.")
    ] = Path("campaign.toml"),
) -> None:
    """Write a commented starter spec that runs, or one for your own code."""
    from campaign.cli.actions.init import write_starter

    write_starter(file)


@app.command("list", epilog=examples("campaign list", "campaign list tltft"))
def list_keys(name: Annotated[str | None, Argument(help="An algorithm or test to explain.")] = None) -> None:
    """Show the algorithms, windows and tests, with their keys."""
    from campaign.cli.actions.list import print_listing

    print_listing(name)


@app.command(epilog=examples("campaign check my_pmu.py --fix", "campaign check my_pmu.toml"))
def check(
    spec: Annotated[Path, Argument(metavar="SPEC", help="The campaign's TOML file, or your code, as in my_pmu.py.")],
    fix: Annotated[bool, Option("--fix", help="Write the keys that were found into the spec.")] = False,
) -> None:
    """Find how your code is called, and name its mistakes."""
    from campaign.cli.actions.check import check_spec

    raise typer.Exit(check_spec(spec, fix=fix))


@app.command(epilog=examples("campaign submit campaign.toml", "campaign submit campaign.toml --trials 100 --workers 4"))
def submit(
    spec: SpecPath,
    out: Annotated[Path | None, Option(metavar="STORE", help="Default: results/NAME.zarr.")] = None,
    trials: Annotated[int | None, Option(metavar="N", min=1, help="Trials per point, in place of the spec's.")] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
    scheduler_file: Annotated[Path | None, Option(metavar="FILE", help="Use the scheduler in this file.")] = None,
    cluster: Annotated[
        Path | None, Option(metavar="FILE", help="Start SLURM, PBS, SGE or LSF jobs as this file says.")
    ] = None,
    wait: Annotated[
        float | None, Option(metavar="SECONDS", min=0, help="How long to wait while a cluster has no workers.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the size of the grid and the store, and stop.")] = False,
    refresh: Annotated[bool, Option("--refresh", help="Recompute stored numbers that the spec would alter.")] = False,
    fail_fast: Annotated[bool, Option("--fail-fast", help="Stop when an estimator raises, hangs or crashes.")] = False,
    screen: Annotated[bool, Option("--screen", help="Stop testing a configuration once it fails.")] = False,
    share: Annotated[
        str | None, Option(metavar="K/N", help="Compute only the Kth of N parts of the grid, for campaign merge.")
    ] = None,
    require_pass: RequirePass = False,
    require_compliant: RequireCompliant = False,
) -> None:
    """Run, resume or extend a campaign, and print its tables."""
    from campaign.cluster.connection import ClusterOptions
    from campaign.cluster.local.fork_server import start_fork_server
    from campaign.spec.load import load_spec

    check_folder_name("--out", out, "results/NAME.zarr")
    where = ClusterOptions(
        workers=workers, scheduler=scheduler, scheduler_file=scheduler_file, cluster=cluster, wait=wait
    )
    if share is not None and (screen or require_pass or require_compliant):
        raise InputError("a share has no verdict; give --screen or --require-... to the submit on the merged store")
    loaded = load_spec(spec, trials=trials)
    if where.is_local and not dry_run:
        start_fork_server()  # its imports run in parallel with those below

    from campaign.cli.actions.report import Required
    from campaign.cli.actions.submit import show_dry_run, submit_share, submit_spec
    from campaign.run.share import Share

    required = Required(passing=require_pass, compliant=require_compliant)
    part = None if share is None else Share.parse(share)
    if dry_run:
        raise typer.Exit(show_dry_run(loaded, out, where, part))
    if part:
        raise typer.Exit(submit_share(loaded, out, where, part, refresh=refresh, fail_fast=fail_fast))
    raise typer.Exit(submit_spec(loaded, out, where, required, refresh=refresh, fail_fast=fail_fast, screen=screen))


@app.command(
    epilog=examples(
        "campaign design class_m.toml --out my_pmu",
        "campaign design board.toml --out pmu --integer --target cortex-m0plus",
    )
)
def design(
    spec: SpecPath,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the taps, the C code and their spec.")],
    form: Annotated[
        str | None,
        Option(metavar="single|bank", help="One filter (the default), or others for frequency and ROCOF."),
    ] = None,
    margin: Annotated[
        str | None, Option(metavar="SHARE", help="How far errors stay under their limits. Default: 0.1.")
    ] = None,
    length: Annotated[int | None, Option(metavar="N", min=1, help="Seek the widest margin at this length.")] = None,
    integer: Annotated[
        bool, Option("--integer", help="C with no floating point. It makes bank the default form.")
    ] = False,
    target: Annotated[
        str | None, Option(metavar="CORE", help="Test the C code on this processor, such as cortex-m0plus.")
    ] = None,
    clock: Annotated[str | None, Option(metavar="HZ", help="That processor's clock, such as 48e6.")] = None,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The stem of the C files, and the prefix of their names.")
    ] = "pmu",
    each_phase: Annotated[bool, Option("--each-phase", help="Also a phasor for each of three phases.")] = False,
    workers: Workers = None,
) -> None:
    """Design the shortest compliant filter, as taps and as firmware in C."""
    from campaign.cli.actions.design import design_from, firmware_options
    from campaign.cluster.connection import ClusterOptions

    firmware = firmware_options(name, target, clock, integer=integer)
    where = ClusterOptions(workers=workers)
    design_from(spec, out, firmware, where, form=form, margin=margin, length=length, each_phase=each_phase)


@app.command(epilog=examples("campaign merge shares/*.zarr --out results/campaign.zarr"))
def merge(
    stores: Annotated[list[str], Argument(metavar="STORE...", help="Shares, or campaigns under the same conditions.")],
    out: Annotated[Path, Option(metavar="STORE", help="The store to make, or to add them to.")],
) -> None:
    """Join several stores into one, and leave the originals unchanged."""
    from campaign.cli.actions.submit import merge_stores

    check_folder_name("--out", out, "results/NAME.zarr")
    raise typer.Exit(merge_stores(stores, out))


@app.command(epilog=examples("campaign status results/campaign.zarr"))
def status(store: StorePath) -> None:
    """Show done, failed and missing work, also while a run goes on."""
    from campaign.cli.actions.submit import show_status

    raise typer.Exit(show_status(store))

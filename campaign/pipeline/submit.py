"""Running a campaign: from a spec to a store that holds all of it."""

from collections import defaultdict
from contextlib import closing
from os import PathLike
from pathlib import Path

from rich.console import Console

from campaign.cluster.connection import ClusterOptions
from campaign.cluster.executors import ClusterExecutor, Executor, SerialExecutor
from campaign.judge.row import Configuration
from campaign.pipeline.hidden_state import StateStage, probes_due, state_lines, with_stored_state
from campaign.pipeline.progress import Failing, ProgressMeter, console
from campaign.pipeline.search_stage import SearchStage
from campaign.pipeline.stages import GridStage, ScreenStage
from campaign.run.pending_costs import pending_costs
from campaign.run.plan import Planner
from campaign.run.screen import ScreenPlanner, configuration_at, screened_out
from campaign.run.search.pending import pending_searches
from campaign.run.search.pending_measurements import pending_measurements
from campaign.run.share import Share, SharePlanner
from campaign.run.signal_check import check_signals
from campaign.spec.resolved import Spec
from campaign.store.change.hidden_state import record_hidden_state
from campaign.store.change.prepare import prepared
from campaign.store.disk.files import refuse_url
from campaign.store.inventory import Inventory
from campaign.store.reader import Store
from campaign.store.versions import WorkerVersions
from campaign.store.writer import Writer

_TASKS_PER_CELL = 4
"""The number of local workers that are worth starting for each search."""


def store_path(spec: Spec, out: str | PathLike[str] | None, share: Share | None = None) -> Path:
    if out is None:
        return Path("results", f"{spec.name}.{share.number}-of-{share.total}.zarr" if share else f"{spec.name}.zarr")
    refuse_url(out)
    return Path(out)


def estimates_per_record(spec: Spec) -> dict[str, float]:
    """Return each group's number of estimates per trial record, as the mean over its points."""
    return {g.test.path: g.reports / len(g.points) for g in spec.groups}


def run(
    spec: Spec,
    root: Path,
    where: ClusterOptions,
    *,
    refresh: bool = False,
    fail_fast: bool = False,
    screen: bool = False,
    share: Share | None = None,
    called: Path | None = None,
) -> Store:
    """Compute what the store at `root` lacks of the spec: the grid, the measurements, then the search.

    With a `share`, only its part of the grid is computed. A store that will be moved is `called` by its later path.
    """
    name = called or root
    where.check()
    check_signals(spec)
    terminal = console(may_redraw=not where.is_serial)  # a progress bar would draw over a debugger's prompt
    for notice in spec.notices:
        terminal.print(notice)
    with (
        prepared(root, spec, refresh=refresh, say=terminal.print, screen=screen, share=str(share or "")) as (
            store,
            inventory,
        ),
        closing(_executor(spec, store, where, terminal, fail_fast=fail_fast)) as executor,
    ):
        if probes := probes_due(spec, store):
            executor.start(max(inventory.lacking, len(spec.groups)))
            executor.run(probing := StateStage(probes))
            store, inventory = record_hidden_state(store, inventory, probing.found, refresh=refresh, say=terminal.print)
        spec = with_stored_state(spec, store)
        for line in state_lines(spec):
            terminal.print(line)
        if costs := pending_costs(store):  # first, since code that cannot keep up needs no search
            terminal.print(f"Counting instructions on the target ({len(costs):,} to do).")
            executor.start(max(inventory.lacking, len(costs)))
            with ProgressMeter(len(costs), terminal, Failing(store, terminal), verb="Counted") as meter:
                executor.run(SearchStage(costs, store, meter, executor.walltime))
        failed = screened_out(store) if inventory.done or costs else set()
        inventory.skip(failed)
        failing = Failing(store, terminal, failed)
        if share:
            _compute_share(spec, store, SharePlanner(spec, inventory, share), executor, terminal, failing)
            return store
        if inventory.lacking:
            stored = f"; {inventory.done:,} are stored already" if inventory.done else ""
            verb = "Screening up to" if screen else "Computing"
            terminal.print(f"{verb} {inventory.lacking:,} trial records into {name}{stored}.")
            left = _estimates_left(spec, inventory)
            executor.start(max(inventory.lacking, len(spec.groups)))
            with ProgressMeter(sum(left.values()), terminal, failing) as meter:
                grid: GridStage
                if screen:
                    grid = ScreenStage(ScreenPlanner(spec, store, inventory, failed), Writer(store), meter, left)
                else:
                    grid = GridStage(Planner(spec, inventory), Writer(store), meter)
                executor.run(grid)
            if fail_fast and grid.has_failures:
                return store
        elif inventory.skipped:
            terminal.print(f"{name} already holds all {inventory.done:,} trial records that the screen needs.")
        else:
            terminal.print(f"{name} already holds all {inventory.wanted:,} trial records.")

        if not failing.includes_all() and (measurements := pending_measurements(store)):
            terminal.print(f"Measuring finely where the grid leaves a verdict in doubt ({len(measurements):,} to do).")
            executor.start(_TASKS_PER_CELL * len(measurements))
            with ProgressMeter(len(measurements), terminal, failing, verb="Measured") as meter:
                executor.run(SearchStage(measurements, store, meter, executor.walltime))
        if units := pending_searches(store):
            terminal.print(f"Searching between the tests' points for worse cases ({len(units):,} to do).")
            executor.start(_TASKS_PER_CELL * len(units))
            with ProgressMeter(len(units), terminal, failing, verb="Searched") as meter:
                executor.run(SearchStage(units, store, meter, executor.walltime))
    return store


def _compute_share(
    spec: Spec, store: Store, planner: SharePlanner, executor: Executor, terminal: Console, failing: Failing
) -> None:
    lacking, sizes = planner.lacking(), estimates_per_record(spec)
    if records := sum(lacking.values()):
        terminal.print(f"Computing {records:,} trial records of share {store.manifest.share} into {store.root}.")
        executor.start(records)
        with ProgressMeter(sum(count * sizes[path] for path, count in lacking.items()), terminal, failing) as meter:
            executor.run(GridStage(planner, Writer(store), meter))


def _estimates_left(spec: Spec, inventory: Inventory) -> dict[Configuration, float]:
    left: dict[Configuration, float] = defaultdict(float)
    for path, size in estimates_per_record(spec).items():
        held = inventory.groups[path]
        for cell in held.cells():
            if not held.stopped[cell]:
                left[configuration_at(held.group, *cell)] += size * (
                    held.records_per_cell - int(held.done_by_cell[cell])
                )
    return left


def _executor(spec: Spec, store: Store, where: ClusterOptions, terminal: Console, *, fail_fast: bool) -> Executor:
    versions = WorkerVersions(store)
    if where.is_serial:
        return SerialExecutor(versions, fail_fast=fail_fast)
    return ClusterExecutor(where, spec.estimators_by_key, versions, terminal.print, fail_fast=fail_fast)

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
    """Return the path of a campaign's store: `out` if it is given, and else one in results/ named after the spec."""
    if out is None:
        stem = f"{spec.name}.{share.number}-of-{share.total}" if share else spec.name
        return Path("results", f"{stem}.zarr")
    refuse_url(out)
    return Path(out)


def estimates_per_record(spec: Spec) -> dict[str, float]:
    """Return, by each test's path, the number of estimates in one trial, as the mean over the test's points."""
    return {group.test.path: group.reports / len(group.points) for group in spec.groups}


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
    """Run a campaign: compute whatever the store at `root` lacks of the spec, and return the store.

    The stages are the test of users' code for state kept between calls, any counts of instructions on an emulator, the
    grid, the fine measurements and the worst-case search. With a `share`, only that part of the grid is computed, and
    nothing after it. With `screen`, a configuration is tested no further once it fails. If the store will be moved
    afterwards, `called` is its final path, for use in messages.
    """
    name = called or root
    where.check()
    check_signals(spec)
    terminal = console(may_redraw=not where.is_serial)  # a progress bar would draw over a debugger's prompt
    for notice in spec.notices:
        terminal.print(notice)
    preparation = prepared(root, spec, refresh=refresh, say=terminal.print, screen=screen, share=str(share or ""))
    with (
        preparation as (store, inventory),
        closing(_executor(spec, store, where, terminal, fail_fast=fail_fast)) as executor,
    ):
        if probes := probes_due(spec, store):
            executor.start(max(inventory.lacking, len(spec.groups)))
            probing = StateStage(probes)
            executor.run(probing)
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

        _measure_and_search(store, executor, terminal, failing)
    return store


def _measure_and_search(store: Store, executor: Executor, terminal: Console, failing: Failing) -> None:
    """Run the stages after the grid: fine measurements where a verdict is in doubt, then the worst-case search."""
    if not failing.includes_all() and (measurements := pending_measurements(store)):
        terminal.print(f"Measuring finely where the grid leaves a verdict in doubt ({len(measurements):,} to do).")
        executor.start(_TASKS_PER_CELL * len(measurements))
        with ProgressMeter(len(measurements), terminal, failing, verb="Measured") as meter:
            executor.run(SearchStage(measurements, store, meter, executor.walltime))
    if searches := pending_searches(store):
        terminal.print(f"Searching between the tests' points for worse cases ({len(searches):,} to do).")
        executor.start(_TASKS_PER_CELL * len(searches))
        with ProgressMeter(len(searches), terminal, failing, verb="Searched") as meter:
            executor.run(SearchStage(searches, store, meter, executor.walltime))


def _compute_share(
    spec: Spec, store: Store, planner: SharePlanner, executor: Executor, terminal: Console, failing: Failing
) -> None:
    """Compute the trial records that the store lacks of one share, which is one of several parts of the grid."""
    lacking = planner.lacking()
    records = sum(lacking.values())
    if not records:
        return
    terminal.print(f"Computing {records:,} trial records of share {store.manifest.share} into {store.root}.")
    executor.start(records)
    per_record = estimates_per_record(spec)
    estimates = sum(count * per_record[path] for path, count in lacking.items())
    with ProgressMeter(estimates, terminal, failing) as meter:
        executor.run(GridStage(planner, Writer(store), meter))


def _estimates_left(spec: Spec, inventory: Inventory) -> dict[Configuration, float]:
    """Count the estimates that are still to be computed for each configuration, over all of its tests."""
    left: dict[Configuration, float] = defaultdict(float)
    for path, per_record in estimates_per_record(spec).items():
        held = inventory.groups[path]
        for cell in held.cells():
            if not held.stopped[cell]:
                missing_records = held.records_per_cell - int(held.done_by_cell[cell])
                left[configuration_at(held.group, *cell)] += per_record * missing_records
    return left


def _executor(spec: Spec, store: Store, where: ClusterOptions, terminal: Console, *, fail_fast: bool) -> Executor:
    """Make the executor that computes units of work: in this process, or on a Dask cluster."""
    versions = WorkerVersions(store)
    if where.is_serial:
        return SerialExecutor(versions, fail_fast=fail_fast)
    return ClusterExecutor(where, spec.estimators_by_key, versions, terminal.print, fail_fast=fail_fast)

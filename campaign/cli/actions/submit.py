"""`campaign submit`, `merge` and `status`. Each function returns the exit status."""

import shutil
from pathlib import Path

from campaign.cli.actions.compare import RefreshWatch
from campaign.cli.actions.report import Required, View, write_report
from campaign.cli.options import quoted
from campaign.cluster.connection import ClusterOptions
from campaign.errors import WorkError
from campaign.pipeline.progress import console, short
from campaign.pipeline.submit import estimates_per_record, run, store_path
from campaign.report.notes import own_code_hints
from campaign.report.status import device_progress, failure_lines, search_failure_lines, status_lines
from campaign.run.screen import work_of
from campaign.run.search.pending import count_unfinished
from campaign.run.share import Share, SharePlanner
from campaign.spec.resolved import Spec
from campaign.store.change.extend import changes, extended
from campaign.store.change.prepare import existing_manifest
from campaign.store.change.refresh import changes_to_results, refresh_required_error
from campaign.store.disk.files import refuse_url
from campaign.store.format.layout import stored_bytes
from campaign.store.inventory import Inventory
from campaign.store.merge.results import merge
from campaign.store.reader import Store


def submit_spec(
    spec: Spec,
    out: Path | None,
    where: ClusterOptions,
    required: Required,
    *,
    refresh: bool,
    fail_fast: bool,
    screen: bool,
) -> int:
    """Run or resume a campaign into the store `out`, print its tables and the next step, and return the exit status.

    `where` says which workers to use, and `required` which verdicts the exit status demands. `refresh` recomputes
    stored results that the spec would alter. `fail_fast` stops at the first error in an estimator. `screen` stops
    testing each configuration once it has failed.
    """
    show = console().print
    root = store_path(spec, out)
    refresh_watch = RefreshWatch(root)
    try:
        store = run(spec, root, where, refresh=refresh, fail_fast=fail_fast, screen=screen)
    except KeyboardInterrupt:
        show(f"What was computed is in {root}. The same command resumes.")
        raise

    view = View(root, latest=True, devices=False)
    write_report(view.report, None, None)
    if hints := list(own_code_hints(view.report.rows)):
        show(f"{' '.join(hints)} To find out more: campaign check {quoted(spec.source)}")
    if view.report.partial:
        inventory = work_of(store)
        for line in (*failure_lines(store, inventory), *search_failure_lines(store)):
            show(line)
        if inventory.lacking:
            show(
                f"\n{inventory.lacking:,} of {inventory.wanted:,} trial records have failed or are missing. "
                "The same command tries them again."
            )
        else:
            show("\nThe search is not finished. The same command tries it again.")
    elif screen:
        show(f"To rank what is compliant: campaign best {quoted(root)} --minimise KEY")
    else:
        for line in refresh_watch.lines(view.report):
            show(line)
        show(f"For envelopes and plots: campaign dashboard {quoted(root)}")
    return view.exit_status(required)


def submit_share(
    spec: Spec, out: Path | None, where: ClusterOptions, share: Share, *, refresh: bool, fail_fast: bool
) -> int:
    """Compute one of several parts of a campaign's grid, as `--share K/N` asks, into a store of its own.

    Returns the exit status, which is 0 if that part is complete.
    """
    show = console().print
    store = run(spec, store_path(spec, out, share), where, refresh=refresh, fail_fast=fail_fast, share=share)
    inventory = Inventory(store)
    lacking = sum(SharePlanner(spec, inventory, share).lacking().values())
    if lacking:
        for line in failure_lines(store, inventory):
            show(line)
        show(f"\n{lacking:,} trial records of share {share} have failed or are missing. The same command tries again.")
        return WorkError.exit_status
    show(f"Share {share} is done, in {store.root}. To join the shares: campaign merge STORE... --out STORE")
    return 0


def merge_stores(paths: list[str], out: Path) -> int:
    """Join the stores at `paths` into the store `out`, print how complete it is, and return the exit status 0."""
    refuse_url(out)
    inventory = Inventory(merge(paths, out, console().print))
    print(f"{out} holds {inventory.done:,} of the {inventory.wanted:,} trial records that its specs ask for.")
    print(f"To fill any gap, and search: campaign submit SPEC --out {quoted(out)}")
    return 0


def show_dry_run(spec: Spec, out: Path | None, where: ClusterOptions, share: Share | None) -> int:
    """Print the size of a campaign's grid and store, what is computed already, and any cluster job's script. Return 0.

    Nothing is run or written. `share` is the part of the grid that --share selects, if any.
    """
    root = store_path(spec, out, share)
    per_record = estimates_per_record(spec)
    for notice in spec.notices:
        console().print(notice)
    width = max(len(test_path) for test_path in per_record)
    estimates = 0.0
    print(f"{'test':{width}}  configurations   points   trial records")
    for group in spec.groups:
        configurations = len(group.estimators) * len(spec.acquisitions)
        records = configurations * len(group.points) * spec.trials
        estimates += records * per_record[group.test.path]
        print(f"{group.test.path:{width}}  {configurations:14,}  {len(group.points):7,}  {records:14,}")
    print(f"\nThe grid: {spec.records:,} trial records (trials = {spec.trials:,}), {short(estimates)} estimates.")
    if share:
        print(f"Share {share}: about {short(estimates / share.total)} of those estimates.")
    size = stored_bytes(extended(None, spec))
    print(f"The store: {root}, about {short(size)}B.")
    existing_parent = next(folder for folder in root.absolute().parents if folder.exists())
    free = shutil.disk_usage(existing_parent).free
    if free < size:
        print(f"Only {short(free)}B of that disk are free.")
    if old_manifest := existing_manifest(root):
        new_manifest = extended(old_manifest, spec)
        if altering_changes := changes_to_results(Store(root, old_manifest), changes(old_manifest, new_manifest)):
            print(f"As it stands, {refresh_required_error(root, altering_changes)}")
        else:
            print(f"It holds {Inventory(Store(root, new_manifest)).done:,} of these records already.")
    if where.cluster:
        from campaign.cluster.batch.jobs import read_cluster_file

        jobs = read_cluster_file(where.cluster)
        print(f"\n{jobs.keys.jobs} jobs would run this script, with the scheduler's address:\n\n{jobs.job_script()}")
    return 0


def show_status(path: str) -> int:
    """Print a store's done, failed and missing work, and return the exit status: 0 only if nothing is left to do."""
    store = Store(path)
    inventory = work_of(store)
    unsearched = 0 if inventory.damage else count_unfinished(store)
    print(*status_lines(store, inventory, unsearched), sep="\n")
    unscored = any(not device.complete for device in device_progress(store))
    is_unfinished = inventory.lacking or inventory.damage or unsearched or unscored or not inventory.groups
    return WorkError.exit_status if is_unfinished else 0

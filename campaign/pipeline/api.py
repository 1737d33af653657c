"""`campaign.submit`, for Python programs. The command calls `run` itself."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import xarray as xr

from campaign.cluster.connection import ClusterOptions
from campaign.errors import InputError
from campaign.judge.open import as_tree
from campaign.pipeline.progress import console
from campaign.pipeline.submit import run, store_path
from campaign.report.status import failure_lines, search_failure_lines
from campaign.run.screen import work_of
from campaign.spec.load import Source, load_spec
from campaign.spec.resolved import Spec
from campaign.tree.datatree import as_results_tree


def submit(
    spec: Spec | Source,
    out: str | PathLike[str] | None = None,
    client: Any = None,
    *,
    estimators: Sequence[Mapping[str, Any]] = (),
    workers: int | None = None,
    wait: float | None = None,
    refresh: bool = False,
    fail_fast: bool = False,
    screen: bool = False,
) -> xr.DataTree:
    """Run, resume or extend a campaign, and return this spec's results as `open_results` gives them.

    `spec` and `estimators` are as for `load_spec`. `out` is the store, by default results/NAME.zarr. Work runs
    on `client`, a `distributed.Client`, or else on a local cluster of `workers` processes. With `workers=0` it
    runs in this process, where a debugger can stop in a Python estimator. `wait` is how long, in seconds, a cluster
    may have no workers. `refresh` recomputes stored numbers that the spec would alter. An estimator
    that fails is reported on standard error and leaves NaN, which summarizes as incomplete; `fail_fast` stops at the
    first. `screen` spends nothing more on a configuration once it has failed a limit.
    """
    if not isinstance(spec, Spec):
        spec = load_spec(spec, estimators=estimators)
    elif estimators:
        raise InputError("this spec is loaded already; give the estimators to load_spec")
    store = run(
        spec,
        store_path(spec, out),
        ClusterOptions(client=client, workers=workers, wait=wait),
        refresh=refresh,
        fail_fast=fail_fast,
        screen=screen,
    )
    if store.failures():
        for line in failure_lines(store, work_of(store)):
            console().print(line)
    for line in search_failure_lines(store):
        console().print(line)
    return as_results_tree(as_tree(store, latest=True, devices=False))

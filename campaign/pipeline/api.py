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
    """Run a campaign, or resume or extend one that is stored, and return its results.

    Only what the store lacks is computed. An estimator that raises an error is reported on standard error, and
    leaves NaN in the trials concerned, which makes its verdict incomplete.

    Parameters
    ----------
    spec : str, os.PathLike, dict or Spec
        A TOML file, a dict with the same keys, or the result of `load_spec`.
    out : str or os.PathLike, optional
        The store. The default is ``results/NAME.zarr``, after the spec's name.
    client : distributed.Client, optional
        The Dask cluster to compute on. Without one, a local cluster is started.
    estimators : list of dict, optional
        More ``[[estimator]]`` tables. Their ``algorithm`` may be a function or a class.
    workers : int, optional
        The number of local processes. The default is one for each core. With 0, all work runs in this process,
        where a debugger can stop in a Python estimator.
    wait : float, optional
        How long (s) a cluster may have no workers before the run gives up. The default is 30.
    refresh : bool, optional
        Compute again the stored numbers that this spec would change, as after an edit of an estimator's code.
    fail_fast : bool, optional
        Stop at an estimator's first error.
    screen : bool, optional
        Stop testing each configuration once it has failed a limit.

    Returns
    -------
    xarray.DataTree
        The results that this spec asks for, as `open_results` gives them.

    Raises
    ------
    CampaignError
        If the spec is wrong, if the store is locked or needs ``refresh=True``, or if the cluster is lost.

    Examples
    --------
    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "trials": 2,
    ...     "estimator": {"algorithm": "tft", "cycles": [2, 4]},
    ...     "test": {"kind": "frequency", "frequency": [48, 52]},
    ... }
    >>> tree = campaign.submit(spec, out="tft.zarr", workers=0)
    >>> tree["P/50fps/frequency"]["fe"].dims
    ('estimator', 'acquisition', 'point', 'trial')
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

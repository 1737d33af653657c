"""`campaign.open_results` and `campaign.envelope`, for Python programs. The commands use plain xarray objects."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import xarray as xr

from campaign.errors import InputError
from campaign.judge.envelopes import envelope_axis, envelope_of
from campaign.judge.group_results import GroupResults
from campaign.judge.open import as_tree
from campaign.store.reader import Store
from campaign.tree.dataset import as_results
from campaign.tree.datatree import as_results_tree
from campaign.tree.facts import tests_in


def open_results(
    path: str | PathLike[str], *, latest: bool = False, storage_options: Mapping[str, Any] | None = None
) -> xr.DataTree:
    """Open a store of results as an xarray tree. Values are read only when they are needed.

    Parameters
    ----------
    path : str or os.PathLike
        The store: a folder, a zip file, or a URL that fsspec can open.
    latest : bool, optional
        Leave out the results that the latest spec no longer asks for. A stored failure of one of the standard's
        tests still counts in `summarize`.
    storage_options : dict, optional
        Passed to fsspec for a URL, as for credentials.

    Returns
    -------
    xarray.DataTree
        A group for each class, reporting rate and test, such as ``tree["M/50fps/ramp"]``. Each metric, such as
        ``tve`` (%), ``fe`` (Hz) or ``rfe`` (Hz/s), has the dimensions (estimator, acquisition, point, trial). Select
        on the first three by any of their coordinates. NaN means not computed, and an estimate that was not finite
        or not provided scores inf. In a test that was searched, ``fe_search`` and the like hold the worst cases found.

    Raises
    ------
    CampaignError
        If the path holds no store, if the store is damaged, or if a later release wrote it.

    See Also
    --------
    summarize : The worst values and the verdicts, as a table.

    Examples
    --------
    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "trials": 2,
    ...     "estimator": {"algorithm": "dft", "cycles": [1, 2]},
    ...     "test": {"kind": "frequency", "frequency": [49, 50, 51]},
    ... }
    >>> _ = campaign.submit(spec, out="dft.zarr", workers=0)
    >>> tve = campaign.open_results("dft.zarr")["P/50fps/frequency"]["tve"]
    >>> tve.shape
    (2, 1, 3, 2)
    >>> float(tve.sel(cycles=2, frequency=50).max()) < 1e-9
    True
    """
    return as_results_tree(as_tree(Store(path, storage_options=storage_options), latest=latest))


def envelope(results: xr.DataTree | xr.Dataset, against: str | None = None) -> xr.Dataset:
    """Compute one test's worst errors against a swept quantity, or against time.

    Parameters
    ----------
    results : xarray.DataTree or xarray.Dataset
        One test from `open_results`, such as ``tree["M/50fps/out_of_band"]``, or a selection of it.
    against : str, optional
        An axis of the test, or ``"time"``. The default is time for ramps, steps and trajectories, and else the
        swept axis.

    Returns
    -------
    xarray.Dataset
        Over (estimator, acquisition, `against`). ``tve`` (%), ``fe`` (Hz) and ``rfe`` (Hz/s) are maxima over the
        trials, and ``tve_median`` and the like are medians over them. Both are then maximised over the test's other
        axes. Each variable's attribute ``limit`` is its limit or, for a step, the threshold of its response time.
        If the test was searched, ``tve_search`` and the like are the worst cases found, which lie at
        ``tve_search_at`` and the like.

    Raises
    ------
    CampaignError
        If `results` is not exactly one test, if it is the latency test, or if the test has no such axis.

    Notes
    -----
    A store keeps the errors against time of only its first 16 trials, and their maxima over all trials. So medians
    against time are of those 16, and a selection with later trials in it gives the maxima over all the store's trials.

    Examples
    --------
    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "trials": 2,
    ...     "estimator": {"algorithm": "dft"},
    ...     "test": {"kind": "frequency", "frequency": [50, 51, 52]},
    ... }
    >>> tree = campaign.submit(spec, out="sweep.zarr", workers=0)
    >>> tve = campaign.envelope(tree["P/50fps/frequency"])["tve"]
    >>> float(tve.idxmax("frequency").item())
    52.0
    """
    tests = tests_in(results)
    if len(tests) != 1 or "tve" not in tests[0]:
        raise InputError('an envelope needs one test other than latency, such as tree["M/50fps/frequency"]')
    group = GroupResults(tests[0])
    return as_results(envelope_of(group, envelope_axis(group, against)))

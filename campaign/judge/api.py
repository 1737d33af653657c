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
    """Open a store, lazily, with a group per class, reporting rate and test: ``tree["M/50fps/ramp"]``.

    Every metric has the dimensions (estimator, acquisition, point, trial). Select on the first three by any
    of their coordinates, as in ``.sel(algorithm="tltft", cycles=[2, 3])``. NaN means not computed; an estimate
    that was not finite, or not provided, scores inf. With `latest`, results that the latest spec no longer
    asks for are left out, but a stored failure of the standard's test still counts in `summarize`. In a group that
    was searched, `fe_search` and the like hold each cell's worst find.

    `path` is a folder, a zip file, or a URL that fsspec can open with `storage_options`.
    """
    return as_results_tree(as_tree(Store(path, storage_options=storage_options), latest=latest))


def envelope(results: xr.DataTree | xr.Dataset, against: str | None = None) -> xr.Dataset:
    """Compute the envelope of one test, such as ``tree["M/50fps/out_of_band"]``.

    `tve`, `fe` and `rfe` are maxima over the trials, and `tve_median` and the like are medians over them.
    Both are then maximised over the test's other axes. The dimensions are (estimator, acquisition, `against`),
    where `against` is an axis of the test or "time". By default it is time for ramps, steps and trajectories,
    and else the swept axis. Medians against time are of the first 16 trials; only those are kept whole, so
    a selection with later trials in it gives maxima against time over all the store's trials. Each variable's `limit`
    attribute is its limit or, for a step, the threshold of its response time.

    If the test was searched, `tve_search` and the like are each cell's worst find, which lies at `tve_search_at`.
    """
    if len(tests := tests_in(results)) != 1 or "tve" not in tests[0]:
        raise InputError('an envelope needs one test other than latency, such as tree["M/50fps/frequency"]')
    group = GroupResults(tests[0])
    return as_results(envelope_of(group, envelope_axis(group, against)))

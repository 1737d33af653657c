"""`campaign.envelope`, for Python programs. Reports and plots use the plain dataset of `envelopes`."""

import xarray as xr

from campaign.judge import envelopes
from campaign.tree.dataset import as_results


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
    return as_results(envelopes.envelope(results, against))

"""Confidence bounds for a maximum over random trials.

A trial here is one pass over a test's whole sweep, and its value is the worst of its points. Such trials are
independent and alike, so the number over the limit is binomial.
"""

import math
from typing import NamedTuple

import numpy as np

from campaign.judge.limits import exceeds
from campaign.quantities import Floats

CONFIDENCE = 0.95


class Confidence(NamedTuple):
    """Statistics of one metric over a test's trials: their number, the 99th percentile, and how many failed."""

    trials: int = 0
    p99: float = math.nan
    over_limit: int | None = None
    """The number of trials over the limit; None if there is no limit."""
    random: bool = False
    """Whether the trials differ by chance, so that they give a confidence bound."""

    @property
    def share_over_limit(self) -> float:
        return math.nan if self.over_limit is None else self.over_limit / self.trials

    @property
    def share_over_limit_bound(self) -> float:
        """The 95 % upper bound on the chance that a trial exceeds the limit. NaN with no limit, or nothing random."""
        if not self.random or self.over_limit is None:
            return math.nan
        return share_bound(self.over_limit, self.trials)

    def columns(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("trials", "p99", "share_over_limit", "share_over_limit_bound")}


def confidence_of(by_trial: Floats, limit: float, *, random: bool) -> Confidence:
    """Compute a metric's statistics from each trial's worst value. Trials that are NaN are left out.

    `limit` is NaN if the metric has no limit. `random` says whether the trials differ by chance. If they do not, they
    give no confidence bound.
    """
    values = np.sort(by_trial[~np.isnan(by_trial)])
    if not values.size:
        return Confidence()
    p99 = float(values[math.ceil(0.99 * values.size) - 1])  # the least value that 99 % of them do not exceed
    if math.isnan(limit):
        return Confidence(trials=values.size, p99=p99)
    over_limit = int(np.count_nonzero(exceeds(values, limit)))
    return Confidence(trials=values.size, p99=p99, over_limit=over_limit, random=random)


def share_bound(over: int, trials: int) -> float:
    """Return a 95 % upper bound on the chance that a trial exceeds the limit, given that `over` of `trials` did.

    The bound is the exact one-sided one of Clopper and Pearson.
    """
    if trials == 0:
        return math.nan
    if over == trials:
        return 1.0
    if over == 0:  # as for every pass, whose tables then need no SciPy
        return -math.expm1(math.log(1 - CONFIDENCE) / trials)

    from scipy.special import betaincinv

    return float(betaincinv(over + 1, trials - over, CONFIDENCE))

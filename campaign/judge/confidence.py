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
    trials: int = 0
    p99: float = math.nan
    over_limit: int | None = None
    """The number of trials over the limit; None if there is no limit."""
    random: bool = False

    @property
    def share_over_limit(self) -> float:
        return math.nan if self.over_limit is None else self.over_limit / self.trials

    @property
    def share_over_limit_bound(self) -> float:
        return share_bound(self.over_limit, self.trials) if self.random and self.over_limit is not None else math.nan

    def columns(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("trials", "p99", "share_over_limit", "share_over_limit_bound")}


def confidence_of(by_trial: Floats, limit: float, *, random: bool) -> Confidence:
    """The statistics of the trials that are not NaN. If nothing is random, all trials are equal and give no bound."""
    whole = np.sort(by_trial[~np.isnan(by_trial)])
    if not whole.size:
        return Confidence()
    p99 = float(whole[math.ceil(0.99 * whole.size) - 1])  # the least value that 99 % of them do not exceed
    if math.isnan(limit):
        return Confidence(whole.size, p99)
    return Confidence(whole.size, p99, int(np.count_nonzero(exceeds(whole, limit))), random)


def share_bound(over: int, trials: int) -> float:
    """The exact (Clopper-Pearson) one-sided upper bound on the chance that a trial exceeds the limit."""
    if trials == 0:
        return math.nan
    if over == trials:
        return 1.0
    if over == 0:  # as for every pass, whose tables then need no SciPy
        return -math.expm1(math.log(1 - CONFIDENCE) / trials)

    from scipy.special import betaincinv

    return float(betaincinv(over + 1, trials - over, CONFIDENCE))

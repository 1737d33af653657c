"""Bounding the chance that noise takes a test over a limit, from far fewer trials than would show it happening.

Each trial's value is independent of the others. The distribution's upper tail is taken to fall exponentially, and is
fitted to the k largest values (Weissman, "Estimation of parameters and large quantiles based on the k largest
observations", 1978). The fit takes the heaviest and the most slowly falling tail that those values allow with 95 %
confidence. A Gaussian tail falls faster than that, and a bounded one ends, so the result errs on the high side. It
cannot account for a rare kind of outlier that no trial showed.
"""

import math

import numpy as np

from campaign.judge.confidence import CONFIDENCE
from campaign.quantities import Floats

COMPLIANT_CHANCE = 0.01
"""Under noise, a run of the whole suite must be less likely than this to fail."""
NEGLIGIBLE_CHANCE = 3e-5
"""A test's chance that is not worth more trials."""
FEWEST_RECORDS = 20
_REACH_OF_NOISE = 1.25
"""A value of up to this many times its limit may be bad luck: another run under the same noise may well pass."""
_FEWEST_IN_TAIL = 10
"""The fewest of the largest values to which the tail is fitted."""
_MOST_IN_TAIL = 40


def may_be_noise(metric: str, ratio: float) -> bool:
    """Tell whether a failure at `ratio` times a metric's limit could be a rare effect of noise.

    It could if the value is only just over the limit. It also could for a response time of any length, since a single
    late spike of noise makes that time long.
    """
    return ratio <= _REACH_OF_NOISE or metric.endswith(("_response_time", "settling_time", "recovery_time"))


def chance_over_limit(ratios: Floats) -> float:
    """Bound the chance that one more trial of each point exceeds the limit, by fitting an exponential tail.

    `ratios` are values divided by their limit, of shape (points, trials), and there must be at least FEWEST_RECORDS of
    them.
    """
    from scipy.special import gammaincinv

    ordered = np.sort(ratios, axis=None)
    _, trials = ratios.shape
    tail_size = min(max(math.isqrt(ordered.size), _FEWEST_IN_TAIL), _MOST_IN_TAIL)
    tail = ordered[-tail_size:]
    threshold = ordered[-tail_size - 1]
    if threshold > 1 or not np.isfinite(tail).all():
        return 1.0
    scale = (tail - threshold).sum() / gammaincinv(tail_size, 1 - CONFIDENCE)
    if scale == 0:
        return 0.0
    in_tail_per_trial = gammaincinv(tail_size + 1, CONFIDENCE) / trials
    expected_over = in_tail_per_trial * math.exp(-(1 - threshold) / scale)
    return -math.expm1(-expected_over)

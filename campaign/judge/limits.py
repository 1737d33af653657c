"""Whether a value fails. Verdicts, baselines, plots and `submit --screen` all decide it here."""

import math
from typing import overload

from campaign.quantities import Floats, Mask
from campaign.standard.kind import Kind
from campaign.standard.rules import Limits


@overload
def exceeds(value: float, limit: float) -> bool: ...
@overload
def exceeds(value: Floats, limit: float | Floats) -> Mask: ...
def exceeds(value: float | Floats, limit: float | Floats) -> bool | Mask:
    """Tell whether a value is over its limit.

    A value exactly at the limit is not over it. Nor is NaN, so the caller must check for missing values separately.
    """
    return value > limit


def is_broken(value: float, kind: type[Kind] | Kind, metric: str, *, judged: bool, provided: bool) -> bool:
    """Tell whether a metric's value comes from an estimate that was not finite, which fails even without a limit.

    `judged` says whether the test bears on a verdict, and `provided` whether the estimator gives the quantity.
    """
    return value == math.inf and judged and provided and kind.must_be_finite(metric)


def fails(value: float, kind: type[Kind] | Kind, metric: str, limits: Limits, *, provided: bool) -> bool:
    """Tell whether a metric's value fails its configuration: it is over its limit, or an estimate was not finite.

    `provided` says whether the estimator gives the quantity that the metric needs, such as ROCOF.
    """
    broken = is_broken(value, kind, metric, judged=kind.is_judged(limits), provided=provided)
    return broken or exceeds(value, limits.get(metric, math.nan))

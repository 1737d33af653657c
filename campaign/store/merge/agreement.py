"""How far two runs' values of one record may differ, and still be merged.

Processors round differently. That shows in single precision, and where it moves a sample across an ADC's step.
"""

import numpy as np

from campaign.quantities import Floats, Mask
from campaign.standard.rules import Limits

SHARE_OF_LIMIT = 0.02
_ALWAYS_ALLOWED = 1e-8
_USUAL_LIMITS = {"tve": 1.0, "fe": 0.005, "rfe": 0.4, "magnitude_error": 0.01, "phase_error": 0.01, "overshoot": 5.0}
"""These stand in where a test sets no limit. They are class P's, and the errors that make 1 % of TVE."""


def disagree(lowest: Floats, highest: Floats, variable: str, limits: Limits) -> Mask:
    """Mark the records whose values differ by more than a small share of the limit, or of the value if that is larger.

    `lowest` and `highest` are each record's extreme values of `variable` over the stores being merged, and NaN where
    no store has the record. A variable such as "tve_mean" uses the limit of "tve".
    """
    metric = variable.removesuffix("_mean")
    limit = limits.get(metric, _USUAL_LIMITS.get(metric, 0.0))
    allowed = SHARE_OF_LIMIT * np.maximum(limit, np.abs(lowest)) + _ALWAYS_ALLOWED
    return np.asarray(highest > lowest + allowed)

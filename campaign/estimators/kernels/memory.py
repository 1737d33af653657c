"""How long a recursive method must run before a report, so that the way it started does not show."""

import math

LONGEST_MEMORY = 30.0
"""In seconds. A method that needs more is refused, since every trial would begin with that much signal."""
_FORGOTTEN = 1e-12
"""The share of the start-up transient that may be left."""


def time_to_forget(decay_rate: float) -> float:
    """Return the seconds until a transient exp(-decay_rate t) is negligible, or infinity if it does not decay."""
    return -math.log(_FORGOTTEN) / decay_rate if decay_rate > 0 else math.inf

"""The fixed delays with which one converter scans the phases."""

from typing import Annotated

from pydantic import AfterValidator

from campaign.keys import Keys, NumberOrInfinity

_LONGEST = 0.01


def _check_delay(delay: float) -> float:
    """Return a channel's delay (s). Raise ValueError if it is negative, or so long that its unit must be wrong."""
    if delay < 0:
        raise ValueError(f"it must be 0 or more, got {delay:g}; count from the instant at which the scan begins")
    if delay > _LONGEST:
        raise ValueError(f"it is in s, and at most {_LONGEST:g}; for 52 microseconds, write 52e-6")
    return delay


_Delay = Annotated[NumberOrInfinity, AfterValidator(_check_delay)]


class ChannelDelay(Keys):
    a: _Delay = 0.0
    """Seconds by which phase a is sampled late. With one phase, this is the only key."""
    b: _Delay = 0.0
    """The same for phase b."""
    c: _Delay = 0.0
    """The same for phase c."""

"""What an executor needs of the work that it runs."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from campaign.cluster.worker import Work

_SHORTEST_UNIT = 0.1
"""The time (s) that a stage's first units should take."""
_LONGEST_UNIT = 2.0

U = TypeVar("U", bound=Work)
R = TypeVar("R")


class Stage(Protocol[U, R]):
    """One stage of a campaign, such as the grid or the search, as an executor sees it.

    It gives out units of type U, and takes back and stores their results of type R.
    """

    @property
    def has_failures(self) -> bool: ...

    def units(self) -> Iterator[U | None]:
        """Yield the units to compute. Yield None whenever the next unit must wait for a result."""

    def set_pace(self, seconds: float, threads: int) -> None:
        """Set how long (s) the next unit should take, and how many units can run at once."""

    def split(self, unit: U) -> Sequence[U]:
        """Split a unit into units of one estimator each."""

    def gave_up(self, unit: U) -> bool:
        """Tell whether a unit is no longer worth retrying."""

    def failed(self, unit: U, reason: str) -> R:
        """Return the result to store for a unit that no worker could finish."""

    def collect(self, unit: U, result: R) -> None:
        """Take in a unit's result, to be written to the store."""

    def flush_if_due(self) -> None:
        """Write the collected results to the store, if it is time to."""

    def flush(self) -> None:
        """Write all the collected results to the store now."""


def unit_seconds(elapsed: float) -> float:
    """Return how long a unit should take, `elapsed` seconds into a stage.

    The first units are short, so that a short campaign ends evenly on all workers. Later ones take a twentieth of the
    time so far, up to `_LONGEST_UNIT`.
    """
    return min(max(elapsed / 20, _SHORTEST_UNIT), _LONGEST_UNIT)

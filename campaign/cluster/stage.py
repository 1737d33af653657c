"""What an executor needs of the work that it runs."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from campaign.cluster.worker import Work

_SHORTEST_UNIT, _LONGEST_UNIT = 0.1, 2.0

U = TypeVar("U", bound=Work)
R = TypeVar("R")


class Stage(Protocol[U, R]):
    """Work that comes in units of type U, each with a result of type R."""

    @property
    def has_failures(self) -> bool: ...

    def units(self) -> Iterator[U | None]:
        """Yield the units, and None whenever there is no other until a result comes."""

    def set_pace(self, seconds: float, threads: int) -> None:
        """Set how long the next unit should take, and how many can run at once."""

    def split(self, unit: U) -> Sequence[U]:
        """Split a unit into units of one estimator each."""

    def gave_up(self, unit: U) -> bool: ...

    def failed(self, unit: U, reason: str) -> R:
        """Return the result to store for a unit that no worker could finish."""

    def collect(self, unit: U, result: R) -> None: ...

    def flush_if_due(self) -> None: ...

    def flush(self) -> None: ...


def unit_seconds(elapsed: float) -> float:
    """Return how long a unit should take, `elapsed` seconds into a stage.

    The first units are short, so that a short campaign ends evenly on all workers.
    """
    return min(max(elapsed / 20, _SHORTEST_UNIT), _LONGEST_UNIT)

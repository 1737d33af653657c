"""Results that count towards a test's verdict although the spec does not list their points or trials.

This is how a tree holds them. `judge/gaps.py` and `judge/earlier_specs.py` decide which they are.
"""

from campaign.signals.acquisition import Acquisition
from campaign.standard.band import Band
from campaign.standard.kind import Point
from campaign.store.format.findings import Case
from campaign.store.format.manifest import Stored


class StoredFailure(Stored):
    """A metric's worst failure for one configuration and test, among results that the spec no longer asks for."""

    label: str
    acquisition: Acquisition
    metric: str
    case: Case
    by_search: bool
    in_doubt: bool = False
    """Whether a finer measurement, which has not been made, could still take it back."""


class Unlisted(Stored):
    """What counts towards a test's verdict besides its dataset's points.

    `gaps` are ranges of the test's axes that the spec leaves out and that are searched too. `failures` were stored
    under earlier specs, and still count.
    """

    points: int
    trials: int
    """How many of each the dataset had before any selection."""
    gaps: list[Band]
    failures: list[StoredFailure]
    retired: bool
    """Whether the spec no longer has this test, so that it is there for its failures alone."""

    def in_a_gap(self, point: Point) -> bool:
        """Tell whether a test point lies in any of the ranges in `gaps`, including their ends."""
        return any({axis: point[axis] for axis in gap.low} in gap.closed() for gap in self.gaps)

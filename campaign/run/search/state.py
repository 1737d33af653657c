"""What the first stages of a worst-case search share, until their worst candidates are run as whole trials."""

from dataclasses import dataclass, field

import numpy as np

from campaign.run.search.candidates import Candidates
from campaign.run.search.effort import Effort
from campaign.run.search.space import Space


@dataclass
class SearchState:
    """The candidates that one search has tried on short signals, and what the search is looking for."""

    space: Space
    effort: Effort
    candidates: Candidates
    thorough: bool
    """Whether to maximise every limited or headline metric, and not only those near their limits."""
    may_be_rough: bool
    """Whether rounding, in a converter or in the user's code, may make the error jump between neighbours."""
    drawn: int = 0
    """The number of candidates that random sampling has drawn."""
    shortlist: list[int] = field(default_factory=list)
    """The candidates that are to be confirmed even if higher ones are found."""

    def limited(self) -> list[str]:
        """Name the values to maximise that fail when they are over 1.

        They are the metrics with limits, and the ripples: a step's errors at times when they should have settled.
        """
        cell = self.space.cell
        return [name for name in self.candidates.values if name in cell.limits or name not in cell.test.kind.metrics]

    def wanted(self) -> list[str]:
        """Name the values to maximise: those with limits, and in a thorough search the test's main metrics too."""
        if not self.thorough:
            return self.limited()
        return list(dict.fromkeys([*self.limited(), *self.space.cell.test.kind.headline]))

    def finite(self) -> list[str]:
        """Name the objectives to maximise whose highest value is still finite, so that they can rise further."""
        return [name for name in self.wanted() if np.isfinite(self.candidates.highest(name))]

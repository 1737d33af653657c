"""One whole trial, from samples to scores: what a replay makes, draws and exports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from campaign.quantities import Floats, Integers
from campaign.standard.kind import Point, Run, Scores
from campaign.standard.registry import Test


@dataclass(frozen=True)
class TrialVector:
    """One trial in full: its samples, the estimates and the truth at each report, its scores and their limits."""

    test: Test
    point: Point
    sampling_rate: float
    samples: range
    x: Floats
    """The samples, of shape (runs, phases, samples)."""
    centres: Integers
    """Each report's sample number."""
    runs: Sequence[Run]
    scores: Scores
    limits: Mapping[str, float]

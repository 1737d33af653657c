"""What a plot is asked for, and what it then shows. Numbers are in the summary's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from campaign.report.styles import Style

DEFAULT_RMS_TRIALS = 20
SPREAD = {"p05": 0.05, "median": 0.5, "p95": 0.95}
"""Quantiles over the trials, by column."""


@dataclass(frozen=True)
class Question:
    x: str
    metric: str
    by: Sequence[str] = ()
    relative: bool = False
    spread: bool = False
    rms: bool = False
    trials: int = DEFAULT_RMS_TRIALS
    """The most that are recomputed for an RMS error."""


class Axis(NamedTuple):
    name: str
    title: str
    unit: str


@dataclass(frozen=True)
class Line:
    name: str
    axes: Mapping[str, Any]
    """The values that tell it from the other lines."""
    style: Style
    points: pd.DataFrame
    """A row for each `x`, with `value`, `fails` and `incomplete`. Worst values also have `limit`, `grid_value`,
    `found_by` and `on_grid`, and may have the SPREAD. RMS errors have `bound`, and estimates `truth`."""


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    lines: Sequence[Line]
    notes: Sequence[str] = ()
    """What a caption should say."""
    logarithmic: bool = True
    limit: float = math.nan
    """If all points have the same."""
    limit_title: str = "limit"
    zoom: tuple[float, float] | None = None
    gap: float | None = None
    """An x across which no line is drawn, as between the two out-of-band ranges."""

    def table(self) -> pd.DataFrame:
        parts = []
        for line in self.lines:
            points = line.points.drop(columns="on_grid", errors="ignore").rename(columns={"x": self.x.name})
            axes = {name: value for name, value in line.axes.items() if name != self.x.name}
            # A user's own key may have the name of one of these columns.
            axes = {f"estimator_{name}" if name in points else name: value for name, value in axes.items()}
            parts.append(pd.concat([pd.DataFrame(axes, index=points.index), points], axis=1))
        return pd.concat(parts, ignore_index=True).assign(metric=self.y.name, unit=self.y.unit)

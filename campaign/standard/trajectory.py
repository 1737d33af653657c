"""The trajectory test: a course of frequency and magnitude from the user's file."""

import hashlib
from typing import Any, Self

import numpy as np
from pydantic import Field

from campaign.quantities import Floats
from campaign.signals.waveforms import Recorded, Signal
from campaign.standard.kind import Kind, Point, Scenario, reports_before
from campaign.standard.rules import Limits, Rules


class Trajectory(Kind):
    """Frequency and magnitude follow a table, such as a recorded grid event. No limits unless you give some."""

    name = "trajectory"
    traced = True

    file: str
    """CSV with the columns time (s), frequency (Hz) and, if wanted, magnitude (p.u.)."""
    table: bytes = Field(b"", exclude=True, repr=False)
    """The file's three columns as doubles, with time from 0. The spec reader fills it in."""

    def with_table(self, table: bytes) -> Self:
        return self.model_copy(update={"table": table})

    @property
    def _columns(self) -> Floats:
        return np.frombuffer(self.table, "<f8").reshape(3, -1)

    def settings(self) -> dict[str, Any]:
        """The file counts by its numbers, not by its name or the way it was saved."""
        return super().settings() | {"file": hashlib.sha256(self.table).hexdigest()}

    def limits(self, rules: Rules) -> Limits:
        return {}

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        time, frequency, magnitude = self._columns
        course = Recorded(time, frequency - rules.nominal_frequency, magnitude)
        reports = reports_before(min(time[-1], self.duration or np.inf), rules)
        return Scenario([Signal(rules.nominal_frequency, course)], reports)

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        return float(self._columns[1].max())

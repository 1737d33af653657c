"""What a candidate's coordinates mean in one cell: a point of the test, initial phases, and hardware.

The settings are a share from -1 to 1 of each tolerance, with one for each phase of a channel's. The last setting is
the number of whole reporting intervals by which a ramp or a step comes later in a drifting clock's second.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats, Integers
from campaign.run.search.candidates import Candidates, Dimensions, Values
from campaign.run.search.cell import Cell
from campaign.signals.fundamentals import Piecewise
from campaign.signals.hardware import Hardware, free_errors
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band
from campaign.standard.kind import Point, delayed


class Candidate(NamedTuple):
    """One candidate for the worst case, in the terms that a whole trial needs."""

    point: Point
    phases: tuple[float, ...]
    ratio: float
    """The largest ratio of a value to its limit, in a short record."""
    hardware: Hardware | None = None
    delay: float = 0.0
    """The part of the point's instant that only moves it within the clock's second (s)."""


class Space:
    """All that the search may vary in one cell."""

    def __init__(self, cell: Cell, bands: Sequence[Band]) -> None:
        self.cell, self.bands = cell, bands
        first = bands[0].low
        self._axes = [axis for axis in first if any(axis in band.varying for band in bands)]
        self._is_free = _free_phases(cell, first)
        self.errors = free_errors(cell.acquisition.tolerances, cell.conditions.phases)
        """The name of the tolerance that each setting but the last is a share of."""
        self.dimensions = Dimensions(len(self._axes), sum(self._is_free), settings=len(self.errors) + 1)
        self.has_many_phases = any(self._is_free) and len(cell.test.scenario(first).runs[0].tones) > 1
        """Whether the signal has several tones, whose initial phases must be aligned to give the worst case."""

    def evaluate(self, bands: Integers, positions: Floats, settings: Floats) -> Values:
        """Try a short record of each candidate."""
        points = self._points(bands, positions, settings)
        phases = Phases.of(self._phases(points, positions, settings))
        return self.cell.try_short_records(points, phases, self._builds(settings), one_report=self.has_many_phases)

    def samples_per_candidate(self) -> int:
        return self.cell.samples_per_short_record(self.bands[0].low, one_report=self.has_many_phases)

    def describe(self, candidates: Candidates, numbers: Integers, limited: Sequence[str]) -> list[Candidate]:
        """Write out some of the candidates. `limited` names the objectives that are ratios to a limit."""
        positions, settings = candidates.positions[numbers], candidates.settings[numbers]
        points = self._points(candidates.bands[numbers], positions, settings)
        phases = self._phases(points, positions, settings).tolist()
        builds, delays = self._builds(settings), self._delays(settings)
        described = []
        for k, number in enumerate(numbers):
            ratio = max((candidates.values[name][number] for name in limited), default=0.0)
            hardware = builds[k] if builds else None
            described.append(Candidate(points[k], tuple(phases[k]), ratio, hardware, delays[k]))
        return described

    def _points(self, bands: Integers, positions: Floats, settings: Floats) -> Sequence[Point]:
        shares = [dict(zip(self._axes, row, strict=True)) for row in positions[:, : len(self._axes)].tolist()]
        points = [self.bands[band].at(own) for band, own in zip(bands, shares, strict=True)]
        return list(map(delayed, points, self._delays(settings))) if settings[:, -1].any() else points

    def _delays(self, settings: Floats) -> list[float]:
        return [reports / self.cell.setup.reporting_rate for reports in settings[:, -1].tolist()]

    def _phases(self, points: Sequence[Point], positions: Floats, settings: Floats) -> Floats:
        """Each candidate's initial phases, in a row. A delayed ramp or step begins at the angle of an undelayed one."""
        phases = np.zeros((len(self._is_free), len(positions)))
        phases[self._is_free] = 2 * np.pi * positions[:, len(self._axes) :].T
        if self._is_free[0] and settings[:, -1].any():
            phases[0] -= 2 * np.pi * np.multiply(list(map(self._first_frequency, points)), self._delays(settings))
        return phases.T

    def _first_frequency(self, point: Point) -> float:
        signal = self.cell.test.scenario(point).runs[0]
        assert isinstance(signal.fundamental, Piecewise)
        return signal.nominal_frequency + signal.fundamental.stretches[0].deviation

    def _builds(self, settings: Floats) -> list[Hardware]:
        tolerances, phases = self.cell.acquisition.tolerances, self.cell.conditions.phases
        return [Hardware.at(tolerances, phases, shares) for shares in settings[:, :-1].tolist()] if tolerances else []


def _free_phases(cell: Cell, point: Point) -> list[bool]:
    """For each column of `Phases`: whether the test's signal depends on it, and the campaign leaves it open."""
    signal = cell.test.scenario(point).runs[0]
    tones = [True] * len(signal.tones) or [False]
    used = [signal.angle is None, signal.fundamental.uses_phase, *tones]
    return [is_used and cell.conditions.initial_phase != "zero" for is_used in used]

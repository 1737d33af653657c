"""What the coordinates of a worst-case search mean: a test point, initial phases, and hardware errors.

The hardware's errors are a row of settings. Each is a share, from -1 to 1, of one tolerance; a tolerance of the
channels has a setting for each phase. One more setting comes last: the number of whole reporting intervals by which a
ramp or a step is delayed. That matters if the clock drifts between its corrections at each second.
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

_DELAY = -1
"""The column of the settings that holds the delay."""


class Candidate(NamedTuple):
    """One candidate for the worst case, with all that a trial needs: a point, initial phases and hardware."""

    point: Point
    phases: tuple[float, ...]
    ratio: float
    """The largest ratio of a value to its limit, when the candidate was tried on a short signal without noise."""
    hardware: Hardware | None = None
    delay: float = 0.0
    """The time (s) by which the point's ramp or step was delayed, to meet another error of a drifting clock."""


class Space:
    """Turns a search's coordinates into test points, initial phases and hardware, and evaluates them."""

    def __init__(self, cell: Cell, bands: Sequence[Band]) -> None:
        """Choose the coordinates for searching `cell` over `bands`, the continuous ranges of its test's points."""
        self.cell = cell
        self.bands = bands
        first = bands[0].low
        self._axes = [axis for axis in first if any(axis in band.varying for band in bands)]
        """The test's axes that vary within some band."""
        self._is_free = _free_phases(cell, first)
        """For each initial phase, whether the search may vary it."""
        self.errors = free_errors(cell.acquisition.tolerances, cell.conditions.phases)
        """The name of the tolerance that each setting but the last is a share of."""
        self.dimensions = Dimensions(len(self._axes), sum(self._is_free), settings=len(self.errors) + 1)
        self.has_many_phases = any(self._is_free) and len(cell.test.scenario(first).runs[0].tones) > 1
        """Whether the signal has several tones, whose initial phases must be aligned to give the worst case."""

    def evaluate(self, bands: Integers, positions: Floats, settings: Floats) -> Values:
        """Run a short signal without noise for each candidate, and return each objective's values.

        The arguments have a row for each candidate. `bands` says in which range of the test's points it lies.
        `positions` has its place in that range and its initial phases, all from 0 to 1. `settings` has its hardware
        errors.
        """
        points = self._points(bands, positions, settings)
        phases = Phases.of(self._phases(points, positions, settings))
        return self.cell.try_short_records(points, phases, self._builds(settings), one_report=self.has_many_phases)

    def samples_per_candidate(self) -> int:
        return self.cell.samples_per_short_record(self.bands[0].low, one_report=self.has_many_phases)

    def describe(self, candidates: Candidates, numbers: Integers, limited: Sequence[str]) -> list[Candidate]:
        """Convert the candidates with the given numbers into points, initial phases and hardware.

        `limited` names the objectives that are ratios to a limit.
        """
        positions = candidates.positions[numbers]
        settings = candidates.settings[numbers]
        points = self._points(candidates.bands[numbers], positions, settings)
        phases = self._phases(points, positions, settings).tolist()
        builds = self._builds(settings)
        delays = self._delays(settings)
        described = []
        for row, number in enumerate(numbers):
            ratio = max((candidates.values[name][number] for name in limited), default=0.0)
            hardware = builds[row] if builds else None
            described.append(Candidate(points[row], tuple(phases[row]), ratio, hardware, delays[row]))
        return described

    def _points(self, bands: Integers, positions: Floats, settings: Floats) -> Sequence[Point]:
        """Return each candidate's test point.

        `bands` has the number of its range of points, and `positions` its place in that range, from 0 to 1 on each
        axis. The last column of `settings` delays a ramp or a step by whole reporting intervals.
        """
        points = []
        for band, shares in zip(bands, positions[:, : len(self._axes)].tolist(), strict=True):
            points.append(self.bands[band].at(dict(zip(self._axes, shares, strict=True))))
        if settings[:, _DELAY].any():
            return list(map(delayed, points, self._delays(settings)))
        return points

    def _delays(self, settings: Floats) -> list[float]:
        """Return the time (s) by which each candidate's ramp or step is delayed."""
        return [intervals / self.cell.setup.reporting_rate for intervals in settings[:, _DELAY].tolist()]

    def _phases(self, points: Sequence[Point], positions: Floats, settings: Floats) -> Floats:
        """Return the initial phases (rad), with a row for each candidate.

        If a ramp or a step is delayed, the initial phase is turned back, so that the event still begins at the same
        angle.
        """
        phases = np.zeros((len(self._is_free), len(positions)))
        phases[self._is_free] = 2 * np.pi * positions[:, len(self._axes) :].T
        fundamental_is_free = self._is_free[0]
        if fundamental_is_free and settings[:, _DELAY].any():
            frequencies = [self._first_frequency(point) for point in points]
            phases[0] -= 2 * np.pi * np.multiply(frequencies, self._delays(settings))
        return phases.T

    def _first_frequency(self, point: Point) -> float:
        """Return the frequency (Hz) of a point's signal before its ramp or step begins."""
        signal = self.cell.test.scenario(point).runs[0]
        assert isinstance(signal.fundamental, Piecewise)
        return signal.nominal_frequency + signal.fundamental.stretches[0].deviation

    def _builds(self, settings: Floats) -> list[Hardware]:
        """Return each candidate's errors of the clock and the channels, or an empty list if there are no tolerances."""
        tolerances = self.cell.acquisition.tolerances
        if not tolerances:
            return []
        phases = self.cell.conditions.phases
        return [Hardware.at(tolerances, phases, shares) for shares in settings[:, :_DELAY].tolist()]


def _free_phases(cell: Cell, point: Point) -> list[bool]:
    """Tell which initial phases a search may vary: the fundamental's, the modulation's, and each added tone's.

    A phase is free if the test's signal depends on it, and the spec does not fix it at zero.
    """
    signal = cell.test.scenario(point).runs[0]
    tones = [True] * len(signal.tones) or [False]
    used = [signal.angle is None, signal.fundamental.uses_phase, *tones]
    return [is_used and cell.conditions.initial_phase != "zero" for is_used in used]

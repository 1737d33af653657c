"""Stage 6 of the worst-case search: a user's code runs on minutes of signal, so that errors can build up.

At the highest frequency, a clock or an angle that is never wrapped grows fastest. At the lowest, the angle runs
backwards. Any code of the user's gets these two, since state can hide in a global or a static variable.

Just beside the nominal frequency, a recursion whose poles are rounded resonates. Code that may keep state runs there
too, and once more on the resonance if that run shows one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.run.search.batches import LongTrial, WholeTrials
from campaign.run.search.build_up import resonance, trend_at_the_end
from campaign.run.search.cell import Cell
from campaign.run.search.linear_noise import criteria, signed_errors
from campaign.run.search.unit import SearchUnit, cell_of
from campaign.run.search.worst_cases import WorstCases
from campaign.signals.hardware import Hardware, most_unbalanced
from campaign.signals.waveforms import Phases
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.band import Band
from campaign.standard.kind import Point, Run
from campaign.store.format.findings import Growth

LONG_RUN = 600.0
"""The length of the long runs (s)."""
_SHARE_AT_THE_BOTTOM = 0.5
"""The length of the long run at the lowest frequency, as a share of the others'."""
_INSIDE_THE_END = math.sqrt(2) / 1000
"""The long runs' distance from the ends of the range, as a share of it."""
_BESIDE_NOMINAL = 1e-3
"""In Hz. At the nominal frequency itself the samples repeat each cycle, and a comb filter hides the resonance."""
_MOST_SAMPLES = 32_000_000
"""This bounds a long run's memory, and shortens it above 53 kHz."""
_SLOWEST_GROWTH = 365 * 86_400.0
"""Growth that takes longer than this (s) to reach the limit is only the rounding of double precision."""
_SLOW_TURN = 0.1
"""Nearer than this to nominal (Hz), the angle turns so slowly that an error which follows it looks like a trend."""
_ANGLES_FOR_CORNERS = 4
"""The number of initial angles at which each corner of the tolerances is tried, to choose the worst corners."""
_ANGLES_FOR_SPREAD = 64
"""The number of initial angles that show how much an error varies when nothing builds up."""
_DIRECTIONS = np.exp(2j * np.pi * np.arange(32) / 32)


def start_early(unit: SearchUnit, cell: Cell) -> None:
    """Let other workers begin the trials that last minutes, while the search goes through its earlier stages."""
    if _has_long_runs(unit) and cell.checkpoints:
        cell.checkpoints.start_early(_LongRuns(unit, cell).first_batches())


def run(unit: SearchUnit, cell: Cell, worst: WorstCases) -> dict[str, Any]:
    """Run a user's code on minutes of signal, if the test calls for that, and add the worst cases to `worst`.

    Return the fields of the `Finding` that record the runs.
    """
    if not _has_long_runs(unit):
        return {}
    return _LongRuns(unit, cell).run(worst)


def _has_long_runs(unit: SearchUnit) -> bool:
    return unit.is_own_code and unit.test.kind.gets_long_runs


class _LongRuns:
    """Runs a user's code on steady tones that last minutes, to find errors that build up.

    Each tone is run with ideal hardware, and then with the worst hardware errors that the tolerances allow.
    """

    def __init__(self, unit: SearchUnit, cell: Cell) -> None:
        """Plan a trial that lasts minutes at each end of the frequency range that `unit` asks to search.

        Code that may keep state gets a third, just beside the nominal frequency.
        """
        estimator_spec = unit.estimator_spec
        bands = unit.blank.request.bands
        self._unit = unit
        self._cell = cell
        self._bands = bands
        self._is_stateless = _is_stateless_window(estimator_spec, cell)
        self._growth: dict[str, Growth] = {}
        """For each metric, the growing error that would reach its limit soonest."""
        self._corners_run: list[int] = []
        """For each tone so far, the number of sets of hardware errors with which it was repeated."""

        longest = min(LONG_RUN, math.floor(_MOST_SAMPLES / estimator_spec.sampling_rate))
        low = _just_inside(bands[0], end=0)
        high = _just_inside(bands[-1], end=1)
        self._planned = {"long_run": (high, longest)}
        """Each run's point and length, by the field of `Finding` that records it."""
        if low["frequency"] != high["frequency"]:
            self._planned["long_run_low"] = low, _SHARE_AT_THE_BOTTOM * longest
            nominal = self._point_at(cell.setup.nominal_frequency + _BESIDE_NOMINAL)
            nominal = nominal or self._point_at(cell.setup.nominal_frequency - _BESIDE_NOMINAL)
            if nominal and not self._is_stateless:
                self._planned["long_run_nominal"] = nominal, longest

    def first_batches(self) -> list[WholeTrials]:
        """Return the long runs that can start before any result is known: the planned ones, with ideal hardware."""
        return [self._batch(point, seconds, self._cell.hardware) for point, seconds in self._planned.values()]

    def run(self, worst: WorstCases) -> dict[str, Any]:
        """Make the planned long runs, and return the fields of the `Finding` that record them.

        The first is always made. The others are left out once the cell has failed.
        """
        lengths: dict[str, float] = {}
        for field, (point, seconds) in self._planned.items():
            if lengths and worst.over(self._cell):
                break
            ideal = self._run_at(point, seconds, worst)
            lengths[field] = seconds
            if field == "long_run_nominal" and not worst.over(self._cell):
                self._run_on_the_resonance(point, seconds, ideal, worst)
        return lengths | {"long_run_corners": min(self._corners_run), "growth": list(self._growth.values())}

    def _point_at(self, frequency: float) -> Point | None:
        """Return the point at a frequency (Hz) and the highest magnitude, or None if the test's range has none."""
        for band in self._bands:
            if band.low["frequency"] <= frequency <= band.high["frequency"]:
                return band.high | {"frequency": frequency}
        return None

    def _run_on_the_resonance(self, point: Point, seconds: float, beside: Run, worst: WorstCases) -> None:
        """Look for a resonance in the errors of the run `beside`, and make a long run at its frequency if found.

        `beside` is the long run that was made at `point`. The new run lasts `seconds`, and its errors go to `worst`.
        """
        phasor_errors = self._errors(beside).get("tve")
        detuning = None if phasor_errors is None else resonance(beside.times, phasor_errors[0])
        if detuning and (on_the_pole := self._point_at(point["frequency"] + detuning)):
            self._run_at(on_the_pole, seconds, worst)

    def _run_at(self, point: Point, seconds: float, worst: WorstCases) -> Run:
        """Run one point for `seconds` with ideal hardware, and then with the worst errors within the tolerances.

        The worst cases are added to `worst`. Return the run with ideal hardware.
        """
        ideal = self._run(self._batch(point, seconds, self._cell.hardware), worst)
        at_corners = [self._batch(point, seconds, corner) for corner in self._worst_corners(point, ideal)]
        self._cell.expect(at_corners)
        for batch in at_corners:
            self._run(batch, worst)
        self._corners_run.append(len(at_corners))
        return ideal

    def _batch(self, point: Point, seconds: float, hardware: Hardware | None) -> WholeTrials:
        """Describe one long trial. For code without state, its reports may be shared among workers."""
        cell = replace(self._cell, test=self._cell.test.lasting(seconds), hardware=hardware)
        batch = cell.search_trials(point, range(1))
        return LongTrial(**vars(batch)) if self._is_stateless else batch

    def _run(self, batch: WholeTrials, worst: WorstCases) -> Run:
        """Run and score one long trial, and add it to `worst`. If the cell still passes, note any growing error."""
        long_cell = replace(cell_of(self._unit, batch.test), checkpoints=self._cell.checkpoints)
        (point,) = batch.points
        (run,) = long_cell.runs(batch)
        scores = long_cell.test.kind.score(long_cell.test.rules, point, [run])
        worst.keep(long_cell, batch, scores, duration=batch.test.kind.duration)
        if not worst.over(self._cell):
            self._note_growth(batch, run)
        return run

    def _errors(self, run: Run) -> dict[str, Complexes]:
        """Return each limited error of a run, divided by its limit, of shape (trials, reports).

        FE and RFE keep their signs. TVE is complex, and so keeps its direction.
        """
        errors = {}
        for name, criterion in criteria(self._cell).items():
            parts = signed_errors([run], criterion)[:, :, 0]
            with np.errstate(invalid="ignore"):
                errors[name] = parts @ np.array([1, 1j])[: parts.shape[-1]]
        return errors

    def _short_record_errors(self, point: Point, builds: Sequence[Hardware], angles: int) -> dict[str, Complexes]:
        """Measure a point's errors on short signals, in which nothing has had time to build up.

        Each set of hardware errors in `builds` is run at `angles` evenly spaced initial angles. Return each error that
        has a limit, divided by that limit, in the shape (builds, angles, reports).
        """
        cell = self._cell
        build_count = max(1, len(builds))
        angle_by_row = np.tile(2 * np.pi * np.arange(angles) / angles, build_count)
        phases = Phases.of(np.outer(angle_by_row, [1.0, 0.0, 0.0]))
        build_by_row = [build for build in builds for _ in range(angles)]
        batches = list(cell.short_records([point] * build_count * angles, phases, build_by_row))
        cell.expect(batches)
        parts = [self._errors(cell.runs(batch)[0]) for batch in batches]
        shape = build_count, angles, -1
        return {name: np.concatenate([part[name] for part in parts]).reshape(shape) for name in parts[0]}

    def _worst_corners(self, point: Point, ideal: Run) -> list[Hardware]:
        """Choose the hardware errors with which to repeat `ideal`, a long run of `point` with ideal hardware.

        The choice is among the corners, which have every hardware error at one end of its tolerance. For each of TVE,
        FE and RFE, the corner is taken that adds most to the error which has built up. The opposite of the worst corner
        is taken too, for faults such as a sum that overflows at only one end of a tolerance. So is an unbalanced
        corner, for errors that build up only when the phases differ.
        """
        tolerances = self._cell.acquisition.tolerances
        if not tolerances:
            return []
        phases = self._cell.conditions.phases
        corners = Hardware.corners(tolerances, phases)
        fresh = self._short_record_errors(point, [Hardware.ideal(phases), *corners], _ANGLES_FOR_CORNERS)
        expected = []  # for each error, its likely size at each corner
        for name, built_up in self._errors(ideal).items():
            with np.errstate(invalid="ignore"):
                when_ideal, at_corners = fresh[name][0], fresh[name][1:]
                added = (at_corners - when_ideal).reshape(len(corners), -1)
                expected.append(np.nan_to_num((_extents(built_up) + _extents(added)).max(axis=1)))
        expected.sort(key=lambda sizes: -sizes.max())
        chosen = [int(sizes.argmax()) for sizes in expected] or [0]
        opposite_of_worst = len(corners) - 1 - chosen[0]
        chosen.append(opposite_of_worst)
        unbalances = np.array([corner.unbalances for corner in corners])
        if (unbalances[chosen].max(axis=0) < unbalances.max(axis=0) / 2).any():
            chosen.append(corners.index(most_unbalanced(corners)))
        return [corners[number] for number in dict.fromkeys(chosen)]

    def _note_growth(self, batch: WholeTrials, run: Run) -> None:
        """Record each error that is still growing at the end of a long run.

        For each metric, only the growth that would reach the limit soonest is kept.
        """
        (point,) = batch.points
        seconds = batch.test.kind.duration
        assert seconds
        spreads: dict[str, float] = {}
        if abs(point["frequency"] - self._cell.setup.nominal_frequency) < _SLOW_TURN:
            for name, fresh in self._short_record_errors(point, batch.builds, _ANGLES_FOR_SPREAD).items():
                spreads[name] = float(np.ptp(abs(fresh).max(axis=-1)))
        for name, errors in self._errors(run).items():
            if trend := trend_at_the_end(run.times, abs(errors[0]), spread=spreads.get(name, 0.0)):
                limit = self._cell.limits[name]
                growth = Growth(
                    metric=name,
                    frequency=point["frequency"],
                    duration=seconds,
                    value=trend.value * limit,
                    per_second=trend.per_second * limit,
                )
                soonest = self._growth[name].reaches(limit) if name in self._growth else _SLOWEST_GROWTH
                if growth.reaches(limit) < soonest:
                    self._growth[name] = growth


def _is_stateless_window(estimator_spec: EstimatorSpec, cell: Cell) -> bool:
    """Tell whether an estimator is a user's window function in which no report depends on the reports before it."""
    code = estimator_spec.code
    if not code or estimator_spec.parameters.get("form", "window") != "window":
        return False
    return code.hidden_state == "none" and not code.keeps_state and not cell.estimator.warm_up


def _extents(errors: Complexes) -> Floats:
    """Return how far each row of complex errors reaches in each of 32 directions, of shape (rows, directions)."""
    return np.array([(errors * direction).real.max(axis=1) for direction in _DIRECTIONS]).T


def _just_inside(band: Band, end: int) -> Point:
    """Return a point just inside a band's low (`end` = 0) or high (1) end.

    The end itself is avoided, because at a round frequency the reports' angles repeat.
    """
    return band.at(dict.fromkeys(band.varying, end) | {"frequency": abs(end - _INSIDE_THE_END)})

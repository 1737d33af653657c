"""Stage 5 of the worst-case search: the phasor angles at which code wraps or branches, such as 180 degrees.

Random initial phases seldom come close enough to them.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.run.search.space import Candidate
from campaign.run.search.stages import confirmation
from campaign.run.search.unit import SearchUnit
from campaign.run.search.worst_cases import WorstCases
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band
from campaign.standard.kind import Point

_EIGHTHS = np.pi / 4 * np.arange(-3, 5)
"""The angles at which an arctangent changes its octant, and a wrapped angle jumps (rad)."""
_QUARTERS = _EIGHTHS[1::2]
_SIDES = np.array([0.0, -1e-10, 1e-10, -3e-7, 3e-7, -3e-5, 3e-5])
"""The distances from each angle (rad): just beyond the rounding of double precision, single precision and 16 bits."""
_LARGEST_CORRECTION = 0.05
"""An angle error beyond this (rad) is a failure, and no bias to allow for."""


def run(unit: SearchUnit, cell: Cell, worst: WorstCases) -> None:
    """Try a user's code at the phasor angles where code wraps or branches, and add what is over a limit to `worst`.

    A cell that has failed already is not tried.

    The hardware is ideal, and then has every error at the upper end of its tolerance, and at the lower.
    """
    if not (unit.is_own_code and cell.test.kind.gets_angle_wrapping):
        return
    if cell.conditions.initial_phase == "zero" or worst.over(cell):
        return
    cells = [cell]
    if tolerances := cell.acquisition.tolerances:
        corners = Hardware.corners(tolerances, cell.conditions.phases)
        cells += [replace(cell, hardware=corners[0]), replace(cell, hardware=corners[-1])]
    for on_hardware, band in product(cells, unit.blank.request.bands):
        confirmation.run(on_hardware, _over_a_limit(on_hardware, band), worst)


def _over_a_limit(cell: Cell, band: Band) -> list[Candidate]:
    """Try tones whose phasor lies at or just beside an angle where code wraps, such as 180 degrees.

    Return the worst candidate of each metric that is over its limit.
    """
    targets = _targets(cell, band)
    points = [point for point, _ in targets]
    exact = np.array([angle for _, angle in targets])
    aimed = exact
    for _ in range(2):  # code branches on its own estimate of the angle, so the estimate must lie there
        error = cell.angle_errors(points, _phases(aimed))
        aimed = np.where(abs(error) < _LARGEST_CORRECTION, exact - error, aimed)
    angles = np.column_stack([exact, aimed[:, None] + _SIDES])
    points = [point for point in points for _ in range(angles.shape[1])]
    ratios = cell.try_short_records(points, _phases(angles.ravel()), one_report=True)
    worst_ratio_by_row = {int(ratios[name].argmax()): float(ratios[name].max()) for name in cell.limits}
    candidates = []
    for row, ratio in worst_ratio_by_row.items():
        if ratio > 1:
            phases = float(angles.flat[row]), 0.0, 0.0
            candidates.append(Candidate(points[row], phases, ratio, cell.hardware))
    return candidates


def _targets(cell: Cell, band: Band) -> list[tuple[Point, float]]:
    """List pairs of a point and an initial phase (rad) that put the signal on an angle where code may wrap.

    The points are the two ends of the range `band`, and the one nearest to the nominal frequency. At all three, the
    angle at the report is put on each multiple of 45 degrees. At the last, the angle is also put on each multiple of 90
    degrees at either end of the window and at the record's first sample, since code may measure it there.
    """
    setup = cell.setup
    estimator = cell.estimator
    nominal = min(max(setup.nominal_frequency, band.low["frequency"]), band.high["frequency"])
    middle = band.at(dict.fromkeys(band.varying, 0.5)) | {"frequency": nominal}
    other_samples = (-estimator.before, estimator.after, estimator.samples(setup, range(1)).start)
    references = [(point, estimator.offset, _EIGHTHS) for point in (middle, band.low, band.high)]
    references += [(middle, sample, _QUARTERS) for sample in other_samples]
    targets: dict[tuple[float, ...], tuple[Point, float]] = {}
    for point, sample, angles in references:
        turns = point["frequency"] * sample / setup.sampling_rate % 1
        for angle in (angles - 2 * np.pi * turns).tolist():
            targets.setdefault((*point.values(), round(angle / (2 * np.pi), 12) % 1), (point, angle))
    return list(targets.values())


def _phases(angles: Floats) -> Phases:
    """Return initial phases with the fundamental at each of the angles (rad), and every other phase at 0."""
    return Phases.of(np.outer(angles, [1.0, 0.0, 0.0]))

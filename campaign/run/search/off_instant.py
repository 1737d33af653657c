"""Estimates that are for an instant slightly off their time tag, and the TVE if that is not corrected."""

from collections.abc import Sequence

import numpy as np

from campaign.quantities import Floats
from campaign.run.search.batches import ShortRecords
from campaign.run.search.cell import Cell
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band
from campaign.standard.metrics import errors

_NO_SLIP = 1e-9
_ANGLES = np.pi * np.arange(4) / 4


def _slips(cell: Cell, reports: range) -> Floats:
    """Return how far (s) the instant that each report estimates lies after the report's time tag."""
    tags = np.array(reports) / cell.setup.reporting_rate
    return np.asarray(cell.estimator.instants(cell.setup, reports) - tags)


def largest_slip(cell: Cell) -> float:
    """Return the greatest distance (s) between the instant that a report estimates and the report's time tag."""
    slip = float(abs(_slips(cell, range(cell.setup.reporting_rate))).max())
    return slip if slip > _NO_SLIP else 0.0


def unmoved_tve(cell: Cell, bands: Sequence[Band]) -> float:
    """Return the worst TVE (%) at the ends of a frequency range, if each phasor is sent as it was estimated.

    An estimator may estimate at a sample that lies slightly off the report's time tag. Here its phasor is compared with
    the truth at the tag itself. There is no noise. The hardware's errors take every combination of the ends of their
    tolerances, if there are any.
    """
    reports = range(cell.setup.reporting_rate)
    builds = Hardware.corners(cell.acquisition.tolerances, cell.conditions.phases)
    phases = Phases.of(np.outer(np.repeat(_ANGLES, 2), [1.0, 0.0, 0.0]))
    points = [bands[0].low, bands[-1].high] * len(_ANGLES)
    batches = [
        ShortRecords(cell.test, cell.conditions, cell.acquisition, points, phases, reports, [build] * len(points))
        for build in builds
    ]
    cell.expect(batches)
    worst = 0.0
    for batch in batches:
        (run,) = cell.runs(batch)
        assert run.truth.phasor is not None and run.truth.frequency is not None
        turn = 2 * np.pi * (run.truth.frequency - cell.setup.nominal_frequency) * _slips(cell, reports)
        at_the_tags = run.truth._replace(phasor=run.truth.phasor * np.exp(-1j * turn))
        worst = max(worst, float(errors(run.estimates, at_the_tags)["tve"].max()))
    return worst

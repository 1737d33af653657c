"""Disturbing some of a record's samples, to see which reports depend on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.run.trials import Trials
from campaign.signals.acquisition import Acquisition, convert
from campaign.standard.kind import Point
from campaign.standard.registry import Test


class Disturbance(NamedTuple):
    """A change of samples: a gain, then an added tone and added noise, whose RMS is relative to the signal's."""

    gain: float = 1.0
    tone: float = 0.0
    noise: float = 0.0
    seed: int = 0


@dataclass(frozen=True)
class Record:
    """One test signal for an estimator, whose samples can be disturbed to see which reports depend on them."""

    cell: Cell
    test: Test
    point: Point
    reports: range
    run: int = 0
    """The index of the signal, where a test point has several. A step has one for each time at which it comes."""

    @cached_property
    def samples(self) -> range:
        """The numbers of the samples that the estimator is given."""
        return self.cell.estimator.samples(self.cell.setup, self.reports)

    @property
    def magnitude(self) -> float:
        return self.point.get("magnitude", 1.0)

    def centre(self, report: int) -> int:
        """Return the number of the sample nearest to a report."""
        return int(self.cell.setup.centres(range(report, report + 1))[0])

    def until(self, stop: int) -> "Record":
        """Return the same record, but ending before the report `stop`."""
        return self if stop >= self.reports.stop else replace(self, reports=range(self.reports.start, stop))

    def changes(self, disturbance: Disturbance, stretches: Sequence[range]) -> Floats:
        """Disturb the given stretches of sample numbers, and return how far each estimate moves.

        The result has a row for each report, and columns for phasor (p.u.), frequency (Hz) and ROCOF (Hz/s).
        """
        new = self._estimate(self._disturbed(disturbance, stretches))
        old = self._undisturbed
        with np.errstate(invalid="ignore"):
            moved = np.nan_to_num(abs(new - old), nan=np.inf, posinf=np.inf)
        is_unchanged = (new == old) | (np.isnan(new) & np.isnan(old))
        return np.where(is_unchanged, 0.0, moved)

    def _disturbed(self, disturbance: Disturbance, stretches: Sequence[range]) -> Floats:
        """Return a copy of the analogue samples, of shape (phases, samples), with the given stretches disturbed."""
        setup = self.cell.setup
        x = self._analogue.copy()
        random = np.random.Generator(np.random.PCG64(disturbance.seed))
        shifts = 2 * np.pi / 3 * np.arange(len(x))[:, None]
        n = np.concatenate([np.arange(stretch.start, min(stretch.stop, self.samples.stop)) for stretch in stretches])
        # Off nominal, so that the tone meets the signal at every angle.
        tone = np.sqrt(2) * np.cos(2 * np.pi * 1.03 * setup.nominal_frequency * n / setup.sampling_rate - shifts)
        added = disturbance.tone * tone + disturbance.noise * random.standard_normal(tone.shape)
        columns = n - self.samples.start
        x[:, columns] = disturbance.gain * x[:, columns] + self.magnitude * added
        return x

    @cached_property
    def _analogue(self) -> Floats:
        """The record before the converter, of shape (phases, samples)."""
        cell = self.cell
        unconverted = replace(cell.acquisition, adc_bits=Acquisition().adc_bits)
        trials = Trials(
            self.test, self.point, cell.conditions, unconverted, cell.setup, range(1), hardware=cell.hardware
        )
        return np.asarray(next(trials.batches(self.run, self.samples))[0])

    @cached_property
    def _undisturbed(self) -> Floats:
        return self._estimate(self._analogue.copy())

    def _estimate(self, x: Floats) -> Floats:
        """Pass analogue samples through the converter, in place, and run the estimator on them.

        The result has a row for each report, and columns for phasor, frequency and ROCOF. A quantity that the estimator
        lacks is 0.
        """
        cell = self.cell
        convert(x, cell.conditions, cell.acquisition)
        estimates = cell.estimator.run(cell.setup, self.reports, x[None], self.samples.start)
        return np.column_stack([np.zeros(len(self.reports)) if values is None else values[0] for values in estimates])

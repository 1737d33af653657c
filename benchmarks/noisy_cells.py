"""Real cells under noise, with limits set so that the chance of failing is known by brute force.

Each point is run many thousands of times. A search then draws its trials from those at random, so the share
of them that fail is its exact truth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import campaign
from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.run.search.noise import TEST_SHARE, first_tails
from campaign.standard.kind import Point
from campaign.standard.step_response import response_time, ripple_outside

CHANCES = (0.0001, 0.003, 0.01, 0.03, 0.1)
TRIALS = 10_000
_AT_ONCE = 1000


class Searched(NamedTuple):
    chance: float | None
    """None if a trial failed."""
    trials: float
    """For each point, on average."""


@dataclass(frozen=True)
class Population:
    nearness: dict[str, Floats]
    """Of shape (points, TRIALS). The first is the limited metric itself."""

    @property
    def true_chance(self) -> float:
        """That one trial of each point has a value over the limit."""
        metric = next(iter(self.nearness.values()))
        return float(1 - np.prod((metric <= 1).mean(axis=1)))

    def searched(self, seed: int) -> Searched:
        random, drawn = np.random.default_rng(seed), list[float]()
        metric = next(iter(self.nearness.values()))

        def run(point: Point, trials: range) -> dict[str, Floats]:
            rows = int(point["number"]), random.integers(TRIALS, size=len(trials))
            drawn.extend(metric[rows])
            return {name: values[rows] for name, values in self.nearness.items()}

        tails = first_tails([{"number": k} for k in range(len(metric))], run)
        chance = sum(tail.refined(TEST_SHARE / len(tails)) for tail in tails)
        return Searched(None if max(drawn) > 1 else chance, len(drawn) / len(metric))


def noisy_cells() -> Iterator[tuple[str, list[Population]]]:
    """Each with a population for each of CHANCES."""
    steady = {"kind": "frequency", "frequency": np.linspace(48, 52, 11).tolist(), "duration": 0.5}
    yield "Steady RFE, 11 points", _by_limit("P", {"algorithm": "tft", "cycles": 3}, 60, steady, "rfe")

    interferers = [10, 15, 20, 24, 24.9, 25, 75, 75.1, 76, 80, 90, 100]
    out_of_band = {"kind": "out_of_band", "interferer": interferers, "frequency": 47.5, "duration": 0.5}
    flat_top = {"algorithm": "fir_flat_top", "cycles": 11}
    yield "Out-of-band FE, mostly leakage, 12 points", _by_limit("M", flat_top, 70, out_of_band, "fe")
    yield "Out-of-band FE, leakage and noise alike", _by_limit("M", flat_top, 45, out_of_band, "fe")

    yield "A phase step's FE response time, which a late spike of noise breaks", _by_threshold()


def _cell(performance_class: str, estimator: Any, snr_db: float, test: Any) -> tuple[Cell, list[Point]]:
    keys = {"class": performance_class, "sampling_rate": 400, "acquisition": {"snr_db": snr_db}}
    spec = campaign.load_spec(keys | {"estimator": [estimator], "test": [test]})
    (group,) = spec.groups
    rules = group.test.rules
    configured = group.estimators[0].configure_under(rules)
    return Cell(group.test, group.limits, spec.conditions, spec.acquisitions[0], *configured), list(group.points)


def _errors(cell: Cell, points: list[Point], metric: str) -> Floats:
    """Of shape (points, trials, times)."""
    batches = [range(first, first + _AT_ONCE) for first in range(0, TRIALS, _AT_ONCE)]
    return np.array([np.vstack([cell.trials(point, batch).errors[metric] for batch in batches]) for point in points])


def _levels(values: Floats) -> list[float]:
    """For each of CHANCES, the level that one trial of each point exceeds about that often."""
    descending = np.sort(values, axis=None)[::-1]
    return [float(descending[round(-np.log1p(-chance) * TRIALS)]) for chance in CHANCES]


def _by_limit(performance_class: str, estimator: Any, snr_db: float, test: Any, metric: str) -> list[Population]:
    values = _errors(*_cell(performance_class, estimator, snr_db, test), metric).max(axis=-1)
    return [Population({metric: values / limit}) for limit in _levels(values)]


def _by_threshold() -> list[Population]:
    """The time allowed is the standard's. A lower threshold stands in for more noise."""
    step = {"kind": "phase_step", "shifts": 5, "duration": 0.6}
    cell, points = _cell("P", {"algorithm": "reference_p"}, 70, step)
    errors, allowed = _errors(cell, points, "fe"), cell.limits["fe_response_time"]
    times = cell.test.kind.times(cell.test.rules, points[0])
    ripples = np.array([ripple_outside(times, by_trial, allowed) for by_trial in errors])
    populations = []
    for threshold in _levels(ripples):
        taken = np.array([[response_time(times, error, threshold) for error in by_trial] for by_trial in errors])
        populations.append(Population({"fe_response_time": taken / allowed, "fe_ripple": ripples / threshold}))
    return populations

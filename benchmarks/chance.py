"""The search's chance under noise against brute force. `python -m benchmarks.chance` runs this.

Each point of a cell is run thousands of times, and the limit is set to the level that the wanted share of those
runs exceeds. The search is then run afresh with many seeds. Two numbers as arguments replace TRIALS and SEEDS.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import campaign
from campaign.judge.chance import COMPLIANT_CHANCE
from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.run.search.stages.more_trials import chance_of_failing
from campaign.spec.schema import MAX_TRIALS
from campaign.standard.kind import Point
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.step_response import ripple_outside

CHANCES = (0.001, 0.01)
TRIALS, SEEDS = 20_000, 40
_AT_ONCE = 1000


class NoisyCell(NamedTuple):
    title: str
    performance_class: str
    estimator: Any
    acquisition: Any
    test: Any
    error: str


_STEADY = {"kind": "frequency", "frequency": [48, 50, 52]}
_OUT_OF_BAND = {"kind": "out_of_band", "interferer": [24.9, 25, 75], "frequency": 47.5}
_MODULATION = {"kind": "amplitude_modulation", "modulation_frequency": 1.9}
_STEP = {"kind": "magnitude_step", "size": -0.1, "shifts": 5}
_TFT, _FLAT_TOP = {"algorithm": "tft", "cycles": 3}, {"algorithm": "fir_flat_top", "cycles": 11}
_IPDFT, _TLTFT = {"algorithm": "ipdft", "cycles": 3}, {"algorithm": "tltft", "cycles": 4}
CELLS = (
    NoisyCell("tft, steady RFE", "P", _TFT, {"snr_db": 60}, _STEADY, "rfe"),
    NoisyCell("fir_flat_top, out-of-band FE, mostly leakage", "M", _FLAT_TOP, {"snr_db": 70}, _OUT_OF_BAND, "fe"),
    NoisyCell("tft, a step's RFE response time", "P", _TFT, {"snr_db": 70}, _STEP, "rfe"),
    NoisyCell("tft, modulation TVE, jitter", "P", _TFT, {"jitter": 1e-5}, _MODULATION, "tve"),
    NoisyCell("tltft, modulation RFE, 12 bits", "P", _TLTFT, {"snr_db": 60, "adc_bits": 12}, _MODULATION, "rfe"),
    NoisyCell("ipdft, ramp FE", "P", _IPDFT, {"snr_db": 60}, {"kind": "ramp"}, "fe"),
    NoisyCell("tft, ramp FE, undithered 10 bits", "P", _TFT, {"snr_db": 70, "adc_bits": 10}, {"kind": "ramp"}, "fe"),
)


class Searched(NamedTuple):
    chance: float
    failed: bool


def searched(cell: Cell, points: list[Point], seed: int) -> Searched:
    cell, highest = replace(cell, conditions=replace(cell.conditions, seed=seed)), [0.0]

    def run(point: Point, trials: range) -> Mapping[str, Floats]:
        scores = cell.trials(point, range(MAX_TRIALS + trials.start, MAX_TRIALS + trials.stop))
        ratios = cell.ratios_to_limits(point, scores)
        highest.extend(ratios[metric].max() for metric in cell.limits)
        return ratios

    return Searched(chance_of_failing(cell, points, run), max(highest) > 1)


def cells_by_chance(noisy: NoisyCell, trials: int) -> tuple[dict[float, Cell], list[Point]]:
    """The cell with a limit for each of CHANCES, and its points. In a step, the threshold is set instead."""
    keys = {"class": noisy.performance_class, "sampling_rate": 400, "acquisition": noisy.acquisition}
    spec = campaign.load_spec(keys | {"estimator": [noisy.estimator], "test": [noisy.test]})
    (group,) = spec.groups
    kind, rules, points = group.test.kind, group.test.rules, list(group.points)
    configured = group.estimators[0].configure_under(rules)
    cell = Cell(group.test, group.limits, spec.conditions, spec.acquisitions[0], *configured)
    response = f"{noisy.error}_response_time"

    def worst(point: Point, first: int) -> Floats:
        scores = cell.trials(point, range(first, first + _AT_ONCE))
        if response in cell.limits:
            return ripple_outside(kind.times(rules, point), scores.errors[noisy.error], cell.limits[response])
        return scores.values[noisy.error]

    def limited_to(level: float) -> Cell:
        if response not in cell.limits:
            return replace(cell, limits={noisy.error: level})
        lowered = kind.model_copy(update={"thresholds": (level,) * len(MAIN_ERRORS)})
        return replace(cell, test=replace(cell.test, kind=lowered), limits={response: cell.limits[response]})

    by_run = np.max([np.hstack([worst(p, first) for first in range(0, trials, _AT_ONCE)]) for p in points], axis=0)
    return {chance: limited_to(float(np.quantile(by_run, 1 - chance))) for chance in CHANCES}, points


def main(trials: int = TRIALS, seeds: int = SEEDS) -> None:
    for noisy in CELLS:
        print(noisy.title)
        cells, points = cells_by_chance(noisy, trials)
        for chance, cell in cells.items():
            results = [searched(cell, points, seed) for seed in range(2, 2 + seeds)]
            compliant = sum(result.chance < COMPLIANT_CHANCE and not result.failed for result in results)
            low, middle, high = np.quantile([result.chance / chance for result in results], [0, 0.5, 1])
            print(
                f"  true chance {chance:.1%}: {compliant} of {seeds} compliant, "
                f"{sum(result.failed for result in results)} met a failing trial; "
                f"bound over truth {middle:.1f} ({low:.1f} to {high:.1f})",
                flush=True,
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))

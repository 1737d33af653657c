"""The search's yardstick: varied configurations, and their worst values on grids of any density."""

import time
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

import campaign
from campaign.run.compute import compute
from campaign.run.unit import PointTrials, Unit
from campaign.spec.resolved import Group, Spec
from campaign.standard.kind import Point
from campaign.store.format.variables import record_variables


class Worst(NamedTuple):
    values: dict[str, float]
    """By limited metric."""
    cpu_seconds: float


def _method(algorithm: str, **keys: Any) -> dict[str, Any]:
    return {"algorithm": algorithm, **keys}


def _sinc(window: str, cycles: float, reference_frequency: float) -> dict[str, Any]:
    return _method("fir_window", window=window, cycles=cycles, reference_frequency=reference_frequency)


_SETTING = ("class", "nominal_frequency", "reporting_rate", "sampling_rate", "phases")
_CONFIGURATIONS: dict[tuple[str, int, int, int, int], list[dict[str, Any]]] = {
    ("M", 50, 50, 800, 3): [_sinc("kaiser(3.75)", 9.125, 7.5), _method("reference_m")],
    ("M", 50, 50, 400, 1): [
        _sinc("kaiser(7)", 13, 7),
        _sinc("chebwin(70)", 12, 7),
        _sinc("blackman", 14, 6.5),
        _method("fir_flat_top", cycles=13.25),
        _method("fir_minimax", cycles=12),
        _method("tltft", cycles=7),
        _method("tft", cycles=8, window="kaiser(8)"),
    ],
    ("M", 60, 60, 480, 1): [_sinc("kaiser(6)", 11, 8.5), _sinc("hann", 16, 8), _method("tltft", cycles=6)],
    ("M", 60, 30, 480, 3): [_sinc("hamming", 20, 5), _method("ipdft", cycles=8)],
    ("M", 50, 25, 400, 1): [_sinc("kaiser(5)", 20, 4.2), _method("fir_flat_top", cycles=24)],
    ("M", 50, 10, 400, 1): [
        _sinc("kaiser(3)", 60, 1.7),
        _sinc("hamming", 64, 1.7),
        _sinc("rectangular", 68, 1.6),
        _sinc("chebwin(45)", 50, 1.8),
        _method("iterative_ipdft", cycles=3, interference_iterations=8),
    ],
    ("M", 60, 10, 480, 3): [_sinc("kaiser(2)", 80, 1.7), _sinc("tukey(0.5)", 72, 1.7)],
    ("M", 60, 12, 480, 1): [_sinc("hamming", 60, 2), _method("tltft", cycles=12)],
    ("P", 50, 50, 800, 1): [
        _method("reference_p"),
        _method("tltft", cycles=2),
        _method("tltft", cycles=4),
        _method("tft", cycles=2, window="hann"),
        _method("tft", cycles=3, window="kaiser(5)"),
        _method("ipdft", cycles=2),
        _method("ipdft", cycles=3),
    ],
    ("P", 50, 50, 1000, 3): [_sinc("hann", 2.5, 1), _method("dft", cycles=2, window="hann"), _method("reference_p")],
    ("P", 60, 60, 960, 3): [_method("dft", cycles=1), _method("tft", cycles=2), _sinc("triang", 2, 1)],
    ("P", 60, 60, 1000, 1): [
        _method("reference_p"),
        _method("tltft", cycles=3),
        _method("ipdft", cycles=4),
        _sinc("blackman", 3.5, 2),
        _sinc("kaiser(6)", 3, 3),
    ],
    ("P", 60, 30, 720, 1): [_sinc("chebwin(60)", 3, 1), _method("tft", cycles=4, window="hamming")],
    ("P", 50, 25, 600, 3): [_method("tltft", cycles=3), _sinc("hamming", 4, 2)],
    ("P", 50, 10, 500, 1): [
        _method("iterative_ipdft", cycles=3),
        _method("cs_tfm", cycles=3),
        _method("dft", cycles=4, window="hann"),
    ],
}


def configurations() -> Iterator[tuple[str, Spec]]:
    """Each as a spec of its own, for the whole suite without noise."""
    for setting, methods in _CONFIGURATIONS.items():
        keys = dict(zip(_SETTING, setting, strict=True))
        for method in methods:
            name = " ".join(map(str, method.values())) + " ({}, {} Hz, {} fps, {} S/s, {} ph)".format(*setting)
            yield name, campaign.load_spec(keys | {"estimator": [method]})


def worst_on_grid(spec: Spec, group: Group, density: int) -> Worst:
    """One trial each of `density` times the standard's points. With no continuous axis, that many trials."""
    kind = group.test.kind
    if next(iter(kind.axes)) in kind.continuous:
        points, trials = _denser(group, density), range(1)
    else:
        points, trials = list(group.points), range(density)
    began = time.process_time()
    values = grid_values(spec, group, points, trials)
    return Worst({name: float(v.max()) for name, v in values.items()}, time.process_time() - began)


def grid_values(spec: Spec, group: Group, points: Sequence[Point], trials: range) -> dict[str, Any]:
    """Each limited metric, of shape (points, trials), computed as a campaign's grid computes it."""
    parts = [PointTrials(k, point, trials, [0], 1) for k, point in enumerate(points)]
    result = compute(Unit(group.test, spec.conditions, 0, spec.acquisitions[0], {0: group.estimators[0]}, parts))
    assert not result.failures, result.failures[0].message
    table = np.stack([block.values for block in result.blocks], axis=1)
    return {name: v for name, v in zip(record_variables(group.test.kind), table, strict=True) if name in group.limits}


def _denser(group: Group, density: int) -> list[Point]:
    """In each band, every gap along the swept axis is cut into `density` equal parts."""
    kind, points = group.test.kind, list[Point]()
    for band in kind.bands(group.test.rules, group.points):
        swept, *others = (sorted({point[axis] for point in group.points if point in band}) for axis in kind.axes)
        between = [v for a, b in pairwise(swept) for v in np.linspace(a, b, density, endpoint=False).tolist()]
        points += [dict(zip(kind.axes, values, strict=True)) for values in product([*between, swept[-1]], *others)]
    return points

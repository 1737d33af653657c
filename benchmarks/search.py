"""The search against brute force. `make bench-search` runs this, for a few minutes of one core.

Name sections to run only those: reach, cost.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import campaign
from benchmarks.dense_grid import Worst, configurations, grid_values, worst_on_grid
from campaign.run.search.compute import search
from campaign.run.search.unit import SearchUnit
from campaign.spec.resolved import Group, Spec
from campaign.store.format.findings import Finding, Request

DENSITY = 100
GOAL = 0.99


def searched_groups(spec: Spec) -> list[Group]:
    return [group for group in spec.groups if group.test.kind.searched and group.limits]


def worst_by_search(spec: Spec, group: Group) -> Worst:
    """The default search, whether or not the configuration has passed its grid."""
    bands = group.test.kind.bands(group.test.rules, group.points)
    request = Request(bands=bands, limits=group.limits, thorough=False, revision=0)
    blank = Finding(estimator="", acquisition=spec.acquisitions[0], fingerprint="", request=request)
    began = time.process_time()
    finding = search(SearchUnit(group.test, spec.conditions, group.estimators[0], blank))
    assert not finding.error, finding.error
    return Worst({metric: finding.worst[metric].value for metric in group.limits}, time.process_time() - began)


def reach(on_grid: Callable[[Spec, Group, int], Worst] = worst_on_grid) -> None:
    """How much of a dense grid's worst value is found, wherever that is over half its limit."""
    shares, grid_shares, costs = [], [], []
    for name, spec in configurations():
        search_seconds = dense_seconds = 0.0
        for group in searched_groups(spec):
            grid, dense, found = on_grid(spec, group, 1), on_grid(spec, group, DENSITY), worst_by_search(spec, group)
            search_seconds += found.cpu_seconds
            dense_seconds += dense.cpu_seconds
            for metric, limit in group.limits.items():
                if dense.values[metric] > limit / 2:
                    grid_shares.append(_share(grid.values[metric], dense.values[metric]))
                    shares.append(max(grid_shares[-1], _share(found.values[metric], dense.values[metric])))
                    if shares[-1] < GOAL:
                        print(
                            f"Missed: {name}, {group.test.name}, {metric}: {shares[-1]:.2%} of a value "
                            f"{dense.values[metric] / limit:.3g} times its limit."
                        )
        costs.append((search_seconds, dense_seconds))
    by_search, by_dense = np.array(costs).T
    print(
        f"In {len(costs)} configurations, {len(shares)} values are over half their limit on a grid {DENSITY} times "
        f"denser.\nWith the search, the lowest share reached is {min(shares):.2%}, and "
        f"{sum(share < GOAL for share in shares)} fall short of {GOAL:.0%}. With the standard's grid alone it is "
        f"{min(grid_shares):.2%}, and {sum(share < GOAL for share in grid_shares)} fall short.\n"
        f"The search costs {by_search.sum() / by_dense.sum():.3f} of the dense grid's CPU time "
        f"(from {min(by_search / by_dense):.3f} to {max(by_search / by_dense):.3f} by configuration)."
    )


def _share(value: float, of: float) -> float:
    return 1.0 if value == of else value / of  # both may be infinite


def _spec(performance_class: str, rate: int, estimator: dict[str, Any], snr_db: float, **keys: Any) -> Spec:
    common = {"class": performance_class, "sampling_rate": rate, "acquisition": {"snr_db": snr_db}}
    return campaign.load_spec(common | {"estimator": [estimator]} | keys)


def cost() -> None:
    """Both sides are computation alone, with no store."""
    passing: list[tuple[str, int, int, dict[str, Any]]] = [
        ("P", 8000, 1, {"algorithm": "tltft", "cycles": 4}),
        ("M", 8000, 1, {"algorithm": "fir_flat_top", "cycles": 13.25}),
        ("P", 800, 3, {"algorithm": "reference_p"}),
        ("M", 1600, 1, {"algorithm": "tltft", "cycles": 9}),
    ]
    print("The search's CPU time over that of a grid of 20 trials:")
    for performance_class, rate, phases, estimator in passing:
        ratios = []
        for snr_db in (np.inf, 80):
            spec = _spec(performance_class, rate, estimator, snr_db, phases=phases)
            began = time.process_time()
            for group in spec.groups:
                values = grid_values(spec, group, group.points, range(20))
                assert all(values[metric].max() <= limit for metric, limit in group.limits.items()), group.test.name
            grid_seconds = time.process_time() - began
            ratios.append(sum(worst_by_search(spec, g).cpu_seconds for g in searched_groups(spec)) / grid_seconds)
        print(
            f"  {' '.join(map(str, estimator.values()))} ({performance_class}, {rate} S/s, {phases} ph): "
            f"{ratios[0]:.2f} without noise, {ratios[1]:.2f} at 80 dB"
        )


if __name__ == "__main__":
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is limited too)

    with threadpool_limits(1):
        for section in (reach, cost):
            if section.__name__ in sys.argv or len(sys.argv) == 1:
                section()

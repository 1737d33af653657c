"""The search under tolerances, against a search of its own at every corner and every delay within the clock's second.

`make bench-search` runs this. It compares each value that is over half its limit.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from threadpoolctl import threadpool_limits

import campaign
from campaign.run.compute import configured
from campaign.run.search.cell import Cell
from campaign.run.search.local_maxima import local_maxima
from campaign.run.search.space import Candidate
from campaign.signals.acquisition import Acquisition
from campaign.signals.hardware import Hardware
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band
from campaign.standard.kind import INSTANT, delayed
from tests.helpers import spec_of

CHANNELS = {"channel_gain": 0.004, "channel_phase": 0.006}
CLOCK = {"clock_offset": 1e-5, "clock_drift": 1.5}
CAMPAIGNS = [
    spec_of("reference_p", None, phases=3, sampling_rate=1200, acquisition=CHANNELS),
    spec_of({"algorithm": "tft", "cycles": 2}, None, phases=3, acquisition=CHANNELS),
    spec_of({"algorithm": "dft", "cycles": 1}, None, phases=3, acquisition=CLOCK),
    spec_of({"algorithm": "tltft", "cycles": 3}, None, acquisition={"channel_gain": 0.004, "clock_drift": 1.5}),
    spec_of("reference_m", None, phases=3, acquisition=CHANNELS) | {"class": "M"},
    spec_of({"algorithm": "fir_flat_top", "length": 207}, None, acquisition={"clock_drift": 3}) | {"class": "M"},
]


def ratios_at(cell: Cell, candidates: list[Candidate]) -> dict[str, float]:
    """Return each metric's worst ratio to its limit, in a whole trial at each candidate."""
    worst = dict.fromkeys(cell.limits, 0.0)
    for candidate in candidates:
        built = replace(cell, hardware=candidate.hardware)
        scores = built.trials(candidate.point, range(1), Phases.repeated(candidate.phases, 1))
        worst = {name: max(ratio, scores.values[name][0] / cell.limits[name]) for name, ratio in worst.items()}
    return worst


def by_brute_force(cell: Cell, bands: list[Band]) -> Iterator[Candidate]:
    """Yield the worst candidates at each corner and, under drift, after each whole number of reporting intervals."""
    rate = cell.setup.reporting_rate
    delays = range(rate if cell.acquisition.clock_drift and INSTANT in bands[0].low else 1)
    for corner, delay in product(Hardware.corners(cell.acquisition.tolerances, cell.conditions.phases), delays):
        later = [Band(dict(delayed(b.low, delay / rate)), dict(delayed(b.high, delay / rate))) for b in bands]
        fixed = replace(cell, acquisition=Acquisition(), hardware=corner)
        for candidate in local_maxima(fixed, later, thorough=False):
            yield candidate._replace(hardware=corner)


def main() -> None:
    shares, seconds = [], [0.0, 0.0]
    for spec in map(campaign.load_spec, CAMPAIGNS):
        for group in (group for group in spec.groups if group.test.kind.searched):
            (estimator,), (acquisition,), test = group.estimators, spec.acquisitions, group.test
            built = configured(estimator, test.rules, spec.conditions, acquisition)
            cell = Cell(test, group.limits, spec.conditions, acquisition, built.setup, built.estimator)
            bands, began = test.kind.bands(test.rules, group.points), time.process_time()
            ours = ratios_at(cell, local_maxima(cell.with_ideal_hardware(), bands, thorough=False))
            halfway = time.process_time()
            theirs = ratios_at(cell, list(by_brute_force(cell, bands)))
            seconds = [seconds[0] + halfway - began, seconds[1] + time.process_time() - halfway]
            for name in (name for name, ratio in theirs.items() if 0.5 < ratio < float("inf")):
                shares.append(ours[name] / theirs[name])
                print(f"{estimator.label} {test.name} {name}: {ours[name]:.4f} of {theirs[name]:.4f}", flush=True)
    print(
        f"{len(shares)} values; {sum(share < 0.99 for share in shares)} under 99 % of brute force, the least "
        f"{min(shares):.1%}; {seconds[0] / seconds[1]:.3f} of its CPU time"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

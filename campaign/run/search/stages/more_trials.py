"""Stage 7, more trials: a confidence bound on the chance that noise fails a laboratory's run of one test.

A few trials and an exponential tail settle a wide margin. Nearer a limit, errors that are linear in the noise get
a Gaussian tail, which is much tighter. Any others keep the exponential tail, with more trials.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from campaign.judge.chance import COMPLIANT_CHANCE, FEWEST_RECORDS, NEGLIGIBLE_CHANCE, chance_over_limit, may_be_noise
from campaign.judge.limits import exceeds
from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.run.search.linear_noise import RunTrials, criteria, linear_chances, with_noise_times
from campaign.run.search.space import Candidate
from campaign.run.search.worst_cases import WorstCases
from campaign.signals.waveforms import Phases
from campaign.standard.band import Band, covered
from campaign.standard.kind import Point, delayed
from campaign.store.format.findings import Case

MOST_TRIALS = 320
"""The most trials of any one point."""
TEST_SHARE = COMPLIANT_CHANCE / 10
"""The chance that is good enough for one test. No suite has more than ten that noise can fail."""
_MANY_TRIALS, _SHARE_AFTER_MANY = 80, COMPLIANT_CHANCE / 2
"""After this many trials a higher chance will do, since ever more trials meet a failure however rare it is."""
_NEAREST, _NEXT_NEAREST = 4, 16


def run(cell: Cell, bands: Sequence[Band], confirmed: Sequence[Candidate], worst: WorstCases) -> float | None:
    """Bound the chance that noise fails a run of the test. None without noise, or if the cell fails without it too.

    Under tolerances it is the greatest with ideal hardware, and with that of each confirmed candidate.
    """
    if not (cell.acquisition.is_noisy and cell.limits and _only_noise_fails(cell, worst.by_metric)):
        return None
    if not (points := _points_to_run(cell, bands, worst)):
        return None
    settings = [(cell.hardware, 0.0)] + [(candidate.hardware, candidate.delay) for candidate in confirmed]
    chances = []
    for hardware, delay in dict.fromkeys(settings):
        built = replace(cell, hardware=hardware)
        later = [delayed(point, delay) for point in points]
        chances.append(chance_of_failing(built, later, partial(worst.run, built)))
    return max(chances)


def _points_to_run(cell: Cell, bands: Sequence[Band], worst: WorstCases) -> list[Point]:
    """The standard's points. Beyond the standard, the ends of each band and the worst points found."""
    kind = cell.test.kind
    if not kind.beyond_standard:
        return [point for point in kind.standard_points(cell.test.rules) if covered(point, bands)]
    points = [end for band in bands for end in (band.low, band.high)]
    points += [case.point for metric, case in worst.by_metric.items() if metric in cell.limits]
    return list({tuple(point.values()): point for point in points}.values())


def chance_of_failing(cell: Cell, points: Sequence[Point], run_trials: RunTrials) -> float:
    """Bound the chance that one run over the points, each for the standard's duration, exceeds a limit."""
    tails = first_tails(cell, points, run_trials)
    names = [name for name in criteria(cell) if any(tail.chance_of(name) > NEGLIGIBLE_CHANCE for tail in tails)]
    near = [tail for tail in tails if any(tail.chance_of(name) > NEGLIGIBLE_CHANCE for name in names)]
    linear = linear_chances(cell, [point for tail in near for point in tail.points], names, run_trials) if names else {}
    rest = [tail.refined(TEST_SHARE / len(tails), without=linear if tail in near else ()) for tail in tails]
    chance = sum(linear.values()) + sum(rest)
    return -math.expm1(_standard_length(cell, points) * math.log1p(-chance)) if chance < 1 else 1.0


def _only_noise_fails(cell: Cell, worst: Mapping[str, Case]) -> bool:
    """Whether each case that is over its limit could be due to noise, and passes when run again without it."""
    for metric, limit in cell.limits.items():
        if exceeds((case := worst[metric]).value, limit):
            if case.duration or not may_be_noise(metric, case.value / limit):
                return False
            quiet = replace(with_noise_times(cell, 0), hardware=case.hardware)
            phases = Phases.repeated(case.phases, 1) if case.phases else None
            if exceeds(quiet.trials(case.point, range(case.trial, case.trial + 1), phases).values[metric][0], limit):
                return False
    return True


def _standard_length(cell: Cell, points: Sequence[Point]) -> float:
    """The standard's duration as a multiple of the test's. Where that differs between points, the largest."""
    kind, rules = cell.test.kind, cell.test.rules
    if kind.beyond_standard or not kind.dwells:
        return 1.0
    standard = kind.model_copy(update={"duration": None})
    return max(len(standard.reports(rules, point)) / len(kind.reports(rules, point)) for point in points)


def first_tails(cell: Cell, points: Sequence[Point], run_trials: RunTrials) -> list["Tail"]:
    """Sort the points into up to three sets by how near one trial comes to a limit. Run each set's first trials."""
    if len(points) <= 2 * _NEAREST:
        return [Tail(cell, points, run_trials)]
    cell.expect(cell.search_trials(point, range(1)) for point in points)
    first = [max(ratios[0] for ratios in run_trials(point, range(1)).values()) for point in points]
    ranked = [points[k] for k in np.argsort(first, kind="stable")[::-1]]
    cuts = [cut for cut in (_NEAREST, _NEAREST + _NEXT_NEAREST) if 2 * cut <= len(points)]
    return [Tail(cell, ranked[start:stop], run_trials) for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


class Tail:
    """The trials of a set of points, and the exponential tail of their worst values.

    Trial 0 is left out, since sorting the points has biased it.
    """

    def __init__(self, cell: Cell, points: Sequence[Point], run_trials: RunTrials) -> None:
        self._cell, self.points, self._run_trials, self._done = cell, points, run_trials, 0
        self._ratios: dict[str, Floats] = {}
        self._extend(math.ceil(FEWEST_RECORDS / len(points)))

    def chance_of(self, name: str) -> float:
        return chance_over_limit(self._ratios[name])

    def refined(self, share: float, without: Collection[str] = ()) -> float:
        """Double the trials until the chance is under `share`, a trial fails or the budget ends. Returns the chance."""
        names = [name for name in self._ratios if name not in without]
        while True:
            chance = sum(map(self.chance_of, names))
            enough = max(share, _SHARE_AFTER_MANY) if self._done >= _MANY_TRIALS else share
            if chance < enough or self._done >= MOST_TRIALS or any(self._ratios[name].max() > 1 for name in names):
                return chance
            self._extend(min(2 * self._done, MOST_TRIALS))

    def _extend(self, total: int) -> None:
        trials = range(1 + self._done, 1 + total)
        self._cell.expect(self._cell.search_trials(point, trials) for point in self.points)
        found = [self._run_trials(point, trials) for point in self.points]
        new = {name: np.array([by_name[name] for by_name in found]) for name in found[0]}
        for name, ratios in new.items():
            # A response time that a late ripple has broken counts once, as the ripple.
            if name.endswith("_response_time"):
                ratios[new[name.replace("_response_time", "_ripple")] > 1] = 0.0
            self._ratios[name] = np.hstack([self._ratios[name], ratios]) if self._done else ratios
        self._done = total

"""Stage 7 of the worst-case search: a confidence bound on the chance that noise fails one pass through a test.

Where the errors are far from their limits, an exponential tail is fitted to the worst values of a few trials. Nearer a
limit, errors that are in proportion to the noise get a Gaussian tail, which gives a much tighter bound. Any others keep
the exponential tail, with more trials.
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
from campaign.run.search.linear_noise import RunTrials, criteria, linear_chances, with_scaled_noise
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
_MANY_TRIALS = 80
_SHARE_AFTER_MANY = COMPLIANT_CHANCE / 2
"""After _MANY_TRIALS this higher chance will do, since ever more trials meet a failure however rare it is."""
_NEAREST = 4
"""The number of points nearest to a limit, which get a tail of their own."""
_NEXT_NEAREST = 16
"""The number of points in the second tail."""


def run(cell: Cell, bands: Sequence[Band], confirmed: Sequence[Candidate], worst: WorstCases) -> float | None:
    """Run more trials, and bound the chance that noise fails the cell's test when a laboratory performs it once.

    Return None if there is no noise, or if the cell fails without noise too. If the hardware has tolerances, the result
    is the greatest chance over ideal hardware and the hardware of each of the `confirmed` worst candidates.
    """
    if not (cell.acquisition.is_noisy and cell.limits and _only_noise_fails(cell, worst.by_metric)):
        return None
    points = _points_to_run(cell, bands, worst)
    if not points:
        return None
    settings = [(cell.hardware, 0.0)] + [(candidate.hardware, candidate.delay) for candidate in confirmed]
    chances = []
    for hardware, delay in dict.fromkeys(settings):
        on_hardware = replace(cell, hardware=hardware)
        delayed_points = [delayed(point, delay) for point in points]
        chances.append(chance_of_failing(on_hardware, delayed_points, partial(worst.run, on_hardware)))
    return max(chances)


def _points_to_run(cell: Cell, bands: Sequence[Band], worst: WorstCases) -> list[Point]:
    """List the points at which a test laboratory would test: the standard's own, as far as they lie in `bands`.

    For a test that the standard does not have, they are the ends of each range in `bands`, and the worst points found.
    """
    kind = cell.test.kind
    if not kind.beyond_standard:
        return [point for point in kind.standard_points(cell.test.rules) if covered(point, bands)]
    points = [end for band in bands for end in (band.low, band.high)]
    points += [case.point for metric, case in worst.by_metric.items() if metric in cell.limits]
    return list({tuple(point.values()): point for point in points}.values())


def chance_of_failing(cell: Cell, points: Sequence[Point], run_trials: RunTrials) -> float:
    """Bound the chance that one run over the points, each for the standard's duration, exceeds a limit.

    `run_trials` runs some trials of a point, and returns each one's ratio to each limit.
    """
    tails = first_tails(cell, points, run_trials)

    def is_significant(tail: Tail, name: str) -> bool:
        return tail.chance_of(name) > NEGLIGIBLE_CHANCE

    # Where the first trials leave a chance, try the tighter bound for errors that are linear in the noise.
    names = [name for name in criteria(cell) if any(is_significant(tail, name) for tail in tails)]
    near_tails = [tail for tail in tails if any(is_significant(tail, name) for name in names)]
    near_points = [point for tail in near_tails for point in tail.points]
    linear = linear_chances(cell, near_points, names, run_trials) if names else {}

    others = []
    for tail in tails:
        already_bounded = linear if tail in near_tails else ()
        others.append(tail.refined(TEST_SHARE / len(tails), without=already_bounded))
    chance = sum(linear.values()) + sum(others)
    if chance < 1:
        return -math.expm1(_standard_length(cell, points) * math.log1p(-chance))
    return 1.0


def _only_noise_fails(cell: Cell, worst: Mapping[str, Case]) -> bool:
    """Tell whether each worst case that is over its limit could be due to noise, and passes when run without noise."""
    for metric, limit in cell.limits.items():
        case = worst[metric]
        if not exceeds(case.value, limit):
            continue
        if case.duration or not may_be_noise(metric, case.value / limit):
            return False
        quiet = replace(with_scaled_noise(cell, gain=0), hardware=case.hardware)
        phases = Phases.repeated(case.phases, 1) if case.phases else None
        scores = quiet.trials(case.point, range(case.trial, case.trial + 1), phases)
        if exceeds(scores.values[metric][0], limit):
            return False
    return True


def _standard_length(cell: Cell, points: Sequence[Point]) -> float:
    """Return how many times longer the standard holds a test point than the cell's test does.

    If that differs between the points, it is the greatest such factor.
    """
    kind = cell.test.kind
    rules = cell.test.rules
    if kind.beyond_standard or not kind.dwells:
        return 1.0
    standard = kind.model_copy(update={"duration": None})
    return max(len(standard.reports(rules, point)) / len(kind.reports(rules, point)) for point in points)


def first_tails(cell: Cell, points: Sequence[Point], run_trials: RunTrials) -> list["Tail"]:
    """Sort the points into up to three sets, by how near one trial of each comes to a limit.

    Return a `Tail` for each set, which bounds the chance that noise takes one of its points over a limit.
    """
    if len(points) <= 2 * _NEAREST:
        return [Tail(cell, points, run_trials)]
    cell.expect(cell.search_trials(point, range(1)) for point in points)
    first_ratios = [max(ratios[0] for ratios in run_trials(point, range(1)).values()) for point in points]
    nearest_first = [points[index] for index in np.argsort(first_ratios, kind="stable")[::-1]]
    cuts = [cut for cut in (_NEAREST, _NEAREST + _NEXT_NEAREST) if 2 * cut <= len(points)]
    return [
        Tail(cell, nearest_first[start:stop], run_trials) for start, stop in zip([0, *cuts], [*cuts, None], strict=True)
    ]


class Tail:
    """Noisy trials of a set of test points, from which the chance of exceeding a limit is bounded.

    An exponential tail is fitted to the trials' worst values. Trial 0 is left out: it was used to sort the points into
    sets, so it is a biased sample.
    """

    def __init__(self, cell: Cell, points: Sequence[Point], run_trials: RunTrials) -> None:
        """Run as many trials of the points as a first bound on their chance of failing needs.

        `run_trials` runs some trials of a point of `cell`, and returns each one's ratio to each limit.
        """
        self._cell = cell
        self.points = points
        self._run_trials = run_trials
        self._done = 0
        """The number of trials of each point so far."""
        self._ratios: dict[str, Floats] = {}
        """Each criterion's values over their limit, of shape (points, trials)."""
        self._extend(math.ceil(FEWEST_RECORDS / len(points)))

    def chance_of(self, name: str) -> float:
        """Bound the chance that one more trial of each point takes the named criterion over its limit."""
        return chance_over_limit(self._ratios[name])

    def refined(self, share: float, without: Collection[str] = ()) -> float:
        """Double the trials until the bound on the chance of failing is under `share`, and return that bound.

        The doubling also stops when a trial fails, or at MOST_TRIALS. The ways to fail that are named in `without` are
        not counted.
        """
        names = [name for name in self._ratios if name not in without]
        while True:
            chance = sum(map(self.chance_of, names))
            enough = max(share, _SHARE_AFTER_MANY) if self._done >= _MANY_TRIALS else share
            has_failed = any(self._ratios[name].max() > 1 for name in names)
            if chance < enough or self._done >= MOST_TRIALS or has_failed:
                return chance
            self._extend(min(2 * self._done, MOST_TRIALS))

    def _extend(self, total: int) -> None:
        """Run further trials until each point has `total`, and add their ratios to the limits to those kept."""
        trials = range(1 + self._done, 1 + total)
        self._cell.expect(self._cell.search_trials(point, trials) for point in self.points)
        by_point = [self._run_trials(point, trials) for point in self.points]
        new = {name: np.array([by_name[name] for by_name in by_point]) for name in by_point[0]}
        for name, ratios in new.items():
            # A response time that a late ripple has broken counts once, as the ripple.
            if name.endswith("_response_time"):
                ratios[new[name.replace("_response_time", "_ripple")] > 1] = 0.0
            self._ratios[name] = np.hstack([self._ratios[name], ratios]) if self._done else ratios
        self._done = total

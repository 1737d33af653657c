"""Repeating the scan, the local search and random sampling with the hardware's errors within their tolerances.

Ideal hardware has been searched by now, just as if there were no tolerances. A corner has every error at an end of its
tolerance. The estimate's error is nearly linear in each of them, so its worst usually lies at a corner.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from campaign.quantities import Floats, Integers
from campaign.run.search.candidates import Starts
from campaign.run.search.stages import confirmation, local_search, random_sampling
from campaign.run.search.state import SearchState
from campaign.standard.kind import INSTANT

_LEVELS = (-1.0, -0.5, 0.0, 0.5, 1.0)
"""The shares of its tolerance at which each error is tried by itself, from the highest candidates."""
_MOST_TURNS = 3
"""The most times that the hardware and the point are searched in turn."""
_HIGHER = 1.001
"""The factor by which a turn must raise some metric for the search to go on."""


def run(state: SearchState) -> None:
    """Continue a search with errors of the clock and the channels, if the cell has tolerances for them."""
    if not state.space.cell.acquisition.tolerances:
        return
    state.shortlist += confirmation.worst_so_far(state)  # so that tolerances never hide what ideal hardware shows
    if objectives := state.finite():
        _vary_hardware_and_point(state, objectives)
    random_sampling.run(state)
    state.shortlist += map(state.candidates.best, state.limited())  # however far from failing each is


def _vary_hardware_and_point(state: SearchState, objectives: Sequence[str]) -> None:
    """Maximise the objectives over the hardware's errors and the test point together.

    Each candidate of the scan first gets its own worst corner of the tolerances. Then the hardware and the point are
    searched in turn.
    """
    candidates = state.candidates
    effort = state.effort
    moves = _HardwareMoves(state)
    ideal_peaks = {name: candidates.best(name) for name in objectives}
    origins = np.union1d(candidates.scan, list(ideal_peaks.values()))
    scan_at_corners = moves.to_worst_corners(origins, objectives)

    starts = {}
    for name in _worth_climbing(state, objectives):
        starts[name] = candidates.peaks(name, effort.corner_starts, effort.spacing)
        if not effort.is_costly:  # a ramp's worst report with ideal hardware may need the jump just beside it
            starts[name] = np.union1d(starts[name], scan_at_corners[name][origins == ideal_peaks[name]])
    moves.try_each_error(moves.try_every_delay(starts))
    for _ in range(_MOST_TURNS):
        before = {name: candidates.highest(name) for name in objectives}
        local_search.run(state, scan_at_corners)
        raised = _raised_since(state, before)
        if not raised:
            break
        before = {name: candidates.highest(name) for name in objectives}
        best = {name: np.array([candidates.best(name)]) for name in raised}
        moves.try_each_error(best if effort.is_costly else moves.try_every_delay(best))
        if not _raised_since(state, before):
            break


def _worth_climbing(state: SearchState, objectives: Sequence[str]) -> list[str]:
    """Name the objectives to maximise further: those near their limits, and always the one that is nearest."""
    nearest = max(objectives, key=state.candidates.highest)
    least = 0.0 if state.thorough else state.effort.worth_refining
    return [name for name in objectives if name == nearest or state.candidates.highest(name) >= least]


def _raised_since(state: SearchState, before: Mapping[str, float]) -> list[str]:
    """Name the objectives near their limits whose highest values have risen clearly above those in `before`."""
    names = _worth_climbing(state, list(before))
    return [name for name in names if state.candidates.highest(name) > _HIGHER * before[name]]


class _HardwareMoves:
    """The steps of a search that change a candidate's hardware errors, or the time of its ramp or step."""

    def __init__(self, state: SearchState) -> None:
        """Prepare to vary the hardware of the candidates in the search `state`."""
        space = state.space
        self._candidates = state.candidates
        self._errors = list(space.errors)
        """The name of the tolerance for each hardware error that can vary."""
        can_be_delayed = space.cell.acquisition.clock_drift and INSTANT in space.bands[0].low
        self._delays = space.cell.setup.reporting_rate if can_be_delayed else 1
        """The number of delays to try, in whole reporting intervals from 0."""

    def to_worst_corners(self, origins: Integers, objectives: Sequence[str]) -> Starts:
        """For each candidate in `origins`, find at which end of its tolerance each hardware error is worst.

        Return, for each objective, the number of the highest candidate that was reached from each origin. Each origin
        is also tried with one random set of errors from inside the tolerances, in case their effect is not linear.
        """
        candidates = self._candidates
        error_count = len(self._errors)
        delays = candidates.random.integers(self._delays, size=len(origins))

        def tried_with(shares: Floats) -> Integers:
            """Evaluate the origins with each row of errors, which are given as shares of their tolerances."""
            shares = np.broadcast_to(shares, (len(origins), *shares.shape[-2:]))
            delay = np.broadcast_to(delays[:, None, None], (*shares.shape[:2], 1))
            return candidates.try_settings(origins, np.concatenate([shares, delay], axis=-1))

        tried = [tried_with(candidates.random.uniform(-1, 1, (len(origins), 1, error_count)))]
        # Every corner is tried if that costs no more than searching for the worst one.
        if 2**error_count <= 1 + error_count + 2 * len(objectives):
            tried.append(tried_with(np.array(list(product((1.0, -1.0), repeat=error_count)))))
        else:
            # From a random corner, reverse each error alone. Then reverse together all that made it worse.
            corner = candidates.random.choice((1.0, -1.0), (len(origins), 1, error_count))
            reversals = 1 - 2 * np.eye(error_count + 1, error_count, -1)  # the first row reverses nothing
            neighbours = tried_with(corner * reversals)
            tried.append(neighbours)
            values = np.stack([candidates.values[name][neighbours] for name in objectives], axis=1)
            likely = np.where(values[..., 1:] > values[..., :1], -corner, corner)
            tried.append(tried_with(np.concatenate([likely, -likely], axis=1)))  # an error can have either sign
        return {name: candidates.uphill(name, origins, np.hstack(tried)) for name in objectives}

    def try_every_delay(self, starts: Starts) -> Starts:
        """Move each starting candidate's ramp or step to every report of a second, and return the highest from each.

        This matters only if the clock drifts, and jumps back at each whole second. The clock is tried both fast and
        slow, since its jump adds to an error of one sign only.
        """
        if self._delays == 1:
            return starts
        drift_and_delay = [self._errors.index("clock_drift"), -1]
        return self._best_of(starts, drift_and_delay, list(product((1.0, -1.0), range(self._delays))))

    def try_each_error(self, starts: Starts) -> None:
        """From each start, vary one hardware error at a time within its tolerance, and keep what leads higher."""
        for error in range(len(self._errors)):
            starts = self._best_of(starts, [error], [(level,) for level in _LEVELS])

    def _best_of(self, starts: Starts, columns: list[int], choices: Sequence[tuple[float, ...]]) -> Starts:
        """Try each candidate in `starts` with its hardware settings in `columns` replaced by each of the `choices`.

        Return, for each objective, the number of the highest candidate that was reached from each start.
        """
        candidates = self._candidates
        origins = np.unique(np.concatenate(list(starts.values())))
        settings = np.repeat(candidates.settings[origins, None], len(choices), axis=1)
        settings[:, :, columns] = choices
        tried = candidates.try_settings(origins, settings)
        return {
            name: candidates.uphill(name, numbers, tried[np.searchsorted(origins, numbers)])
            for name, numbers in starts.items()
        }

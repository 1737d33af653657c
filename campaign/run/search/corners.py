"""Searching within the hardware's tolerances.

A place's settings are a share from -1 to 1 of each tolerance, with one for each phase of a channel's. The last setting
is the number of whole reporting intervals by which a ramp or a step comes later in a drifting clock's second. A corner
has every share at -1 or 1. An error is nearly linear in each share, so its worst usually lies at a corner.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from campaign.quantities import Floats, Integers
from campaign.run.search.optimiser import Optimiser

_LEVELS = (-1.0, -0.5, 0.0, 0.5, 1.0)
"""The shares at which each error is tried by itself, from the highest places."""

Starts = Mapping[str, Integers]
"""Some places for each objective."""


class ToleranceSearch:
    """The moves of an optimiser that change the hardware, or the place in the clock's second."""

    def __init__(self, optimiser: Optimiser, errors: Sequence[str], delays: int) -> None:
        """`errors` names the tolerance of each share. `delays` counts the places in the second, or is 1."""
        self._optimiser, self._errors, self._delays = optimiser, list(errors), delays

    def to_worst_corners(self, origins: Integers, objectives: Sequence[str]) -> Starts:
        """Find each origin's own worst corner. Return, for each objective, the highest place from each origin.

        Each origin is also tried with one build from inside the tolerances, for errors that are not linear.
        """
        optimiser, count = self._optimiser, len(self._errors)
        delays = optimiser.random.integers(self._delays, size=len(origins))

        def tried_with(shares: Floats) -> Integers:
            shares = np.broadcast_to(shares, (len(origins), *shares.shape[-2:]))
            delay = np.broadcast_to(delays[:, None, None], (*shares.shape[:2], 1))
            return optimiser.try_settings(origins, np.concatenate([shares, delay], axis=-1))

        tried = [tried_with(optimiser.random.uniform(-1, 1, (len(origins), 1, count)))]
        if 2**count <= 1 + count + 2 * len(objectives):
            tried.append(tried_with(np.array(list(product((1.0, -1.0), repeat=count)))))
        else:
            # From a random corner, reverse each error alone. Then reverse together all that made it worse.
            corner = optimiser.random.choice((1.0, -1.0), (len(origins), 1, count))
            tried.append(neighbours := tried_with(corner * (1 - 2 * np.eye(count + 1, count, -1))))
            heights = np.stack([optimiser.heights[name][neighbours] for name in objectives], axis=1)
            likely = np.where(heights[..., 1:] > heights[..., :1], -corner, corner)
            tried.append(tried_with(np.concatenate([likely, -likely], axis=1)))  # an error can have either sign
        return {name: optimiser.uphill(name, origins, np.hstack(tried)) for name in objectives}

    def try_every_delay(self, starts: Starts) -> Starts:
        """Try every place in the second, with the clock fast and slow: its jump adds to an error of one sign only."""
        if self._delays == 1:
            return starts
        drift_and_delay = [self._errors.index("clock_drift"), -1]
        return self._best_of(starts, drift_and_delay, list(product((1.0, -1.0), range(self._delays))))

    def try_each_error(self, starts: Starts) -> None:
        """Change one error at a time, and keep each change that leads higher."""
        for error in range(len(self._errors)):
            starts = self._best_of(starts, [error], [(level,) for level in _LEVELS])

    def _best_of(self, starts: Starts, columns: list[int], choices: Sequence[tuple[float, ...]]) -> Starts:
        """Give these settings of each start each of the choices, and return the highest place from each."""
        optimiser = self._optimiser
        origins = np.unique(np.concatenate(list(starts.values())))
        settings = np.repeat(optimiser.settings[origins, None], len(choices), axis=1)
        settings[:, :, columns] = choices
        tried = optimiser.try_settings(origins, settings)
        return {
            name: optimiser.uphill(name, places, tried[np.searchsorted(origins, places)])
            for name, places in starts.items()
        }

"""RMS errors, which the store does not keep. They come from running its trials again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from campaign.errors import WorkError
from campaign.judge.row import Row
from campaign.plugins.process.pool import stop_processes
from campaign.run.replay import as_stored
from campaign.run.trials import Trials
from campaign.standard.kind import Point
from campaign.standard.metrics import errors
from campaign.store.reader import Store

_TRIALS_AT_ONCE = 16


class RmsErrors(NamedTuple):
    by_point: list[float]
    samples: int
    """How many a report may depend on."""


def rms_errors(store: Store, row: Row, points: Sequence[Point], trials: Sequence[int]) -> RmsErrors:
    """Of a row's error, over every scored report of these trials."""
    subject, conditions = row.subject, store.manifest.conditions
    test, configuration = as_stored(store, row)
    setup, estimator = configuration.configure_under(test.rules, conditions.converter(subject.acquisition))

    def mean_squares(point: Point, batch: range) -> list[float]:
        (outcome,) = Trials(test, point, conditions, subject.acquisition, setup, batch).estimate([estimator])
        if outcome.error:
            raise WorkError(f"{subject.label} failed: {outcome.error}")
        found = np.hstack([errors(run.estimates, run.truth)[row.metric] for run in outcome.runs])
        with np.errstate(over="ignore"):
            return list(np.nanmean(found**2, axis=-1))  # NaN is only the TVE of a dead input; a bad estimate is inf

    try:
        squares = [[value for batch in _batches(trials) for value in mean_squares(p, batch)] for p in points]
    finally:
        stop_processes()
    return RmsErrors(np.sqrt(np.mean(squares, axis=1)).tolist(), len(estimator.samples(setup, range(1))))


def _batches(trials: Sequence[int]) -> list[range]:
    batches: list[range] = []
    for trial in trials:
        if batches and batches[-1].stop == trial and len(batches[-1]) < _TRIALS_AT_ONCE:
            batches[-1] = range(batches[-1].start, trial + 1)
        else:
            batches.append(range(trial, trial + 1))
    return batches

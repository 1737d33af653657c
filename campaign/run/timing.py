"""Timing an estimator in extra calls, so that `cpu_time` does not depend on how the work was divided into units.

The calls that compute the results are not suitable. They hold varying numbers of trials, and the first one also
prepares the filters.
"""

import math

from campaign.estimators.interface import Estimator
from campaign.plugins.process.clock import thread_seconds
from campaign.run.trials import Trials

_MOST_CALLS = 4
_LONG_CALL = 0.005
"""Two calls of this many seconds are enough: one to warm up, and one to time."""
_VERY_LONG_CALL = 2.0
"""One call of this many seconds is enough, since warming up is a small part of it."""


def seconds_per_estimate(estimator: Estimator, trial: Trials) -> float:
    """Call the estimator a few times on one trial, and return the CPU time per estimate of the quickest call."""
    reports = trial.scenario.reports
    samples = estimator.samples(trial.setup, reports)
    (x,) = trial.batches(0, samples)
    x.flags.writeable = False
    quickest = math.inf
    for calls in range(1, _MOST_CALLS + 1):
        began = thread_seconds()
        estimator.run(trial.setup, reports, x, samples.start)
        quickest = min(quickest, thread_seconds() - began)
        if quickest >= (_VERY_LONG_CALL if calls == 1 else _LONG_CALL):
            break
    return quickest / (len(reports) + estimator.warm_up)

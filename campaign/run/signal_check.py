"""Trying the user's own signal functions before any work, so that a fault in one is reported at once."""

from campaign.signals.formula import SignalError
from campaign.spec.resolved import Group, Spec


def check_signals(spec: Spec) -> None:
    """Run each custom test's function at each point, over the time that the estimators read. Raises SignalError."""
    for group in spec.groups:
        if not group.test.kind.runs_own_code:
            continue
        start, stop = _seconds_read(group)
        for point in group.points:
            try:
                group.test.scenario(point).runs[0].fundamental.check(start, stop)
            except SignalError as error:
                raise SignalError(f"{spec.source}: {group.table}: {error}") from None


def _seconds_read(group: Group) -> tuple[float, float]:
    """Return the first and the last time (s) at which any of a test's estimators reads the signal."""
    rules = group.test.rules
    reports = group.test.kind.reports(rules, group.points[0])
    times = [0.0, reports[-1] / rules.reporting_rate]
    for estimator_spec in group.estimators:
        setup, estimator = estimator_spec.configure_under(rules)
        samples = estimator.samples(setup, reports)
        times += [samples.start / setup.sampling_rate, samples.stop / setup.sampling_rate]
    return min(times), max(times)

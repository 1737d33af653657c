"""Trying the signals of the user's own before any work, so that a fault in one is told at once."""

from campaign.signals.formula import SignalError
from campaign.spec.resolved import Group, Spec


def check_signals(spec: Spec) -> None:
    """Run each custom test's function at each point, over the time that the estimators read. Raises SignalError."""
    for group in (group for group in spec.groups if group.test.kind.runs_own_code):
        start, stop = _seconds_read(group)
        for point in group.points:
            try:
                group.test.scenario(point).runs[0].fundamental.check(start, stop)
            except SignalError as error:
                raise SignalError(f"{spec.source}: {group.table}: {error}") from None


def _seconds_read(group: Group) -> tuple[float, float]:
    rules = group.test.rules
    reports = group.test.kind.reports(rules, group.points[0])
    times = [0.0, reports[-1] / rules.reporting_rate]
    for setup, estimator in (one.configure_under(rules) for one in group.estimators):
        samples = estimator.samples(setup, reports)
        times += [samples.start / setup.sampling_rate, samples.stop / setup.sampling_rate]
    return min(times), max(times)

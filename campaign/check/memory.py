"""Checks of the code's state: carried between trials, and settling within a trial."""

from collections.abc import Iterator
from dataclasses import replace

from campaign.check.probe import Probe, differing
from campaign.estimators.latency import ROUNDING
from campaign.plugins.code import EstimatorError
from campaign.quantities import Measurements
from campaign.run.hidden_state import StateUnit, probe_code
from campaign.signals.fundamentals import Steady

_SETTLED = (2e-3, 2e-3, 0.1)
_LONGER_LEAD_INS = (2.0, 4.0, 8.0, 16.0)


def with_hidden_state(probe: Probe) -> Probe:
    """Probe a user's code for hidden state, as a submit does, unless that has been done."""
    code = probe.estimator_spec.code
    if code is None or code.hidden_state != "unchecked":
        return probe
    found = probe_code(StateUnit(probe.estimator_spec, probe.rules, probe.converter))
    return replace(probe, estimator_spec=replace(probe.estimator_spec, code=found))


def unrepeatable(probe: Probe) -> Iterator[str]:
    """Remark on results that differ between two trials of one signal. There is no lead-in, which could hide that."""
    probe = probe.one_phase().with_keys(lead_in=0)
    try:
        first, second = (probe.run(Steady(0.4), range(4), [0.3]).estimates for _ in range(2))
    except EstimatorError as error:
        if error.cause == "error":  # it may need a longer record
            return
        raise
    if names := differing(first, second, ROUNDING):
        yield (
            f"The same signal gave another {' and '.join(names)} the second time, so a trial cannot be replayed. "
            "If the code draws random numbers, give it a seed; if it keeps state in a file, keep that in a variable."
        )


def _after(probe: Probe, lead_in: float) -> Measurements:
    """Estimate after a lead-in, near the edge of the class's range, where a loop takes longest to lock."""
    tone = Steady(0.95 * probe.rules.frequency_span)
    return probe.one_phase().with_keys(lead_in=lead_in).run(tone, range(2), [2.0]).estimates


def with_least_lead_in(probe: Probe) -> Probe:
    """Shorten a window function's lead-in as far as its results stay the same, to save calls."""
    if probe.form != "window":
        return probe
    if probe.estimator_spec.code is None:
        return replace(probe, has_memory=False)
    full, interval = max(probe.lead_in, 1.0), 1 / probe.rules.reporting_rate
    expected = _after(probe, full)
    for reports in (0, 1, 2, 4, 8):
        if not differing(expected, _after(probe, reports * interval), ROUNDING):
            return replace(probe.with_keys(lead_in=reports * interval), has_memory=reports > 0)
    return probe.with_keys(lead_in=probe.lead_in or full)


def settling_time(probe: Probe) -> float | None:
    """Find the lead-in (s) after which the estimates have settled. None if the probe's own is enough."""
    if not probe.has_memory or (probe.form == "window" and probe.lead_in < 1):
        return None
    shorter, earlier = probe.lead_in, _after(probe, probe.lead_in)
    for longer in _LONGER_LEAD_INS:
        if longer > shorter:
            later = _after(probe, longer)
            if not differing(earlier, later, _SETTLED):
                return shorter if shorter > probe.lead_in else None
            shorter, earlier = longer, later
    return None

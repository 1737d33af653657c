"""Checking the state of a user's code: whether it carries over between trials, and how long it takes to settle."""

from collections.abc import Iterator
from dataclasses import replace

from campaign.check.probe import Probe, differing
from campaign.estimators.latency import ROUNDING
from campaign.plugins.code import EstimatorError
from campaign.quantities import Measurements
from campaign.run.hidden_state import StateUnit, probe_code
from campaign.signals.fundamentals import Steady

_SETTLED = (2e-3, 2e-3, 0.1)
"""The changes of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) within which the estimates have settled."""
_LONGER_LEAD_INS = (2.0, 4.0, 8.0, 16.0)


def with_hidden_state(probe: Probe) -> Probe:
    """Test whether a user's code keeps state between trials, and return a copy of the probe that records the answer.

    `campaign submit` makes the same test. The probe is returned unchanged if it runs a built-in algorithm, or code that
    has been tested already.
    """
    code = probe.estimator_spec.code
    if code is None or code.hidden_state != "unchecked":
        return probe
    checked_code = probe_code(StateUnit(probe.estimator_spec, probe.rules, probe.converter))
    return replace(probe, estimator_spec=replace(probe.estimator_spec, code=checked_code))


def unrepeatable(probe: Probe) -> Iterator[str]:
    """Yield a remark if two runs on the same signal give different estimates.

    The code gets no time to settle first, since that could hide the difference.
    """
    probe = probe.one_phase().with_keys(lead_in=0)
    try:
        first = probe.run(Steady(deviation=0.4), range(4), [0.3]).estimates
        second = probe.run(Steady(deviation=0.4), range(4), [0.3]).estimates
    except EstimatorError as error:
        if error.cause == "error":  # it may need a longer record
            return
        raise
    if names := differing(first, second, ROUNDING):
        yield (
            f"The same signal gave another {' and '.join(names)} the second time, so a trial cannot be replayed. "
            "If the code draws random numbers, give it a seed; if it keeps state in a file, keep that in a variable."
        )


def _estimates_after(probe: Probe, lead_in: float) -> Measurements:
    """Return the estimates after `lead_in` seconds of a steady tone near the edge of the class's frequency range.

    That frequency is chosen because a phase-locked loop takes longest to lock there.
    """
    tone = Steady(0.95 * probe.rules.frequency_span)
    return probe.one_phase().with_keys(lead_in=lead_in).run(tone, range(2), [2.0]).estimates


def with_least_lead_in(probe: Probe) -> Probe:
    """Return the probe with the shortest lead-in (signal before the first scored report) that gives the same results.

    This saves calls of code that takes a window. Other forms are left unchanged. If the code needs no lead-in at all,
    the probe is also marked as having no memory.
    """
    if probe.form != "window":
        return probe
    if probe.estimator_spec.code is None:
        return replace(probe, has_memory=False)
    full_lead_in = max(probe.lead_in, 1.0)
    interval = 1 / probe.rules.reporting_rate
    expected = _estimates_after(probe, full_lead_in)
    for reports in (0, 1, 2, 4, 8):
        if not differing(expected, _estimates_after(probe, reports * interval), ROUNDING):
            return replace(probe.with_keys(lead_in=reports * interval), has_memory=reports > 0)
    return probe.with_keys(lead_in=probe.lead_in or full_lead_in)


def settling_time(probe: Probe) -> float | None:
    """Find how many seconds of signal the code needs before its estimates no longer change.

    Returns None if the probe's `lead_in` is already enough, or if the estimates do not settle within the longest time
    that is tried.
    """
    if not probe.has_memory or (probe.form == "window" and probe.lead_in < 1):
        return None
    shorter = probe.lead_in
    earlier = _estimates_after(probe, shorter)
    for longer in _LONGER_LEAD_INS:
        if longer > shorter:
            later = _estimates_after(probe, longer)
            if not differing(earlier, later, _SETTLED):
                return shorter if shorter > probe.lead_in else None
            shorter = longer
            earlier = later
    return None

"""Examining one way of calling a user's code: its window, which output is which quantity, and their units."""

from typing import NamedTuple

from campaign.check import memory, outputs, window
from campaign.check.accuracy import nominal_misfit
from campaign.check.conventions import Fit, find_convention
from campaign.check.frequency import ramp_through_nominal
from campaign.check.probe import CodeMistake, Probe, differing
from campaign.check.time_tags import scored_at_its_tags
from campaign.errors import BadKeyError
from campaign.plugins.code import EstimatorError

_FAR_OFF = 0.25
"""The relative error on a nominal tone beyond which a way of calling is not examined, if another way runs."""
_SAME_SCORES = (1e-6, 1e-6, 1e-4)
"""The differences of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) within which two estimates count as equal."""


class FoundCall(NamedTuple):
    """A way of calling a user's code that runs, with the convention that fits its outputs and the mistakes found."""

    probe: Probe
    """The probe with the keys that say how to call the code, but without the fixes that `fit` found."""
    fit: Fit
    mistakes: list[CodeMistake]

    @property
    def is_a_choice(self) -> bool:
        """Whether the code's outputs can be read in more than one way, between which only the user can choose."""
        return any(mistake.kind == "choice" for mistake in self.mistakes)


def examined(probe: Probe) -> FoundCall:
    """Call the code as the probe says, and find the window, the settling time and the output units that it needs."""
    probe = scored_at_its_tags(probe)
    mistakes = []
    ready = memory.with_least_lead_in(memory.with_hidden_state(probe))
    if probe.form == "window" and probe.estimator_spec.code:
        with_given_lead_in = ready.with_keys(lead_in=probe.estimator_spec.parameters.get("lead_in"))
        change = window.as_stream(with_given_lead_in) if ready.has_memory else window.as_read(with_given_lead_in)
        if change:
            probe = change.probe
            mistakes = [change.mistake]
            ready = memory.with_least_lead_in(memory.with_hidden_state(probe))
    settling_time = memory.settling_time(ready)
    if settling_time is not None:
        ready = ready.with_keys(lead_in=settling_time)
    return FoundCall(probe, find_convention(ready), mistakes)


def _examined_if_it_runs(probe: Probe) -> FoundCall | None:
    """Examine one way of calling the code, or return None if the code fails with it or its keys are refused."""
    try:
        return examined(probe)
    except (EstimatorError, BadKeyError):
        return None


def with_roles(probe: Probe, *, has_rival: bool) -> FoundCall | None:
    """Examine a way of calling the code, and reassign its outputs if their values show them to be other quantities.

    Returns None if no assignment of the outputs to quantities works. `has_rival` says that the code already runs when
    called in another way. In that case the outputs' given order is not examined if it leads to very large errors.
    """
    failure = probe.failure()
    if failure and failure.about not in ("outputs", "time_tags"):
        return None
    if failure:
        is_worth_examining = failure.about == "time_tags"
    else:
        is_far_behind_rival = has_rival and nominal_misfit(probe) > _FAR_OFF
        is_worth_examining = not is_far_behind_rival
    as_given = _examined_if_it_runs(probe) if is_worth_examining else None
    is_misplaced = bool(as_given and outputs.has_misplaced_output(as_given.fit.probe))
    if as_given and not is_misplaced and (len(as_given.fit.right) == 3 or failure):
        return as_given

    readings = _distinct_readings(probe)
    if not readings:
        return as_given
    if as_given and not is_misplaced:
        # Several readings mean that two outputs could be one quantity. The more accurate one need not be the one meant.
        if len(readings) > 1 or len(readings[0].fit.right) <= len(as_given.fit.right):
            return as_given
        an_output_follows_nothing = "" in outputs.followed(as_given.fit.probe).values()
        if an_output_follows_nothing:
            return _left_to_choose(readings, "an output that is scored does not follow the signal, and another does")
    return readings[0] if len(readings) == 1 else _left_to_choose(readings, "they score differently")


def _distinct_readings(probe: Probe) -> list[FoundCall]:
    """Examine each fitting assignment of the code's outputs to quantities. Of those with equal results, keep one."""
    distinct: list[FoundCall] = []
    for roles in outputs.readings(probe):
        call = _examined_if_it_runs(probe.with_convention(returns=roles))
        if call and not any(_score_alike(call.fit.probe, other.fit.probe) for other in distinct):
            distinct.append(call)
    return distinct


def _score_alike(first: Probe, second: Probe) -> bool:
    """Tell whether two probes give the same estimates, both on an off-nominal tone and on a ramp."""
    if first.reports() != second.reports() or first.settled_reports() != second.settled_reports():
        return False
    first_on_ramp = ramp_through_nominal(first, rate=1).estimates
    second_on_ramp = ramp_through_nominal(second, rate=1).estimates
    alike_on_a_tone = not differing(first.tone(deviation=1).estimates, second.tone(deviation=1).estimates, _SAME_SCORES)
    return alike_on_a_tone and not differing(first_on_ramp, second_on_ramp, _SAME_SCORES)


def _left_to_choose(readings: list[FoundCall], seen: str) -> FoundCall:
    """Return the first way to read the outputs, with a mistake that lists them all and asks the user to choose.

    `seen` is the evidence for the mistake, in words.
    """
    lines = "".join(f"\n{call.fit.probe.convention_line()}" for call in readings)
    cure = "choose one of these lines" if len(readings) > 1 else "correct the code, or score the other with this line"
    mistake = CodeMistake("two outputs could be the same quantity", seen, f"{cure}:{lines}", kind="choice")
    return readings[0]._replace(mistakes=[*readings[0].mistakes, mistake])

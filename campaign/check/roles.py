"""One way of calling the code, examined: its window, the roles of its outputs, and their convention."""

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
"""The misfit on a nominal tone beyond which a call is not worth examining, if another call runs."""
_SAME_SCORES = (1e-6, 1e-6, 1e-4)


class FoundCall(NamedTuple):
    probe: Probe
    """The probe with the keys of the call, and no others."""
    fit: Fit
    mistakes: list[CodeMistake]

    @property
    def is_a_choice(self) -> bool:
        """Whether its outputs can be read in more than one way, between which only the user can choose."""
        return any(mistake.kind == "choice" for mistake in self.mistakes)


def examined(probe: Probe) -> FoundCall:
    """Find the convention of a call, with the window and the lead-in that the code needs."""
    probe, mistakes = scored_at_its_tags(probe), []
    ready = memory.with_least_lead_in(memory.with_hidden_state(probe))
    if probe.form == "window" and probe.estimator_spec.code:
        checked = ready.with_keys(lead_in=probe.estimator_spec.parameters.get("lead_in"))
        if change := window.as_stream(checked) if ready.has_memory else window.as_read(checked):
            probe, mistakes = change.probe, [change.mistake]
            ready = memory.with_least_lead_in(memory.with_hidden_state(probe))
    if (seconds := memory.settling_time(ready)) is not None:
        ready = ready.with_keys(lead_in=seconds)
    return FoundCall(probe, find_convention(ready), mistakes)


def _if_it_runs(probe: Probe) -> FoundCall | None:
    try:
        return examined(probe)
    except (EstimatorError, BadKeyError):
        return None


def with_roles(probe: Probe, *, has_rival: bool) -> FoundCall | None:
    """Examine a call, with its outputs as they are unless their values show that they have other roles.

    With `has_rival`, another call runs, so this one is not examined as it is if it is far off.
    """
    failure = probe.failure()
    if failure and failure.about not in ("outputs", "time_tags"):
        return None
    is_worth_it = failure.about == "time_tags" if failure else not (has_rival and nominal_misfit(probe) > _FAR_OFF)
    as_given = _if_it_runs(probe) if is_worth_it else None
    is_misplaced = bool(as_given and outputs.has_misplaced_output(as_given.fit.probe))
    if as_given and not is_misplaced and (len(as_given.fit.right) == 3 or failure):
        return as_given

    readings = _distinct_readings(probe)
    if not readings:
        return as_given
    if as_given and not is_misplaced:
        # With several readings, an output that the call already takes has a rival. The better one proves nothing.
        if len(readings) > 1 or len(readings[0].fit.right) <= len(as_given.fit.right):
            return as_given
        if "" in outputs.followed(as_given.fit.probe).values():
            return _choice(readings, "an output that is scored does not follow the signal, and another does")
    return readings[0] if len(readings) == 1 else _choice(readings, "they score differently")


def _distinct_readings(probe: Probe) -> list[FoundCall]:
    """Examine each way in which the outputs follow the signal, and keep one of those that score alike."""
    found: list[FoundCall] = []
    for roles in outputs.readings(probe):
        call = _if_it_runs(probe.with_convention(returns=roles))
        if call and not any(_score_alike(call.fit.probe, other.fit.probe) for other in found):
            found.append(call)
    return found


def _score_alike(first: Probe, second: Probe) -> bool:
    if first.reports() != second.reports() or first.settled_reports() != second.settled_reports():
        return False
    ours, theirs = (ramp_through_nominal(probe, 1).estimates for probe in (first, second))
    alike_on_a_tone = not differing(first.tone(1).estimates, second.tone(1).estimates, _SAME_SCORES)
    return alike_on_a_tone and not differing(ours, theirs, _SAME_SCORES)


def _choice(readings: list[FoundCall], seen: str) -> FoundCall:
    lines = "".join(f"\n{call.fit.probe.convention_line()}" for call in readings)
    cure = "choose one of these lines" if len(readings) > 1 else "correct the code, or score the other with this line"
    mistake = CodeMistake("two outputs could be the same quantity", seen, f"{cure}:{lines}", kind="choice")
    return readings[0]._replace(mistakes=[*readings[0].mistakes, mistake])

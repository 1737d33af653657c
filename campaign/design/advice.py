"""Explaining why no filter design meets the limits, and what would help. Each change is tried before it is advised."""

import math
from collections.abc import Iterator
from dataclasses import replace

from campaign.design.forms import Design, Designer, Form
from campaign.design.shortest import SHORTEST, ever_shorter, longest_allowed, margin_of
from campaign.design.target import Target
from campaign.errors import Say
from campaign.signals.acquisition import Acquisition
from campaign.signals.butterworth import Butterworth
from campaign.standard.rules import REPORTING_RATES


def why_none_fits(best: Design, target: Target, form: Form, margin: float, length: int | None, say: Say) -> str:
    """Write the message for a filter design that cannot meet its limits.

    It names the limits that the `best` design cannot meet together, and each single change of the spec or the options
    that lets a design fit. `margin` is the fraction of each limit that must stay unused. `length` is the number of taps
    that the user asked for, if any. `say` prints progress.
    """
    taps = f"{length} taps" if length else f"{len(best.taps)} taps, the most that the limit on latency allows"
    lines = [f"No design fits. With {taps}, these reach {best.ratio:.3g} times their limits:", *_bullets(best.binding)]
    say(f"With {len(best.taps)} taps, these are at {best.ratio:.3g} times their limits: {'; '.join(best.binding)}.")
    helpful_changes = []
    tried_changes = []
    if length and length < longest_allowed(target, form):
        say("Trying a greater --length.")
        longer = list(ever_shorter(target, form, margin=0, at_least=length + 2, say=lambda _: None))
        if longer:
            helpful_changes.append(f"--length {len(longer[-1].taps)}")
    if not length and margin_of(best) >= 0:
        helpful_changes.append(f"--margin {math.floor(100 * margin_of(best)) / 100:g}")
    for change, other_target, other_form in _changes(target, form):
        say(f"Trying {change}.")
        tried_changes.append(change)
        if _fits(other_target, other_form, margin, length):
            helpful_changes.append(change)
    if helpful_changes:
        lines += ["A design fits with any one of these changes:", *_bullets(helpful_changes)]
    elif tried_changes:
        lines += ["None of these changes is enough alone:", *_bullets(tried_changes)]
    return "\n".join(lines)


def _bullets(texts: list[str]) -> list[str]:
    return [f"- {text}" for text in texts]


def _fits(target: Target, form: Form, margin: float, length: int | None) -> bool:
    """Tell whether a filter can be designed for the `target` conditions.

    If `length` is given, a filter of that many taps must meet the limits. Otherwise a filter of any allowed length must
    meet them with the fraction `margin` of each limit to spare.
    """
    if length:
        return Designer(target, length).design(form, enough=1).ratio <= 1
    return any(ever_shorter(target, form, margin, at_least=SHORTEST, say=lambda _: None))


def _changes(target: Target, form: Form) -> Iterator[tuple[str, Target, Form]]:
    """Yield each change that could make a filter easier to design: its description, and the new target and form."""
    rules, conditions = target.rules, target.conditions
    if form == "single":
        yield "--form bank", target, "bank"
    if conditions.phases == 1:
        yield "phases = 3", replace(target, conditions=replace(conditions, phases=3)), form
    if target.noise:
        quiet = [Acquisition(**acquisition.tolerances) for acquisition in target.acquisitions]
        yield "less noise, jitter and rounding (tried with none)", replace(target, acquisitions=quiet), form
    if any(acquisition.tolerances for acquisition in target.acquisitions):
        exact = [
            replace(acquisition, **dict.fromkeys(acquisition.tolerances, 0.0)) for acquisition in target.acquisitions
        ]
        yield "tighter tolerances (tried with none)", replace(target, acquisitions=exact), form
    if target.each_phase:
        yield "no --each-phase", replace(target, each_phase=False), form
    for added in target.added:
        if any(group.limits for group in added.groups):
            others = [other for other in target.added if other is not added]
            yield f"looser limits in {added.groups[0].table} (tried with none)", replace(target, added=others), form
    if conditions.channel_delay:
        on_time = replace(target, conditions=replace(conditions, channel_delay=None))
        yield "a shorter channel_delay (tried with none)", on_time, form
    if target.processing_time:
        yield "a shorter processing_time (tried with none)", replace(target, processing_time=0.0), form
    if isinstance(conditions.anti_alias, Butterworth) and not conditions.anti_alias.calibrated:
        calibrated = replace(conditions, anti_alias=conditions.anti_alias.model_copy(update={"calibrated": True}))
        yield "calibrated = true", replace(target, conditions=calibrated), form
    if conditions.anti_alias != "ideal":
        ideal = replace(target, conditions=replace(conditions, anti_alias="ideal"))
        yield 'a better anti-alias filter (tried with "ideal")', ideal, form
    if rules.edition == "2011":
        yield 'standard = "2018"', replace(target, rules=replace(rules, edition="2018")), form
    lower_rates = [rate for rate in REPORTING_RATES[round(rules.nominal_frequency)] if rate < rules.reporting_rate]
    if lower_rates:
        next_lower = max(lower_rates)
        yield f"reporting_rate = {next_lower}", replace(target, rules=replace(rules, reporting_rate=next_lower)), form

"""Why no design fits, and what would help. The programme tries each change before it is advised."""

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
    """Name the limits that the best design cannot meet together, and each single change that lets a design fit."""
    taps = f"{length} taps" if length else f"{len(best.taps)} taps, the most that the limit on latency allows"
    lines = [f"No design fits. With {taps}, these reach {best.ratio:.3g} times their limits:", *_items(best.binding)]
    say(f"With {len(best.taps)} taps, these are at {best.ratio:.3g} times their limits: {'; '.join(best.binding)}.")
    helps, tried = [], []
    if length and length < longest_allowed(target, form):
        say("Trying a greater --length.")
        if longer := list(ever_shorter(target, form, 0, length + 2, lambda _: None)):
            helps.append(f"--length {len(longer[-1].taps)}")
    if not length and margin_of(best) >= 0:
        helps.append(f"--margin {math.floor(100 * margin_of(best)) / 100:g}")
    for change, other_target, other_form in _changes(target, form):
        say(f"Trying {change}.")
        tried.append(change)
        if _fits(other_target, other_form, margin, length):
            helps.append(change)
    if helps:
        lines += ["A design fits with any one of these changes:", *_items(helps)]
    elif tried:
        lines += ["None of these changes is enough alone:", *_items(tried)]
    return "\n".join(lines)


def _items(texts: list[str]) -> list[str]:
    return [f"- {text}" for text in texts]


def _fits(target: Target, form: Form, margin: float, length: int | None) -> bool:
    if length:
        return Designer(target, length).design(form, 1).ratio <= 1
    return any(ever_shorter(target, form, margin, SHORTEST, lambda _: None))


def _changes(target: Target, form: Form) -> Iterator[tuple[str, Target, Form]]:
    """Yield each change that could make a design easier, with the target and the form that it leads to."""
    rules, conditions = target.rules, target.conditions
    if form == "single":
        yield "--form bank", target, "bank"
    if conditions.phases == 1:
        yield "phases = 3", replace(target, conditions=replace(conditions, phases=3)), form
    if target.noise:
        quiet = [Acquisition(**one.tolerances) for one in target.acquisitions]
        yield "less noise, jitter and rounding (tried with none)", replace(target, acquisitions=quiet), form
    if any(one.tolerances for one in target.acquisitions):
        exact = [replace(one, **dict.fromkeys(one.tolerances, 0.0)) for one in target.acquisitions]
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
    if lower := [rate for rate in REPORTING_RATES[round(rules.nominal_frequency)] if rate < rules.reporting_rate]:
        yield f"reporting_rate = {max(lower)}", replace(target, rules=replace(rules, reporting_rate=max(lower))), form

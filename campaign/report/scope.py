"""The conditions under which a compliant verdict holds, in plain sentences."""

import math
from collections.abc import Iterator, Sequence

from campaign.judge.group_results import GroupResults
from campaign.judge.limits import exceeds
from campaign.judge.verdicts import LEAST_TIME_TO_COMPUTE, Verdict
from campaign.report.target import target_sentences
from campaign.report.wording import (
    channel_delay_text,
    limit_text,
    milliseconds,
    percent,
    place_text,
    shown_unit,
    value_text,
)
from campaign.signals.acquisition import ACQUISITION_AXES, ADDED_AXES
from campaign.signals.butterworth import Butterworth
from campaign.standard.metrics import METRICS
from campaign.standard.steady import Harmonic, Magnitude

_SMALLEST_CHANCE_SHOWN = 1e-4
_NO_SLIP = 1e-9


def scope_of(verdict: Verdict, tests: Sequence[GroupResults]) -> list[str]:
    """List the conditions of a compliant verdict; none for any other. `tests` are of its class and rate."""
    if not verdict.compliant:
        return []
    ran = [group for group in tests if group.name in verdict.by_test]
    signals = (_quantity, _phases, _harmonics)
    timing = (_instants, _blocks, _time_left, _target)
    parts = (*signals, *timing, _added_axes, _rough, _noise, _long_run, _growth)
    return [sentence for part in parts for sentence in part(verdict, ran)]


def chance_text(chance: float) -> str:
    return percent(max(chance, _SMALLEST_CHANCE_SHOWN))


def _quantity(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    if verdict.covers_current:
        yield "Voltage and current, from 0.1 to 2 p.u."
        return
    low, high = tests[0].rules.voltage_range
    clips_at = tests[0].conditions.clips_at(verdict.configuration.acquisition)
    sentence = f"Voltage only, from {low:g} to {high:g} p.u. The current range, 0.1 to 2 p.u., was not tested"
    if clips_at and clips_at < Magnitude.current_range[1]:
        sentence += f", and the converter clips at {clips_at:g} p.u"
    yield f"{sentence}."


def _phases(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    if tests[0].conditions.phases == 1:
        yield "Each phase by itself: the estimator was given one phase."
        return
    alone = {}
    for row in verdict.rows:
        for finding in row.findings:
            if finding.one_phase is None:
                yield "Positive sequence only: the estimator does not run on one phase alone."
                return
            if row.metric in finding.one_phase and not math.isnan(row.limit):
                alone[finding.one_phase[row.metric] / row.limit, row.metric] = row, finding.one_phase[row.metric]
    over = [key for key in alone if exceeds(key[0], 1.0)]
    errors = [key for key in alone if key[1] == "tve"]
    row, value = alone[max([key for key in over if key in errors] or over or errors)]
    unit, power = shown_unit(row.unit)
    reaches = f"{METRICS[row.metric].title} reaches {value_text(value, row.limit, power)} {unit} in the {row.test} test"
    if over:
        limit = f"{limit_text(row.limit, power)} {unit}"
        yield f"Positive sequence only: in one phase alone, {reaches}, over the limit of {limit}."
    else:
        yield f"Positive sequence, and the phasor of each phase as well: in one alone, {reaches}."


def _harmonics(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    rules, anti_alias, nyquist = tests[0].rules, tests[0].conditions.anti_alias, verdict.keys["sampling_rate"] / 2
    orders = Harmonic().sweep(rules)["order"]
    dropped = [order for order in orders if order * rules.nominal_frequency >= nyquist]
    if isinstance(anti_alias, Butterworth):
        yield f"Holds behind a Butterworth anti-alias filter of order {anti_alias.order} at {anti_alias.cutoff:g} Hz."
    elif anti_alias == "ideal" and dropped:
        yield (
            f"Needs an anti-alias filter that stops everything from {nyquist:g} Hz up: {len(dropped)} of the "
            f"{len(orders)} harmonics, from order {dropped[0]}, never reached the estimator."
        )


def _instants(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """State the TVE that estimates off their reports' instants would add, off the nominal frequency."""
    findings = [finding for row in verdict.rows for finding in row.findings]
    slip = max(finding.off_instant for finding in findings)
    if slip > _NO_SLIP:
        rules = tests[0].rules
        tve = 100 * 2 * math.pi * rules.frequency_span * slip
        yield (
            f"Estimates were scored at their own instants, up to {value_text(slip, power=3)} ms from "
            f"k / {rules.reporting_rate} s. Firmware must move each report to its instant; otherwise TVE rises by "
            f"{value_text(tve)} % at {rules.frequency_span:g} Hz off nominal."
        )
    if unmoved := [finding.unmoved_tve for finding in findings if finding.unmoved_tve is not None]:
        tve, limit = max(unmoved), tests[0].rules.steady_limits["tve"]
        yield (
            f"Code that does not move its reports has a TVE of {value_text(tve, limit)} % in the frequency test, "
            f"which {'FAILs' if exceeds(tve, limit) else 'is within'} the limit of {limit_text(limit)} %."
        )


def _blocks(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    if verdict.keys.get("form") == "block":
        length, wait = verdict.keys["length"], verdict.keys["look_ahead"]
        when = f"{milliseconds(wait)} after" if wait else "by"
        yield (
            f"Blocks of {length:g} samples were aligned to the clock, so that each report's block ended {when} its "
            "time tag. Firmware must align its blocks in the same way; blocks that run freely were not tested."
        )


def _time_left(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    allowed = tests[0].rules.latency_limits["latency"]
    used, limit, left = map(milliseconds, (verdict.latency, allowed, allowed - verdict.latency))
    task = "send" if verdict.cost and verdict.cost.processor.clock else "compute and send"
    if verdict.processing_time:
        processing = milliseconds(verdict.processing_time)
        yield f"Latency is {used} of the {limit} allowed, with {processing} to {task}, and {left} to spare."
    else:
        yield f"Latency is {used} of the {limit} allowed, which leaves {left} to {task}."
    if verdict.leaves_no_time:
        yield f"No real PMU computes and sends in under {milliseconds(LEAST_TIME_TO_COMPUTE)}: use a shorter window."
    for row in verdict.rows:
        if row.metric == "latency" and row.found_by == "search":
            yield f"That latency occurs {place_text(row)}."


def _target(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    return target_sentences(verdict)


def _added_axes(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    tolerances, conditions = verdict.configuration.acquisition.tolerances, tests[0].conditions
    widths = [
        f"{ACQUISITION_AXES[name].title} {width:g} {ACQUISITION_AXES[name].unit}" for name, width in tolerances.items()
    ]
    if widths:
        yield f"Holds within these tolerances, plus or minus, and with no others: {', '.join(widths)}".rstrip(".") + "."
    elif conditions.channel_delay:
        yield "The clock and the channels were ideal, apart from the channels' delays."
    else:
        yield "The clock and the channels were ideal."
    if conditions.channel_delay:
        yield f"Holds only with these channel delays: {channel_delay_text(conditions)}."
    for name, value in verdict.configuration.acquisition.non_ideal.items():
        if name in ADDED_AXES and name not in tolerances:
            axis = ACQUISITION_AXES[name]
            yield f"Tested with {axis.title} at {value:g} {axis.unit}".rstrip() + "."


def _rough(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    drawn = {row.test: max((finding.rough_places for finding in row.findings), default=0) for row in verdict.rows}
    if counts := [f"{count:,} in the {test} test" for test, count in drawn.items() if count]:
        yield (
            "Rounding makes the error jump near a limit, so random points and phases were tried: "
            f"{', '.join(counts)}. A rarer failure can be missed."
        )


def _noise(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    if verdict.chance is None:
        yield "Without noise or jitter."
    else:
        chance = chance_text(verdict.chance)
        yield f"Under this noise, a run of the whole suite fails with a chance of at most {chance}."


def _long_run(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    findings = [finding for row in verdict.rows for finding in row.findings]
    top = max((finding.long_run or 0 for finding in findings), default=0)
    bottom = max((finding.long_run_low or 0 for finding in findings), default=0)
    nominal = max((finding.long_run_nominal or 0 for finding in findings), default=0)
    if bottom:
        yield (
            f"The code held through runs of {top:g} s at the highest frequency and {bottom:g} s at the lowest"
            f"{f', and of {nominal:g} s just beside nominal' if nominal else ''}. Nothing longer was tried."
        )
    elif top:
        yield f"The code held through one run of {top:g} s. Nothing longer was tried."
    if corners := max((finding.long_run_corners for finding in findings), default=0):
        yield f"Each long run was made with ideal hardware, and at {corners} or more corners of the tolerances."


def _growth(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Name each error that was still growing when a long run ended, and when it would reach its limit."""
    for row in verdict.rows:
        growing = [one for finding in row.findings for one in finding.growth if one.metric == row.metric]
        if growing and not math.isnan(row.limit):
            growth = min(growing, key=lambda one: one.reaches(row.limit))
            unit, power = shown_unit(row.unit)
            yield (
                f"{METRICS[row.metric].title} was still growing when the run of {growth.duration:g} s at "
                f"{growth.frequency:.6g} Hz ended, at {value_text(growth.value, row.limit, power)} {unit}. At that "
                f"rate it would reach the limit of {limit_text(row.limit, power)} {unit} after about "
                f"{_duration_text(growth.reaches(row.limit))}."
            )


def _duration_text(seconds: float) -> str:
    """Give a time in the largest unit of which it has at least two."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{seconds:.0f} s"

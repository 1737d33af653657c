"""The conditions under which a compliant verdict holds, in plain sentences."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from campaign.judge.group_results import GroupResults
from campaign.judge.limits import exceeds
from campaign.judge.row import Row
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
from campaign.store.format.findings import Finding

_SMALLEST_CHANCE_SHOWN = 1e-4
_NO_SLIP = 1e-9
"""An estimate whose instant is within this many seconds of its report's counts as on time."""


class _OnePhaseError(NamedTuple):
    """The worst value of a row's metric when the estimator is given one phase alone, and its ratio to the limit."""

    row: Row
    value: float
    ratio: float


def scope_of(verdict: Verdict, tests: Sequence[GroupResults]) -> list[str]:
    """List, as sentences, the conditions under which a compliant verdict holds. Any other verdict has none.

    `tests` are the tests of the verdict's class and reporting rate.
    """
    if not verdict.compliant:
        return []
    ran = [group for group in tests if group.name in verdict.by_test]
    return [
        *_magnitude_scope(verdict, ran),
        *_phase_scope(verdict, ran),
        *_anti_alias_scope(verdict, ran),
        *_instant_scope(verdict, ran),
        *_block_scope(verdict),
        *_latency_scope(verdict, ran),
        *target_sentences(verdict),
        *_hardware_scope(verdict, ran),
        *_rounding_scope(verdict),
        *_noise_scope(verdict),
        *_long_run_scope(verdict),
        *_growth_scope(verdict),
    ]


def chance_text(chance: float) -> str:
    """Format an upper bound on a probability as a percentage, rounded up, and never under 0.01 %."""
    return percent(max(chance, _SMALLEST_CHANCE_SHOWN))


def _magnitude_scope(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Say whether a compliant verdict covers current as well as voltage, and over which range of magnitudes."""
    if verdict.covers_current:
        yield "Voltage and current, from 0.1 to 2 p.u."
        return
    low, high = tests[0].rules.voltage_range
    clips_at = tests[0].conditions.clips_at(verdict.configuration.acquisition)
    sentence = f"Voltage only, from {low:g} to {high:g} p.u. The current range, 0.1 to 2 p.u., was not tested"
    _, highest_current = Magnitude.current_range
    if clips_at and clips_at < highest_current:
        sentence += f", and the converter clips at {clips_at:g} p.u"
    yield f"{sentence}."


def _phase_scope(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Say whether a compliant verdict holds for each phase alone, or only for the positive sequence.

    The sentence quotes the worst error in one phase alone: a failing TVE, else another failure, else the worst TVE.
    """
    if tests[0].conditions.phases == 1:
        yield "Each phase by itself: the estimator was given one phase."
        return
    errors: dict[tuple[float, str], _OnePhaseError] = {}
    for row in verdict.rows:
        for finding in row.findings:
            if finding.one_phase is None:
                yield "Positive sequence only: the estimator does not run on one phase alone."
                return
            if row.metric in finding.one_phase and not math.isnan(row.limit):
                value = finding.one_phase[row.metric]
                ratio = value / row.limit
                errors[ratio, row.metric] = _OnePhaseError(row, value, ratio)
    over = [error for error in errors.values() if exceeds(error.ratio, 1.0)]
    candidates = over or list(errors.values())
    tves = [error for error in candidates if error.row.metric == "tve"]
    row, value, _ = max(tves or over, key=lambda error: (error.ratio, error.row.metric))
    unit, power = shown_unit(row.unit)
    reaches = f"{METRICS[row.metric].title} reaches {value_text(value, row.limit, power)} {unit} in the {row.test} test"
    if over:
        limit = f"{limit_text(row.limit, power)} {unit}"
        yield f"Positive sequence only: in one phase alone, {reaches}, over the limit of {limit}."
    else:
        yield f"Positive sequence, and the phasor of each phase as well: in one alone, {reaches}."


def _anti_alias_scope(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Name the anti-alias filter that a compliant verdict relies on, if it relies on one."""
    rules = tests[0].rules
    anti_alias = tests[0].conditions.anti_alias
    nyquist = verdict.keys["sampling_rate"] / 2
    orders = Harmonic().sweep(rules)["order"]
    dropped = [order for order in orders if order * rules.nominal_frequency >= nyquist]
    if isinstance(anti_alias, Butterworth):
        yield f"Holds behind a Butterworth anti-alias filter of order {anti_alias.order} at {anti_alias.cutoff:g} Hz."
    elif anti_alias == "ideal" and dropped:
        yield (
            f"Needs an anti-alias filter that stops everything from {nyquist:g} Hz up: {len(dropped)} of the "
            f"{len(orders)} harmonics, from order {dropped[0]}, never reached the estimator."
        )


def _instant_scope(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Warn if the estimates were for instants, such as the nearest sample's, other than the exact reporting instants.

    Firmware must then correct each estimate to its reporting instant. The sentences give the TVE, off the nominal
    frequency, of firmware that does not.
    """
    findings = _findings_of(verdict)
    slip = max(finding.off_instant for finding in findings)
    if slip > _NO_SLIP:
        rules = tests[0].rules
        tve = 100 * 2 * math.pi * rules.frequency_span * slip
        yield (
            f"Estimates were scored at their own instants, up to {value_text(slip, power=3)} ms from "
            f"k / {rules.reporting_rate} s. Firmware must move each report to its instant; otherwise TVE rises by "
            f"{value_text(tve)} % at {rules.frequency_span:g} Hz off nominal."
        )
    unmoved = [finding.unmoved_tve for finding in findings if finding.unmoved_tve is not None]
    if unmoved:
        tve = max(unmoved)
        limit = tests[0].rules.steady_limits["tve"]
        yield (
            f"Code that does not move its reports has a TVE of {value_text(tve, limit)} % in the frequency test, "
            f"which {'FAILs' if exceeds(tve, limit) else 'is within'} the limit of {limit_text(limit)} %."
        )


def _block_scope(verdict: Verdict) -> Iterator[str]:
    """For code that is called with consecutive blocks of samples, say where each ended relative to its report."""
    if verdict.keys.get("form") == "block":
        length = verdict.keys["length"]
        wait = verdict.keys["look_ahead"]
        when = f"{milliseconds(wait)} after" if wait else "by"
        yield (
            f"Blocks of {length:g} samples were aligned to the clock, so that each report's block ended {when} its "
            "time tag. Firmware must align its blocks in the same way; blocks that run freely were not tested."
        )


def _latency_scope(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """Say how much of the allowed latency a configuration uses, and how much is left to compute and send a report."""
    allowed = tests[0].rules.latency_limits["latency"]
    used = milliseconds(verdict.latency)
    limit = milliseconds(allowed)
    left = milliseconds(allowed - verdict.latency)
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


def _findings_of(verdict: Verdict) -> list[Finding]:
    """Gather the worst-case search's findings from all of a verdict's rows."""
    return list(chain.from_iterable(row.findings for row in verdict.rows))


def _hardware_scope(verdict: Verdict, tests: Sequence[GroupResults]) -> Iterator[str]:
    """State the tolerances of the clock and the channels, and other hardware settings, under which a verdict holds."""
    tolerances = verdict.configuration.acquisition.tolerances
    conditions = tests[0].conditions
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


def _rounding_scope(verdict: Verdict) -> Iterator[str]:
    """Say in which tests rounding made the error jump, and how many random points the search tried there."""
    drawn = {}
    for row in verdict.rows:
        drawn[row.test] = max((finding.rough_places for finding in row.findings), default=0)
    counts = [f"{count:,} in the {test} test" for test, count in drawn.items() if count]
    if counts:
        yield (
            "Rounding makes the error jump near a limit, so random points and phases were tried: "
            f"{', '.join(counts)}. A rarer failure can be missed."
        )


def _noise_scope(verdict: Verdict) -> Iterator[str]:
    """Say that a verdict was reached without noise, or else bound the chance that noise fails one run of all tests."""
    if verdict.chance is None:
        yield "Without noise or jitter."
    else:
        chance = chance_text(verdict.chance)
        yield f"Under this noise, a run of the whole suite fails with a chance of at most {chance}."


def _long_run_scope(verdict: Verdict) -> Iterator[str]:
    """Say how long the long runs of a user's code lasted, at which frequencies, and with what hardware.

    A long run is a steady signal that lasts minutes, which the search uses to find errors that build up.
    """
    findings = _findings_of(verdict)
    top = max((finding.long_run or 0 for finding in findings), default=0)
    bottom = max((finding.long_run_low or 0 for finding in findings), default=0)
    nominal = max((finding.long_run_nominal or 0 for finding in findings), default=0)
    if bottom:
        near_nominal = f", and of {nominal:g} s just beside nominal" if nominal else ""
        yield (
            f"The code held through runs of {top:g} s at the highest frequency and {bottom:g} s at the lowest"
            f"{near_nominal}. Nothing longer was tried."
        )
    elif top:
        yield f"The code held through one run of {top:g} s. Nothing longer was tried."
    corners = max((finding.long_run_corners for finding in findings), default=0)
    if corners:
        yield f"Each long run was made with ideal hardware, and at {corners} or more corners of the tolerances."


def _growth_scope(verdict: Verdict) -> Iterator[str]:
    """Name each error that was still growing after minutes of a steady signal, and when it would reach its limit."""
    for row in verdict.rows:
        growing = []
        for finding in row.findings:
            growing += [growth for growth in finding.growth if growth.metric == row.metric]
        if growing and not math.isnan(row.limit):
            growth = min(growing, key=lambda candidate: candidate.reaches(row.limit))
            unit, power = shown_unit(row.unit)
            yield (
                f"{METRICS[row.metric].title} was still growing when the run of {growth.duration:g} s at "
                f"{growth.frequency:.6g} Hz ended, at {value_text(growth.value, row.limit, power)} {unit}. At that "
                f"rate it would reach the limit of {limit_text(row.limit, power)} {unit} after about "
                f"{_duration_text(growth.reaches(row.limit))}."
            )


def _duration_text(seconds: float) -> str:
    """Format a duration in days, hours, minutes or seconds, whichever is the largest unit that fits in it twice."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            two_digits = float(f"{seconds / length:.2g}")
            return f"{two_digits:g} {unit}"
    return f"{seconds:.0f} s"

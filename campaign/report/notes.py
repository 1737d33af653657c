"""The notes under a report's tables. Most are also in the JSON output, so their text must stay the same."""

import math
from collections.abc import Iterator, Sequence

from campaign.estimators.registry import BUILT_IN
from campaign.judge.chance import COMPLIANT_CHANCE
from campaign.judge.group_results import GroupResults
from campaign.judge.limits import exceeds
from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict
from campaign.report.advice import AdvisedNote
from campaign.report.provenance import harmonic_notes, resubmit_notes, stored_failure_remarks
from campaign.report.scope import chance_text
from campaign.report.status import losses_text
from campaign.report.target import target_sentences
from campaign.report.wording import (
    capitalised,
    channel_delay_text,
    percent,
    place_text,
    result_name,
    shown_unit,
    value_text,
)
from campaign.signals.butterworth import Butterworth
from campaign.spec.labels import acquisition_label, show
from campaign.standard.distortion import orders_text
from campaign.standard.metrics import ERRORS, MAIN_ERRORS

_MOST_SEARCH_FAILURES, _MOST_NAMED = 3, 3
_LIKELY = 0.9


def device_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    for label in dict.fromkeys(verdict.configuration.label for verdict in verdicts if verdict.of_device):
        runs = {group.name: group.facts.asked.devices[label] for group in tests if label in group.facts.asked.devices}
        yield (
            f"{label} is a device, scored on the exported records alone. Nothing was searched, "
            "so a pass does not show it compliant."
        )
        if losses := losses_text(loss for run in runs.values() for loss in run.losses):
            yield f"Faults in the replies of {label}: {'; '.join(losses)}."
        for remark in dict.fromkeys(remark for run in runs.values() for remark in run.remarks):
            yield _device_remark(f"{label}: {remark}")
        rows = [row for verdict in verdicts if verdict.configuration.label == label for row in verdict.rows]
        explained = {name for name, run in runs.items() if run.losses}
        gaps = [row.test for row in rows if row.missing and row.test not in explained and row.depends_on_trial]
        if gaps:
            yield AdvisedNote(
                f"{label} lacks records in {', '.join(dict.fromkeys(gaps))}: the store has points that its export "
                "did not, or scoring was cut short.",
                "Export the store's spec, and score the replies to that.",
            )


def _device_remark(text: str) -> str:
    """Mark the advice in a stored remark, which is plain text: a last sentence that names an option."""
    fact, _, last = text.rpartition(". ")
    return AdvisedNote(f"{fact}.", last) if fact and " --" in last else text


def conditions(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> str:
    """Describe the conditions that all configurations share."""
    shared = tests[0].conditions
    rates = {verdict.keys["sampling_rate"] for verdict in verdicts}
    noises = {acquisition_label(verdict.configuration.acquisition) for verdict in verdicts}
    due = {len(group.trials) for group in tests}
    trials = sorted(due | {row.confidence.trials for verdict in verdicts for row in verdict.rows if row.whole})
    parts = [
        f"{shared.nominal_frequency:g} Hz",
        "one phase" if shared.phases == 1 else "three phases",
        f"{show(rates.pop())} samples/s" if len(rates) == 1 else "",
        noises.pop() if len(noises) == 1 else "",
        f"{shared.initial_phase} initial phases",
        _trials_text(trials[0], trials[-1]),
    ]
    return ", ".join(filter(None, parts))


def _trials_text(fewest: int, most: int) -> str:
    count = str(most) if fewest == most else f"{fewest} to {most}"
    return f"{count} trials" if most > 1 else f"{count} trial"


def _listed(names: Sequence[str], brief: bool) -> str:
    if brief and len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"
    return ", ".join(names)


def section_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict], *, brief: bool = False) -> Iterator[str]:
    """Yield a section's notes. `brief` shortens long lists of configurations and sampling rates."""
    gaps: dict[tuple[str, ...], list[str]] = {}
    for verdict in verdicts:
        gaps.setdefault(tuple(verdict.left_out), []).append(verdict.name)
    for left_out, names in gaps.items():
        if left_out:
            whose = "" if len(gaps) == 1 else f" for {_listed(names, brief)}"
            yield " ".join([f"This is not the whole suite{whose}.", *(f"{capitalised(gap)}." for gap in left_out)])
    yield from device_notes(tests, verdicts)
    yield from resubmit_notes(tests, verdicts)
    yield from harmonic_notes(tests, verdicts)
    if stopped := sum(any(row.skipped for row in verdict.rows) for verdict in verdicts):
        yield AdvisedNote(
            f"Screened: work was skipped for {stopped:,} of {len(verdicts):,} configurations, because they have "
            "failed. Their worst errors may be greater than shown.",
            "A submit without --screen fills in the rest.",
        )
    for group in tests:
        if unjudged := group.facts.not_comparable:
            yield f"{group.name}: {', '.join(unjudged)} cannot be judged: this edition's test differs."
        dropped = list(_dropped_tones(group))
        if brief and len(dropped) > _MOST_NAMED:
            dropped = [f"{dropped[0]} It dropped those over Nyquist at {len(dropped) - 1} higher sampling rates too."]
        yield from dropped
        yield from _coarse_steps(group, verdicts, brief)
    if isinstance(design := tests[0].conditions.anti_alias, Butterworth):
        calibrated = ", with its gain and phase at the nominal frequency taken out" if design.calibrated else ""
        yield f"Anti-alias filter: Butterworth of order {design.order} at {design.cutoff:g} Hz{calibrated}."
    if tests[0].conditions.channel_delay:
        yield f"Channel delays: {channel_delay_text(tests[0].conditions)}."
    unsearched = [verdict for verdict in verdicts if verdict.verdict == "pass" and not verdict.searched]
    bounds = [r.confidence.share_over_limit_bound for v in unsearched for r in v.rows if r.verdict]
    if bounds := [bound for bound in bounds if not math.isnan(bound)]:
        yield (
            "A maximum over trials is only a sample. For each pass, these trials alone show that the chance that "
            f"another exceeds a given limit is at most {percent(max(bounds))}, with 95 % confidence."
        )


def standing_notes(verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Explain "not searched" and "marginal" once, for a ranking that has no remarks on each verdict."""
    standings = {verdict.standing for verdict in verdicts if not verdict.of_device}
    if "not searched" in standings:
        yield 'Not searched: only a search can show a pass compliant. Submit the spec with search = "auto".'
    if "marginal" in standings:
        yield (
            "Marginal: no trial failed, but the chance that noise fails a run of the whole suite "
            f"may be {percent(COMPLIANT_CHANCE)} or more."
        )


def search_remarks(verdict: Verdict) -> Iterator[str]:
    yield from stored_failure_remarks(verdict)
    if not verdict.compliant:
        yield from target_sentences(verdict)
    if verdict.standing == "not searched" and not verdict.of_device:
        yield AdvisedNote(
            "It passes the grid, but only a search can show it compliant.", 'Submit its spec with search = "auto".'
        )
    if verdict.standing == "marginal":
        yield (
            f"No trial failed, but under this noise the chance that a run of the whole suite fails may be as high as "
            f"{chance_text(verdict.chance or 0)}. Compliance needs under {percent(COMPLIANT_CHANCE)}."
        )
    search_failures = [row for row in verdict.rows if row.fails and row.found_by == "search"]
    search_failures = [
        row for row in search_failures if not (exceeds(row.grid_value, row.limit) or row.stands_from_earlier)
    ]
    for row in sorted(search_failures, key=lambda row: -row.severity)[:_MOST_SEARCH_FAILURES]:
        unit, power = shown_unit(row.unit)
        value, on_grid = (f"{value_text(number, row.limit, power)} {unit}" for number in (row.value, row.grid_value))
        what = result_name(row)
        if row.value == math.inf:
            what = f"{what} that {'is not finite' if row.metric in ERRORS else 'never settles'}"
        else:
            what = f"{what} of {value}"
        yield f"{_finder(row)} found {what} {place_text(row)}. The grid has {on_grid}."
    if verdict.verdict == "fail" and verdict.configuration.acquisition.is_noisy:
        yield from _chance_of_the_failure(verdict)


def _finder(row: Row) -> str:
    assert row.worst and row.worst.case
    if row.worst.under:
        return "These tolerances include narrower ones, under which a trial"
    return "Measuring to the sample" if row.worst.case.events else "The search"


def _chance_of_the_failure(verdict: Verdict) -> Iterator[str]:
    """Say how likely a laboratory's run is to fail under this noise, unless it is all but certain to."""
    if verdict.chance is not None:
        if verdict.chance < _LIKELY:
            yield (
                "A trial over a limit is a FAIL, but this one is due to the noise: a laboratory's run of the whole "
                f"suite fails with a chance of at most {chance_text(verdict.chance)}."
            )
        return
    counted = [row for row in verdict.rows if row.verdict == "fail" and row.confidence.over_limit]
    row = max(counted, key=lambda row: row.confidence.share_over_limit, default=None)
    if row and row.confidence.share_over_limit < 1:
        yield (
            f"Under this noise, {row.confidence.over_limit:,} of {row.confidence.trials:,} trials of the {row.test} "
            f"test failed, so a laboratory's run of it fails with a chance of about "
            f"{percent(row.confidence.share_over_limit)}."
        )


def _dropped_tones(group: GroupResults) -> Iterator[str]:
    if group.conditions.anti_alias != "ideal":
        return
    for rate in sorted({estimator["sampling_rate"] for estimator in group.estimators}):
        if dropped := group.as_run.harmonics_over_nyquist(group.rules, group.points, rate):
            yield (
                f"{group.name} at {show(rate)} samples/s: the ideal anti-alias filter dropped "
                f"{orders_text(dropped)}, at or over Nyquist ({rate / 2:g} Hz)."
            )


def _coarse_steps(group: GroupResults, verdicts: Sequence[Verdict], brief: bool) -> Iterator[str]:
    """Name the verdicts that rest on a figure of a step that is in doubt, and was not measured to the sample."""
    if not (shifts := group.facts.settings.get("shifts")):
        return
    close = [v for v in verdicts if v.in_doubt and any(row.to_measure for row in v.rows if row.test == group.name)]
    gap = 1000 / (shifts * group.rules.reporting_rate)
    for of_device, remedy in (
        (False, 'A submit with search = "auto" measures it to the sample.'),
        (True, "A device cannot be measured again: raise shifts, and export and score anew."),
    ):
        if names := [verdict.name for verdict in close if verdict.of_device == of_device]:
            yield AdvisedNote(
                f"{group.name}: with shifts = {shifts}, the response is interpolated across gaps of {gap:.3g} ms, and "
                f"may read long or short. That leaves the verdict on {_listed(names, brief)} in doubt.",
                remedy,
            )


def own_code_hints(rows: Sequence[Row]) -> Iterator[str]:
    broken: dict[str, Row] = {}
    for row in rows:
        if row.broken and row.keys["algorithm"] not in BUILT_IN:
            broken.setdefault(row.keys["algorithm"], row)
    for algorithm, row in broken.items():
        yield f"{algorithm} gives NaN {_where_text(row)}."
    if suspects := list(dict.fromkeys(row.keys["algorithm"] for row in rows if looks_mistaken(row))):
        yield f"The errors of {', '.join(suspects)} look like a mistaken unit, angle reference or time tag."


def _where_text(row: Row) -> str:
    if row.worst is None:
        return f"in the test {row.test}"
    if disturbance := row.kind_type.disturbance_at(row.worst.point):
        return f"with {disturbance}"
    return f"in the test {row.test}, {place_text(row)}"


def looks_mistaken(row: Row) -> bool:
    """Return whether an error of the user's own code is as large as a wrong convention would make it."""
    if row.keys["algorithm"] in BUILT_IN or not row.provided or row.metric not in MAIN_ERRORS:
        return False
    kind = row.kind_type
    if row.broken or kind.beyond_standard or kind.may_have_large_errors:
        return False
    if row.metric == "rfe":  # a wrong gain is a steady error; a ripple's mean is 0.64 of its peak or less
        return bool(kind.has_steady_rocof and row.mean > max(0.5, 0.7 * row.grid_value))
    # A window's droop or ripple is small, and uneven across a sweep. A wrong convention's error is large, or even.
    even = kind.is_clean_tone and row.mean > 0.7 * row.grid_value
    size = {"tve": 1.0, "fe": 0.5}[row.metric] * (1 if even else 10)
    return bool(row.grid_value > size)

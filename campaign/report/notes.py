"""The notes under a report's tables. Most are also in the JSON output, so their text must stay the same."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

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

_MOST_SEARCH_FAILURES = 3
"""How many of the failures that only the search found are described under a verdict."""
_MOST_NAMED = 3
"""How many items a shortened list names."""
_LIKELY = 0.9
"""From this chance up, a failure under noise counts as all but certain."""


def device_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Yield the notes on each device among the verdicts: that it was not searched, and its faults and gaps."""
    for label in dict.fromkeys(verdict.configuration.label for verdict in verdicts if verdict.of_device):
        runs = {group.name: group.facts.asked.devices[label] for group in tests if label in group.facts.asked.devices}
        yield (
            f"{label} is a device, scored on the exported records alone. Nothing was searched, "
            "so a pass does not show it compliant."
        )
        losses = losses_text(chain.from_iterable(run.losses for run in runs.values()))
        if losses:
            yield f"Faults in the replies of {label}: {'; '.join(losses)}."
        for remark in dict.fromkeys(chain.from_iterable(run.remarks for run in runs.values())):
            yield _device_remark(f"{label}: {remark}")
        rows = chain.from_iterable(verdict.rows for verdict in verdicts if verdict.configuration.label == label)
        tests_with_losses = {name for name, run in runs.items() if run.losses}
        gaps = [row.test for row in rows if row.missing and row.test not in tests_with_losses and row.depends_on_trial]
        if gaps:
            yield AdvisedNote(
                f"{label} lacks records in {', '.join(dict.fromkeys(gaps))}: the store has points that its export "
                "did not, or scoring was cut short.",
                "Export the store's spec, and score the replies to that.",
            )


def _device_remark(text: str) -> str:
    """Turn a stored remark on a device into an AdvisedNote if its last sentence names a command-line option.

    Any other remark is returned unchanged.
    """
    fact, _, last = text.rpartition(". ")
    return AdvisedNote(f"{fact}.", last) if fact and " --" in last else text


def conditions(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> str:
    """Describe in one line what all configurations share: nominal frequency, phases, sampling, noise and trials."""
    shared = tests[0].conditions
    rates = {verdict.keys["sampling_rate"] for verdict in verdicts}
    noises = {acquisition_label(verdict.configuration.acquisition) for verdict in verdicts}
    trial_counts = {len(group.trials) for group in tests}
    for verdict in verdicts:
        trial_counts.update(row.confidence.trials for row in verdict.rows if row.whole)
    parts = [
        f"{shared.nominal_frequency:g} Hz",
        "one phase" if shared.phases == 1 else "three phases",
        f"{show(rates.pop())} samples/s" if len(rates) == 1 else "",
        noises.pop() if len(noises) == 1 else "",
        f"{shared.initial_phase} initial phases",
        _trials_text(min(trial_counts), max(trial_counts)),
    ]
    return ", ".join(filter(None, parts))


def _trials_text(fewest: int, most: int) -> str:
    count = str(most) if fewest == most else f"{fewest} to {most}"
    return f"{count} trials" if most > 1 else f"{count} trial"


def _listed(names: Sequence[str], brief: bool) -> str:
    """Join names with commas. With `brief`, a long list is cut short, as in "a, b, c and 5 more"."""
    if brief and len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"
    return ", ".join(names)


def section_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict], *, brief: bool = False) -> Iterator[str]:
    """Yield the notes under the tables of one class and reporting rate.

    `brief` shortens long lists of configurations and sampling rates.
    """
    yield from _partial_suite_notes(verdicts, brief)
    yield from device_notes(tests, verdicts)
    yield from resubmit_notes(tests, verdicts)
    yield from harmonic_notes(tests, verdicts)
    yield from _screening_notes(verdicts)
    for group in tests:
        if unjudged := group.facts.not_comparable:
            yield f"{group.name}: {', '.join(unjudged)} cannot be judged: this edition's test differs."
        dropped = list(_dropped_tones(group))
        if brief and len(dropped) > _MOST_NAMED:
            dropped = [f"{dropped[0]} It dropped those over Nyquist at {len(dropped) - 1} higher sampling rates too."]
        yield from dropped
        yield from _coarse_steps(group, verdicts, brief)
    shared = tests[0].conditions
    design = shared.anti_alias
    if isinstance(design, Butterworth):
        calibrated = ", with its gain and phase at the nominal frequency taken out" if design.calibrated else ""
        yield f"Anti-alias filter: Butterworth of order {design.order} at {design.cutoff:g} Hz{calibrated}."
    if shared.channel_delay:
        yield f"Channel delays: {channel_delay_text(shared)}."
    yield from _confidence_notes(verdicts)


def _partial_suite_notes(verdicts: Sequence[Verdict], brief: bool) -> Iterator[str]:
    """Say which of the standard's tests were left out. Name the configurations too, unless all lack the same ones.

    `brief` shortens long lists of names.
    """
    names_by_gaps: dict[tuple[str, ...], list[str]] = {}
    for verdict in verdicts:
        names_by_gaps.setdefault(tuple(verdict.left_out), []).append(verdict.name)
    for gaps, names in names_by_gaps.items():
        if gaps:
            whose = "" if len(names_by_gaps) == 1 else f" for {_listed(names, brief)}"
            sentences = [f"{capitalised(gap)}." for gap in gaps]
            yield " ".join([f"This is not the whole suite{whose}.", *sentences])


def _screening_notes(verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Say how many configurations `submit --screen` stopped testing because they had already failed, if any."""
    stopped = sum(any(row.skipped for row in verdict.rows) for verdict in verdicts)
    if stopped:
        yield AdvisedNote(
            f"Screened: work was skipped for {stopped:,} of {len(verdicts):,} configurations, because they have "
            "failed. Their worst errors may be greater than shown.",
            "A submit without --screen fills in the rest.",
        )


def _confidence_notes(verdicts: Sequence[Verdict]) -> Iterator[str]:
    """For passes that were not searched, give the confidence bound on the chance that another trial exceeds a limit."""
    bounds = []
    for verdict in verdicts:
        if verdict.verdict == "pass" and not verdict.searched:
            bounds += [row.confidence.share_over_limit_bound for row in verdict.rows if row.verdict]
    bounds = [bound for bound in bounds if not math.isnan(bound)]
    if bounds:
        yield (
            "A maximum over trials is only a sample. For each pass, these trials alone show that the chance that "
            f"another exceeds a given limit is at most {percent(max(bounds))}, with 95 % confidence."
        )


def standing_notes(verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Yield a note that explains "not searched", and one for "marginal", if any verdict is so described.

    They are for a ranking, which has no room for remarks on each verdict.
    """
    standings = {verdict.standing for verdict in verdicts if not verdict.of_device}
    if "not searched" in standings:
        yield 'Not searched: only a search can show a pass compliant. Submit the spec with search = "auto".'
    if "marginal" in standings:
        yield (
            "Marginal: no trial failed, but the chance that noise fails a run of the whole suite "
            f"may be {percent(COMPLIANT_CHANCE)} or more."
        )


def search_remarks(verdict: Verdict) -> Iterator[str]:
    """Yield the remarks under a verdict: why a pass is not compliant, or which failures only the search found.

    They also cover failures from an earlier spec, the cost on a target, and the chance of a failure under noise.
    """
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
        yield _search_failure_text(row)
    if verdict.verdict == "fail" and verdict.configuration.acquisition.is_noisy:
        yield from _chance_of_the_failure(verdict)


def _search_failure_text(row: Row) -> str:
    """Say what failing value the search found for a row, where it lies, and what the grid's worst value is."""
    unit, power = shown_unit(row.unit)
    if row.value == math.inf:
        how_bad = "that is not finite" if row.metric in ERRORS else "that never settles"
    else:
        how_bad = f"of {value_text(row.value, row.limit, power)} {unit}"
    on_grid = f"{value_text(row.grid_value, row.limit, power)} {unit}"
    return f"{_finder(row)} found {result_name(row)} {how_bad} {place_text(row)}. The grid has {on_grid}."


def _finder(row: Row) -> str:
    """Name what found a row's worst case, as the start of a sentence that goes on with "found"."""
    assert row.worst and row.worst.case
    if row.worst.under:
        return "These tolerances include narrower ones, under which a trial"
    return "Measuring to the sample" if row.worst.case.events else "The search"


def _chance_of_the_failure(verdict: Verdict) -> Iterator[str]:
    """For a configuration that failed under noise, say how likely it is to fail if the tests are run just once.

    A test laboratory runs each test once, and so may miss a failure that many random trials have found. Nothing is said
    if a failure is all but certain.
    """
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
    """Say, for each sampling rate, which of a test's harmonics the ideal anti-alias filter removed."""
    if group.conditions.anti_alias != "ideal":
        return
    for rate in sorted({estimator["sampling_rate"] for estimator in group.estimators}):
        if dropped := group.as_run.harmonics_over_nyquist(group.rules, group.points, rate):
            yield (
                f"{group.name} at {show(rate)} samples/s: the ideal anti-alias filter dropped "
                f"{orders_text(dropped)}, at or over Nyquist ({rate / 2:g} Hz)."
            )


def _coarse_steps(group: GroupResults, verdicts: Sequence[Verdict], brief: bool) -> Iterator[str]:
    """Name the configurations whose verdict is in doubt because a step test's response was only interpolated.

    Each note says how to get a finer measurement. `brief` shortens long lists of names.
    """
    shifts = group.facts.settings.get("shifts")
    if not shifts:
        return
    doubtful = []
    for verdict in verdicts:
        if verdict.in_doubt and any(row.to_measure for row in verdict.rows if row.test == group.name):
            doubtful.append(verdict)
    gap = 1000 / (shifts * group.rules.reporting_rate)  # ms
    for of_device, remedy in (
        (False, 'A submit with search = "auto" measures it to the sample.'),
        (True, "A device cannot be measured again: raise shifts, and export and score anew."),
    ):
        names = [verdict.name for verdict in doubtful if verdict.of_device == of_device]
        if names:
            yield AdvisedNote(
                f"{group.name}: with shifts = {shifts}, the response is interpolated across gaps of {gap:.3g} ms, and "
                f"may read long or short. That leaves the verdict on {_listed(names, brief)} in doubt.",
                remedy,
            )


def own_code_hints(rows: Sequence[Row]) -> Iterator[str]:
    """Yield hints on the user's own estimators: where one gives NaN, and whose errors suggest a wrong convention."""
    broken: dict[str, Row] = {}
    for row in rows:
        if row.broken and row.keys["algorithm"] not in BUILT_IN:
            broken.setdefault(row.keys["algorithm"], row)
    for algorithm, row in broken.items():
        yield f"{algorithm} gives NaN {_where_text(row)}."
    suspects = dict.fromkeys(row.keys["algorithm"] for row in rows if looks_mistaken(row))
    if suspects:
        yield f"The errors of {', '.join(suspects)} look like a mistaken unit, angle reference or time tag."


def _where_text(row: Row) -> str:
    """Say where a row's worst value occurred: with which disturbance, or else in which test and at which point."""
    if row.worst is None:
        return f"in the test {row.test}"
    if disturbance := row.kind_type.disturbance_at(row.worst.point):
        return f"with {disturbance}"
    return f"in the test {row.test}, {place_text(row)}"


def looks_mistaken(row: Row) -> bool:
    """Tell whether an error of the user's own code is large enough to suggest a wrong unit, angle or time tag."""
    if row.keys["algorithm"] in BUILT_IN or not row.provided or row.metric not in MAIN_ERRORS:
        return False
    kind = row.kind_type
    if row.broken or kind.beyond_standard or kind.may_have_large_errors:
        return False
    if row.metric == "rfe":  # a wrong gain is a steady error; a ripple's mean is 0.64 of its peak or less
        return bool(kind.has_steady_rocof and row.mean > max(0.5, 0.7 * row.grid_value))
    # A window's droop or ripple is small, and uneven across a sweep. A wrong convention's error is large, or even.
    is_even = kind.is_clean_tone and row.mean > 0.7 * row.grid_value
    threshold = {"tve": 1.0, "fe": 0.5}[row.metric]  # % and Hz
    if not is_even:
        threshold *= 10
    return bool(row.grid_value > threshold)

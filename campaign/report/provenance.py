"""A report's text on where its results come from: the code and software, earlier specs, and earlier releases.

It also notes where a test here is stricter than the same test as a calibration laboratory would run it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

from campaign.estimators.registry import BUILT_IN
from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, tightest
from campaign.plugins.c.language import SharedLibrary
from campaign.plugins.code import PICKLE
from campaign.plugins.registry import LANGUAGES
from campaign.release import own_release
from campaign.report.advice import AdvisedNote
from campaign.report.wording import place_text, shown_unit, value_text
from campaign.spec.estimator import DEVICE, digest
from campaign.standard.band import uncovered
from campaign.standard.metrics import METRICS
from campaign.store.history import UNKNOWN
from campaign.tree.facts import CampaignFacts, EstimatorCode

NOT_RECORDED = "not recorded"


def what_was_tested(facts: CampaignFacts, verdicts: Sequence[Verdict]) -> list[tuple[str, str]]:
    """Return (name, text) pairs that identify the software, the spec, the seed, the code, the compilers and the date.

    Only the estimators of `verdicts` are listed. Both parts of a pair are plain text, which the caller must escape.
    """
    pairs = [("Computed by", _releases(facts))]
    if facts.computed_by != [own_release()]:
        pairs.append(("Reported by", f"pmu-campaign {own_release()}"))
    pairs.append(("Computed on", _days(facts.computed_on)))
    pairs.append(("Spec", f"{facts.name}, SHA-256 of its text {digest(facts.spec.encode())}"))
    pairs.append(("Seed", str(facts.seed)))
    shown = {(verdict.configuration.performance_class, verdict.configuration.label) for verdict in verdicts}
    estimators = [code for code in facts.estimator_code if shown & set(code.labels.items())]
    if not estimators:
        return [*pairs, ("Code", NOT_RECORDED)]
    pairs += _by_algorithm("Code of", estimators, _code_text)
    pairs += _by_algorithm("Compiler for", estimators, _compilers_text)
    return pairs


def _releases(facts: CampaignFacts) -> str:
    """Name the releases of pmu-campaign that computed a campaign's results.

    Stores before format 4 did not record that, so the workers' versions, or else the submitters', stand in.
    """
    releases = [release for release in facts.computed_by if release != UNKNOWN]
    if releases:
        return _with_unrecorded(f"pmu-campaign {' and '.join(releases)}", facts.computed_by)
    versions = {recorded["pmu-campaign"] for recorded in facts.worker_versions if "pmu-campaign" in recorded}
    if versions:
        return f"pmu-campaign {' and '.join(sorted(versions))}"
    submitters = sorted({recorded["pmu-campaign"] for recorded in facts.versions})
    return f"{NOT_RECORDED}; submitted with pmu-campaign {' and '.join(submitters)}"


def _days(days: Sequence[str]) -> str:
    """Give the first and last of the days on which results were computed, as in "2024-05-30 to 2024-05-31 (UTC)"."""
    known = sorted(day for day in days if day != UNKNOWN)
    if not known:
        return NOT_RECORDED
    span = known[0] if len(known) == 1 else f"{known[0]} to {known[-1]}"
    return _with_unrecorded(f"{span} (UTC)", days)


def _with_unrecorded(text: str, recorded: Sequence[str]) -> str:
    """Add to `text` that the fact was not recorded for some results, if the list `recorded` has an unknown entry."""
    return f"{text}; {NOT_RECORDED} for some of the results" if UNKNOWN in recorded else text


def _by_algorithm(
    heading: str, estimators: Sequence[EstimatorCode], describe: Callable[[EstimatorCode], str]
) -> list[tuple[str, str]]:
    """Make (name, text) pairs from the text that `describe` gives for each estimator. Empty texts are left out.

    The name is `heading` and the algorithm. For devices, or where one algorithm's estimators have different texts,
    their labels stand in place of the algorithm.
    """
    labels: dict[str, dict[str, list[str]]] = {}
    for code in estimators:
        if text := describe(code):
            by_text = labels.setdefault(code.algorithm, {})
            by_text.setdefault(text, []).extend(code.labels.values())
    pairs = []
    for algorithm, by_text in labels.items():
        for text, names in by_text.items():
            is_one_algorithm = len(by_text) == 1 and algorithm != DEVICE
            subject = algorithm if is_one_algorithm else ", ".join(dict.fromkeys(names))
            pairs.append((f"{heading} {subject}", text))
    return pairs


def _code_text(code: EstimatorCode) -> str:
    """Identify an estimator's code in words, by its files' SHA-256 hashes and its version.

    A pickle's bytes are unstable, so the version stands for them.
    """
    if code.algorithm == DEVICE:
        return f"{NOT_RECORDED}, since only the device's reports were scored"
    parts = ["part of pmu-campaign"] if code.algorithm in BUILT_IN else []
    parts += [f"{name}, SHA-256 {value}" for name, value in code.hashes.items() if name != PICKLE]
    if code.version:
        parts.append(code.version if code.algorithm in BUILT_IN else f"fingerprint {code.version}")
    return "; ".join(parts) or NOT_RECORDED


def _compilers_text(code: EstimatorCode) -> str:
    """Name the compilers of an estimator's code. Empty if it needs none."""
    if code.language == SharedLibrary.name:
        return f"{NOT_RECORDED}, since the library was built beforehand"
    known = [compiler for compiler in code.compilers if compiler != UNKNOWN]
    if known:
        return _with_unrecorded("; ".join(known), code.compilers)
    is_compiled = any(language.is_compiled for language in LANGUAGES if language.name == code.language)
    return NOT_RECORDED if is_compiled else ""


def stored_failure_remarks(verdict: Verdict) -> Iterator[str]:
    """Describe, for each test, the worst failure that an earlier spec found and that still counts for the verdict."""
    for rows in verdict.by_test.values():
        earlier_failures = [row for row in rows.values() if row.stands_from_earlier and row.verdict == "fail"]
        if row := tightest(earlier_failures):
            unit, power = shown_unit(row.unit)
            value = f"{METRICS[row.metric].title} of {value_text(row.value, row.limit, power)} {unit}"
            yield (
                f"An earlier submit to this store found {value} in the test {row.test}, {place_text(row)}. The spec no "
                "longer asks for that, but it is the same code within the standard's range, so the failure stands."
            )


def resubmit_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Yield notes on results of an earlier release that a new submit would improve: searches, and latencies."""
    groups = {group.name: group for group in tests}
    untried = dict.fromkeys(chain.from_iterable(_untried(verdict, groups) for verdict in verdicts))
    if untried:
        yield AdvisedNote(
            f"Searched by an earlier release, which did not try: {'; '.join(untried)}.",
            "Submit the spec again: it repeats only the searches that have changed.",
        )
    with_old_latency = set(chain.from_iterable(group.facts.outdated_latency for group in tests))
    labels = dict.fromkeys(verdict.configuration.label for verdict in verdicts)
    outdated = [label for label in labels if label in with_old_latency]
    if outdated:
        yield AdvisedNote(
            f"An earlier release counted the latency of {', '.join(outdated)} from the estimate's own instant and on "
            "an ideal clock, and not from the time tag.",
            "Submit the spec again: it corrects that.",
        )


def _untried(verdict: Verdict, groups: Mapping[str, GroupResults]) -> list[str]:
    """List, in phrases, what an earlier release's searches of a configuration did not try and today's would.

    Only the tests that the next submit would search again count.
    """
    phrases: list[str] = []
    has_gaps = False
    for name, rows in verdict.by_test.items():
        facts = groups[name].facts
        findings = next(iter(rows.values())).findings  # all rows of a test share them
        if not findings or verdict.configuration.label not in facts.asked.labels:
            continue
        if verdict.verdict == "fail" and facts.search != "all":  # no further search could change that
            continue
        most_thorough = min(findings, key=lambda finding: len(finding.untried))
        phrases += most_thorough.untried
        searched = list(chain.from_iterable(finding.request.bands for finding in findings))
        if facts.unlisted and uncovered(facts.unlisted.gaps, searched):
            has_gaps = True
    if phrases and has_gaps:
        phrases.append("the gaps between tests that share a sweep")
    if phrases and any(row.to_measure for row in verdict.rows):
        phrases.append("a finer measurement of the step responses or the latency that could decide a verdict")
    return phrases


def harmonic_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """If a harmonic test failed, yield a note on how to repeat it more leniently, as a calibration laboratory would.

    A laboratory keeps the harmonic in phase with the fundamental, and does not try other initial phases.
    """
    rows = chain.from_iterable(verdict.rows for verdict in verdicts)
    if tests[0].conditions.initial_phase != "zero" and any(_fails_by_harmonic(row) for row in rows):
        yield AdvisedNote(
            "The harmonic test tries every phase, which is stricter than a laboratory: that holds the harmonic in "
            "phase with the fundamental.",
            'To try it so, set initial_phase = "zero" at the top of the spec, and submit it with a new --out.',
        )


def _fails_by_harmonic(row: Row) -> bool:
    """Tell whether a row of the summary fails under a harmonic, other than one that the anti-alias filter removed."""
    if row.verdict != "fail" or not row.provided:
        return False
    return row.worst_harmonic is not None and not row.harmonic_was_dropped

"""Where results come from: what was tested, an earlier spec, outdated work, or a test stricter than a laboratory's."""

from collections.abc import Callable, Iterator, Mapping, Sequence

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
    return pairs + _by_algorithm("Code of", estimators, _code) + _by_algorithm("Compiler for", estimators, _compilers)


def _releases(facts: CampaignFacts) -> str:
    """Name the releases that computed the results. Of those before format 4, only the workers' versions are known."""
    releases = [release for release in facts.computed_by if release != UNKNOWN]
    if releases:
        return _with_unrecorded(f"pmu-campaign {' and '.join(releases)}", facts.computed_by)
    if versions := {one["pmu-campaign"] for one in facts.worker_versions if "pmu-campaign" in one}:
        return f"pmu-campaign {' and '.join(sorted(versions))}"
    submitters = sorted({one["pmu-campaign"] for one in facts.versions})
    return f"{NOT_RECORDED}; submitted with pmu-campaign {' and '.join(submitters)}"


def _days(days: Sequence[str]) -> str:
    known = sorted(day for day in days if day != UNKNOWN)
    if not known:
        return NOT_RECORDED
    span = known[0] if len(known) == 1 else f"{known[0]} to {known[-1]}"
    return _with_unrecorded(f"{span} (UTC)", days)


def _with_unrecorded(text: str, recorded: Sequence[str]) -> str:
    return f"{text}; {NOT_RECORDED} for some of the results" if UNKNOWN in recorded else text


def _by_algorithm(
    heading: str, estimators: Sequence[EstimatorCode], describe: Callable[[EstimatorCode], str]
) -> list[tuple[str, str]]:
    """Make a pair for each algorithm that has a description. If its estimators' descriptions differ, name them."""
    labels: dict[str, dict[str, list[str]]] = {}
    for code in estimators:
        if text := describe(code):
            labels.setdefault(code.algorithm, {}).setdefault(text, []).extend(code.labels.values())
    pairs = []
    for algorithm, by_text in labels.items():
        for text, names in by_text.items():
            is_one_algorithm = len(by_text) == 1 and algorithm != DEVICE
            pairs.append((f"{heading} {algorithm if is_one_algorithm else ', '.join(dict.fromkeys(names))}", text))
    return pairs


def _code(code: EstimatorCode) -> str:
    """Identify an estimator's code. A pickle's bytes are unstable, so its version stands for them."""
    if code.algorithm == DEVICE:
        return f"{NOT_RECORDED}, since only the device's reports were scored"
    parts = ["part of pmu-campaign"] if code.algorithm in BUILT_IN else []
    parts += [f"{name}, SHA-256 {value}" for name, value in code.hashes.items() if name != PICKLE]
    if code.version:
        parts.append(code.version if code.algorithm in BUILT_IN else f"fingerprint {code.version}")
    return "; ".join(parts) or NOT_RECORDED


def _compilers(code: EstimatorCode) -> str:
    """Name the compilers of an estimator's code. Empty if it needs none."""
    if code.language == SharedLibrary.name:
        return f"{NOT_RECORDED}, since the library was built beforehand"
    if known := [compiler for compiler in code.compilers if compiler != UNKNOWN]:
        return _with_unrecorded("; ".join(known), code.compilers)
    is_compiled = any(language.is_compiled for language in LANGUAGES if language.name == code.language)
    return NOT_RECORDED if is_compiled else ""


def stored_failure_remarks(verdict: Verdict) -> Iterator[str]:
    """Describe each test's worst failure among those that stand from an earlier spec."""
    for rows in verdict.by_test.values():
        if row := tightest(row for row in rows.values() if row.stands_from_earlier and row.verdict == "fail"):
            unit, power = shown_unit(row.unit)
            value = f"{METRICS[row.metric].title} of {value_text(row.value, row.limit, power)} {unit}"
            yield (
                f"An earlier submit to this store found {value} in the test {row.test}, {place_text(row)}. The spec no "
                "longer asks for that, but it is the same code within the standard's range, so the failure stands."
            )


def resubmit_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Say what the next submit would add: what the searches have not tried, and a corrected latency."""
    groups = {group.name: group for group in tests}
    untried = dict.fromkeys(phrase for verdict in verdicts for phrase in _untried(verdict, groups))
    if untried:
        yield AdvisedNote(
            f"Searched by an earlier release, which did not try: {'; '.join(untried)}.",
            "Submit the spec again: it repeats only the searches that have changed.",
        )
    labels = {label for group in tests for label in group.facts.outdated_latency}
    if outdated := list(dict.fromkeys(v.configuration.label for v in verdicts if v.configuration.label in labels)):
        yield AdvisedNote(
            f"An earlier release counted the latency of {', '.join(outdated)} from the estimate's own instant and on "
            "an ideal clock, and not from the time tag.",
            "Submit the spec again: it corrects that.",
        )


def _untried(verdict: Verdict, groups: Mapping[str, GroupResults]) -> list[str]:
    """List what a configuration's searches have not tried, in the cells that the next submit searches again."""
    phrases: list[str] = []
    has_gaps = False
    for name, rows in verdict.by_test.items():
        facts, findings = groups[name].facts, next(iter(rows.values())).findings
        if not findings or verdict.configuration.label not in facts.asked.labels:
            continue
        if verdict.verdict == "fail" and facts.search != "all":  # no further search could change that
            continue
        most_thorough = min(findings, key=lambda finding: len(finding.untried))
        phrases += most_thorough.untried
        searched = [band for finding in findings for band in finding.request.bands]
        if facts.unlisted and uncovered(facts.unlisted.gaps, searched):
            has_gaps = True
    if phrases and has_gaps:
        phrases.append("the gaps between tests that share a sweep")
    if phrases and any(row.to_measure for row in verdict.rows):
        phrases.append("a finer measurement of the step responses or the latency that could decide a verdict")
    return phrases


def harmonic_notes(tests: Sequence[GroupResults], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Tell how to repeat a failed harmonic test with the phases that a laboratory uses."""
    if tests[0].conditions.initial_phase != "zero" and any(
        _fails_by_harmonic(row) for verdict in verdicts for row in verdict.rows
    ):
        yield AdvisedNote(
            "The harmonic test tries every phase, which is stricter than a laboratory: that holds the harmonic in "
            "phase with the fundamental.",
            'To try it so, set initial_phase = "zero" at the top of the spec, and submit it with a new --out.',
        )


def _fails_by_harmonic(row: Row) -> bool:
    """Tell whether a row fails with a harmonic that reached the estimator."""
    if row.verdict != "fail" or not row.provided:
        return False
    return row.worst_harmonic is not None and not row.harmonic_was_dropped

"""Designing filters and running the standard's tests on each, until one is compliant."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from campaign.cluster.connection import ClusterOptions
from campaign.design.advice import why_none_fits
from campaign.design.files import EACH_PHASE_SPEC, SPEC, STORES, TAPS, TAPS_FILE, write_design
from campaign.design.firmware.writing import CODE, Firmware, precision_text, precisions_for
from campaign.design.folder import DesignFolder
from campaign.design.forms import Design
from campaign.design.request import Request
from campaign.design.shortest import SHORTEST, shortest, solver
from campaign.design.timing import Timing, timing_of
from campaign.errors import CampaignError, Say, WorkError
from campaign.judge.open import as_tree
from campaign.judge.verdicts import Verdict, tightest
from campaign.pipeline.submit import run
from campaign.report.content import Report
from campaign.report.wording import against_limit
from campaign.spec.load import load_spec

_TRIES = 4
"""The most designs that are tested."""
_TIGHTENING = 0.9
"""After a failure, the errors must be this share of what they were allowed to be."""


class NoDesignError(CampaignError):
    """No filter was found that meets the limits. The message says why, and what might help."""

    exit_status = 1


class Candidate(NamedTuple):
    """A designed filter and its C code in one precision, with the test suite's verdicts on them."""

    design: Design
    firmware: Firmware
    folder: Path
    verdicts: list[Verdict]
    """One for each estimator of its specs, under each acquisition."""
    timing: Timing | None
    """What the code costs, if it ran on a target."""

    @property
    def latency(self) -> float:
        """The code's latency (s), with the time to compute if its processor has a clock."""
        code_latencies = (verdict.latency for verdict in self.verdicts if verdict.configuration.label == CODE)
        return max(*code_latencies, self.timing.latency if self.timing else 0.0)

    @property
    def failing(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if not verdict.compliant]


def design_into(out: Path, request: Request, where: ClusterOptions, say: Say) -> Candidate:
    """Design a compliant filter, write its files to the folder `out`, and return it.

    An earlier design in that folder is moved to a subfolder. If no compliant filter is found, raise NoDesignError and
    write nothing. After an interruption or an error, calling this again resumes the work. `where` says which workers
    run the tests, and `say` prints progress.
    """
    names = [TAPS_FILE, *request.firmware.file_names, SPEC, EACH_PHASE_SPEC, *STORES.values()]
    folder = DesignFolder(out, names)
    if folder.is_resumed:
        say(f"Going on from the unfinished design in {out}.")
    with folder.explaining_errors():
        try:
            proven = _first_compliant(request, folder, where, say)
        except NoDesignError:
            folder.discard_work()
            raise
        folder.deliver(proven.folder, say)
    return proven._replace(folder=out)


def _first_compliant(request: Request, folder: DesignFolder, where: ClusterOptions, say: Say) -> Candidate:
    """Design filters and run the test suite on each, until one is compliant. Raise NoDesignError if none is.

    After a filter fails, the next is longer and is designed to stay further under the limits. If the user gave a
    length, only one filter is tried. `where` says which workers run the tests, and `say` prints progress.
    """
    target, form, length = request.target, request.form, request.length
    solve = folder.remembering(solver(target, form), problem=(target, form))
    margin = request.margin
    fewest_taps = SHORTEST
    failure = ""
    for _ in range(1 if length else _TRIES):
        design = solve(length, None) if length else shortest(target, form, margin, fewest_taps, say, solve)
        highest_ratio = 1 if length else 1 - margin
        if design.ratio > highest_ratio:
            raise NoDesignError(failure or why_none_fits(design, target, form, margin, length, say))
        candidate = _in_cheapest_arithmetic(design, request, folder, where, say)
        if not candidate.failing:
            return candidate
        rejection = f"The suite rejects {len(design.taps)} taps: {_rejection_reason(candidate.failing[0])}."
        say(rejection)
        advice = "a greater --length" if length else "a wider --margin"
        failure = f"{rejection} No compliant design was found; try {advice}."
        margin = 1 - _TIGHTENING * (1 - margin)
        fewest_taps = len(design.taps) + 2
    raise NoDesignError(failure)


def _in_cheapest_arithmetic(
    design: Design, request: Request, folder: DesignFolder, where: ClusterOptions, say: Say
) -> Candidate:
    """Test a filter's C code in ever higher precision, and return the last version tested, with its verdicts.

    The tests stop once the code complies. They also stop if the unrounded taps fail, since more precision cannot help
    then. Raises NoDesignError if the chosen processor is too slow for the code.
    """
    for precision in precisions_for(design.taps, request.target, request.firmware):
        say(f"Testing {len(design.taps)} taps with the whole suite, as C code in {precision_text(precision)}.")
        firmware = Firmware(design.taps, request.target, request.firmware, precision)
        trial = folder.for_trial(replace(request, margin=0), design.taps.tobytes(), precision)
        verdicts: list[Verdict] = []
        for spec in write_design(trial, design.taps, request.target, firmware):
            if all(verdict.compliant for verdict in verdicts):
                verdicts += _run_spec(trial, spec, folder.out, where)
        code_verdicts = [verdict for verdict in verdicts if verdict.configuration.label == CODE]
        candidate = Candidate(design, firmware, trial, verdicts, timing_of(code_verdicts, request.firmware))
        if candidate.timing and candidate.timing.is_too_slow:  # more taps or wider words would be slower still
            raise NoDesignError(
                f"With {len(design.taps)} taps in {precision_text(precision)}, {candidate.timing.advice}"
            )
        if not candidate.failing or any(verdict.configuration.label == TAPS for verdict in candidate.failing):
            break
    return candidate


def _run_spec(trial: Path, spec: str, out: Path, where: ClusterOptions) -> list[Verdict]:
    """Run the campaign of the spec file named `spec` in the folder `trial`, and return its verdicts.

    The progress messages name the results by the path that they will have once they are moved to the folder `out`.
    """
    loaded = replace(load_spec(trial / spec), notices=())  # they were shown for the user's own spec
    store = run(loaded, trial / STORES[spec], where, refresh=True, called=out / STORES[spec])
    if failures := store.failures():
        raise WorkError(f"the design could not be tested: {failures[0].message}")
    return Report(as_tree(store)).verdicts


def _rejection_reason(verdict: Verdict) -> str:
    """Word a verdict that is not compliant, with the error that is largest relative to its limit."""
    row = tightest(verdict.rows)
    nearest = f", with {against_limit(row)}" if row else ""
    return f'the verdict on the {verdict.configuration.label} is "{verdict.standing or verdict.verdict}"{nearest}'

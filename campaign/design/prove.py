"""Proposing designs and submitting them, until the suite calls one compliant."""

import shutil
import tempfile
from itertools import count
from pathlib import Path
from typing import NamedTuple

from campaign.cluster.connection import ClusterOptions
from campaign.design.advice import why_none_fits
from campaign.design.files import CODE, MARK, TAPS, write_design
from campaign.design.forms import Design, Designer, Form
from campaign.design.shortest import SHORTEST, longest_allowed, shortest
from campaign.design.target import Target
from campaign.errors import CampaignError, InputError, Say, WorkError
from campaign.judge.open import as_tree
from campaign.judge.verdicts import Verdict, tightest
from campaign.pipeline.submit import run
from campaign.report.content import Report
from campaign.report.wording import against_limit
from campaign.spec.load import load_spec

STORE = "results.zarr"
_FILES = ("taps.csv", "pmu.c", "pmu.h", "spec.toml", STORE)
_TRIES, _TIGHTENING = 4, 0.9
"""After a failure, the errors must be this share of what they were allowed to be."""


class NoDesignError(CampaignError):
    exit_status = 1


class Proven(NamedTuple):
    design: Design
    verdicts: list[Verdict]
    """The verdicts on the taps, one for each acquisition."""
    double: bool
    """Whether the C code needs double precision."""


def design_into(out: Path, target: Target, form: Form, margin: float, length: int | None, say: Say) -> Proven:
    """Write a compliant design to `out`, and keep an earlier one in a subfolder. If none is found, write nothing."""
    _check_out(out)
    most = longest_allowed(target, form)
    if length and not (length % 2 and SHORTEST <= length <= most):
        raise InputError(
            f"--length {length}: give an odd number from {SHORTEST} to {most}, the most that latency allows"
        )
    at_least, double, failure = SHORTEST, False, ""
    for _ in range(1 if length else _TRIES):
        design = (
            Designer(target, length).design(form, None) if length else shortest(target, form, margin, at_least, say)
        )
        if design.ratio > (1 if length else 1 - margin):
            raise NoDesignError(failure or why_none_fits(design, target, form, margin, length, say))
        with tempfile.TemporaryDirectory() as name:
            verdicts = _submitted(folder := Path(name, "first"), design, target, say, double=double)
            if not double and _all_comply(verdicts[TAPS]) and not _all_comply(verdicts[CODE]):
                say("The C code fails in single precision.")
                folder, double = Path(name, "second"), True
                verdicts = _submitted(folder, design, target, say, double=double)
            if not (failing := [one for one in verdicts[TAPS] + verdicts[CODE] if not one.compliant]):
                _move(folder, out, say)
                return Proven(design, verdicts[TAPS], double)
        say(failure := f"The suite rejects {len(design.taps)} taps: {_reason(failing[0])}.")
        failure += f" No compliant design was found; try {'a greater --length' if length else 'a wider --margin'}."
        margin, at_least = 1 - _TIGHTENING * (1 - margin), len(design.taps) + 2
    raise NoDesignError(failure)


def _all_comply(verdicts: list[Verdict]) -> bool:
    return all(verdict.compliant for verdict in verdicts)


def _submitted(folder: Path, design: Design, target: Target, say: Say, *, double: bool) -> dict[str, list[Verdict]]:
    """Write and submit a design, and return the verdicts by label."""
    say(f"Testing {len(design.taps)} taps, and their C code, with the whole suite.")
    folder.mkdir()
    write_design(folder, design.taps, target, double=double)
    store = run(load_spec(folder / "spec.toml"), folder / STORE, ClusterOptions())
    if failures := store.failures():
        raise WorkError(f"the design could not be tested: {failures[0].message}")
    verdicts = [verdict for section in Report(as_tree(store)).sections for verdict in section.verdicts]
    return {label: [one for one in verdicts if one.configuration.label == label] for label in (TAPS, CODE)}


def _reason(verdict: Verdict) -> str:
    row = tightest(verdict.rows)
    nearest = f", with {against_limit(row)}" if row else ""
    return f'the verdict on the {verdict.configuration.label} is "{verdict.standing or verdict.verdict}"{nearest}'


def _check_out(out: Path) -> None:
    """Refuse a folder in which the design would replace files that it did not write."""
    present = [out / name for name in _FILES if (out / name).exists()]
    marked = [path for path in present if path.is_file() and MARK.encode() in path.read_bytes()[:200]]
    if (
        out.is_file()
        or (present and not marked)
        or any(p.suffix in (".c", ".h", ".toml") and p not in marked for p in present)
    ):
        raise InputError(f"--out {out}: it holds files that are not an earlier design; name another folder")


def _move(source: Path, out: Path, say: Say) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        if earlier := [out / name for name in _FILES if (out / name).exists()]:
            aside = next(path for number in count(1) if not (path := out / f"earlier-{number}").exists())
            aside.mkdir()
            for path in earlier:
                path.rename(aside / path.name)
            say(f"The earlier design is kept in {aside}.")
        for name in _FILES:
            shutil.move(source / name, out / name)
    except OSError as error:
        raise WorkError(f"cannot write to {out}: {error.strerror or error}; name another folder with --out") from None

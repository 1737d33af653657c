"""`campaign check`: printing what is found about each estimator, and with --fix writing its keys into the spec."""

import math
import os
import re
import shutil
import sys
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import replace
from pathlib import Path
from textwrap import fill, indent

from rich.text import Text

from campaign.check.diagnose import Diagnosis, check
from campaign.check.probe import CodeMistake
from campaign.check.spec_edit import Changes, edited
from campaign.cli.actions.init import refuse_existing, write_draft
from campaign.cli.options import quoted
from campaign.cli.output import replacing
from campaign.errors import InputError, Say
from campaign.formats.text import read_text, saved_like
from campaign.formats.toml_file import MAX_SPEC_BYTES
from campaign.pipeline.progress import console
from campaign.report.wording import capitalised
from campaign.spec.load import load_spec
from campaign.spec.resolved import Spec
from campaign.starter.draft import WHY_NEEDED, Draft, names_code, spec_for

_MOST_DRAFTS = 3
"""The most times that a spec is drafted for one source file, as more of the code's needs are found."""
_LOG_INTERVAL = 2.0
"""The least time (s) between two lines of progress, if the output is no terminal."""


def check_spec(path: Path, *, fix: bool = False) -> int:
    """Check the estimators of a spec, or a source file that has none, and print the findings.

    With `fix`, write the keys that were found into the spec. Returns the exit status: 1 if a problem remains.
    """
    if names_code(str(path)):
        return _check_bare_file(str(path), fix=fix)
    spec = load_spec(path)
    if not fix:
        diagnoses = _diagnose(spec, _print)
        if any(diagnosis.keys for diagnosis in diagnoses):
            print(f"To have that written into the spec: campaign check --fix {quoted(path)}")
        return _exit_status(diagnoses, set())
    diagnoses = _diagnose(spec, lambda _: None)
    written: set[int] = set()
    try:
        written, outcome = _fix(path, spec, diagnoses)
    finally:
        for diagnosis in diagnoses:
            _print(diagnosis, is_written=diagnosis.estimator_spec.table in written)
    print(*outcome, sep="\n")
    return _exit_status(diagnoses, written)


def _check_bare_file(target: str, *, fix: bool) -> int:
    """Check a source file that has no spec by drafting one, print the findings, and return the exit status.

    The draft is made again if the code turns out to need other conditions, such as its own sampling rate. With `fix`,
    the draft is written beside the code.
    """
    if fix:
        refuse_existing(spec_for(target))
    conditions: dict[str, float] = {}
    for _ in range(_MOST_DRAFTS):
        draft = spec_for(target, conditions)
        (diagnosis,) = _diagnose(_load_draft(draft, target), lambda _: None)
        if not diagnosis.conditions:
            break
        conditions |= diagnosis.conditions
    if "cycles" in diagnosis.keys or diagnosis.does_not_load:  # the label names the draft's window
        diagnosis = replace(diagnosis, label=diagnosis.estimator_spec.algorithm)
    if diagnosis.does_not_load:
        _print(diagnosis)
        return 1
    draft = replace(draft, spec=edited(draft.spec, {1: diagnosis.keys}))
    print(*draft.remarks, fill(f"With no spec, it was tried with: {_settings(draft)}", 100), sep="\n")
    for key, value in conditions.items():
        print(f"It has {key} = {value:g} because {WHY_NEEDED[key]}.")
    _print(replace(diagnosis, keys={}, conditions={}), is_written=True)
    if fix:
        write_draft(draft)
        print(f"Set your own conditions there, and then run: campaign submit {quoted(draft.path)}")
    elif draft.path.exists():
        print(f"{draft.path} was not read. To check with its settings: campaign check {quoted(draft.path)}")
    else:
        print(f"Nothing was written. To write that spec as {draft.path}: campaign check --fix {quoted(target)}")
    return _exit_status([diagnosis], {1} if fix else set())


def _settings(draft: Draft) -> str:
    """Join a drafted spec's "key = value" lines with commas, without comments, table names and the trials."""
    settings = []
    for line in draft.spec.splitlines():
        setting = line.partition("#")[0].strip()
        if setting and not setting.startswith(("[", "trials")):
            settings.append(setting)
    return ", ".join(settings)


def _load_draft(draft: Draft, target: str) -> Spec:
    """Load the spec that was drafted for the source file `target`. Raises InputError if the user must complete it."""
    way_out = f"Write a spec to complete with: campaign init {quoted(target)}"
    if draft.unfilled:
        raise InputError(" ".join([f"{target} does not show all that is needed to call it.", *draft.remarks, way_out]))
    try:
        with chdir(draft.path.parent):
            return load_spec(tomllib.loads(draft.spec))
    except (InputError, OSError) as error:
        raise InputError(f"{target} cannot be tried as it is: {error}\n{way_out}") from None


def _exit_status(diagnoses: Sequence[Diagnosis], written: set[int]) -> int:
    """Return 1 if a user's code has a mistake that is not fixed in the spec now, and otherwise 0.

    `written` are the numbers of the [[estimator]] tables whose suggested keys have been written.
    """
    for diagnosis in diagnoses:
        if diagnosis.built_in:
            continue
        is_written = diagnosis.estimator_spec.table in written
        for mistake in diagnosis.mistakes:
            if not (mistake.fixed and is_written):
                return 1
    return 0


def _diagnose(spec: Spec, show: Callable[[Diagnosis], None]) -> list[Diagnosis]:
    """Check each estimator of a spec while showing progress, call `show` on each diagnosis, and return them all."""
    diagnoses = []
    with _progress() as progress:
        for diagnosis in check(spec, progress):
            show(diagnosis)
            diagnoses.append(diagnosis)
    return diagnoses


@contextmanager
def _progress() -> Iterator[Say]:
    """Yield a function that shows progress on standard error: as a spinner on a terminal, or as an occasional line."""
    terminal = console()
    last_logged = -math.inf

    def log(stage: str) -> None:
        nonlocal last_logged
        if time.monotonic() - last_logged > _LOG_INTERVAL:
            last_logged = time.monotonic()
            terminal.print(stage)

    if terminal.is_terminal and sys.stdout.isatty():  # the spinner takes over standard output
        with terminal.status("") as status:
            yield lambda stage: status.update(Text(stage))
    else:
        yield log


def _headline(diagnosis: Diagnosis, *, is_written: bool) -> str:
    """Sum up an estimator's diagnosis in a few words. `is_written` says that its suggested keys are in the spec now."""
    problems = sum(not mistake.fixed for mistake in diagnosis.mistakes)
    if diagnosis.built_in or not diagnosis.mistakes:
        is_weak = diagnosis.mistakes or diagnosis.inaccurate
        return "no mistake found, but it is not accurate" if is_weak else "ok, no mistake found"
    if problems:
        return f"{problems} problem{'s' if problems > 1 else ''}"
    if not is_written:
        return "it needs other keys"
    return "found how to call it, but it is not accurate" if diagnosis.inaccurate else "ok, found how to call it"


def _print(diagnosis: Diagnosis, *, is_written: bool = False) -> None:
    """Print an estimator's diagnosis: its call, mistakes, keys and remarks.

    `is_written` says that the suggested keys are in the spec now.
    """
    print(f"{diagnosis.label}: {_headline(diagnosis, is_written=is_written)}")
    if diagnosis.call:
        print(fill(f"The call: {diagnosis.call}", 100, initial_indent="  ", subsequent_indent="    "))
    if diagnosis.built_in:
        for mistake in diagnosis.mistakes:
            print(f"  The method itself is weak with these keys: {mistake.seen or mistake.name}.")
    else:
        _print_mistakes("Found", [mistake for mistake in diagnosis.mistakes if mistake.fixed])
        _print_mistakes("Left to you", [mistake for mistake in diagnosis.mistakes if not mistake.fixed])
    _print_keys(diagnosis, is_written=is_written)
    for remark in diagnosis.remarks:
        print(f"  {remark}")


def _print_mistakes(heading: str, mistakes: Sequence[CodeMistake]) -> None:
    """Print mistakes as a list under a heading, or nothing if there are none. Lines of TOML are not wrapped."""
    if mistakes:
        print(f"  {heading}:")
    for mistake in mistakes:
        first, *rest = mistake.advice.split("\n")
        print(fill(f"{capitalised(mistake.name)}: {first}", 100, initial_indent="  - ", subsequent_indent="    "))
        if rest:
            print(indent("\n".join(rest), "    "))


def _print_keys(diagnosis: Diagnosis, *, is_written: bool) -> None:
    """Print the keys that an estimator needs removed or added: as advice, or with `is_written` as changes made."""
    if not diagnosis.keys:
        return
    removed = " and ".join(key for key, value in diagnosis.keys.items() if value is None)
    if removed:
        print(f"  {'Took' if is_written else 'Take'} {removed} out of its [[estimator]] table.")
    if lines := diagnosis.lines:
        these = "this line" if len(lines) == 1 else "these lines"
        print(f"  {'Wrote' if is_written else 'Put'} {these} in its [[estimator]] table:\n")
        print(indent("\n".join(lines), "    "), end="\n\n")
    for key, value in diagnosis.conditions.items():
        need = "The top of the spec now has" if is_written else "That also needs, at the top of the spec,"
        print(f"  {need} {key} = {value:g}, because {WHY_NEEDED[key]}.")


def _condition_lines(diagnosis: Diagnosis) -> list[str]:
    """Write the top-level spec keys that an estimator needs, such as phases, as lines of TOML."""
    return [f"{key} = {value:g}" for key, value in diagnosis.conditions.items()]


def _agreed_changes(diagnoses: Sequence[Diagnosis]) -> tuple[dict[int, Changes], list[str]]:
    """Return the key changes for each [[estimator]] table, by its number, where all its estimators need the same.

    The second result has a message for each table that is left alone because its estimators disagree.
    """
    by_table: dict[int, list[Changes]] = {}
    for diagnosis in diagnoses:
        by_table.setdefault(diagnosis.estimator_spec.table, []).append(diagnosis.keys)
    agreed = {}
    lines = []
    for number, (first, *others) in by_table.items():
        if any(keys != first for keys in others):
            reason = "its estimators need different keys. Give each a table."
            lines.append(f"[[estimator]] {number} is left as it is: {reason}")
        elif first:
            agreed[number] = first
    return agreed, lines


def _fix(path: Path, spec: Spec, diagnoses: Sequence[Diagnosis]) -> tuple[set[int], list[str]]:
    """Write the keys that `campaign check` suggests into the spec's file at `path`.

    Returns the numbers of the [[estimator]] tables that were changed, and the messages to print.
    """
    # Top-level keys, such as phases, apply to every estimator. So they are added only if the spec has one estimator,
    # and does not set them itself.
    sets_conditions = re.search(r"(?im)^[^#\n]*\b(phases\s*=\s*['\"]?\d|acquisition)", spec.text)
    top_lines = ""
    if len(diagnoses) == 1 and not sets_conditions:
        top_lines = "".join(f"{line}\n" for line in _condition_lines(diagnoses[0]))
    applicable = []
    for diagnosis in diagnoses:
        lacks_its_conditions = diagnosis.conditions and not top_lines
        applicable.append(replace(diagnosis, keys={}) if lacks_its_conditions else diagnosis)
    changes, lines = _agreed_changes(applicable)
    if not changes:
        return set(), [*lines, f"No key of {path} was changed."]
    text_now, _ = read_text(path, MAX_SPEC_BYTES)
    if text_now != spec.text:
        raise InputError(f"{path} was edited during the check, and is left as it is; run the check again")
    try:
        if not os.access(path, os.W_OK):
            raise ValueError("it is read-only")
        content = saved_like(path.read_bytes(), top_lines + edited(spec.text, changes))
    except ValueError as error:
        raise InputError(f"{path} is left as it is: {error}; put the lines above into it by hand") from None
    with replacing(path) as partial:
        partial.write_bytes(content)
        shutil.copymode(path, partial)
    numbers = ", ".join(map(str, sorted(changes)))
    return set(changes), [*lines, f"Wrote the keys of [[estimator]] {numbers} into {path}."]

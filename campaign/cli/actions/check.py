"""`campaign check`."""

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
from campaign.check.spec_edit import Changes, edited
from campaign.cli.actions.init import refuse_existing, write_draft
from campaign.cli.options import quoted
from campaign.cli.output import replacing
from campaign.errors import InputError, Say
from campaign.formats.text import read_text, saved_like
from campaign.formats.toml_file import MAX_SPEC_BYTES
from campaign.pipeline.progress import console
from campaign.spec.load import load_spec
from campaign.spec.resolved import Spec
from campaign.starter.draft import Draft, names_code, spec_for

_MOST_DRAFTS = 3


_LOG_INTERVAL = 2.0


def check_spec(path: Path, *, fix: bool = False) -> int:
    """Check a spec or a source file. Return the exit status: 1 if a problem remains."""
    if names_code(str(path)):
        return _check_bare_file(str(path), fix=fix)
    spec = load_spec(path)
    diagnoses = _diagnose(spec, _print)
    written = _fix(path, spec, diagnoses) if fix else set()
    if not fix and any(diagnosis.keys for diagnosis in diagnoses):
        print(f"To have that written into the spec: campaign check --fix {quoted(path)}")
    return _exit_status(diagnoses, written)


def _check_bare_file(target: str, *, fix: bool) -> int:
    """Check code that has no spec, under the conditions that it turns out to need. With `fix`, write its spec."""
    if fix:
        refuse_existing(spec_for(target))
    conditions: dict[str, float] = {}
    for _ in range(_MOST_DRAFTS):
        draft = spec_for(target, conditions)
        (diagnosis,) = _diagnose(_loaded(draft, target), lambda _: None)
        if not diagnosis.conditions:
            break
        conditions |= diagnosis.conditions
    draft = replace(draft, spec=edited(draft.spec, {1: diagnosis.keys}))
    lines = (line.partition("#")[0].strip() for line in draft.spec.splitlines())
    settings = ", ".join(line for line in lines if line and not line.startswith(("[", "trials")))
    print(*draft.remarks, fill(f"With no spec, it was tried with: {settings}", 100), sep="\n")
    _print(replace(diagnosis, keys={}, conditions={}))
    if fix:
        write_draft(draft)
        print(f"Set your own sampling rate and window there, and then run: campaign submit {quoted(draft.path)}")
    elif draft.path.exists():
        print(f"{draft.path} was not read. To check with its settings: campaign check {quoted(draft.path)}")
    else:
        print(f"Nothing was written. To write that spec as {draft.path}: campaign check --fix {quoted(target)}")
    return _exit_status([diagnosis], {1} if fix else set())


def _loaded(draft: Draft, target: str) -> Spec:
    way_out = f"Write a spec to complete with: campaign init {quoted(target)}"
    if draft.unfilled:
        raise InputError(" ".join([f"{target} does not show all that is needed to call it.", *draft.remarks, way_out]))
    try:
        with chdir(draft.path.parent):
            return load_spec(tomllib.loads(draft.spec))
    except (InputError, OSError) as error:
        raise InputError(f"{target} cannot be tried as it is: {error}\n{way_out}") from None


def _exit_status(diagnoses: Sequence[Diagnosis], written: set[int]) -> int:
    for diagnosis in diagnoses:
        for mistake in () if diagnosis.built_in else diagnosis.mistakes:
            if not (mistake.fixed and diagnosis.estimator_spec.table in written):
                return 1
    return 0


def _diagnose(spec: Spec, show: Callable[[Diagnosis], None]) -> list[Diagnosis]:
    diagnoses = []
    with _progress() as progress:
        for diagnosis in check(spec, progress):
            show(diagnosis)
            diagnoses.append(diagnosis)
    return diagnoses


@contextmanager
def _progress() -> Iterator[Say]:
    """Show progress on standard error: a spinner on a terminal, and else an occasional line."""
    terminal, last = console(), -math.inf

    def log(stage: str) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_INTERVAL:
            last = time.monotonic()
            terminal.print(stage)

    if terminal.is_terminal and sys.stdout.isatty():  # the spinner takes over standard output
        with terminal.status("") as status:
            yield lambda stage: status.update(Text(stage))
    else:
        yield log


def _headline(diagnosis: Diagnosis) -> str:
    if diagnosis.mistakes and not diagnosis.built_in:
        count = len(diagnosis.mistakes)
        return f"{count} problem{'s' if count > 1 else ''}"
    if diagnosis.mistakes or diagnosis.inaccurate:
        return "no mistake found, but it is not accurate"
    return "ok, no mistake found"


def _print(diagnosis: Diagnosis) -> None:
    print(f"{diagnosis.label}: {_headline(diagnosis)}")
    if diagnosis.call:
        print(fill(f"The call: {diagnosis.call}", 100, initial_indent="  ", subsequent_indent="    "))
    for name, advice, _ in diagnosis.mistakes:
        if diagnosis.built_in:
            print(f"  The method itself is weak with these keys: {advice.partition(';')[0]}.")
            continue
        first, _, rest = advice.partition("\n")
        print(fill(f"{name[0].upper()}{name[1:]}: {first}", 100, initial_indent="  - ", subsequent_indent="    "))
        if rest:
            print(indent(rest, "    "))
    if removed := [key for key, value in diagnosis.keys.items() if value is None]:
        print(f"  Take {' and '.join(removed)} out of its [[estimator]] table.")
    if lines := diagnosis.lines:
        print(f"  Put {'this line' if len(lines) == 1 else 'these lines'} in its [[estimator]] table:\n")
        print(indent("\n".join(lines), "    "), end="\n\n")
    if diagnosis.keys and diagnosis.conditions:
        print(f"  That also needs, at the top of the spec: {', '.join(_condition_lines(diagnosis))}")
    for remark in diagnosis.remarks:
        print(f"  {remark}")


def _condition_lines(diagnosis: Diagnosis) -> list[str]:
    return [f"{key} = {value:g}" for key, value in diagnosis.conditions.items()]


def _agreed_changes(diagnoses: Sequence[Diagnosis]) -> dict[int, Changes]:
    """Return the changes by table. A table of several estimators is changed only if all need the same."""
    by_table: dict[int, list[Changes]] = {}
    for diagnosis in diagnoses:
        by_table.setdefault(diagnosis.estimator_spec.table, []).append(diagnosis.keys)
    agreed = {}
    for number, (first, *others) in by_table.items():
        if any(keys != first for keys in others):
            print(f"[[estimator]] {number} is left as it is: its estimators need different keys. Give each a table.")
        elif first:
            agreed[number] = first
    return agreed


def _fix(path: Path, spec: Spec, diagnoses: Sequence[Diagnosis]) -> set[int]:
    """Write the suggested keys into the spec, and return the numbers of the changed tables."""
    # Conditions hold for every estimator, so only a lone one may add them, and only if the spec leaves them open.
    top = "".join(f"{line}\n" for line in _condition_lines(diagnoses[0])) if len(diagnoses) == 1 else ""
    if re.search(r"(?im)^[^#\n]*\b(phases\s*=\s*['\"]?\d|acquisition)", spec.text):
        top = ""
    changes = _agreed_changes(
        [found if top or not found.conditions else replace(found, keys={}) for found in diagnoses]
    )
    if not changes:
        print(f"No key of {path} was changed.")
        return set()
    if read_text(path, MAX_SPEC_BYTES)[0] != spec.text:
        raise InputError(f"{path} was edited during the check, and is left as it is; run the check again")
    try:
        if not os.access(path, os.W_OK):
            raise ValueError("it is read-only")
        content = saved_like(path.read_bytes(), top + edited(spec.text, changes))
    except ValueError as error:
        raise InputError(f"{path} is left as it is: {error}; put the lines above into it by hand") from None
    with replacing(path) as partial:
        partial.write_bytes(content)
        shutil.copymode(path, partial)
    print(f"Wrote the keys of [[estimator]] {', '.join(map(str, sorted(changes)))} into {path}.")
    return set(changes)

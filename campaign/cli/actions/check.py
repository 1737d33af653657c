"""`campaign check`."""

import math
import os
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill, indent

from rich.text import Text

from campaign.check.diagnose import Diagnosis, Progress, check
from campaign.check.spec_edit import Changes, edited
from campaign.cli.actions.bare_file import load_draft, settings_of
from campaign.cli.actions.init import write_draft
from campaign.cli.output import replacing
from campaign.cli.shell import quoted
from campaign.errors import InputError
from campaign.formats.text import read_text, saved_like
from campaign.formats.toml_file import MAX_SPEC_BYTES
from campaign.pipeline.progress import console
from campaign.spec.load import load_spec
from campaign.spec.resolved import Spec
from campaign.starter.draft import names_code, spec_for

_LOG_INTERVAL = 2.0


def check_spec(path: Path, *, fix: bool = False) -> int:
    """Returns the exit status: 1 if anything is left to mend."""
    if names_code(str(path)):
        return _check_bare_file(str(path), fix=fix)
    spec = load_spec(path)
    diagnoses = _diagnose(spec)
    written = _fix(path, spec, diagnoses) if fix else set()
    if not fix and any(diagnosis.keys for diagnosis in diagnoses):
        print(f"To have that written into the spec: campaign check --fix {quoted(path)}")
    return _exit_status(diagnoses, written)


def _check_bare_file(target: str, *, fix: bool) -> int:
    """Only with `fix` is anything written: the spec of `campaign init`, which is then mended."""
    draft = spec_for(target)
    spec = load_draft(draft, target)
    if fix:
        write_draft(draft)
        print(f"Wrote {' and '.join(map(str, [draft.path, *draft.wrappers]))}.")
        return check_spec(draft.path, fix=True)
    print(fill(f"With no spec, these are guessed: {settings_of(draft)}", 100), *draft.remarks, sep="\n")
    diagnoses = _diagnose(spec)
    if draft.path.exists():
        print(f"{draft.path} was not read. To check with its settings: campaign check {quoted(draft.path)}")
    else:
        print(
            f"Nothing was written. To write that spec, mended, as {draft.path}: campaign check --fix {quoted(target)}"
        )
    return _exit_status(diagnoses, set())


def _exit_status(diagnoses: Sequence[Diagnosis], written: set[int]) -> int:
    for diagnosis in diagnoses:
        for mistake in () if diagnosis.built_in else diagnosis.mistakes:
            if not (mistake.mended and diagnosis.configuration.table in written):
                return 1
    return 0


def _diagnose(spec: Spec) -> list[Diagnosis]:
    diagnoses = []
    with _progress() as progress:
        for diagnosis in check(spec, progress):
            _print(diagnosis)
            diagnoses.append(diagnosis)
    return diagnoses


@contextmanager
def _progress() -> Iterator[Progress]:
    """On standard error: a spinner on a terminal, and else a line now and then."""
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
        return f"{len(diagnosis.mistakes)} to mend"
    if diagnosis.mistakes or diagnosis.inaccurate:
        return "nothing to mend, but it is not accurate"
    return "ok, no mistake found"


def _print(diagnosis: Diagnosis) -> None:
    print(f"{diagnosis.label}: {_headline(diagnosis)}")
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
    for remark in diagnosis.remarks:
        print(f"  {remark}")


def _agreed_changes(diagnoses: Sequence[Diagnosis]) -> dict[int, Changes]:
    """A table with an axis stands for several estimators. It is changed only if they all need the same."""
    by_table: dict[int, list[Changes]] = {}
    for diagnosis in diagnoses:
        by_table.setdefault(diagnosis.configuration.table, []).append(diagnosis.keys)
    agreed = {}
    for number, (first, *others) in by_table.items():
        if any(keys != first for keys in others):
            print(f"[[estimator]] {number} is left as it is: its estimators need different keys. Give each a table.")
        elif first:
            agreed[number] = first
    return agreed


def _fix(path: Path, spec: Spec, diagnoses: Sequence[Diagnosis]) -> set[int]:
    """Returns the numbers of the tables that it changed."""
    if not (changes := _agreed_changes(diagnoses)):
        print(f"No key of {path} was changed.")
        return set()
    if read_text(path, MAX_SPEC_BYTES)[0] != spec.text:
        raise InputError(f"{path} was edited during the check, and is left as it is; run the check again")
    try:
        if not os.access(path, os.W_OK):
            raise ValueError("it is read-only")
        content = saved_like(path.read_bytes(), edited(spec.text, changes))
    except ValueError as error:
        raise InputError(f"{path} is left as it is: {error}; put the lines above into it by hand") from None
    with replacing(path) as partial:
        partial.write_bytes(content)
        shutil.copymode(path, partial)
    print(f"Wrote the keys of [[estimator]] {', '.join(map(str, sorted(changes)))} into {path}.")
    return set(changes)

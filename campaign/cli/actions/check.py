"""`campaign check`."""

import math
import os
import shutil
import sys
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill, indent

from rich.text import Text

from campaign.check.diagnose import Diagnosis, Progress, check
from campaign.check.spec_edit import Changes, edited
from campaign.cli.actions.init import write_draft
from campaign.cli.options import quoted
from campaign.cli.output import replacing
from campaign.errors import InputError
from campaign.formats.text import read_text, saved_like
from campaign.formats.toml_file import MAX_SPEC_BYTES
from campaign.pipeline.progress import console
from campaign.plugins.registry import CODE_SUFFIXES
from campaign.spec.load import load_spec
from campaign.spec.resolved import Spec
from campaign.starter.draft import Draft, names_code, spec_for

_MOST_FILES = 20_000


def load_draft(draft: Draft, target: str) -> Spec:
    way_out = f"Write a spec to complete with: campaign init {quoted(target)}"
    if draft.unfilled:
        raise InputError(f"{target} does not show all that is needed to call it. {way_out}")
    try:
        if not draft.wrappers:
            return _load_in(draft.path.parent, draft)
        with TemporaryDirectory() as scratch:
            _copy_sources(draft.path.parent, Path(scratch))
            for path, text in draft.wrappers.items():
                (Path(scratch) / path.relative_to(draft.path.parent)).write_text(text, encoding="utf-8")
            return _load_in(Path(scratch), draft)
    except (InputError, OSError) as error:
        raise InputError(f"{target} cannot be tried as it is: {error}\n{way_out}") from None


def settings_of(draft: Draft) -> str:
    """The spec's keys on one line."""
    lines = (line.partition(" # ")[0].strip() for line in draft.spec.splitlines())
    return ", ".join(line for line in lines if line and not line.startswith(("#", "[", "trials")))


def _load_in(folder: Path, draft: Draft) -> Spec:
    with chdir(folder):
        return load_spec(tomllib.loads(draft.spec))


def _copy_sources(folder: Path, copy: Path) -> None:
    """Copy the source files, so that a temporary wrapper can lie beside the code that it calls."""
    seen = 0
    for parent, folders, names in os.walk(folder):
        here = Path(parent)
        folders[:] = [name for name in folders if _is_users(here / name, copy)]
        seen += len(names)
        if seen > _MOST_FILES:
            raise InputError("it needs a wrapper, and its folder is too large to copy")
        for path in (here / name for name in names):
            if path.suffix.lower() in CODE_SUFFIXES and path.is_file():
                destination = copy / path.relative_to(folder)
                destination.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, destination)


def _is_users(folder: Path, copy: Path) -> bool:
    """Tell whether to copy a folder: not a hidden one, a virtual environment, a store or the copy itself."""
    if folder.name.startswith(".") or folder.suffix == ".zarr" or (folder / "pyvenv.cfg").exists():
        return False
    return folder.resolve() != copy.resolve()


_LOG_INTERVAL = 2.0


def check_spec(path: Path, *, fix: bool = False) -> int:
    """Check a spec or a source file. Return the exit status: 1 if a problem remains."""
    if names_code(str(path)):
        return _check_bare_file(str(path), fix=fix)
    spec = load_spec(path)
    diagnoses = _diagnose(spec)
    written = _fix(path, spec, diagnoses) if fix else set()
    if not fix and any(diagnosis.keys for diagnosis in diagnoses):
        print(f"To have that written into the spec: campaign check --fix {quoted(path)}")
    return _exit_status(diagnoses, written)


def _check_bare_file(target: str, *, fix: bool) -> int:
    """Check code that has no spec. With `fix`, write the spec of `campaign init` and correct it."""
    draft = spec_for(target)
    spec = load_draft(draft, target)
    if fix:
        write_draft(draft)
        return check_spec(draft.path, fix=True)
    print(fill(f"With no spec, these are guessed: {settings_of(draft)}", 100), *draft.remarks, sep="\n")
    diagnoses = _diagnose(spec)
    if draft.path.exists():
        print(f"{draft.path} was not read. To check with its settings: campaign check {quoted(draft.path)}")
    else:
        print(f"Nothing was written. To write that spec, fixed, as {draft.path}: campaign check --fix {quoted(target)}")
    return _exit_status(diagnoses, set())


def _exit_status(diagnoses: Sequence[Diagnosis], written: set[int]) -> int:
    for diagnosis in diagnoses:
        for mistake in () if diagnosis.built_in else diagnosis.mistakes:
            if not (mistake.fixed and diagnosis.estimator_spec.table in written):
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

"""The spec that `campaign init` would write for a source file, loaded without writing to the user's folder."""

import os
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from campaign.cli.shell import quoted
from campaign.errors import InputError
from campaign.plugins.suffixes import CODE_SUFFIXES
from campaign.spec.load import load_spec
from campaign.spec.resolved import Spec
from campaign.starter.draft import Draft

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
    """A wrapper must lie beside the code that it calls."""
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
    """Not hidden, not a virtual environment or a store, and not the copy itself."""
    if folder.name.startswith(".") or folder.suffix == ".zarr" or (folder / "pyvenv.cfg").exists():
        return False
    return folder.resolve() != copy.resolve()

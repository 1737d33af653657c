"""The copies that a refresh leaves beside a store. None is ever deleted but by the user."""

import os
import re
import shutil
from pathlib import Path

from campaign.store.disk.files import PRIVATE, rename


def copies_of(root: Path) -> dict[int, Path]:
    """By number, the oldest first."""
    root = _named(root)
    pattern = re.compile(rf"{re.escape(root.stem)}\.before-refresh-(\d+)\.zarr")
    beside = root.parent.iterdir() if root.parent.is_dir() else ()
    return dict(sorted((int(found[1]), path) for path in beside if (found := pattern.fullmatch(path.name))))


def keep_copy(root: Path) -> Path:
    """The copy gets its name only once it is whole."""
    root = _named(root)
    target = root.with_name(f"{root.stem}.before-refresh-{max(copies_of(root), default=0) + 1}.zarr")
    unfinished = root.with_name(f".{root.name}.copying")
    shutil.rmtree(unfinished, ignore_errors=True)
    shutil.copytree(root, unfinished, copy_function=_link, ignore=_lock_files)
    rename(unfinished, target)
    return target


def _named(root: Path) -> Path:
    return root.resolve() if root.name in ("", "..") else root


def _link(source: str, target: str) -> None:
    """A store's files are replaced and never edited, so a hard link will do, and takes no room."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _lock_files(folder: str, names: list[str]) -> list[str]:
    if Path(folder).name != PRIVATE:
        return []
    return [name for name in names if name in ("lock", "owner") or name.startswith("claim-")]

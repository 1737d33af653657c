"""Handling changes that would alter stored numbers: refusing them, or clearing the results that they affect."""

import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from campaign.errors import InputError, Say, option
from campaign.store.array import StoredArray, update_array
from campaign.store.change.extend import Change
from campaign.store.disk.files import PRIVATE, rename
from campaign.store.format.findings import write_findings
from campaign.store.format.manifest import Manifest
from campaign.store.holdings import holds_results, position_of
from campaign.store.inventory import Inventory, repair
from campaign.store.outdated import outdated_latencies
from campaign.store.reader import Store
from campaign.store.source import DamagedError


def copies_of(root: Path) -> dict[int, Path]:
    """Find the backups of a store that `--refresh` made before it cleared results, by number, oldest first."""
    root = _with_own_name(root)
    if not root.parent.is_dir():
        return {}
    pattern = re.compile(rf"{re.escape(root.stem)}\.before-refresh-(?P<number>\d+)\.zarr")
    numbered = []
    for path in root.parent.iterdir():
        if match := pattern.fullmatch(path.name):
            numbered.append((int(match["number"]), path))
    return dict(sorted(numbered))


def keep_copy(root: Path) -> Path:
    """Copy a store to a numbered folder beside it, and return that folder. It gets its name only once complete."""
    root = _with_own_name(root)
    target = root.with_name(f"{root.stem}.before-refresh-{max(copies_of(root), default=0) + 1}.zarr")
    unfinished = root.with_name(f".{root.name}.copying")
    shutil.rmtree(unfinished, ignore_errors=True)
    shutil.copytree(root, unfinished, copy_function=_link_or_copy, ignore=_lock_files)
    rename(unfinished, target)
    return target


def _with_own_name(root: Path) -> Path:
    """Resolve a path such as "." or "..", so that it ends in the folder's real name. Return other paths as given."""
    return root.resolve() if root.name in ("", "..") else root


def _link_or_copy(source: str, target: str) -> None:
    """Hard-link a file, or else copy it. A link is safe because a store's files are replaced, never edited."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _lock_files(folder: str, names: list[str]) -> list[str]:
    """Pick the lock and claim files among a folder's entries, for `shutil.copytree` to leave out of a copy."""
    if Path(folder).name != PRIVATE:
        return []
    return [name for name in names if name in ("lock", "owner") or name.startswith("claim-")]


def changes_to_results(store: Store, changes: Sequence[Change]) -> list[Change]:
    """Select the changes that affect stored results, leaving out those that affect only failed or unrun work."""
    return [change for change in changes if holds_results(store, change.groups, change.estimator)]


def refresh_required_error(root: Path, changes: Sequence[Change]) -> InputError:
    """Build the error that lists the changes which would alter stored numbers, and suggests a refresh."""
    paths_by_change: dict[str, set[str]] = {}
    for change in changes:
        paths_by_change.setdefault(change.what, set()).update(change.groups)
    lines = []
    for what, paths in paths_by_change.items():
        where = next(iter(paths)) if len(paths) == 1 else f"{len(paths)} tests"
        lines.append(f"- {what} ({where})")
    way_out = (
        f"Use {option('refresh', True)} to recompute the affected part, or {option('out')} to start another store."
    )
    return InputError("\n".join([f"the spec would alter numbers stored in {root}:", *lines, way_out]))


def clear_results(store: Store, changes: Sequence[Change], refresh: bool, say: Say) -> Manifest:
    """Clear the stored results that the changes affect, and return the manifest without the groups that were deleted.

    If there are such results, `refresh` must be set, and a copy of the store is kept first. Otherwise this raises
    InputError. The old manifest stays on disk until the caller writes the new one. So if the process is killed in
    between, the cleared results simply count as missing.
    """
    if serious := changes_to_results(store, changes):
        if not refresh:
            raise refresh_required_error(store.root, serious)
        copy = keep_copy(store.root)
        say(f"The results before this refresh are kept in {copy}.")
    return _clear_affected(store, changes, say)


def clear_outdated(store: Store, new: Manifest, say: Say) -> Manifest:
    """Clear the stored latencies that an earlier release defined differently, and return the updated manifest.

    Only the estimators that the manifest `new` asks for are cleared. The user need not pass --refresh, since the old
    figures were wrong.
    """
    changes = []
    for path, group in store.manifest.groups.items():
        if not new.groups[path].current:
            continue
        asked = new.groups[path].asked.estimators
        keys = [group.estimators[position].key for position in outdated_latencies(store, path) if position in asked]
        if keys:
            changes += [Change("latency", [path], key) for key in keys]
            with suppress(DamagedError):  # the repair sets such a file aside
                kept = [finding for finding in store.findings(path) if finding.estimator not in keys]
                write_findings(store.root, path, kept)
    if not changes:
        return store.manifest
    say("Latency now runs from the time tag, and includes the clock's tolerances. It is computed again.")
    return _clear_affected(store, changes, say)


def _clear_affected(store: Store, changes: Sequence[Change], say: Say) -> Manifest:
    """Erase the results that the changes affect, and return the manifest with those results marked as refreshed.

    A change to one estimator blanks its rows. A change to a whole group deletes the group.
    """
    old = store.manifest
    dropped_groups: set[str] = set()
    for change in changes:
        if change.estimator is None:
            dropped_groups.update(change.groups)
    stale_rows = []
    for change in changes:
        for path in change.groups:
            if path not in dropped_groups:
                stale_rows.append((path, position_of(store, path, change.estimator)))

    if stale_rows:
        repair(store, Inventory(store), say)
    # Clear every status first, so that a kill leaves no record marked done without its values.
    for path, estimator in stale_rows:
        _clear_estimator(store.arrays(path)["status"], estimator, 0)
    for path, estimator in stale_rows:
        for name, array in store.arrays(path).items():
            if name != "status":
                _clear_estimator(array, estimator, np.nan)
    for path in dropped_groups:
        shutil.rmtree(store.root / path, ignore_errors=True)

    refreshed = dict(old.refreshed)
    for change in changes:
        for path in change.groups:
            refreshed[path] = sorted({*refreshed.get(path, ()), change.estimator or "*"})
    groups = {path: group for path, group in old.groups.items() if path not in dropped_groups}
    return old.model_copy(update={"groups": groups, "refreshed": refreshed})


def _clear_estimator(array: StoredArray, estimator: int | None, fill: float) -> None:
    """Overwrite with `fill` all stored values of the estimator at the given position in an array."""
    assert estimator is not None  # a change to a whole group drops the group
    updates = []
    for chunk in array.stored_chunks():
        rows, *other_dimensions = array.layout.region(chunk)
        if rows.start <= estimator < rows.stop:
            spans = [range(part.start, part.stop) for part in other_dimensions]
            updates.append(((range(estimator, estimator + 1), *spans), fill))
    update_array(array, updates)

"""Changes that would alter stored numbers: refusing them, or clearing what they affect."""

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
    """Find the copies of a store that were kept before each refresh, by number, oldest first."""
    root = _named(root)
    pattern = re.compile(rf"{re.escape(root.stem)}\.before-refresh-(\d+)\.zarr")
    beside = root.parent.iterdir() if root.parent.is_dir() else ()
    return dict(sorted((int(found[1]), path) for path in beside if (found := pattern.fullmatch(path.name))))


def keep_copy(root: Path) -> Path:
    """Copy the store to a numbered folder beside it. The copy gets that name only once it is complete."""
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
    """Hard-link a file, or else copy it. A link is safe because a store's files are replaced, never edited."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _lock_files(folder: str, names: list[str]) -> list[str]:
    if Path(folder).name != PRIVATE:
        return []
    return [name for name in names if name in ("lock", "owner") or name.startswith("claim-")]


def changes_to_results(store: Store, found: Sequence[Change]) -> list[Change]:
    """Select the changes that affect stored results, leaving out those that affect only failed or unrun work."""
    return [change for change in found if holds_results(store, change.groups, change.estimator)]


def refresh_required_error(root: Path, found: Sequence[Change]) -> InputError:
    tests: dict[str, list[str]] = {}
    for change in found:
        tests.setdefault(change.what, []).extend(change.groups)
    lines = [
        f"- {what} ({paths[0] if len(set(paths)) == 1 else f'{len(set(paths))} tests'})"
        for what, paths in tests.items()
    ]
    way_out = (
        f"Use {option('refresh', True)} to recompute the affected part, or {option('out')} to start another store."
    )
    return InputError("\n".join([f"the spec would alter numbers stored in {root}:", *lines, way_out]))


def clear_results(store: Store, found: Sequence[Change], refresh: bool, say: Say) -> Manifest:
    """Clear the affected results, and return what is left of the manifest.

    The old manifest stands until the new one is written. So after a kill, what was cleared counts as missing.
    """
    if serious := changes_to_results(store, found):
        if not refresh:
            raise refresh_required_error(store.root, serious)
        say(f"The results before this refresh are kept in {keep_copy(store.root)}.")
    return _cleared(store, found, say)


def clear_outdated(store: Store, new: Manifest, say: Say) -> Manifest:
    """Clear the latencies that an earlier release counted otherwise, and return what is left of the manifest.

    Only the estimators that `new` asks for are cleared. No refresh is needed, since the old figures were wrong.
    """
    found = []
    for path, group in store.manifest.groups.items():
        if not new.groups[path].current:
            continue
        asked = new.groups[path].asked.estimators
        if keys := [group.estimators[k].key for k in outdated_latencies(store, path) if k in asked]:
            found += [Change("latency", [path], key) for key in keys]
            with suppress(DamagedError):  # the repair sets such a file aside
                write_findings(store.root, path, [one for one in store.findings(path) if one.estimator not in keys])
    if not found:
        return store.manifest
    say("Latency now runs from the time tag, and includes the clock's tolerances. It is computed again.")
    return _cleared(store, found, say)


def _cleared(store: Store, found: Sequence[Change], say: Say) -> Manifest:
    root, old = store.root, store.manifest
    dropped = {path for change in found if change.estimator is None for path in change.groups}
    stale = [(p, position_of(store, p, c.estimator)) for c in found for p in c.groups if p not in dropped]
    if stale:
        repair(store, Inventory(store), say)
    # Clear every status first, so that a kill leaves no record marked done without its values.
    for path, estimator in stale:
        _clear(store.arrays(path)["status"], estimator, 0)
    for path, estimator in stale:
        for name, array in store.arrays(path).items():
            if name != "status":
                _clear(array, estimator, np.nan)
    for path in dropped:
        shutil.rmtree(root / path, ignore_errors=True)
    refreshed = dict(old.refreshed)
    for change in found:
        refreshed |= {path: sorted({*refreshed.get(path, ()), change.estimator or "*"}) for path in change.groups}
    groups = {path: group for path, group in old.groups.items() if path not in dropped}
    return old.model_copy(update={"groups": groups, "refreshed": refreshed})


def _clear(array: StoredArray, estimator: int | None, fill: float) -> None:
    assert estimator is not None  # a change to a whole group drops the group
    estimators = range(estimator, estimator + 1)
    regions = [array.layout.region(chunk) for chunk in array.stored_chunks()]
    touched = (rest for rows, *rest in regions if rows.start <= estimators.start < rows.stop)
    update_array(array, (((estimators, *(range(s.start, s.stop) for s in rest)), fill) for rest in touched))

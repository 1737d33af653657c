"""Making a store ready for a spec: create, extend, refresh and repair, each safe to interrupt."""

import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.estimators.registry import digest
from campaign.spec.model import Spec
from campaign.standard.trajectory import Trajectory
from campaign.store.extend import Change, changes, extended
from campaign.store.files import PARTIAL, PRIVATE, write_files, writing
from campaign.store.layout import commit_layout
from campaign.store.lock import locked
from campaign.store.manifest import Manifest
from campaign.store.reader import USER_FILES, DamagedError, Store, StoredArray, read_manifest
from campaign.store.survey import Survey
from campaign.store.variables import Status
from campaign.store.writer import update_array

Say = Callable[[str], None]


@contextmanager
def prepared(root: Path, spec: Spec, *, refresh: bool, say: Say) -> Iterator[tuple[Store, Survey]]:
    """The store, locked and laid out for the spec, and what it already holds."""
    existing_manifest(root)
    with ExitStack() as stack:
        with writing(root):
            (root / PARTIAL).mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(root))
            for leftover in (root / PARTIAL).iterdir():
                leftover.unlink()
            old = read_manifest(root)
            new = extended(old, spec)
            _refuse_case_twins(new)
            if old and (found := changes(old, new)):
                old = _forget(Store(root, old), new, found, refresh, say)
                new = extended(old, spec)
            for path in new.groups.keys() - (old.groups if old else ()):
                if (root / path).exists():  # left by a refresh or an extension that was cut short
                    shutil.rmtree(root / path)
            _keep_user_files(root, spec)
            commit_layout(root, new)
            store = Store(root, new)
            survey = Survey(store)
            _repair(store, survey, say)
        yield store, survey


def existing_manifest(root: Path) -> Manifest | None:
    """None if a store can be made here. Anything else in the way is refused, untouched."""
    manifest = read_manifest(root)
    if manifest is None and root.exists():
        try:
            names = {path.name for path in root.iterdir()}
        except OSError:
            names = {root.name}
        # A store whose creation was cut short has its private folder, and metadata but no results.
        if names and (PRIVATE not in names or any(root.glob("?/*fps/*/status/c.*"))):
            raise InputError(f"{root} exists and is not a result store; name a new or empty folder with --out")
    return manifest


def _refuse_case_twins(manifest: Manifest) -> None:
    """On macOS and Windows they would share one folder."""
    seen: dict[str, str] = {}
    for path in manifest.groups:
        if (twin := seen.setdefault(path.casefold(), path)) != path:
            raise InputError(f"name: the store has a test {path}, and {twin} differs only in case; use another name")


def altering(store: Store, found: Sequence[Change]) -> list[Change]:
    """The changes that would alter results, and not only work that failed or never ran."""
    return [change for change in found if any(_holds_results(store, path, change.estimator) for path in change.groups)]


def refusal(root: Path, found: Sequence[Change]) -> InputError:
    tests: dict[str, list[str]] = {}
    for change in found:
        tests.setdefault(change.what, []).extend(change.groups)
    lines = [
        f"- {what} ({paths[0] if len(set(paths)) == 1 else f'{len(set(paths))} tests'})"
        for what, paths in tests.items()
    ]
    way_out = "Use --refresh to recompute the affected part, or --out to start another store."
    return InputError("\n".join([f"the spec would alter numbers stored in {root}:", *lines, way_out]))


def _position(store: Store, path: str, key: str | None) -> int | None:
    return None if key is None else [column.key for column in store.manifest.groups[path].estimators].index(key)


def _holds_results(store: Store, path: str, key: str | None) -> bool:
    """Judged by the values, which reports show whatever has become of the status."""
    estimator = _position(store, path, key)
    for metric in store.manifest.groups[path].kind_type.metrics:
        array = store.arrays(path)[metric]
        for chunk in array.stored_chunks():
            rows, *rest = array.layout.region(chunk)
            if estimator is None or rows.start <= estimator < rows.stop:
                try:
                    if not np.isnan(array.read((rows if estimator is None else estimator, *rest))).all():
                        return True
                except DamagedError:
                    return True
    return False


def _forget(store: Store, new: Manifest, found: Sequence[Change], refresh: bool, say: Say) -> Manifest:
    """Clear the affected results while the old manifest still stands, so old and new numbers never meet."""
    root, old = store.root, store.manifest
    if (serious := altering(store, found)) and not refresh:
        raise refusal(root, serious)
    if any(not new.groups[p].is_current(_position(store, p, c.estimator)) for c in serious for p in c.groups):
        say(f"The refresh also clears results that the spec no longer asks for. They are kept in {_copy(root)}.")

    dropped = {path for change in found if change.estimator is None for path in change.groups}
    stale = [(p, _position(store, p, c.estimator)) for c in found for p in c.groups if p not in dropped]
    if stale:
        _repair(store, Survey(store), say)
    for statuses in (True, False):
        for path, estimator in stale:
            assert estimator is not None
            for name, array in store.arrays(path).items():
                if (name == "status") == statuses:
                    _clear(array, range(estimator, estimator + 1), 0 if statuses else np.nan)
    kept = old.model_copy(update={"groups": {p: g for p, g in old.groups.items() if p not in dropped}})
    commit_layout(root, kept)
    for path in dropped:
        shutil.rmtree(root / path, ignore_errors=True)
    return kept


def _clear(array: StoredArray, estimators: range, fill: float) -> None:
    regions = [array.layout.region(chunk) for chunk in array.stored_chunks()]
    touched = (rest for rows, *rest in regions if rows.start <= estimators.start < rows.stop)
    update_array(array, (((estimators, *(range(s.start, s.stop) for s in rest)), fill) for rest in touched))


def _copy(root: Path) -> Path:
    """A copy beside the store. Files are replaced and never edited, so hard links will do."""

    def link(source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    whole = root.absolute()
    names = (whole.with_name(f"{whole.stem}.before-refresh-{number}.zarr") for number in count(1))
    target = next(name for name in names if not name.exists())
    shutil.copytree(
        root, target, copy_function=link, ignore=lambda folder, _: ("lock", "owner") * folder.endswith(PRIVATE)
    )
    return target


def _keep_user_files(root: Path, spec: Spec) -> None:
    """So that a trial can be replayed from the store alone."""
    contents = {content for group in spec.groups for c in group.estimators for content in c.files.values()}
    contents |= {group.test.kind.table for group in spec.groups if isinstance(group.test.kind, Trajectory)}
    write_files(root, {f"{USER_FILES}/{digest(content)}": content for content in contents}, only_changed=True)


def _repair(store: Store, survey: Survey, say: Say) -> None:
    """Set damaged chunks aside. The survey already counts their records as missing."""
    aside = store.root / PRIVATE / "damaged" / time.strftime("%Y%m%d-%H%M%S")

    def set_aside(file: str) -> None:
        (aside / file).parent.mkdir(parents=True, exist_ok=True)
        (store.root / file).replace(aside / file)
        say(f"{store.root / file} is damaged. It is kept in {aside}, and its part is computed again.")

    traces = [damage for damage in survey.damage if "time" in damage.array.layout.dimensions]
    for damage in survey.damage:
        if damage not in traces:
            set_aside(damage.file)
    # A trace is a maximum over all trials, so those that it has lost must not stay marked done.
    for path, untraced in survey.untraced.items():
        status = store.arrays(path)["status"]
        for chunk in status.stored_chunks() if untraced.any() else ():
            region = status.layout.region(chunk)
            old = status.read(region)
            if (lost := untraced[region[:3]][..., None] & (old & Status.DONE.value > 0)).any():
                update_array(status, [(tuple(range(s.start, s.stop) for s in region), np.where(lost, 0, old))])
    for damage in traces:
        set_aside(damage.file)

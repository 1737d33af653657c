"""Making a store ready for a spec: create, extend, refresh and repair, each safe to interrupt."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from campaign.errors import InputError
from campaign.spec.estimator import digest
from campaign.spec.resolved import Spec
from campaign.standard.trajectory import Trajectory
from campaign.store.change.extend import changes, extended
from campaign.store.change.growth import grows, make_room, remove_strays
from campaign.store.change.refresh import forget
from campaign.store.disk.files import PARTIAL, PRIVATE, make_folder, write_files, writing
from campaign.store.disk.lock import locked
from campaign.store.format.layout import METADATA, commit_layout
from campaign.store.format.manifest import Manifest
from campaign.store.inventory import Inventory
from campaign.store.manifest_file import read_manifest, root_needs_mending
from campaign.store.reader import USER_FILES, Store
from campaign.store.repair import Say, repair

Revise = Callable[[Manifest | None], tuple[Manifest | None, Manifest]]
"""From the stored manifest to what is left of it after any refresh, and the new one."""


@contextmanager
def prepared(
    root: Path, spec: Spec, *, refresh: bool, say: Say, screen: bool = False
) -> Iterator[tuple[Store, Inventory]]:
    """The store, locked and laid out for the spec, and what it already holds."""

    def for_spec(old: Manifest | None) -> tuple[Manifest | None, Manifest]:
        new = extended(old, spec)
        refuse_case_twins(new)
        if old and (found := changes(old, new)):
            old = forget(Store(root, old), found, refresh, say)
            new = extended(old, spec)
        return old, new.model_copy(update={"screen": screen})

    with laid_out(root, spec, for_spec, say) as ready:
        yield ready


@contextmanager
def laid_out(root: Path, spec: Spec, revise: Revise, say: Say) -> Iterator[tuple[Store, Inventory]]:
    """The store, locked and laid out as `revise` says, with the spec's files in it."""
    existing_manifest(root)
    with ExitStack() as stack:
        with writing(root):
            make_folder(root / PARTIAL)
            stack.enter_context(locked(root, say))
            for leftover in (root / PARTIAL).iterdir():
                leftover.unlink()
            old, new = revise(read_manifest(root))
            if old:
                _clear_the_way(Store(root, old), new, say)
            for path in new.groups.keys() - (old.groups if old else ()):
                if (root / path).exists():  # left by a refresh or an extension that was cut short
                    shutil.rmtree(root / path)
            _keep_user_files(root, spec, new)
            commit_layout(root, new)
            store = Store(root, new)
            remove_strays(store)
            inventory = Inventory(store)
            repair(store, inventory, say)
        yield store, inventory


def _clear_the_way(store: Store, new: Manifest, say: Say) -> None:
    if root_needs_mending(store.source):
        say(f"{store.root / METADATA} was lost, damaged or out of date. It is written anew from the store's own copy.")
    if growing := [path for path, group in store.manifest.groups.items() if grows(group, new.groups[path])]:
        remove_strays(store)
        repair(store, Inventory(store), say)
        for path in growing:
            make_room(store, path, new.groups[path])


def existing_manifest(root: Path) -> Manifest | None:
    """None if a store can be made here. Anything else in the way is refused, untouched."""
    manifest = read_manifest(root)
    if manifest is None and root.exists():
        try:
            names = {path.name for path in root.iterdir()}
        except OSError:
            names = {root.name}
        # A store whose creation was cut short has its private folder, and metadata but no results.
        if names and (PRIVATE not in names or any(root.glob("?/*fps/*/status/*[0-9]"))):
            raise InputError(f"{root} exists and is not a result store; name a new or empty folder with --out")
    return manifest


def refuse_case_twins(manifest: Manifest) -> None:
    """On macOS and Windows they would share one folder."""
    seen: dict[str, str] = {}
    for path in manifest.groups:
        if (twin := seen.setdefault(path.casefold(), path)) != path:
            raise InputError(f"name: the store has a test {path}, and {twin} differs only in case; use another name")


def _keep_user_files(root: Path, spec: Spec, manifest: Manifest) -> None:
    """So that a trial can be replayed from the store alone."""
    contents: set[bytes] = set()
    for key, configuration in {c.key: c for group in spec.groups for c in group.estimators}.items():
        stored = manifest.estimators[key]
        contents.update(configuration.with_line_ends_of(stored.hashes, stored.version).files.values())
    contents |= {group.test.kind.table for group in spec.groups if isinstance(group.test.kind, Trajectory)}
    write_files(root, {f"{USER_FILES}/{digest(content)}": content for content in contents}, only_changed=True)

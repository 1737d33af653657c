"""Making a store ready for a spec: create, extend, refresh and repair, each safe to interrupt.

When a group grows, only what the old manifest describes is carried over. Numbers beyond its shape belong to a
manifest that is lost, and would be mistaken for the results of whatever takes their place.
"""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.errors import InputError, Say, option
from campaign.spec.estimator import digest
from campaign.spec.resolved import Spec
from campaign.store.array import StoredArray, write_chunk
from campaign.store.change.extend import changes, extended
from campaign.store.change.refresh import clear_outdated, clear_results
from campaign.store.disk.files import PARTIAL, PRIVATE, explain_write_errors, make_folder, write_files
from campaign.store.disk.lock import locked
from campaign.store.format.layout import METADATA, commit_layout, data_arrays, shape_of
from campaign.store.format.manifest import Manifest, StoredGroup
from campaign.store.inventory import Inventory, repair
from campaign.store.reader import USER_FILES, Store, read_manifest, root_needs_rewriting


def grows(old: StoredGroup, new: StoredGroup) -> bool:
    """Tell whether a group's arrays are larger in the new manifest, in their shape or their time axis."""
    return (old.shape, old.time) != (new.shape, new.time)


def make_room(store: Store, path: str, new: StoredGroup) -> None:
    """Prepare a group's stored chunks for the larger shape of `new`, and copy them if their size changes.

    The store must have the old manifest and no damaged chunk.
    """
    grown = data_arrays(new)
    for name, array in store.arrays(path).items():
        if grown[name].chunk_names == array.layout.chunk_names:
            _blank_margins(array, grown[name].shape)
        else:
            _copy_array(array, array.with_layout(replace(grown[name], shape=array.layout.shape)))


def remove_strays(store: Store) -> None:
    """Delete the chunks that lie outside the manifest's shapes, or have another size than it gives."""
    for path in store.manifest.groups:
        for array in store.arrays(path).values():
            for file in store.source.names(array.path) or ():
                looks_like_a_chunk = file.removeprefix("c.").replace(".", "").isdecimal()
                if looks_like_a_chunk and array.layout.chunk_in(file) is None:
                    (store.root / array.path / file).unlink()


def _blank_margins(array: StoredArray, shape: tuple[int, ...]) -> None:
    """Clear any values that an array's last chunks hold beyond its edge, which would show once it grows to `shape`."""
    wider = array.with_layout(replace(array.layout, shape=shape))
    for chunk in array.stored_chunks():
        if wider.layout.region(chunk) != array.layout.region(chunk):
            values = wider.read_chunk(chunk)
            owned = values[tuple(map(slice, shape_of(array.layout.region(chunk))))]
            if _count_filled(values) > _count_filled(owned):
                write_chunk(array, chunk, owned)


def _copy_array(old: StoredArray, new: StoredArray) -> None:
    """Copy an array's values into the chunks of `new`, which have another size. Empty chunks are not written."""
    for chunk in new.layout.all_chunks:
        values = old.read(new.layout.region(chunk))
        if _count_filled(values):
            write_chunk(new, chunk, values)


def _count_filled(values: NDArray[Any]) -> int:
    """Count the values other than the fill value, which is NaN, or 0 for the status."""
    return int(np.count_nonzero(~np.isnan(values) if values.dtype.kind == "f" else values))


Revise = Callable[[Manifest | None], tuple[Manifest | None, Manifest]]
"""Takes the stored manifest. Returns what is left of it after any refresh, and the new manifest."""


def prepared(
    root: Path, spec: Spec, *, refresh: bool, say: Say, screen: bool = False, share: str = ""
) -> AbstractContextManager[tuple[Store, Inventory]]:
    """Lock the store at `root`, and create or extend it for a spec. The context gives the store and its inventory.

    If the spec would alter stored numbers, `refresh` clears them. Without it, that raises InputError. `screen` and
    `share` are the submit's options --screen and --share, which the manifest records.
    """

    def for_spec(old: Manifest | None) -> tuple[Manifest | None, Manifest]:
        """Clear what the spec makes invalid, and return what is left of the old manifest, and the new manifest."""
        new = extended(old, spec)
        refuse_case_twins(new)
        if old and (differences := changes(old, new)):
            old = clear_results(Store(root, old), differences, refresh, say)
            new = extended(old, spec)
        if old:
            old = clear_outdated(Store(root, old), new, say)
            new = new.model_copy(update={"refreshed": old.refreshed})
            _mention_added_metrics(old, new, say)
        return old, new.model_copy(update={"screen": screen, "share": share})

    return laid_out(root, partial(files_of, spec), for_spec, say)


def _mention_added_metrics(old: Manifest, new: Manifest, say: Say) -> None:
    """Tell the user which metrics an older store does not record, and which of those are now computed."""
    added: set[str] = set()
    lacking: set[str] = set()
    for path, group in new.groups.items():
        if group.current and path in old.groups:
            added |= set(group.variables) - set(old.groups[path].variables)
            lacking |= set(group.kind_type.metrics) - set(group.variables)
    if added:
        say(f"The store predates {', '.join(sorted(added))}. The tests that now limit it are computed again.")
    if lacking:
        way_out = f"To record it, give it a limit or use another {option('out')}."
        say(f"The store predates {', '.join(sorted(lacking))}. {way_out}")


@contextmanager
def laid_out(
    root: Path, user_files: Callable[[Manifest], Iterable[bytes]], revise: Revise, say: Say
) -> Iterator[tuple[Store, Inventory]]:
    """Lock the store at `root`, write its new manifest and layout, and yield the store and its inventory.

    `revise` takes the stored manifest and returns two: that manifest after any invalid results have been cleared, and
    the new one. `user_files` gives the contents of the user's files to keep with the new manifest. Damaged chunks are
    set aside.
    """
    existing_manifest(root)  # refuses a folder that holds something else
    with ExitStack() as stack:
        with explain_write_errors(root):
            make_folder(root / PARTIAL)
            stack.enter_context(locked(root, say))
            for leftover in (root / PARTIAL).iterdir():
                leftover.unlink()
            old, new = revise(read_manifest(root))
            if old:
                _prepare_growth(Store(root, old), new, say)
            for path in new.groups.keys() - (old.groups if old else ()):
                if (root / path).exists():  # left by a refresh or an extension that was cut short
                    shutil.rmtree(root / path)
            write_files(root, {f"{USER_FILES}/{digest(file)}": file for file in user_files(new)}, only_changed=True)
            commit_layout(root, new)
            store = Store(root, new)
            remove_strays(store)
            inventory = Inventory(store)
            repair(store, inventory, say)
        yield store, inventory


def _prepare_growth(store: Store, new: Manifest, say: Say) -> None:
    """Repair a store, and prepare the chunks of each group whose arrays are larger in the manifest `new`.

    The user is also told if the root's metadata has to be written again.
    """
    if root_needs_rewriting(store.source):
        say(f"{store.root / METADATA} was lost, damaged or out of date. It is written anew from the store's own copy.")
    growing = [path for path, group in store.manifest.groups.items() if grows(group, new.groups[path])]
    if growing:
        remove_strays(store)
        repair(store, Inventory(store), say)
        for path in growing:
            make_room(store, path, new.groups[path])


def existing_manifest(root: Path) -> Manifest | None:
    """Read the manifest of the store at `root`, or return None if a new store can be made there.

    Raises InputError if the folder holds other files.
    """
    manifest = read_manifest(root)
    if manifest is None and root.exists() and not is_unwritten(root):
        raise InputError(f"{root} exists and is not a result store; name a new or empty folder with {option('out')}")
    return manifest


def is_unwritten(root: Path) -> bool:
    """Tell whether a folder is empty, or is a store whose creation was cut short before it had a manifest."""
    try:
        names = {path.name for path in root.iterdir()}
    except OSError:
        return False
    if PRIVATE not in names:
        return not names
    status_chunks = root.glob("?/*fps/*/status/*[0-9]")
    return read_manifest(root) is None and not any(status_chunks)


def refuse_case_twins(manifest: Manifest) -> None:
    """Refuse test names that differ only in case, which would share a folder on macOS and Windows."""
    seen: dict[str, str] = {}
    for path in manifest.groups:
        twin = seen.setdefault(path.casefold(), path)
        if twin != path:
            raise InputError(f"name: the store has a test {path}, and {twin} differs only in case; use another name")


def files_of(spec: Spec, manifest: Manifest) -> set[bytes]:
    """Gather the user's code and data for the store, so that a trial can be replayed from it alone."""
    contents: set[bytes] = set()
    for key, estimator_spec in spec.estimators_by_key.items():
        stored = manifest.estimators[key]
        contents.update(estimator_spec.with_line_ends_of(stored.hashes, stored.version).files.values())
    for group in spec.groups:
        if table := group.test.kind.recorded_table():
            contents.add(table)
    return contents

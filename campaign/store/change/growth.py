"""Getting a group's files ready for a larger shape, before the manifest that has it is committed.

Only what the old manifest owns is carried over. Numbers beyond its shape belong to some manifest that is lost, and
would pass for the results of whatever takes their place.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.store.array import StoredArray
from campaign.store.format.layout import data_arrays
from campaign.store.format.manifest import StoredGroup
from campaign.store.reader import Store
from campaign.store.updates import write_chunk


def grows(old: StoredGroup, new: StoredGroup) -> bool:
    return (old.shape, old.time) != (new.shape, new.time)


def make_room(store: Store, path: str, new: StoredGroup) -> None:
    """The store has the old manifest, and no damaged chunk. A kill leaves it whole."""
    grown = data_arrays(new)
    for name, array in store.arrays(path).items():
        if grown[name].chunk_names == array.layout.chunk_names:
            _blank_margins(array, grown[name].shape)
        else:
            _copy(array, StoredArray(store.source, array.path, replace(grown[name], shape=array.layout.shape)))


def remove_strays(store: Store) -> None:
    """Chunks outside the manifest's shapes, and those of a size that it no longer has, or not yet."""
    for path in store.manifest.groups:
        for array in store.arrays(path).values():
            for file in store.source.names(array.path) or ():
                looks_like_a_chunk = file.removeprefix("c.").replace(".", "").isdecimal()
                if looks_like_a_chunk and array.layout.chunk_in(file) is None:
                    (store.root / array.path / file).unlink()


def _blank_margins(array: StoredArray, shape: tuple[int, ...]) -> None:
    """Of the chunks that reach into the new shape."""
    wider = StoredArray(array.source, array.path, replace(array.layout, shape=shape))
    for chunk in array.stored_chunks():
        if wider.layout.region(chunk) != array.layout.region(chunk):
            values = wider.read_chunk(chunk)
            owned = values[tuple(slice(part.stop - part.start) for part in array.layout.region(chunk))]
            if _filled(values) > _filled(owned):
                write_chunk(array, chunk, owned)


def _copy(old: StoredArray, new: StoredArray) -> None:
    for chunk in new.layout.all_chunks:
        if _filled(values := old.read(new.layout.region(chunk))):
            write_chunk(new, chunk, values)


def _filled(values: NDArray[Any]) -> int:
    """How many are not the fill value, which is NaN, or 0 for the status."""
    return int(np.count_nonzero(~np.isnan(values) if values.dtype.kind == "f" else values))

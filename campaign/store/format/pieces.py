"""The stored pieces of searches that are not finished. They only save time, so a damaged file is ignored."""

import io
import shutil
import uuid
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from campaign.quantities import Measurements
from campaign.spec.estimator import digest
from campaign.standard.kind import Run
from campaign.store.disk.files import PRIVATE, write_files
from campaign.store.format.findings import Finding

PIECES = f"{PRIVATE}/pieces"


class Part(NamedTuple):
    """The results of some rows of a batch."""

    rows: range
    runs: list[Run]
    error: Exception | None = None
    """Why there are no runs. Such a part is not stored, so the next submit tries it again."""


Parts = Mapping[str, list[Part]]
"""The parts of each batch, by the batch's key."""


class PieceFolder:
    """The pieces of one cell. The folder's name covers the request, and the conditions and code as findings do."""

    def __init__(self, root: Path, path: str, blank: Finding) -> None:
        self._root, self._name = root, f"{PIECES}/{digest((path + blank.model_dump_json()).encode())[:24]}"

    def add(self, parts: Parts) -> None:
        arrays: dict[str, Any] = {}
        for key, part in ((key, part) for key, alike in parts.items() for part in alike):
            for number, run in enumerate(part.runs):
                for column, values in enumerate([run.times, *run.estimates, *run.truth]):
                    if values is not None:
                        arrays[f"{key} {part.rows.start} {part.rows.stop} {number} {column}"] = values
        if arrays:
            np.savez(content := io.BytesIO(), **arrays)
            write_files(self._root, {f"{self._name}/{uuid.uuid4().hex}.npz": content.getvalue()})

    def read(self) -> Parts:
        found: dict[str, list[Part]] = {}
        for file in sorted((self._root / self._name).glob("*.npz")):
            with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
                for key, part in _parts_in(file):
                    known = found.setdefault(key, [])  # a copy of a store can hold two cuts of one batch
                    if all(part.rows.stop <= old.rows.start or old.rows.stop <= part.rows.start for old in known):
                        known.append(part)
        return found

    def remove(self) -> None:
        shutil.rmtree(self._root / self._name, ignore_errors=True)


def _parts_in(file: Path) -> list[tuple[str, Part]]:
    count = len(Measurements._fields)
    columns: dict[tuple[str, range], dict[str, list[Any]]] = {}
    with np.load(io.BytesIO(file.read_bytes())) as arrays:
        for name, values in arrays.items():
            key, start, stop, number, column = name.split()
            runs = columns.setdefault((key, range(int(start), int(stop))), {})
            runs.setdefault(number, [None] * (1 + 2 * count))[int(column)] = values
    return [
        (key, Part(rows, [Run(c[0], Measurements(*c[1:-count]), Measurements(*c[-count:])) for c in runs.values()]))
        for (key, rows), runs in columns.items()
    ]

"""Checkpoints of worst-case searches that are not finished. They only save time, so a damaged file is ignored."""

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
    """Some of the trials that a worst-case search asked for in one batch, as one worker computed them.

    `rows` are their positions in the batch. `runs` holds the report times, estimates and true values of each signal
    that a trial consists of, and is empty if `error` stopped the work.
    """

    rows: range
    runs: list[Run]
    error: Exception | None = None
    """Why there are no runs. Such a part is not stored, so the next submit tries it again."""


Parts = Mapping[str, list[Part]]
"""The parts of each batch, by the batch's key."""


class PieceFolder:
    """The folder that holds the checkpoints of one unfinished worst-case search.

    Its name is a hash, which changes with what is to be searched, the conditions and the code.
    """

    def __init__(self, root: Path, path: str, blank: Finding) -> None:
        """Name the checkpoint folder of one search, in the store at `root` and for the group at `path`.

        `blank` is the search's finding before it has any results. It identifies the configuration and the work.
        """
        identity = digest((path + blank.model_dump_json()).encode())
        self._root = root
        self._name = f"{PIECES}/{identity[:24]}"

    def add(self, parts: Parts) -> None:
        """Save a search's newly computed trials, given by batch, as one checkpoint file, unless there are none."""
        arrays: dict[str, Any] = {}
        for batch_key, batch_parts in parts.items():
            for part in batch_parts:
                arrays |= _named_arrays(batch_key, part)
        if arrays:
            content = io.BytesIO()
            np.savez(content, **arrays)
            write_files(self._root, {f"{self._name}/{uuid.uuid4().hex}.npz": content.getvalue()})

    def read(self) -> Parts:
        """Read a search's computed trials from all its checkpoint files, and return them by batch.

        Damaged files are skipped, and so is any part of a batch that overlaps one already read.
        """
        parts: dict[str, list[Part]] = {}
        for file in sorted((self._root / self._name).glob("*.npz")):
            with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
                for key, part in _parts_in(file):
                    known = parts.setdefault(key, [])  # a copied store can hold one batch divided in two ways
                    if all(part.rows.stop <= old.rows.start or old.rows.stop <= part.rows.start for old in known):
                        known.append(part)
        return parts

    def remove(self) -> None:
        shutil.rmtree(self._root / self._name, ignore_errors=True)


def _named_arrays(batch_key: str, part: Part) -> dict[str, Any]:
    """Return the arrays of some computed trials of a search, by the names that they get in a checkpoint file.

    A name has the batch's key, the start and stop of the trials' rows in that batch, the number of the run, and a
    column number. The columns are the times, then the estimates, then the true values.
    """
    arrays = {}
    for number, run in enumerate(part.runs):
        for column, values in enumerate([run.times, *run.estimates, *run.truth]):
            if values is not None:
                arrays[f"{batch_key} {part.rows.start} {part.rows.stop} {number} {column}"] = values
    return arrays


def _parts_in(file: Path) -> list[tuple[str, Part]]:
    """Read a search's checkpoint file. Return each range of computed trials in it, with the key of its batch."""
    quantities = len(Measurements._fields)
    columns_by_part: dict[tuple[str, range], dict[str, list[Any]]] = {}
    with np.load(io.BytesIO(file.read_bytes())) as arrays:
        for name, values in arrays.items():
            batch_key, start, stop, number, column = name.split()
            columns_by_run = columns_by_part.setdefault((batch_key, range(int(start), int(stop))), {})
            columns = columns_by_run.setdefault(number, [None] * (1 + 2 * quantities))
            columns[int(column)] = values
    parts = []
    for (batch_key, rows), columns_by_run in columns_by_part.items():
        runs = []
        for times, *measured in columns_by_run.values():
            estimates = Measurements(*measured[:quantities])
            truth = Measurements(*measured[quantities:])
            runs.append(Run(times, estimates, truth))
        parts.append((batch_key, Part(rows, runs)))
    return parts

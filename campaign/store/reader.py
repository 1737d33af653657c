"""Reading a store: its manifest, its arrays and the files kept with it. No code of the user's is run."""

from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from campaign.errors import InputError
from campaign.spec.estimator import DEVICE, Configuration, digest
from campaign.standard.registry import Test
from campaign.standard.rules import Rules
from campaign.standard.trajectory import Trajectory
from campaign.store.array import StoredArray, folder_of
from campaign.store.disk.files import PRIVATE
from campaign.store.format.findings import Finding, decode_findings, findings_file
from campaign.store.format.layout import data_arrays
from campaign.store.format.manifest import Manifest
from campaign.store.format.variables import Failure
from campaign.store.manifest_file import read_manifest
from campaign.store.source import DamagedError, Folder, open_source

FAILURES = f"{PRIVATE}/failures.json"
WORKERS = f"{PRIVATE}/workers.json"
USER_FILES = f"{PRIVATE}/files"


class Store:
    def __init__(
        self,
        path: str | PathLike[str],
        manifest: Manifest | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.source = open_source(path, storage_options)
        if (found := manifest or read_manifest(self.source)) is None:
            absent = isinstance(self.source, Folder) and not self.source.path.exists()
            problem = "does not exist" if absent else "is not a result store"
            raise InputError(f"{self.source} {problem}; name the folder that submit wrote, such as results/NAME.zarr")
        self.manifest = found
        self.arrays = cache(self._arrays)

    @property
    def root(self) -> Path:
        """The store's folder, for writing."""
        return folder_of(self.source)

    def _arrays(self, group: str) -> dict[str, StoredArray]:
        layouts = data_arrays(self.manifest.groups[group])
        return {name: StoredArray(self.source, f"{group}/{name}", layout) for name, layout in layouts.items()}

    def failures(self) -> list[Failure]:
        """As last seen for each estimator and test. Some may since have been mended."""
        try:
            return TypeAdapter(list[Failure]).validate_json(self.source.read(FAILURES) or b"[]")
        except ValueError:  # the status arrays still say what failed
            return []

    def worker_versions(self) -> list[dict[str, str]]:
        """Each set of software versions that has computed for the store."""
        try:
            return TypeAdapter(list[dict[str, str]]).validate_json(self.source.read(WORKERS) or b"[]")
        except ValueError:  # no result depends on it
            return []

    def findings(self, path: str) -> list[Finding]:
        """What the search has found in a group."""
        if (content := self.source.read(findings_file(path))) is None:
            return []
        try:
            return decode_findings(content, self.manifest, path)
        except ValueError as error:
            file = self.source.place(findings_file(path))
            raise DamagedError(
                f"{file} is damaged ({str(error)[:100]}). Submit the spec again: it repeats that part of the search."
            ) from None

    def _file(self, name: str) -> bytes:
        file = f"{USER_FILES}/{Path(name).name}"
        content = self.source.read(file) or b""
        if digest(content) != name:
            raise DamagedError(f"{self.source.place(file)} is missing or damaged; submit the spec again to restore it")
        return content

    def test(self, path: str) -> Test:
        """A group's test, as it ran."""
        group = self.manifest.groups[path]
        kind = group.kind_type.model_validate(group.settings)
        if isinstance(kind, Trajectory):
            kind = kind.with_table(self._file(kind.file))
        nominal = self.manifest.conditions.nominal_frequency
        return Test(group.name, Rules(group.standard, group.performance_class, nominal, group.reporting_rate), kind)

    def configuration(self, key: str) -> Configuration:
        """An estimator, with its files as they were when it ran."""
        stored = self.manifest.estimators[key]
        if stored.algorithm == DEVICE:
            label = next(e.label for group in self.manifest.groups.values() for e in group.estimators if e.key == key)
            raise InputError(
                f"{label} is a device: it ran elsewhere, and the store holds only its scores. Replay, --rms and "
                "other views that run an estimator again cannot show it. Its waveforms are in the export; "
                "--estimator picks another."
            )
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in stored.hashes):
            raise DamagedError(f"{self.source} lists a file outside its estimator's folder; do not use this store")
        files = {name: self._file(value) for name, value in stored.hashes.items()}
        return Configuration(
            stored.algorithm,
            stored.parameters,
            stored.sampling_rate,
            code=stored.code,
            files=files,
            version=stored.version,
        )

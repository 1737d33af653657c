"""Reading a store: its manifest, its arrays and the files kept with it. No code of the user's is run."""

import json
from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from campaign.errors import InputError, option
from campaign.plugins.code import line_end_variants
from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.spec.estimator import DEVICE, EstimatorSpec, digest
from campaign.standard.registry import Test
from campaign.standard.rules import Rules
from campaign.store.array import StoredArray, folder_of
from campaign.store.disk.files import PRIVATE, verify_checksum
from campaign.store.format.findings import Finding, decode_findings, findings_file
from campaign.store.format.layout import MANIFEST, METADATA, data_arrays
from campaign.store.format.manifest import FORMAT_VERSION, Manifest
from campaign.store.format.stamps import Stamps
from campaign.store.format.variables import Failure, record_variables
from campaign.store.source import DamagedError, Folder, Source, open_source

_MALFORMED = (ValueError, KeyError, TypeError)


def read_manifest(root: Path | Source) -> Manifest | None:
    """Read either copy of the manifest, but never a root from an earlier submit. None if there is no store."""
    source = root if isinstance(root, Source) else Folder(root)
    in_root = _in_root(source)
    if (text := _in_own_file(source)) is None:
        if in_root is None:
            lost = [name for name in (METADATA, MANIFEST) if source.has(name)]
            if lost and _has_private_folder(source):
                raise _damaged(source, lost[0], "it cannot be read")
            return None
        if _latest_digest(source) not in (None, digest(in_root.encode())):
            raise _damaged(source, MANIFEST, f"and {METADATA} is from another submit")
        text = in_root
    try:
        stored = json.loads(text)
        manifest = Manifest.model_validate(stored)
        unknown = _unknown_names(stored, manifest)
    except _MALFORMED as error:
        raise _damaged(source, METADATA, str(error)[:100]) from None
    if unknown:
        raise InputError(f"{source} has {', '.join(unknown)}, which this release does not know; upgrade pmu-campaign")
    return manifest


def _unknown_names(stored: dict[str, Any], manifest: Manifest) -> list[str]:
    """List a later release's variables and acquisition axes. Ignoring an axis would merge configurations."""
    axes = {name for group in stored["groups"].values() for values in group["acquisitions"] for name in values}
    unknown = axes - ACQUISITION_AXES.keys()
    for group in manifest.groups.values():
        unknown |= set(group.variables) - record_variables(group.kind_type).keys()
    return sorted(unknown)


def root_needs_rewriting(source: Source) -> bool:
    """Whether the root, which plain xarray reads, is lost, damaged or out of date."""
    return _in_own_file(source) not in (None, _in_root(source))


def _in_own_file(source: Source) -> str | None:
    try:
        return _manifest_text(json.loads(verify_checksum(source.read(MANIFEST) or b"")), source)
    except _MALFORMED:
        return None


def _in_root(source: Source) -> str | None:
    try:
        return _manifest_text(json.loads(source.read(METADATA) or b"")["attributes"], source)
    except _MALFORMED:
        return None


def _manifest_text(record: dict[str, Any], source: Source) -> str:
    if ("manifest" in record or _has_private_folder(source)) and record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade pmu-campaign"
        )
    return str(record["manifest"])


def _latest_digest(source: Source) -> str | None:
    """Read the hash of the manifest last committed. Format 1 has none."""
    try:
        return str(json.loads(source.read(f"{PRIVATE}/{METADATA}") or b"")["attributes"]["manifest_sha256"])
    except _MALFORMED:
        return None


def _has_private_folder(source: Source) -> bool:
    return bool(source.names(PRIVATE)) or source.has(f"{PRIVATE}/{METADATA}")


def _damaged(source: Source, name: str, reason: str) -> DamagedError:
    return DamagedError(
        f"{source.place(name)} is damaged ({reason}). Restore the whole store from a copy, "
        f"or submit to another {option('out')}."
    )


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

    @property
    def format_version(self) -> int:
        """The format in which the store was last written."""
        try:
            return int(json.loads(self.source.read(METADATA) or b"")["attributes"]["format_version"])
        except _MALFORMED:  # the manifest came from its own file
            return FORMAT_VERSION

    def _arrays(self, group: str) -> dict[str, StoredArray]:
        layouts, stamps = data_arrays(self.manifest.groups[group]), Stamps(self.manifest, group)
        return {name: StoredArray(self.source, f"{group}/{name}", layout, stamps) for name, layout in layouts.items()}

    def failures(self) -> list[Failure]:
        """Read the last errors of each estimator and test. Some may since have been fixed."""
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
        for candidate in line_end_variants(content, is_text=True):  # git may have changed its line ends
            if digest(candidate) == name:
                return candidate
        raise DamagedError(f"{self.source.place(file)} is missing or damaged; submit the spec again to restore it")

    def user_files(self) -> list[bytes]:
        """Read the code and data that the manifest names."""
        names = {name for estimator in self.manifest.estimators.values() for name in estimator.hashes.values()}
        for group in self.manifest.groups.values():
            if name := group.as_run.table_hash():
                names.add(name)
        return list(map(self._file, names))

    def test(self, path: str) -> Test:
        """A group's test, as it ran."""
        group = self.manifest.groups[path]
        kind = group.as_run
        if name := kind.table_hash():
            kind = kind.with_table(self._file(name))
        nominal = self.manifest.conditions.nominal_frequency
        return Test(group.name, Rules(group.standard, group.performance_class, nominal, group.reporting_rate), kind)

    def estimator_spec(self, key: str) -> EstimatorSpec:
        """An estimator, with its files as they were when it ran."""
        stored = self.manifest.estimators[key]
        if stored.algorithm == DEVICE:
            label = next(e.label for group in self.manifest.groups.values() for e in group.estimators if e.key == key)
            raise InputError(
                f"{label} is a device: it ran elsewhere, and the store holds only its scores. Replay, "
                f"{option('rms', True)} and other views that run an estimator again cannot show it. Its waveforms are "
                f"in the export; {option('estimator')} picks another."
            )
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in stored.hashes):
            raise DamagedError(f"{self.source} lists a file outside its estimator's folder; do not use this store")
        files = {name: self._file(value) for name, value in stored.hashes.items()}
        return EstimatorSpec(
            stored.algorithm,
            stored.parameters,
            stored.sampling_rate,
            code=stored.code,
            files=files,
            version=stored.version,
        )

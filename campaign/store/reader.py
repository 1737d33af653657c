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
    """Read a store's manifest, or return None if there is no store at `root`.

    If the manifest's own file is unreadable, the copy in the root's metadata is used, unless that is from an earlier
    submit. Raises DamagedError if neither serves, and InputError if a later release is needed.
    """
    source = root if isinstance(root, Source) else Folder(root)
    in_root = _manifest_in_root(source)
    if (text := _manifest_in_own_file(source)) is None:
        if in_root is None:
            lost = [name for name in (METADATA, MANIFEST) if source.has(name)]
            if lost and _has_private_folder(source):
                raise _damaged_error(source, lost[0], "it cannot be read")
            return None
        if _latest_digest(source) not in (None, digest(in_root.encode())):
            raise _damaged_error(
                source, MANIFEST, f"it cannot be read, and the copy in {METADATA} is from another submit"
            )
        text = in_root
    try:
        stored = json.loads(text)
        manifest = Manifest.model_validate(stored)
        unknown = _unknown_names(stored, manifest)
    except _MALFORMED as error:
        raise _damaged_error(source, METADATA, str(error)[:100]) from None
    if unknown:
        raise InputError(f"{source} has {', '.join(unknown)}, which this release does not know; upgrade pmu-campaign")
    return manifest


def _unknown_names(stored: dict[str, Any], manifest: Manifest) -> list[str]:
    """List the variables and acquisition axes in a manifest that this release does not know.

    `stored` is the manifest's raw JSON. Ignoring an unknown axis would merge different configurations.
    """
    axes: set[str] = set()
    for stored_group in stored["groups"].values():
        for acquisition in stored_group["acquisitions"]:
            axes.update(acquisition)
    unknown = axes - ACQUISITION_AXES.keys()
    for group in manifest.groups.values():
        unknown |= set(group.variables) - record_variables(group.kind_type).keys()
    return sorted(unknown)


def root_needs_rewriting(source: Source) -> bool:
    """Tell whether a store's root metadata, which plain xarray reads, is lost, damaged or out of date."""
    return _manifest_in_own_file(source) not in (None, _manifest_in_root(source))


def _manifest_in_own_file(source: Source) -> str | None:
    """Read the manifest's JSON text from its own file, or return None if that is missing or damaged."""
    try:
        return _manifest_text(json.loads(verify_checksum(source.read(MANIFEST) or b"")), source)
    except _MALFORMED:
        return None


def _manifest_in_root(source: Source) -> str | None:
    """Read the copy of the manifest's JSON text in the root's metadata, or return None if missing or damaged."""
    try:
        return _manifest_text(json.loads(source.read(METADATA) or b"")["attributes"], source)
    except _MALFORMED:
        return None


def _manifest_text(record: dict[str, Any], source: Source) -> str:
    """Return the manifest's text from a parsed file. Raise InputError if the store's format is too new to read."""
    if ("manifest" in record or _has_private_folder(source)) and record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade pmu-campaign"
        )
    return str(record["manifest"])


def _latest_digest(source: Source) -> str | None:
    """Read the hash of the manifest that was last committed, or return None if there is none, as in format 1."""
    try:
        return str(json.loads(source.read(f"{PRIVATE}/{METADATA}") or b"")["attributes"]["manifest_sha256"])
    except _MALFORMED:
        return None


def _has_private_folder(source: Source) -> bool:
    return bool(source.names(PRIVATE)) or source.has(f"{PRIVATE}/{METADATA}")


def _damaged_error(source: Source, name: str, reason: str) -> DamagedError:
    return DamagedError(
        f"{source.place(name)} is damaged ({reason}). Restore the whole store from a copy, "
        f"or submit to another {option('out')}."
    )


FAILURES = f"{PRIVATE}/failures.json"
WORKERS = f"{PRIVATE}/workers.json"
USER_FILES = f"{PRIVATE}/files"


class Store:
    """An open result store: its manifest, its arrays, its search findings and the user's files kept with it.

    `path` is a folder, a zip file or a URL. The manifest is read from there unless one is given.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        manifest: Manifest | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Open the store at `path`: a folder, a zip file, or a URL, for which `storage_options` are passed to fsspec.

        The manifest is read from the store unless one is given. Raises InputError if there is no store.
        """
        self.source = open_source(path, storage_options)
        manifest = manifest or read_manifest(self.source)
        if manifest is None:
            absent = isinstance(self.source, Folder) and not self.source.path.exists()
            problem = "does not exist" if absent else "is not a result store"
            raise InputError(f"{self.source} {problem}; name the folder that submit wrote, such as results/NAME.zarr")
        self.manifest = manifest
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
        """Return the arrays of results, by name, of the group at the given path."""
        layouts = data_arrays(self.manifest.groups[group])
        stamps = Stamps(self.manifest, group)
        return {name: StoredArray(self.source, f"{group}/{name}", layout, stamps) for name, layout in layouts.items()}

    def failures(self) -> list[Failure]:
        """Read the last errors of each estimator and test. Some may since have been fixed."""
        try:
            return TypeAdapter(list[Failure]).validate_json(self.source.read(FAILURES) or b"[]")
        except ValueError:  # the status arrays still say what failed
            return []

    def worker_versions(self) -> list[dict[str, str]]:
        """Read each set of software versions that workers have used to compute results for the store."""
        try:
            return TypeAdapter(list[dict[str, str]]).validate_json(self.source.read(WORKERS) or b"[]")
        except ValueError:  # no result depends on it
            return []

    def findings(self, path: str) -> list[Finding]:
        """Read the search findings of the group at `path`. Raises DamagedError if their file is damaged."""
        if (content := self.source.read(findings_file(path))) is None:
            return []
        try:
            return decode_findings(content, self.manifest, path)
        except ValueError as error:
            file = self.source.place(findings_file(path))
            raise DamagedError(
                f"{file} is damaged ({str(error)[:100]}). Submit the spec again: it repeats that part of the search."
            ) from None

    def _user_file(self, file_hash: str) -> bytes:
        """Read the stored copy of a user's file by its SHA-256. Raises DamagedError if it is missing or altered."""
        file = f"{USER_FILES}/{Path(file_hash).name}"
        content = self.source.read(file) or b""
        for candidate in line_end_variants(content, is_text=True):  # git may have changed its line ends
            if digest(candidate) == file_hash:
                return candidate
        raise DamagedError(f"{self.source.place(file)} is missing or damaged; submit the spec again to restore it")

    def user_files(self) -> list[bytes]:
        """Read the stored copies of all the user's code and data files that the manifest names."""
        hashes: set[str] = set()
        for estimator in self.manifest.estimators.values():
            hashes.update(estimator.hashes.values())
        for group in self.manifest.groups.values():
            if table_hash := group.as_run.table_hash():
                hashes.add(table_hash)
        return [self._user_file(file_hash) for file_hash in hashes]

    def test(self, path: str) -> Test:
        """Rebuild the test of the group at `path`, with the settings and any recorded table that it ran with."""
        group = self.manifest.groups[path]
        kind = group.as_run
        if table_hash := kind.table_hash():
            kind = kind.with_table(self._user_file(table_hash))
        nominal = self.manifest.conditions.nominal_frequency
        return Test(group.name, Rules(group.standard, group.performance_class, nominal, group.reporting_rate), kind)

    def estimator_spec(self, key: str) -> EstimatorSpec:
        """Rebuild the estimator with the given key, with its files as they were when it ran.

        Raises InputError for a device, which cannot be run again.
        """
        stored = self.manifest.estimators[key]
        if stored.algorithm == DEVICE:
            first_group = self.manifest.groups[self.manifest.groups_with(key)[0]]
            label = next(estimator.label for estimator in first_group.estimators if estimator.key == key)
            raise InputError(
                f"{label} is a device: it ran elsewhere, and the store holds only its scores. Replay, "
                f"{option('rms', True)} and other views that run an estimator again cannot show it. Its waveforms are "
                f"in the export; {option('estimator')} picks another."
            )
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in stored.hashes):
            raise DamagedError(f"{self.source} lists a file outside its estimator's folder; do not use this store")
        files = {name: self._user_file(value) for name, value in stored.hashes.items()}
        return EstimatorSpec(
            stored.algorithm,
            stored.parameters,
            stored.sampling_rate,
            code=stored.code,
            files=files,
            version=stored.version,
        )

"""Finding a store's true manifest. It has a file of its own, and the root's metadata repeats it."""

import json
from pathlib import Path
from typing import Any

from campaign.errors import InputError
from campaign.spec.estimator import digest
from campaign.store.disk.files import PRIVATE, unsealed
from campaign.store.format.layout import MANIFEST, METADATA
from campaign.store.format.manifest import FORMAT_VERSION, Manifest
from campaign.store.source import DamagedError, Folder, Source

_MALFORMED = (ValueError, KeyError, TypeError)


def read_manifest(root: Path | Source) -> Manifest | None:
    """None if there is no store here. Either copy will do alone, but never a root from an earlier submit."""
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
        return Manifest.model_validate(json.loads(text))
    except _MALFORMED as error:
        raise _damaged(source, METADATA, str(error)[:100]) from None


def root_needs_mending(source: Source) -> bool:
    """Whether the root, which plain xarray reads, is lost, damaged or out of date."""
    return _in_own_file(source) not in (None, _in_root(source))


def _in_own_file(source: Source) -> str | None:
    try:
        return _manifest_text(json.loads(unsealed(source.read(MANIFEST) or b"")), source)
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
    """Of the manifest last committed. Format 1 has none."""
    try:
        return str(json.loads(source.read(f"{PRIVATE}/{METADATA}") or b"")["attributes"]["manifest_sha256"])
    except _MALFORMED:
        return None


def _has_private_folder(source: Source) -> bool:
    return bool(source.names(PRIVATE)) or source.has(f"{PRIVATE}/{METADATA}")


def _damaged(source: Source, name: str, reason: str) -> DamagedError:
    return DamagedError(
        f"{source.place(name)} is damaged ({reason}). Restore the whole store from a copy, or submit to another --out."
    )

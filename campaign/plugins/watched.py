"""Checking that a worker has the same files as the machine that submitted the campaign.

These are the files that a user's code needs but that are not sent to the workers, such as the user's own libraries.
"""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from campaign.plugins.code import Code
from campaign.plugins.packages import package_sources
from campaign.plugins.registry import language_of, with_each_line_end

Fingerprints = tuple[tuple[str, str], ...]
"""The path on the submitter and the SHA-256 of each watched file."""

_proved: dict[tuple[str, Fingerprints], dict[Path, object]] = {}
"""By algorithm and expected hashes: the times and size that each file had when it was last found to match."""
_imported: dict[str, Fingerprints] = {}
"""By algorithm, the copy of its package that this process runs."""


def fingerprints(files: Mapping[Path, bytes]) -> Fingerprints:
    """Return the path and the SHA-256 of each file. Line ends do not affect a text file's hash."""
    hashes = []
    for path, content in files.items():
        with_lf, _, _ = with_each_line_end(path.name, content)
        hashes.append((path.as_posix(), hashlib.sha256(with_lf).hexdigest()))
    return tuple(hashes)


def mark_of(watched: Fingerprints) -> str:
    """Combine files' names and hashes into one SHA-256, which neither their folders nor their order affects."""
    by_name = sorted((Path(path).name, file_hash) for path, file_hash in watched)
    return hashlib.sha256(repr(by_name).encode()).hexdigest()


def stale_copy(algorithm: str, code: Code | None, sent: Mapping[str, bytes], expected: Fingerprints) -> str:
    """Say how this machine's copy of the files that an algorithm needs differs from the submitter's, or return "".

    Only files that are not sent to the workers are compared, and `expected` has the submitter's hashes of them. `sent`
    holds the files that are sent. `code` is None for an algorithm from an installed package. Files that were found
    equal are hashed again only once they have changed on disk.
    """
    if not expected:
        return ""
    proved = _proved.get((algorithm, expected))
    if proved and all(_modification_stamp(path) == stamp for path, stamp in proved.items()):
        return ""
    if code is None and _imported.get(algorithm, expected) != expected:
        return f"it has imported an earlier copy of {algorithm}; restart it"
    paths = [Path(path) for path, _ in expected]
    files_here = language_of(code).watched_here(code, sent, paths) if code else package_sources(algorithm, paths)
    hashes_here = {(Path(path).name, file_hash) for path, file_hash in fingerprints(files_here)}
    built_here = language_of(code).built_suffixes if code else ()
    for path, (_, file_hash) in zip(paths, expected, strict=True):
        if path.suffix not in built_here and (path.name, file_hash) not in hashes_here:
            return f"its copy of {path.parent.name}/{path.name} is missing, or differs from the submitter's"
    _proved[algorithm, expected] = {path: _modification_stamp(path) for path in files_here}
    if code is None:
        _imported[algorithm] = expected
    return ""


def _modification_stamp(path: Path) -> object:
    """Return a file's times and size, which change when it is edited, or None if they cannot be read."""
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return None

"""Proving that a worker has the submitter's copy of the files that are watched, and not sent."""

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
"""The state on disk of the files that were last found equal."""
_imported: dict[str, Fingerprints] = {}
"""By algorithm, the copy of its package that this process runs."""


def fingerprints(files: Mapping[Path, bytes]) -> Fingerprints:
    """Hash the files, whatever their line ends."""
    with_lf = ((path, with_each_line_end(path.name, content)[0]) for path, content in files.items())
    return tuple((path.as_posix(), hashlib.sha256(content).hexdigest()) for path, content in with_lf)


def mark_of(watched: Fingerprints) -> str:
    """One hash of the files, which their folders do not affect."""
    return hashlib.sha256(repr(sorted((Path(path).name, value) for path, value in watched)).encode()).hexdigest()


def stale_copy(algorithm: str, code: Code | None, sent: Mapping[str, bytes], expected: Fingerprints) -> str:
    """Say how this machine's copy of an algorithm's watched files differs from the submitter's.

    Empty if it is equal.
    """
    proved = _proved.get((algorithm, expected))
    if not expected or (proved and all(_state(path) == state for path, state in proved.items())):
        return ""
    if code is None and _imported.get(algorithm, expected) != expected:
        return f"it has imported an earlier copy of {algorithm}; restart it"
    paths = [Path(path) for path, _ in expected]
    here = language_of(code).watched_here(code, sent, paths) if code else package_sources(algorithm, paths)
    found = {(Path(path).name, value) for path, value in fingerprints(here)}
    built_here = language_of(code).built_suffixes if code else ()
    for path, (_, value) in zip(paths, expected, strict=True):
        if path.suffix not in built_here and (path.name, value) not in found:
            return f"its copy of {path.parent.name}/{path.name} is missing, or differs from the submitter's"
    _proved[algorithm, expected] = {path: _state(path) for path in here}
    if code is None:
        _imported[algorithm] = expected
    return ""


def _state(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return None

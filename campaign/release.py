"""The identity of the installed pmu-campaign: its version and a hash of its source."""

import hashlib
from functools import cache
from pathlib import Path

from campaign import __version__


@cache
def own_release() -> str:
    """Return this package's version and a hash of its source, since installs from git share a version number."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py"), key=lambda path: path.parts):
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {source.hexdigest()[:10]})"

"""Files that a user's code needs but which do not travel with it, such as a library in another folder.

An edit of one changes the numbers, so their contents go into the code's version. Each language finds its own.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from campaign.plugins.files import UserCode
from campaign.plugins.line_ends import with_each_line_end


def reached(
    sources: Mapping[Path, bytes], needs: Callable[[Path, bytes], Iterable[Path]], named: Iterable[Path] = ()
) -> dict[Path, bytes]:
    """The other files that the sources need, those `named`, and in turn all that these need.

    One that cannot be read is left for the run to report.
    """
    files: dict[Path, bytes] = {}
    waiting = [*named, *(needed for source in sources.items() for needed in needs(*source))]
    for path in waiting:
        if path not in files and path not in sources:
            with suppress(OSError):
                files[path] = path.read_bytes()
                waiting.extend(needs(path, files[path]))
    return files


def watching(user: UserCode, outside: dict[Path, bytes]) -> UserCode:
    """With a version that follows these files' contents, wherever they lie and however their lines end."""
    if not outside:
        return user
    with_lf = ((path.name, with_each_line_end(path.name, content)[0]) for path, content in outside.items())
    hashes = sorted((name, hashlib.sha256(content).hexdigest()) for name, content in with_lf)
    mark = hashlib.sha256(repr(hashes).encode()).hexdigest()
    version, *others = (f"{version} {mark}".strip() for version in (user.version, *user.equal_versions))
    return replace(user, version=version, equal_versions=tuple(others))


def named_folders(texts: Iterable[str]) -> list[Path]:
    """Those that are a folder's full path. A lone slash is taken for a separator."""
    paths = (Path(os.path.expanduser(text)) for text in texts if text.isprintable())  # noqa: PTH111 (~name may be unknown)
    return [path for path in paths if path.is_absolute() and path.name and os.path.isdir(path)]  # noqa: PTH112 (too long)

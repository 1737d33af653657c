"""Finding a user's code and the files that it needs, without running it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from campaign.errors import InputError
from campaign.plugins.files import UserCode
from campaign.plugins.registry import LANGUAGES
from campaign.plugins.watched import fingerprints, mark_of


def is_user_code(algorithm: Any) -> bool:
    return callable(algorithm) or (isinstance(algorithm, str) and bool(re.search(r"[.:]", algorithm)))


def read_user_code(algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode:
    algorithm = algorithm.strip() if isinstance(algorithm, str) else algorithm
    for language in LANGUAGES:
        if user := language.read(algorithm, folder, patterns):
            return with_watched_files(user)
    *examples, last = (f'"{language.example}"' for language in LANGUAGES if language.example)
    raise InputError(f"{algorithm!r:.80} names no code; write {', '.join(examples)} or {last}")


def with_watched_files(user: UserCode) -> UserCode:
    """Add a hash of the watched files to the version. Their folders and line ends do not affect it."""
    if not user.watched:
        return user
    mark = mark_of(fingerprints(user.watched))
    version, *others = (f"{version} {mark}".strip() for version in (user.version, *user.equal_versions))
    return replace(user, version=version, equal_versions=tuple(others))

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
    """Tell whether a spec's `algorithm` is the user's own code: a callable, or a text such as "my_pmu.py:name"."""
    return callable(algorithm) or (isinstance(algorithm, str) and bool(re.search(r"[.:]", algorithm)))


def read_user_code(algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode:
    """Read the code that a spec's `algorithm` names, in whichever language it is. Raises InputError if it names none.

    Paths start from `folder`. `patterns` are the globs of further files to send to the workers.
    """
    algorithm = algorithm.strip() if isinstance(algorithm, str) else algorithm
    for language in LANGUAGES:
        if user := language.read(algorithm, folder, patterns):
            return with_watched_files(user)
    *examples, last = (f'"{language.example}"' for language in LANGUAGES if language.example)
    raise InputError(f"{algorithm!r:.80} names no code; write {', '.join(examples)} or {last}")


def with_watched_files(user: UserCode) -> UserCode:
    """Add to the code's version a hash of the files that it uses but that are not sent, so that an edit of one shows.

    The files' folders and line ends do not affect the hash.
    """
    if not user.watched:
        return user
    mark = mark_of(fingerprints(user.watched))
    version, *others = (f"{version} {mark}".strip() for version in (user.version, *user.equal_versions))
    return replace(user, version=version, equal_versions=tuple(others))

"""Paths as a user's code names them. The process that runs that code imports this module, so it imports little."""

import os
from pathlib import Path


def absolute(path: Path) -> Path:
    """Make a path absolute without resolving links, so that a file keeps the name it is included or imported by."""
    return Path(os.path.normpath(path.absolute()))

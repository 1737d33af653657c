"""Paths as a user's code names them. The host process imports this, so it stays light."""

import os
from pathlib import Path


def absolute(path: Path) -> Path:
    """Make a path absolute without resolving links, so that a file keeps the name it is included or imported by."""
    return Path(os.path.normpath(path.absolute()))

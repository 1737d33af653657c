"""A user's code as the workers know it, and the ways in which it can fail."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Literal

CPP_SUFFIXES = (".cpp", ".cc", ".cxx")
COMPILED_SUFFIXES = (".c", *CPP_SUFFIXES)
HEADER_SUFFIXES = (".h", ".hh", ".hpp", ".hxx", ".inc", ".inl", ".tpp")
CODE_SUFFIXES = (".py", ".m", *COMPILED_SUFFIXES, *HEADER_SUFFIXES)


_DATA_SUFFIXES = {".txt", ".csv", ".tsv", ".json", ".toml", ".yaml", ".yml", ".ini", ".cfg"}


def with_each_line_end(name: str, content: bytes) -> tuple[bytes, bytes, bytes]:
    """A file with LF, with CRLF, and as it is. One that is not plainly text stays as it is in all three."""
    if PurePosixPath(name).suffix.lower() not in (*CODE_SUFFIXES, *_DATA_SUFFIXES) or b"\0" in content:
        return content, content, content
    with_lf = content.replace(b"\r\n", b"\n")
    return with_lf, with_lf.replace(b"\n", b"\r\n"), content


Language = Literal["python", "module", "callable", "c", "library", "octave"]
Cause = Literal["error", "crash", "timeout", "load"]

DEFAULT_TIME_LIMIT = 120.0
PICKLE = "callable.pickle"


@dataclass(frozen=True)
class Code:
    language: Language
    source: str
    """The file among those that travel with the work, or the name of an installed module."""
    function: str
    keeps_state: bool = False
    arguments: tuple[str, ...] = ()
    """The names of a MATLAB function's inputs after the first three."""
    module_hash: str = ""
    """Of an installed module's source, which every worker must have too."""
    time_limit: float = DEFAULT_TIME_LIMIT


class EstimatorError(Exception):
    """The user's code failed. The message is complete, and points into that code."""

    def __init__(self, message: str, cause: Cause = "error") -> None:
        super().__init__(message)
        self.cause = cause

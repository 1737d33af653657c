"""The base class of the plug-in languages. Each has a subclass beside its own code, listed in registry.py."""

import json
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from campaign.errors import BadKeyError
from campaign.keys import to_number
from campaign.plugins.c.build import Build
from campaign.plugins.code import Code
from campaign.plugins.files import UserCode, reached
from campaign.plugins.process.link import Link, PipeLink
from campaign.plugins.process.output import OutputReader
from campaign.plugins.process.scratch import Scratch


class Language(ABC):
    """How one kind of user's code is found, given its keys, and run."""

    name: str
    """The value of `Code.language`. Stores hold it, so it must not change."""
    example: str = ""
    """How a spec names such code, for messages."""
    suffixes: tuple[str, ...] = ()
    """The suffixes of its source files."""
    header_suffixes: tuple[str, ...] = ()
    host_module: str
    """The module that runs the code, by calling `host.serve`. Unused if `command` is overridden."""
    can_run_in_the_caller = False
    """Whether the serial executor runs the code in its own process, with the function `load` of `host_module`."""
    no_value = "None"
    """What the code returns for a quantity that it does not provide."""
    fills_an_array = False
    """Whether the outputs are slots of an array of real numbers, whose length the code is not told."""
    has_rows_and_columns = False
    """Whether the code can tell a row of samples from a column."""
    is_compiled = False
    """Whether each worker compiles the code from its source."""
    prints_stack_on_sigterm = True
    built_suffixes: tuple[str, ...] = ()
    """The suffixes of watched files that a worker may have built for itself, and so need not equal the submitter's."""

    @abstractmethod
    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        """Find the code and its files, without running it. Return None if `algorithm` is in another language."""

    def watched_here(self, code: Code, sent: Mapping[str, bytes], paths: Sequence[Path]) -> Mapping[Path, bytes]:
        """Read the watched files that the code would use on this machine. The submitter has them at `paths`."""
        return reached({}, lambda path, content: (), paths)

    def is_build(self, value: Any) -> bool:
        """Tell whether this value of the key `build` says how to compile. If not, it is passed to the code."""
        return False

    def with_build(self, user: UserCode, folder: Path, patterns: Sequence[str], build: Build) -> tuple[UserCode, Build]:
        """Read the code again, with the headers that a `build` table adds."""
        raise BadKeyError("build", f"{user.code.source} is built already; take this key out, or name its source")

    def compiler(self, files: Iterable[str], build: Build) -> str:
        """Name the compiler that this machine builds the files with, with version and options. Empty if none."""
        return ""

    def keyword(self, key: str, value: Any) -> Any:
        """Convert a key's value to what the code gets. Quoted numbers become numbers."""
        if isinstance(value, str):
            try:
                return as_number(value)
            except ValueError:
                return value
        try:
            return json.loads(json.dumps(value))
        except (TypeError, ValueError):
            raise unusable_value(key, value) from None

    def find_program(self, code: Code) -> str:
        return sys.executable

    def command(self, program: str, sources: Path) -> list[str]:
        """Return the command that starts the process, which works in the folder `sources`."""
        return [program, "-P", "-m", self.host_module]

    def files_to_write(self, code: Code, files: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """Return the files under the names that they get in the process's folder."""
        return files

    def link(
        self, program: str, files: Mapping[str, bytes], requests: IO[bytes], scratch: Scratch, output: OutputReader
    ) -> Link:
        """Connect to the process that `command` has started."""
        return PipeLink(requests, scratch, output)


class FileLanguage(Language):
    """A language whose code a spec names as "file" or "file:function"."""

    @property
    def suffix_pattern(self) -> str:
        return "|".join(map(re.escape, self.suffixes))

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        pattern = rf"(?i)(.+(?:{self.suffix_pattern}))(?::([\w.]+))?"
        if not isinstance(algorithm, str) or not (found := re.fullmatch(pattern, algorithm)):
            return None
        return self.read_file(algorithm, folder / found[1].replace("\\", "/"), found[2], patterns)

    @abstractmethod
    def read_file(self, name: str, path: Path, function: str | None, patterns: Sequence[str]) -> UserCode: ...


def as_number(value: Any) -> int | float:
    """Convert to an integer if the value is written as one, and else to a float. Raises ValueError."""
    number = to_number(int(value) if isinstance(value, bool) else value)
    return int(number) if number.is_integer() and "." not in str(value) else number


def unusable_value(key: str, value: Any) -> BadKeyError:
    return BadKeyError(key, f"give a number, text, true, false or a list of them, not {value!r:.60}")

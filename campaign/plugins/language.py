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
    """The base class of a plug-in language: how a user's code in that language is found, given its keys, and run."""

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
    """Whether, with no workers, the code runs in the calling process, through the function `load` of `host_module`."""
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
        """Find the code and its files, without running it. Return None if `algorithm` is in another language.

        `algorithm` is the spec's key of that name. Paths start from `folder`. `patterns` are the globs of further files
        to send to the workers.
        """

    def watched_here(self, code: Code, sent: Mapping[str, bytes], paths: Sequence[Path]) -> Mapping[Path, bytes]:
        """Read this machine's copy of the files that the code uses but that are not sent to workers, such as libraries.

        `sent` holds the files that are sent. `paths` are the paths of the unsent files on the machine that submitted
        the campaign.
        """
        return reached({}, lambda path, content: (), paths)

    def is_build(self, value: Any) -> bool:
        """Tell whether a value of the spec's key `build` holds compiler settings.

        If not, it is an argument for the user's code.
        """
        return False

    def with_build(self, user: UserCode, folder: Path, patterns: Sequence[str], build: Build) -> tuple[UserCode, Build]:
        """Read the user's code again, with the headers that its `build` table adds, and return it with that table.

        This default raises BadKeyError, since only source code that is to be compiled can have such a table.
        """
        raise BadKeyError("build", f"{user.code.source} is built already; take this key out, or name its source")

    def compiler(self, files: Iterable[str], build: Build) -> str:
        """Name the compiler that this machine builds the files with, with version and options. Empty if none."""
        return ""

    def keyword(self, key: str, value: Any) -> Any:
        """Convert the value of a spec's key to the argument that the user's code gets.

        Quoted numbers become numbers.
        """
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
        """Return the path of the program that runs the code on this machine.

        By default it is this Python interpreter.
        """
        return sys.executable

    def command(self, program: str, sources: Path) -> list[str]:
        """Return the command line that starts the process which runs the user's code.

        `sources` is its working folder.
        """
        return [program, "-P", "-m", self.host_module]

    def files_to_write(self, code: Code, files: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """Return the contents of the user's files, by the names that they need in the folder where the code runs."""
        return files

    def link(
        self, program: str, files: Mapping[str, bytes], requests: IO[bytes], scratch: Scratch, output: OutputReader
    ) -> Link:
        """Return the channel for requests to, and replies from, the started process that runs the user's code."""
        return PipeLink(requests, scratch, output)


class FileLanguage(Language):
    """A language whose code a spec names as "file" or "file:function"."""

    @property
    def suffix_pattern(self) -> str:
        return "|".join(map(re.escape, self.suffixes))

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        """Read the code that `algorithm` names as "file" or "file:function".

        Return None if the file is not of this language.
        """
        if not isinstance(algorithm, str):
            return None
        match = re.fullmatch(rf"(?i)(.+(?:{self.suffix_pattern}))(?::([\w.]+))?", algorithm)
        if not match:
            return None
        file, function = match.groups()
        return self.read_file(algorithm, folder / file.replace("\\", "/"), function, patterns)

    @abstractmethod
    def read_file(self, name: str, path: Path, function: str | None, patterns: Sequence[str]) -> UserCode:
        """Read the code at `path`, with the files that it needs and those that match the glob `patterns`.

        `name` is the spec's text for the code, and `function` is what follows its colon, if anything.
        """


def as_number(value: Any) -> int | float:
    """Convert a value to an int if it is written as a whole number, and else to a float. Raises ValueError."""
    number = to_number(int(value) if isinstance(value, bool) else value)
    return int(number) if number.is_integer() and "." not in str(value) else number


def unusable_value(key: str, value: Any) -> BadKeyError:
    """Make the error for a spec's key whose value cannot be passed to the user's code."""
    return BadKeyError(key, f"give a number, text, true, false or a list of them, not {value!r:.60}")

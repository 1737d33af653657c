"""The `Language` classes for a user's compiled code: C and C++ sources, and shared libraries."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from campaign.errors import BadKeyError
from campaign.keys import axis_values
from campaign.plugins.c.build import Build
from campaign.plugins.c.compiler import describe_host_compilers
from campaign.plugins.c.parse import COMPILED_SUFFIXES, HEADER_SUFFIXES
from campaign.plugins.c.source import read_c, read_with_build
from campaign.plugins.c.target.compiler import describe_cross_compiler
from campaign.plugins.files import UserCode
from campaign.plugins.language import FileLanguage, as_number


class _Compiled(FileLanguage):
    """The base class of the compiled plug-in languages: C or C++ source, and shared libraries."""

    host_module = "campaign.plugins.c.calling"
    fills_an_array = True

    def read_file(self, name: str, path: Path, function: str | None, patterns: Sequence[str]) -> UserCode:
        return read_c(name, path, function or "estimate", patterns)

    def is_build(self, value: Any) -> bool:
        """Tell whether the spec's key `build` holds compiler settings.

        If it holds only numbers, it is an argument for the code.
        """
        try:
            for number in axis_values(value if isinstance(value, list | tuple) else [value]):
                as_number(number)
        except ValueError:
            return True
        return False

    def keyword(self, key: str, value: Any) -> Any:
        try:
            return as_number(value)
        except ValueError:
            raise BadKeyError(key, f"C code takes numbers only, got {value!r:.60}") from None


class CSource(_Compiled):
    """The language of C or C++ source code that is compiled for this computer."""

    name = "c"
    example = "my_pmu.c:name"
    suffixes = COMPILED_SUFFIXES
    header_suffixes = HEADER_SUFFIXES
    is_compiled = True

    def compiler(self, files: Iterable[str], build: Build) -> str:
        return describe_host_compilers(files, build.options())

    def with_build(self, user: UserCode, folder: Path, patterns: Sequence[str], build: Build) -> tuple[UserCode, Build]:
        """Read the user's code again with its `build` table, and mark it as cross-compiled if that names a target."""
        user, build = read_with_build(user, folder, patterns, build)
        if build.has_target:
            user = replace(user, code=replace(user.code, language=CrossCompiled.name))
        return user, build


class CrossCompiled(_Compiled):
    """The language of C or C++ code that runs on an emulated microcontroller.

    It is chosen by a `target` in the spec's `build` table, and never by a file's name.
    """

    name = "cortex-m"
    host_module = "campaign.plugins.c.target.calling"
    is_compiled = True

    def compiler(self, files: Iterable[str], build: Build) -> str:
        return describe_cross_compiler(build.target, build.options())

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> None:
        return None  # no file name selects this language; a `target` in the `build` table does


class SharedLibrary(_Compiled):
    """The language of a shared library that the user has already compiled."""

    name = "library"
    example = "libmy.so:name"
    suffix_pattern = r"\.so(?:\.\d+)*|\.dylib|\.dll"

"""Reading C and C++ text: its includes and function prototypes. Unusual syntax is skipped."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from campaign.plugins.paths import absolute

CPP_SUFFIXES = (".cpp", ".cc", ".cxx")
COMPILED_SUFFIXES = (".c", *CPP_SUFFIXES)
HEADER_SUFFIXES = (".h", ".hh", ".hpp", ".hxx", ".inc", ".inl", ".tpp")
WANTED = "int NAME(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4])"

_COMMENT_OR_LITERAL = re.compile(
    r"""
      (?P<comment> /\*.*?\*/ | //(?:\\\r?\n|[^\n])* )
    | (?P<string> "(?:\\\r\n|\\.|[^"\\\n])*" )
    | \b(?:u8|[uUL])?R"(?P<delimiter>\w*)\(.*?\)(?P=delimiter)"  # a raw string of C++
    | '(?:\\.\w*|[^'\\\n])'  # a character
    """,
    re.DOTALL | re.VERBOSE,
)
_INCLUDE = r'(?m)^[ \t]*#[ \t]*include\s*(["<])([^">\0\n]+)[">]'
_OTHER_NUMBER = r"\b(float\w*|u?int\w*|short|long|char|unsigned|size_t|bool)\b"


def decoded(content: bytes) -> str:
    return content.decode("utf-8-sig", "replace")


def code_only(text: str, *, keep_strings: bool = False) -> str:
    """Return C or C++ text without its comments, and with each string or character literal emptied.

    With `keep_strings`, ordinary string literals stay as they are.
    """

    def replacement(match: re.Match[str]) -> str:
        if match["comment"]:
            return " "
        return match[0] if keep_strings and match["string"] else '""'

    return _COMMENT_OR_LITERAL.sub(replacement, text)


def includes(text: str) -> list[tuple[str, bool]]:
    """Return the name in each #include line, and whether it is in quotes."""
    return [(name, mark == '"') for mark, name in re.findall(_INCLUDE, code_only(text, keep_strings=True))]


def included(path: Path, content: bytes, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the absolute path of each existing file that the #include lines of a C file can refer to.

    `path` and `content` are that file's, and `folders` are the include folders.
    """
    for name, is_quoted in includes(decoded(content)):
        searched = [path.parent, *folders] if is_quoted else folders
        for folder in searched:
            header = absolute(folder / name)
            if os.path.isfile(header):  # noqa: PTH113 (a name may be too long for a path)
                yield header


class Prototype(NamedTuple):
    """The return type and the parameter declarations of a C function, as text."""

    result: str
    parameters: list[str]

    @property
    def rate_names(self) -> list[str]:
        """The names of the C function's third and fourth parameters, which take the rates.

        An unnamed one is "#0" or "#1".
        """
        names = []
        for position, parameter in enumerate(self.parameters[2:4]):
            words = re.findall(r"\w+", parameter)
            has_name = bool(words) and words[-1] != "double"
            names.append(words[-1] if has_name else f"#{position}")
        return names

    @property
    def may_be_wanted(self) -> bool:
        """Whether the C function may have the type that the runner calls.

        That is int f(const double *, long, double, double, double *). User-defined types are left for the compiler to
        check.
        """
        if self.result in ("void", "float", "double") or len(self.parameters) != 5:
            return False
        x, n, first_rate, second_rate, out = self.parameters
        not_double = rf"{_OTHER_NUMBER}\W+\w|{_OTHER_NUMBER}\s*\*"
        if any(re.search(not_double, text) for text in (x, first_rate, second_rate, out)):
            return False
        pointer_or_array = r"[*\[]"
        if any(re.search(pointer_or_array, text) for text in (n, first_rate, second_rate)):
            return False
        single_double = r"(const\s+)?double(\s+\w+)?"
        return not any(re.fullmatch(single_double, text) for text in (x, n, out))


def definitions(function: str, source: bytes) -> list[Prototype]:
    """Find the prototype of each definition of a function. C++ may have several."""
    head = rf"\b(\w+)\s+{re.escape(function)}\s*\(([^()]*)\)\s*(?:noexcept\s*)?(?:->\s*\w+\s*)?\{{"
    prototypes = []
    for result, parameter_list in re.findall(head, code_only(decoded(source))):
        parameters = [parameter.strip() for parameter in parameter_list.split(",")]
        prototypes.append(Prototype(result, parameters))
    return prototypes


def wrapper_advice(source: str) -> str:
    """Return the advice to wrap the function in the file `source` in one of the type that the runner calls."""
    return f"wrap it in: {WANTED}. `campaign init {source}` drafts such a wrapper"

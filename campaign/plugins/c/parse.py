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
    """Remove the comments, and empty the string and character literals."""

    def replacement(found: re.Match[str]) -> str:
        if found["comment"]:
            return " "
        return found[0] if keep_strings and found["string"] else '""'

    return _COMMENT_OR_LITERAL.sub(replacement, text)


def includes(text: str) -> list[tuple[str, bool]]:
    """Return the name in each #include line, and whether it is in quotes."""
    return [(name, mark == '"') for mark, name in re.findall(_INCLUDE, code_only(text, keep_strings=True))]


def included(path: Path, content: bytes, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the absolute path of each file that this file's #include lines can refer to."""
    for name, is_quoted in includes(decoded(content)):
        for folder in [path.parent, *folders] if is_quoted else folders:
            if os.path.isfile(found := absolute(folder / name)):  # noqa: PTH113 (a name may be too long for a path)
                yield found


class Prototype(NamedTuple):
    result: str
    parameters: list[str]

    @property
    def rate_names(self) -> list[str]:
        """The names of the third and fourth parameters. An unnamed one is named after its position."""
        words = [re.findall(r"\w+", parameter) for parameter in self.parameters[2:4]]
        return [found[-1] if found and found[-1] != "double" else f"#{k}" for k, found in enumerate(words)]

    @property
    def may_be_wanted(self) -> bool:
        """Whether this may be the WANTED type. User-defined types are left for the compiler to check."""
        if self.result in ("void", "float", "double") or len(self.parameters) != 5:
            return False
        x, n, first_rate, second_rate, out = self.parameters
        return not (
            any(
                re.search(rf"{_OTHER_NUMBER}\W+\w|{_OTHER_NUMBER}\s*\*", text)
                for text in (x, first_rate, second_rate, out)
            )
            or any(re.search(r"[*\[]", text) for text in (n, first_rate, second_rate))
            or any(re.fullmatch(r"(const\s+)?double(\s+\w+)?", text) for text in (x, n, out))
        )


def definitions(function: str, source: bytes) -> list[Prototype]:
    """Find the prototype of each definition of a function. C++ may have several."""
    head = rf"\b(\w+)\s+{re.escape(function)}\s*\(([^()]*)\)\s*(?:noexcept\s*)?(?:->\s*\w+\s*)?\{{"
    found = re.findall(head, code_only(decoded(source)))
    return [Prototype(result, [part.strip() for part in inside.split(",")]) for result, inside in found]


def wrapper_advice(source: str) -> str:
    return f"wrap it in: {WANTED}. `campaign init {source}` drafts such a wrapper"

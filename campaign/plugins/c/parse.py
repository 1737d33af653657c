"""Reading C and C++ text: its includes, function prototypes and declarations. Unusual syntax is skipped."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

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
_DIRECTIVE = r"(?m)^[ \t]*#(?:.*\\\r?\n)*.*"
_QUALIFIERS = r"\b(const|volatile|static|inline|extern|struct|restrict|__restrict|virtual|explicit|constexpr)\b"
_TYPE_WORDS = ("int", "long", "short", "double", "float", "char", "unsigned", "void")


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


def absolute(path: Path) -> Path:
    """Make a path absolute without resolving links, so that a header keeps the name it is included by."""
    return Path(os.path.normpath(path.absolute()))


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
    return f"wrap it in: {WANTED}. `campaign init {source}` writes such a wrapper"


class Variable(NamedTuple):
    name: str
    type: str
    pointer: bool = False
    constant: bool = False
    size: str = ""
    """The length, if it is an array."""
    default: str = ""

    @property
    def is_integer(self) -> bool:
        return bool(re.search(r"(?i)\b(std::)?(u?int\w*|short|long|unsigned|size_t|_?i?q\d+\w*|[usi]\d\d)$", self.type))

    @property
    def is_number(self) -> bool:
        return self.is_integer or bool(re.search(r"(?i)\b(float\w*|double|real\w*|f32\w*|f64\w*)$", self.type))


class Function(NamedTuple):
    name: str
    result: Variable
    parameters: list[Variable]
    body: str | None
    scope: str
    """Its class or namespace, as in dsp::Pll."""
    private: bool = False


@dataclass
class Declarations:
    functions: list[Function] = field(default_factory=list)
    structures: dict[str, list[Variable]] = field(default_factory=dict)
    """The public fields of each structure, by its full name."""
    variables: list[Variable] = field(default_factory=list)
    tags: set[str] = field(default_factory=set)
    """The structures that C knows only with the word struct."""
    macros: dict[str, str] = field(default_factory=dict)

    def read(self, text: str) -> None:
        text = code_only(text)
        self.macros |= dict(re.findall(r"(?m)^[ \t]*#[ \t]*define[ \t]+(\w+)[ \t]*(.*)", text))
        self.variables += self._block(re.sub(_DIRECTIVE, "", text), "", private=False)

    def structure(self, type_name: str) -> str | None:
        return next((name for name in self.structures if f"::{name}".endswith(f"::{type_name}")), None)

    def _block(self, text: str, scope: str, *, private: bool) -> list[Variable]:
        variables: list[Variable] = []
        for statement, body, tail in _statements(text):
            *labels, head = re.split(r"\b(public|private|protected)\s*:(?!:)", statement)
            private = labels[-1] != "public" if labels else private
            head = " ".join(head.split())
            if body is not None and (space := re.fullmatch(r'(?:namespace|extern) ?([\w:]*)(?:"")?', head)):
                variables += self._block(body, _joined(scope, space[1]), private=False)
            elif body is not None and (kind := re.search(r"\b(struct|class)\b ?(\w*)[^()=]*$", head)):
                alias = re.findall(r"^\s*(\w+)", tail) if "typedef" in head else []
                fields = self._block(body, _joined(scope, kind[2]), private=kind[1] == "class")
                self.tags |= {kind[2]} - {*alias, ""} if kind[1] == "struct" and not scope else set()
                self.structures |= {_joined(scope, name): fields for name in (*alias, kind[2]) if name}
            elif call := re.match(r"([^=(]*?)((?:\w+::)*)(operator ?\(\)|~?\w+) ?\(((?:[^()]|\([^()]*\))*)\)", head):
                parameters = [_variable(part) for part in _split(call[4]) if part.strip() not in ("", "void")]
                result, owner = _variable(f"{call[1]} result"), _joined(scope, call[2].rstrip(":"))
                self.functions.append(Function(call[3], result, parameters, body, owner, private))
            elif renamed := re.fullmatch(r"typedef struct (\w+) (\w+)", head):
                self.structures.setdefault(renamed[2], self.structures.get(renamed[1], []))
            elif head and not private and not re.match(r"(typedef|using|enum|friend)\b", head):
                first, *others = _split(head)
                one = _variable(first)
                variables += [one, *(_variable(f"{one.type} {other}") for other in others)]
        return variables


def _joined(scope: str, name: str) -> str:
    return "::".join(filter(None, (scope, name)))


def _statements(text: str) -> Iterator[tuple[str, str | None, str]]:
    """Yield each statement's head, the body in its braces if any, and the text that follows."""
    start = opened = depth = 0
    for mark in re.finditer(r"[{};]", text):
        if mark[0] == "{":
            opened, depth = opened if depth else mark.start(), depth + 1
        elif mark[0] == "}" and depth:
            depth -= 1
            if not depth:
                yield text[start:opened], text[opened + 1 : mark.start()], text[mark.end() : mark.end() + 200]
        elif not depth:
            yield text[start : mark.start()], None, ""
        if not depth:
            start = mark.end()


def _split(text: str) -> list[str]:
    return re.split(r",(?![^<(]*[>)])", text)


def _variable(text: str) -> Variable:
    text, _, default = text.partition("=")
    sizes = re.findall(r"\[([^\]]*)\]", text)
    words = re.sub(rf'{_QUALIFIERS}|\[.*\]|[*&"]', " ", text).split()
    name = words.pop() if len(words) > 1 and words[-1] not in _TYPE_WORDS else ""
    constant = bool(re.search(r"\bconst(expr)?\b", text.partition("*")[0]))
    size = sizes[0].strip() if sizes else ""
    return Variable(name, " ".join(words), "*" in text or bool(sizes), constant, size, default.strip())

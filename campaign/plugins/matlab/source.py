"""Reading a user's MATLAB files, without running them."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from campaign.errors import InputError, suggest
from campaign.plugins.code import Code
from campaign.plugins.files import named_folders, reached
from campaign.plugins.inputs import RATES, USUAL_METHODS, meaning_of

_COMMENT = r"(?m)^\s*[%#]\{\s*$[\s\S]*?^\s*[%#]\}|^\s*[%#].*|\.\.\..*\n"
_HEADER = re.compile(
    r"(?m)^[ \t]*function\b\s*(?:(?P<outputs>\[[^\]]*\]|\w+)\s*=\s*)?(?P<name>[\w.]+)[ \t]*(?:\((?P<inputs>[^)]*)\))?"
)
_CLASS = re.compile(r"\s*classdef\b\s*(?:\([^)]*\)\s*)?(\w+)")
_FULL_PATH = r"""(?<=['" ])(?:[/~]|[A-Za-z]:)(?:[^'"\n]*(?=['"])|[^\s;]*)"""
"""A full path in quotes, or bare as in: addpath /opt/lib"""
_PATH_VARIABLES = ("MATLABPATH", "OCTAVE_PATH")


class Header(NamedTuple):
    name: str
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    defaults: Mapping[str, float | None] = {}
    """The inputs to which the function seems to give a default, each with its value if that is a number."""
    is_static: bool = False


class MatlabEntry(NamedTuple):
    """The function to call and, for a method, its class's constructor."""

    function: Header
    constructor: Header | None = None


def _text(content: bytes) -> str:
    return re.sub(_COMMENT, "", content.decode("utf-8-sig", "replace"))


def _words(path: Path, content: bytes) -> set[str]:
    return set(re.findall(r"\w+", _text(content))) if path.suffix == ".m" else set()


def called_files(root: Path, path: Path, content: bytes) -> list[Path]:
    words = _words(path, content)
    return sorted(other for pattern in ("*.m", "private/*.m") for other in root.glob(pattern) if other.stem in words)


def called_elsewhere(files: Mapping[str, bytes]) -> dict[Path, bytes]:
    """Read the functions that these files call from folders that the environment or addpath puts on the path."""
    texts = [folder for variable in _PATH_VARIABLES for folder in os.environ.get(variable, "").split(os.pathsep)]
    sources = {Path(name): content for name, content in files.items()}
    for path, content in sources.items():
        if "addpath" in _words(path, content):
            texts += re.findall(_FULL_PATH, _text(content))
    under = (path for folder in named_folders(texts) for path in folder.rglob("*"))
    functions = [path for path in under if re.fullmatch(r"\.(m|p|oct|mex\w*)", path.suffix)]

    def needs(path: Path, content: bytes) -> list[Path]:
        words = _words(path, content)
        return [function for function in functions if function.stem in words]

    return reached(sources, needs)


def has_lasting_variables(files: Mapping[str, bytes]) -> bool:
    """Tell whether the files declare persistent or global variables, which may hold state or only a table."""
    sources = [_text(content) for name, content in files.items() if name.endswith(".m")]
    return any(re.search(r"\b(persistent|global)\s", source) for source in sources)


def headers(content: bytes) -> list[Header]:
    """Parse the header of each function in a file, in order."""
    text = _text(content)
    matches = list(_HEADER.finditer(text))
    ends = [match.start() for match in matches[1:]] + [len(text)]
    found = [
        _header(match, text[: match.start()], text[match.end() : end])
        for match, end in zip(matches, ends, strict=False)
    ]
    if re.match(r"\s*classdef\b.*<.*\bmatlab\.System\b", text):  # its inherited step calls the protected stepImpl
        own = [header for header in found if header.name == "stepImpl" or not header.name.endswith("Impl")]
        return [header._replace(name="step") if header.name == "stepImpl" else header for header in own]
    return found


def _header(match: re.Match[str], before: str, body: str) -> Header:
    parts = [part.partition("=") for part in (match["inputs"] or "").split(",") if part.strip()]
    inputs = tuple(name.strip() for name, _, _ in parts)
    texts = {name.strip(): default for name, _, default in parts if default}
    for name in map(re.escape, inputs) if re.search(r"\b(nargin|exist|isempty|arguments)\b", body) else ():
        assigned = re.search(rf"(?m)(?:^|[;,)])\s*{name}\b[^=;\n]*=(?!=)([^;,%\n]*)", body)
        if assigned and not re.search(rf"\b{name}\b", assigned[1]):
            texts.setdefault(name, assigned[1])
    is_number = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*").fullmatch
    defaults = {name: float(text) if is_number(text) else None for name, text in texts.items()}
    blocks = re.findall(r"(?m)^\s*methods\b(.*)", before)
    is_static = bool(blocks and re.search(r"(?<!~)\bStatic\b(?!\s*=\s*false)", blocks[-1]))
    outputs = tuple(re.findall(r"\w+", match["outputs"] or ""))
    return Header(match["name"], inputs, outputs, defaults, is_static)


def entry_of(code: Code, content: bytes) -> MatlabEntry:
    owner, _, method = code.function.rpartition(".")
    found = headers(content)
    if not owner:
        return MatlabEntry(found[0]._replace(name=code.function))  # a function goes by its file's name
    by_name = {header.name: header for header in found}
    if by_name[method].is_static:
        return MatlabEntry(by_name[method]._replace(name=code.function))
    return MatlabEntry(by_name[method], by_name.get(owner, Header(owner)))


def named_state(header: Header) -> tuple[int, int] | None:
    """Find the positions of the state input and output, as in [y, state] = f(x, state)."""
    inputs, outputs = ([k for k, name in enumerate(names) if "state" in name.lower()] for names in header[1:3])
    return (inputs[0], outputs[0]) if len(inputs) == len(outputs) == 1 else None


def matlab_code(path: Path, member: str | None, files: Mapping[str, bytes]) -> Code:
    """Describe the function or method to call. `member` is what follows the file's name and a colon."""
    content = files[path.name]
    found = headers(content)
    if owner := _CLASS.match(_text(content)):
        method = _method(path, owner[1], member, {header.name: header for header in found})
        return Code("octave", path.name, f"{owner[1]}.{method.name}", not method.is_static)
    if not (re.fullmatch(r"[A-Za-z]\w*", path.stem) and found and re.match(r"\s*function\b", _text(content))):
        raise InputError(
            f"{path} must have a function's name and begin with: "
            "function [phasor, frequency, rocof] = NAME(x, sampling_rate, nominal_frequency)"
        )
    return Code("octave", path.name, path.stem, bool(named_state(found[0])), found[0].inputs[3:])


def _method(path: Path, owner: str, member: str | None, functions: Mapping[str, Header]) -> Header:
    methods = [name for name in functions if name != owner and "." not in name]
    if not methods:
        raise InputError(f"{path} has no method to call; add: function [phasor, frequency, rocof] = step(obj, x)")
    if member is None:
        usual = methods if len(methods) == 1 else [name for name in USUAL_METHODS if name in methods]
        if len(usual) != 1:
            raise InputError(f'{path} is a class; name the method to call, as in "{path.name}:{methods[0]}"')
        return functions[usual[0]]
    name = member.removeprefix(f"{owner}.")
    name = "step" if name == "stepImpl" and name not in methods else name
    if name not in methods:
        raise InputError(f"the class {owner} in {path} has no method {name}; {suggest(name, methods)}")
    return functions[name]


def settable_inputs(code: Code, content: bytes) -> list[str]:
    """List the inputs that a key of the spec may set: not the samples, nor a method's object."""
    function, constructor = entry_of(code, content)
    names = [*constructor.inputs, *function.inputs[2:]] if constructor else function.inputs[1:]
    return [name for name in names if name != "~" and (name in code.arguments or meaning_of(name) not in RATES)]

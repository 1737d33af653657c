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
    """What the first line of a MATLAB function declares: its name, inputs and outputs.

    The defaults are read from its body.
    """

    name: str
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    defaults: Mapping[str, float | None] = {}
    """The inputs to which the function seems to give a default, each with its value if that is a number."""
    is_static: bool = False


class MatlabEntry(NamedTuple):
    """The MATLAB function that the runner calls and, if that is a method, the constructor of its class."""

    function: Header
    constructor: Header | None = None


def _without_comments(content: bytes) -> str:
    return re.sub(_COMMENT, "", content.decode("utf-8-sig", "replace"))


def _words(path: Path, content: bytes) -> set[str]:
    """Return the words in a MATLAB file, outside its comment lines. Empty for a file that is not a .m file."""
    return set(re.findall(r"\w+", _without_comments(content))) if path.suffix == ".m" else set()


def called_files(root: Path, path: Path, content: bytes) -> list[Path]:
    """List the .m files in `root` and its private folder whose names one MATLAB file mentions, and so may call."""
    words = _words(path, content)
    candidates = [*root.glob("*.m"), *root.glob("private/*.m")]
    return sorted(candidate for candidate in candidates if candidate.stem in words)


def called_elsewhere(files: Mapping[str, bytes]) -> dict[Path, bytes]:
    """Read the function files that the given MATLAB files call, directly or not, from other folders on MATLAB's path.

    Those folders come from MATLABPATH, OCTAVE_PATH, and the full paths in files that use addpath.
    """
    folder_names = []
    for variable in _PATH_VARIABLES:
        folder_names += os.environ.get(variable, "").split(os.pathsep)
    sources = {Path(name): content for name, content in files.items()}
    for path, content in sources.items():
        if "addpath" in _words(path, content):
            folder_names += re.findall(_FULL_PATH, _without_comments(content))
    functions = []
    for folder in named_folders(folder_names):
        functions += [path for path in folder.rglob("*") if re.fullmatch(r"\.(m|p|oct|mex\w*)", path.suffix)]

    def needs(path: Path, content: bytes) -> list[Path]:
        words = _words(path, content)
        return [function for function in functions if function.stem in words]

    return reached(sources, needs)


def has_lasting_variables(files: Mapping[str, bytes]) -> bool:
    """Tell whether the files declare persistent or global variables, which may hold state or only a table."""
    sources = [_without_comments(content) for name, content in files.items() if name.endswith(".m")]
    return any(re.search(r"\b(persistent|global)\s", source) for source in sources)


def headers(content: bytes) -> list[Header]:
    """Parse the header of each function in a MATLAB file, in order.

    A matlab.System class's stepImpl is listed as step.
    """
    text = _without_comments(content)
    matches = list(_HEADER.finditer(text))
    ends = [match.start() for match in matches[1:]] + [len(text)]
    parsed = [
        _parse_header(match, before=text[: match.start()], body=text[match.end() : end])
        for match, end in zip(matches, ends, strict=False)
    ]
    if re.match(r"\s*classdef\b.*<.*\bmatlab\.System\b", text):  # its inherited step calls the protected stepImpl
        callable_methods = [
            header for header in parsed if header.name == "stepImpl" or not header.name.endswith("Impl")
        ]
        return [header._replace(name="step") if header.name == "stepImpl" else header for header in callable_methods]
    return parsed


def _parse_header(match: re.Match[str], before: str, body: str) -> Header:
    """Build a `Header` from the match of a MATLAB `function` line.

    The function's `body` shows which inputs have defaults, and the text `before` it whether it is a static method.
    """
    inputs = []
    default_texts = {}
    for declaration in (match["inputs"] or "").split(","):
        if declaration.strip():
            name, _, default = declaration.partition("=")
            inputs.append(name.strip())
            if default:
                default_texts[name.strip()] = default
    if re.search(r"\b(nargin|exist|isempty|arguments)\b", body):  # the usual ways to give a default
        for name in map(re.escape, inputs):
            assigned = re.search(rf"(?m)(?:^|[;,)])\s*{name}\b[^=;\n]*=(?!=)([^;,%\n]*)", body)
            if assigned and not re.search(rf"\b{name}\b", assigned[1]):
                default_texts.setdefault(name, assigned[1])
    is_number = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*").fullmatch
    defaults = {name: float(text) if is_number(text) else None for name, text in default_texts.items()}
    methods_lines = re.findall(r"(?m)^\s*methods\b(.*)", before)
    is_static = bool(methods_lines and re.search(r"(?<!~)\bStatic\b(?!\s*=\s*false)", methods_lines[-1]))
    outputs = tuple(re.findall(r"\w+", match["outputs"] or ""))
    return Header(match["name"], tuple(inputs), outputs, defaults, is_static)


def entry_of(code: Code, content: bytes) -> MatlabEntry:
    """Find in a MATLAB file the header of the function or method to call, and that of a method's constructor."""
    owner, _, method = code.function.rpartition(".")
    functions = headers(content)
    if not owner:
        return MatlabEntry(functions[0]._replace(name=code.function))  # a function goes by its file's name
    by_name = {header.name: header for header in functions}
    if by_name[method].is_static:
        return MatlabEntry(by_name[method]._replace(name=code.function))
    return MatlabEntry(by_name[method], by_name.get(owner, Header(owner)))


def named_state(header: Header) -> tuple[int, int] | None:
    """Return the positions of a MATLAB function's state input and state output, as in [y, state] = f(x, state).

    Return None unless exactly one input and one output have "state" in their names.
    """
    inputs = [position for position, name in enumerate(header.inputs) if "state" in name.lower()]
    outputs = [position for position, name in enumerate(header.outputs) if "state" in name.lower()]
    return (inputs[0], outputs[0]) if len(inputs) == len(outputs) == 1 else None


def matlab_code(path: Path, member: str | None, files: Mapping[str, bytes]) -> Code:
    """Describe the function or method to call in the MATLAB file at `path`. Raises InputError if it has none.

    `member` is what follows the file's name and a colon in the spec, if anything.
    """
    content = files[path.name]
    functions = headers(content)
    if owner := _CLASS.match(_without_comments(content)):
        method = _choose_method(path, owner[1], member, {header.name: header for header in functions})
        return Code("octave", path.name, f"{owner[1]}.{method.name}", keeps_state=not method.is_static)
    if not (
        re.fullmatch(r"[A-Za-z]\w*", path.stem) and functions and re.match(r"\s*function\b", _without_comments(content))
    ):
        raise InputError(
            f"{path} must have a function's name and begin with: "
            "function [phasor, frequency, rocof] = NAME(x, sampling_rate, nominal_frequency)"
        )
    main = functions[0]
    return Code("octave", path.name, path.stem, keeps_state=bool(named_state(main)), arguments=main.inputs[3:])


def _choose_method(path: Path, owner: str, member: str | None, functions: Mapping[str, Header]) -> Header:
    """Choose the method of the MATLAB class `owner` to call. Raises InputError if the choice is not clear.

    It is `member` if the spec names one, and else the only method, or the only one with a usual name such as step.
    """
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
    """List the inputs of a MATLAB function, and of its constructor, that a key of the spec may set.

    The samples and a method's object are left out. So are the sampling rate and the nominal frequency, unless they are
    the fourth or a later input of a plain function. `content` is the text of the function's file.
    """
    function, constructor = entry_of(code, content)
    names = [*constructor.inputs, *function.inputs[2:]] if constructor else function.inputs[1:]
    return [name for name in names if name != "~" and (name in code.arguments or meaning_of(name) not in RATES)]

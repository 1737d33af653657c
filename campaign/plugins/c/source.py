"""Finding a user's C or C++ code and the files that it needs, without compiling it."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path

from campaign.errors import BadKeyError, InputError
from campaign.plugins.c.build import Build
from campaign.plugins.c.parse import COMPILED_SUFFIXES, HEADER_SUFFIXES, definitions, included, wrapper_advice
from campaign.plugins.code import Code
from campaign.plugins.files import UserCode, gather, named_folders, reached
from campaign.plugins.paths import absolute

_BEFORE_A_PATH = r"^(-I|-L|-isystem|-iquote|-idirafter|-include|-imacros)"
_SOURCE_ENDINGS = "|".join(map(re.escape, (*COMPILED_SUFFIXES, *HEADER_SUFFIXES)))
_INPUT_NAME = rf"(?i)({_SOURCE_ENDINGS}|\.(s|o|a|lib|dylib|so[.\d]*))$"
"""Flags also name what the build writes, such as a linker's map."""


def read_c(
    name: str,
    path: Path,
    function: str,
    patterns: Sequence[str],
    include: Sequence[Path] = (),
    flags: Sequence[str] = (),
) -> UserCode:
    """Read C code or a library. Its files are named from the deepest folder that holds them all."""
    root = _root(path, patterns, include)
    path = path if root == path.parent else absolute(path)
    prefix = glob.escape(path.parent.relative_to(root).as_posix())
    patterns = [pattern if prefix == "." else os.path.normpath(Path(prefix, pattern)) for pattern in patterns]
    folders = [path.parent, *include]
    files = gather(root, [path], patterns, lambda *file: _needed(root, folders, *file))
    source, compiled = path.relative_to(root).as_posix(), path.suffix.lower() in COMPILED_SUFFIXES
    if compiled:
        _check_prototype(
            path, function, [files[file] for file in files if Path(file).suffix.lower() in COMPILED_SUFFIXES]
        )

    def mentions(part: str) -> bool:
        return any(re.search(rf"\b({function}|estimate)_{part}\b".encode(), text) for text in files.values())

    code = Code("c" if compiled else "library", source, function, keeps_state=mentions("reset"))
    keywords = None if mentions("set") or not compiled else ()
    sent = {absolute(root / file): content for file, content in files.items()}
    return UserCode(name, code, files, keywords, watched=_used_elsewhere(sent, flags))


def read_with_build(user: UserCode, folder: Path, patterns: Sequence[str], build: Build) -> tuple[UserCode, Build]:
    """Read the code again with `build`'s headers, and make `build`'s folders relative to the same root."""
    path = folder / re.sub(r":[\w.]+$", "", user.name).replace("\\", "/")
    in_flags = [flag for flag in build.flags if re.match(r"-I.", flag) and not Path(flag[2:]).is_absolute()]
    include = [_folder(name, path.parent, folder) for name in [*build.include, *(flag[2:] for flag in in_flags)]]
    root = absolute(_root(path, patterns, include))
    moved = {
        "include": [found.relative_to(root).as_posix() for found in include],
        "flags": [flag for flag in build.flags if flag not in in_flags],
    }
    return read_c(user.name, path, user.code.function, patterns, include, build.flags), build.model_copy(update=moved)


def _folder(name: str, *homes: Path) -> Path:
    for home in homes:
        if os.path.isdir(home / name):  # noqa: PTH112 (a name may be too long for a path)
            return absolute(home / name)
    raise BadKeyError("build", f"include: there is no folder {name!r:.80} in {absolute(homes[0])}; correct its name")


def _root(path: Path, patterns: Sequence[str], include: Sequence[Path]) -> Path:
    home = absolute(path.parent)
    above = [absolute(home.joinpath(*takewhile("..".__eq__, Path(pattern).parts))) for pattern in patterns]
    try:
        root = Path(os.path.commonpath([home, *above, *include]))
    except ValueError:
        raise BadKeyError("build", f"include: the folders must be on the same drive as {path}") from None
    return path.parent if root == home else root


def _needed(root: Path, folders: Sequence[Path], path: Path, content: bytes) -> Iterator[Path]:
    """Find the headers that a file needs. Other sources are compiled only if the spec lists them."""
    headers = list(included(path, content, folders))
    if re.search(rb"(?m)^[ \t]*#[ \t]*include[ \t]+\w", content):  # a macro may name any header
        everything = (found for folder in folders[1:] for found in sorted(folder.rglob("*")))
        headers += [found for found in everything if found.suffix in HEADER_SUFFIXES]
    top = absolute(root)
    return (root / header.relative_to(top) for header in headers if header.is_relative_to(top))


def _used_elsewhere(sent: Mapping[Path, bytes], flags: Sequence[str]) -> dict[Path, bytes]:
    """Read the headers, libraries and other files that the flags or an #include name by a full path."""
    words = [
        re.sub(_BEFORE_A_PATH, "", word)
        for flag in flags
        for word in (flag.split(",") if flag.startswith("-Wl,") else [flag])
    ]
    folders = named_folders(words)
    libraries = [name for word in words if word.startswith("-l") for name in _library_names(word[2:])]
    inputs = [Path(word) for word in words if re.search(_INPUT_NAME, word)]
    named = [*inputs, *(folder / name for folder in folders for name in libraries)]

    def needs(path: Path, content: bytes) -> Iterable[Path]:
        return () if b"\0" in content else included(path, content, folders)

    present = [path for path in named if path.is_absolute() and os.path.isfile(path)]  # noqa: PTH113 (it may be too long)
    return reached(sent, needs, present)


def _library_names(name: str) -> list[str]:
    """List the file names that the text after -l can mean, as in fftw3 or :libfftw3.a."""
    if name.startswith(":"):
        return [name[1:]]
    return [f"lib{name}{suffix}" for suffix in (".a", ".so", ".dylib")]


def _check_prototype(path: Path, function: str, sources: Sequence[bytes]) -> None:
    """Refuse a function of another type, which C would call without an error."""
    found = next(filter(None, (definitions(function, source) for source in sources)), [])
    if found and not any(prototype.may_be_wanted for prototype in found):
        shown = " ".join(f"{found[0].result} {function}({', '.join(found[0].parameters)})".split())
        raise InputError(
            f"{path} has {shown}, which is not the type that the runner calls; {wrapper_advice(str(path))}"
        )

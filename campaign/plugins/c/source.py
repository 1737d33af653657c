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
"""The endings of files that a compiler reads. Flags may also name files that it writes, such as a linker's map."""


def read_c(
    name: str,
    path: Path,
    function: str,
    patterns: Sequence[str],
    include: Sequence[Path] = (),
    flags: Sequence[str] = (),
) -> UserCode:
    """Read a user's C or C++ source or shared library at `path`, with its headers and the files that match `patterns`.

    The files are named relative to the deepest folder that holds them all. `name` is the spec's text for the code, and
    `include` and `flags` come from its `build` table.
    """
    root = _common_root(path, patterns, include)
    path = path if root == path.parent else absolute(path)
    prefix = glob.escape(path.parent.relative_to(root).as_posix())
    if prefix != ".":
        patterns = [os.path.normpath(Path(prefix, pattern)) for pattern in patterns]
    folders = [path.parent, *include]
    files = gather(root, [path], patterns, lambda *file: _needed_headers(root, folders, *file))
    source = path.relative_to(root).as_posix()
    compiled = path.suffix.lower() in COMPILED_SUFFIXES
    if compiled:
        sources = [content for file, content in files.items() if Path(file).suffix.lower() in COMPILED_SUFFIXES]
        _check_prototype(path, function, sources)

    def mentions(part: str) -> bool:
        return any(re.search(rf"\b({function}|estimate)_{part}\b".encode(), text) for text in files.values())

    code = Code("c" if compiled else "library", source, function, keeps_state=mentions("reset"))
    keywords = None if mentions("set") or not compiled else ()
    sent = {absolute(root / file): content for file, content in files.items()}
    return UserCode(name, code, files, keywords, watched=_read_external_files(sent, flags))


def read_with_build(user: UserCode, folder: Path, patterns: Sequence[str], build: Build) -> tuple[UserCode, Build]:
    """Read a user's C code again, with the headers in the include folders of its `build` table.

    `folder` is the spec's folder, and `patterns` are the globs of further files to send to the workers. Return the
    code, and a copy of `build` whose include folders are relative to the top folder of the files that are sent. A
    relative -I flag becomes an include folder.
    """
    path = folder / re.sub(r":[\w.]+$", "", user.name).replace("\\", "/")
    include_flags = [flag for flag in build.flags if re.match(r"-I.", flag) and not Path(flag[2:]).is_absolute()]
    names = [*build.include, *(flag.removeprefix("-I") for flag in include_flags)]
    include = [_find_include_folder(name, path.parent, folder) for name in names]
    root = absolute(_common_root(path, patterns, include))
    updated_keys = {
        "include": [include_folder.relative_to(root).as_posix() for include_folder in include],
        "flags": [flag for flag in build.flags if flag not in include_flags],
    }
    return read_c(user.name, path, user.code.function, patterns, include, build.flags), build.model_copy(
        update=updated_keys
    )


def _find_include_folder(name: str, *homes: Path) -> Path:
    """Return the absolute path of the folder `name` in the first of `homes` that has it.

    Raises BadKeyError if none does.
    """
    for home in homes:
        if os.path.isdir(home / name):  # noqa: PTH112 (a name may be too long for a path)
            return absolute(home / name)
    raise BadKeyError("build", f"include: there is no folder {name!r:.80} in {absolute(homes[0])}; correct its name")


def _common_root(path: Path, patterns: Sequence[str], include: Sequence[Path]) -> Path:
    """Return the deepest folder that holds the source at `path`, the `include` folders, and the files to send.

    Those files are given by the glob `patterns`, which start from the source's folder and may go up with "..".
    """
    home = absolute(path.parent)
    above = []
    for pattern in patterns:
        steps_up = takewhile(lambda part: part == "..", Path(pattern).parts)
        above.append(absolute(home.joinpath(*steps_up)))
    try:
        root = Path(os.path.commonpath([home, *above, *include]))
    except ValueError:
        raise BadKeyError("build", f"include: the folders must be on the same drive as {path}") from None
    return path.parent if root == home else root


def _needed_headers(root: Path, folders: Sequence[Path], path: Path, content: bytes) -> Iterator[Path]:
    """Find the files under `root` that one C file includes. Other sources are compiled only if the spec lists them.

    `folders` are the main source's folder, followed by the include folders.
    """
    headers = list(included(path, content, folders))
    if re.search(rb"(?m)^[ \t]*#[ \t]*include[ \t]+\w", content):  # a macro may name any header
        for folder in folders[1:]:
            headers += [file for file in sorted(folder.rglob("*")) if file.suffix in HEADER_SUFFIXES]
    top = absolute(root)
    return (root / header.relative_to(top) for header in headers if header.is_relative_to(top))


def _read_external_files(sent: Mapping[Path, bytes], flags: Sequence[str]) -> dict[Path, bytes]:
    """Read the headers, libraries and other files that the compiler's flags or an #include name by a full path.

    These files are not sent to the workers. They are read only so that an edit of one is noticed. `sent` holds the
    files that are sent, by path.
    """
    words = []
    for flag in flags:
        parts = flag.split(",") if flag.startswith("-Wl,") else [flag]
        words += [re.sub(_BEFORE_A_PATH, "", part) for part in parts]
    folders = named_folders(words)
    libraries = []
    for word in words:
        if word.startswith("-l"):
            libraries += _library_names(word.removeprefix("-l"))
    named = [Path(word) for word in words if re.search(_INPUT_NAME, word)]
    for folder in folders:
        named += [folder / library for library in libraries]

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
    """Raise InputError if the sources define `function` with another type than the runner calls.

    C itself would call it without an error.
    """
    prototypes = []
    for source in sources:
        prototypes = definitions(function, source)
        if prototypes:
            break
    if prototypes and not any(prototype.may_be_wanted for prototype in prototypes):
        result, parameters = prototypes[0]
        shown = " ".join(f"{result} {function}({', '.join(parameters)})".split())
        raise InputError(
            f"{path} has {shown}, which is not the type that the runner calls; {wrapper_advice(str(path))}"
        )

"""The headers, include folders and further sources that a C or C++ file needs."""

import os
import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from campaign.formats.text import read_bytes
from campaign.plugins.c.parse import COMPILED_SUFFIXES, Declarations, code_only, decoded, includes
from campaign.plugins.files import MAX_CODE_BYTES

_MOST_FOLDERS = 500
_STANDARD_MACROS = r"M_\w+|NULL|NAN|INFINITY|EOF|HUGE_VALF?|(FLT|DBL|EXIT|SEEK|CLOCKS)_\w+|\w+_(MAX|MIN|C)|FILE"


@dataclass
class Project:
    home: Path
    """The code's folder, from which the spec's paths start."""
    texts: dict[Path, str] = field(default_factory=dict)
    declarations: Declarations = field(default_factory=Declarations)
    include: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """Headers in quotes that were not found."""

    def named(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.home)).as_posix()

    def undefined_macros(self) -> list[str]:
        """Names in capitals that are used as numbers, and that stand nowhere but in the bodies of functions."""
        if self.missing:
            return []
        whole = code_only("\n".join(self.texts.values()))
        bodies = "\n".join(function.body or "" for function in self.declarations.functions)
        used = re.findall(r"(?:[-+*/<=\[]) *\b([A-Z][A-Z0-9_]{2,})\b(?! *\()", bodies)
        return [
            name
            for name in dict.fromkeys(used)
            if not re.fullmatch(_STANDARD_MACROS, name)
            and len(re.findall(rf"\b{name}\b", whole)) == len(re.findall(rf"\b{name}\b", bodies))
            and not re.search(rf"\b{name} *(=[^=]|\[)|\b(int|float|double|long|\w+_t) [^;()]*\b{name}\b *[,;]", bodies)
        ]


def read_project(path: Path) -> Project:
    """`path` is absolute."""
    project = _read(path, path.parent)
    if project.missing and path.parent.name.lower() in ("src", "source", "sources", "lib"):
        wider = _read(path, path.parent.parent)
        return wider if len(wider.missing) < len(project.missing) else project
    return project


def _read(path: Path, root: Path) -> Project:
    project, files = Project(path.parent), _files_under(root)
    _add(project, path, files)
    candidates = {file: _defined_in(file) for file in files if file.suffix in COMPILED_SUFFIXES and file != path}
    while True:
        functions = project.declarations.functions
        called = set(re.findall(r"(\w+)\s*\(", " ".join(function.body or "" for function in functions)))
        declared = {function.name for function in functions}
        lacking = (called & declared) - {function.name for function in functions if function.body is not None}
        useful = [file for file, names in candidates.items() if names & lacking and "main" not in names]
        if not (useful := [file for file in useful if file not in project.texts]):
            return project
        headers = {file.stem for file in project.texts}
        chosen = max(useful, key=lambda file: file.stem in headers)
        project.sources.append(project.named(chosen))
        _add(project, chosen, files)


def _files_under(root: Path) -> list[Path]:
    files: list[Path] = []
    for folder, folders, names in islice(os.walk(root), _MOST_FOLDERS):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and not name.endswith(".zarr"))
        files += [file for name in sorted(names) if (file := Path(folder, name)).is_file()]
    return files


def _text(path: Path) -> str:
    return decoded(read_bytes(path, MAX_CODE_BYTES))


def _defined_in(path: Path) -> set[str]:
    declarations = Declarations()
    if os.access(path, os.R_OK) and path.stat().st_size <= MAX_CODE_BYTES:
        declarations.read(_text(path))
    return {function.name for function in declarations.functions if function.body is not None}


def _add(project: Project, path: Path, files: list[Path]) -> None:
    if path in project.texts:
        return
    text = project.texts[path] = _text(path)
    for name, is_quoted in includes(text):
        beside = Path(os.path.normpath(path.parent / name))
        if is_quoted and beside in files:
            _add(project, beside, files)
        elif header := next((file for file in files if file.as_posix().endswith(f"/{name}")), None):
            folder = header.parents[len(Path(name).parts) - 1]
            if (shown := project.named(folder)) not in (".", *project.include):
                project.include.append(shown)
            _add(project, header, files)
        elif is_quoted and not re.fullmatch(r"(math|std\w+|string|float|complex|limits)\.h", name):
            project.missing.append(name)
    project.declarations.read(text)

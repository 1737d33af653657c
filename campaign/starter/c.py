"""Choosing the estimator in a C or C++ file, finding the files that it needs, and drafting a wrapper for it."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.text import read_bytes
from campaign.plugins.c.parse import COMPILED_SUFFIXES, CPP_SUFFIXES, code_only, decoded, definitions, includes
from campaign.plugins.files import MAX_CODE_BYTES
from campaign.plugins.paths import absolute
from campaign.starter.dma import dma_callback
from campaign.starter.entry import FILL_IN, Entry, choose

_MOST_FOLDERS = 500
_SYSTEM_HEADER = r"(math|std\w+|string|float|complex|limits)\.h"
_SETS_UP = r"(?i)^main$|(^|_)(init|initiali[sz]e|reset|setup|configure)($|_)"
_DEFINITION = re.compile(
    r"(?m)^[ \t]*((?:[\w:<>]+[ \t*&\n]+)*?(?!(?:if|for|while|switch|catch)\b)([\w:~]+)\s*\([^(){};]*\))[^{};()]*\{"
)
_WRAPPER = """\
/* Gives {source} the type that the runner calls. It defines:
 *
{prototypes}
 */
{includes}

/* Declare the code's state here. Static variables start afresh in each trial. */
static int started;

{linkage}int campaign_estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double *out)
{{
#error "{fill_in}: write the three steps below, and delete this line"
    if (!started) {{
        /* 1. Set the code up. */
        started = 1;
    }}
{feeding}    /* 3. Set those that it gives: out[0] = magnitude, out[1] = angle, out[2] = frequency, out[3] = ROCOF. */
    return 0;
}}
"""
_BY_SAMPLE = """\
    for (long i = 0; i < n; i++) {
        /* 2. Give it the sample x[i]; or with three phases x[3 * i], x[3 * i + 1] and x[3 * i + 2].
         *    Code that takes a whole window gets x and n, without this loop. */
    }
"""


def c_entry(path: Path, source: bytes, wanted: str | None) -> Entry:
    """Choose the function of a C or C++ file that a drafted spec calls, and find the files that it needs.

    `wanted` is the function that the user named, if any. If no function has a type that the runner can call, a wrapper
    is drafted for the user to complete.
    """
    prototypes = _prototypes(decoded(source))
    if not prototypes.keys() - {"main"}:
        raise InputError(f"{path} defines no function to call; name the source file that has the algorithm")
    project = _read_project(absolute(path))
    callable_names = []
    for name in prototypes:
        if any(definition.may_be_wanted for definition in definitions(name, source)):
            callable_names.append(name)
    if callable_names:
        name, remarks = choose(path, callable_names, called=(), wanted=wanted)
        entry = Entry(f"{path.name}:{name}", remarks=remarks)
    else:
        wrapper_name = f"{path.stem}_wrapper{path.suffix}"
        callback = dma_callback(decoded(source), prototypes)
        wrapper = _wrapper(path, prototypes, callback.statements if callback else _BY_SAMPLE)
        entry = Entry(f"{wrapper_name}:campaign_estimate", wrappers={wrapper_name: wrapper})
        if path.suffix.lower() not in CPP_SUFFIXES:  # the text does not tell a method from a function
            entry.measure = [name for name in prototypes if not re.search(_SETS_UP, name)]
        if callback:
            entry.block_codes = callback.codes
            entry.remarks.append(f"The wrapper gives each DMA block to {' or '.join(callback.functions)}.")
    entry.files = project.sources
    entry.include = project.include
    for header, folder in project.missing.items():
        entry.remarks.append(
            f"Not found: {header}. Copy it into {os.path.normpath(path.parent / folder)}, or add its folder to "
            "build.include. If it is for the board alone, put an empty file of that name there."
        )
    return entry


def _wrapper(path: Path, functions: dict[str, str], feeding: str) -> str:
    """Write the text of a C wrapper that includes the user's source file, for the user to complete.

    `functions` has the source's prototypes by name, and `feeding` is the C code that passes the samples on.
    """
    include = f'#include "{path.name}"'
    return _WRAPPER.format(
        source=path.name,
        prototypes="\n".join(f" *     {prototype};" for name, prototype in functions.items() if name != "main"),
        includes=f"#define main unused_main\n{include}\n#undef main" if "main" in functions else include,
        linkage='extern "C" ' if path.suffix.lower() in CPP_SUFFIXES else "",
        fill_in=FILL_IN,
        feeding=feeding,
    )


def _prototypes(text: str) -> dict[str, str]:
    """Return the prototype of each function that a C source text defines, by the function's name."""
    return {name: " ".join(prototype.split()) for prototype, name in _DEFINITION.findall(code_only(text))}


@dataclass
class _Project:
    """The C sources and headers that a user's file needs, collected as its includes and calls are followed."""

    home: Path
    """The code's folder, from which the spec's paths start."""
    texts: dict[Path, str] = field(default_factory=dict)
    """The text of each file that has been read."""
    include: list[str] = field(default_factory=list)
    """The folders in which the compiler must look for headers."""
    sources: list[str] = field(default_factory=list)
    """The other source files that must be compiled."""
    missing: dict[str, str] = field(default_factory=dict)
    """Each header in quotes that was not found, with the folder of the file that includes it."""

    def spec_path(self, path: Path) -> str:
        """Write a path as the spec does: relative to the code's folder, with forward slashes."""
        return Path(os.path.relpath(path, self.home)).as_posix()

    def add(self, path: Path, files: list[Path]) -> None:
        """Read a C file, and recursively the headers among `files` that it includes.

        The folders of those headers are noted, and so is each quoted header that is not found.
        """
        if path in self.texts:
            return
        text = decoded(read_bytes(path, MAX_CODE_BYTES))
        self.texts[path] = text
        for name, is_quoted in includes(text):
            if is_quoted and (beside := absolute(path.parent / name)) in files:
                self.add(beside, files)
                continue
            header = next((file for file in files if file.as_posix().endswith(f"/{name}")), None)
            if header:
                folders_in_name = len(Path(name).parts) - 1
                folder = self.spec_path(header.parents[folders_in_name])
                if folder != "." and folder not in self.include:
                    self.include.append(folder)
                self.add(header, files)
            elif is_quoted and not re.fullmatch(_SYSTEM_HEADER, name):
                self.missing[name] = self.spec_path(path.parent)


def _read_project(path: Path) -> _Project:
    """Find the headers and sources that a C file needs, in and below its own folder.

    If a header is missing and the folder has a name like Src, look from one folder up, which may hold an Inc.
    """
    project = _read_under(path, path.parent)
    if project.missing and path.parent.name.lower() in ("src", "source", "sources", "lib"):
        return _read_under(path, path.parent.parent)
    return project


def _read_under(path: Path, root: Path) -> _Project:
    """Collect the headers that a C file includes and the sources that define what it calls, from under `root`."""
    project = _Project(home=path.parent)
    files = _files_under(root)
    project.add(path, files)
    functions_by_source = {}
    for file in files:
        if file.suffix in COMPILED_SUFFIXES and file.stat().st_size <= MAX_CODE_BYTES and os.access(file, os.R_OK):
            prototypes = _prototypes(decoded(file.read_bytes()))
            if "main" not in prototypes:
                functions_by_source[file] = _unqualified(prototypes)
    while True:
        text = "\n".join(project.texts.values())
        called = set(re.findall(r"(\w+)\s*\(", code_only(text)))
        undefined = called - _unqualified(_prototypes(text))
        useful = [
            file for file, names in functions_by_source.items() if file not in project.texts and names & undefined
        ]
        if not useful:
            return project
        stems_read = {file.stem for file in project.texts}
        chosen = max(useful, key=lambda file: file.stem in stems_read)  # prefer the source of an included header
        project.sources.append(project.spec_path(chosen))
        project.add(chosen, files)


def _unqualified(names: Iterable[str]) -> set[str]:
    """Strip the C++ class or namespace from each function's name."""
    return {name.rpartition(":")[2] for name in names}


def _files_under(root: Path) -> list[Path]:
    """List the files in a folder and in a limited number of its subfolders, skipping hidden folders and stores."""
    files: list[Path] = []
    for folder, folders, names in islice(os.walk(root), _MOST_FOLDERS):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and not name.endswith(".zarr"))
        paths = [Path(folder, name) for name in sorted(names)]
        files += [path for path in paths if path.is_file()]
    return files

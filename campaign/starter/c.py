"""Choosing the estimator in a C or C++ file, finding the files that it needs, and drafting a wrapper for it."""

import os
import re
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
    own = _defined(decoded(source))
    if not own.keys() - {"main"}:
        raise InputError(f"{path} defines no function to call; name the source file that has the algorithm")
    project = _read_project(absolute(path))
    if fitting := [name for name in own if any(head.may_be_wanted for head in definitions(name, source))]:
        name, remarks = choose(path, fitting, (), wanted)
        entry = Entry(f"{path.name}:{name}", remarks=remarks)
    else:
        file = f"{path.stem}_wrapper{path.suffix}"
        callback = dma_callback(decoded(source), own)
        wrapper = _wrapper(path, own, callback.statements if callback else _BY_SAMPLE)
        entry = Entry(f"{file}:campaign_estimate", wrappers={file: wrapper})
        if path.suffix.lower() not in CPP_SUFFIXES:  # the text does not tell a method from a function
            entry.measure = [name for name in own if not re.search(_SETS_UP, name)]
        if callback:
            entry.block_codes = callback.codes
            entry.remarks.append(f"The wrapper gives each DMA block to {' or '.join(callback.functions)}.")
    entry.files, entry.include = project.sources, project.include
    for header, folder in project.missing.items():
        entry.remarks.append(
            f"Not found: {header}. Copy it into {os.path.normpath(path.parent / folder)}, or add its folder to "
            "build.include. If it is for the board alone, put an empty file of that name there."
        )
    return entry


def _wrapper(path: Path, functions: dict[str, str], feeding: str) -> str:
    include = f'#include "{path.name}"'
    return _WRAPPER.format(
        source=path.name,
        prototypes="\n".join(f" *     {prototype};" for name, prototype in functions.items() if name != "main"),
        includes=f"#define main unused_main\n{include}\n#undef main" if "main" in functions else include,
        linkage='extern "C" ' if path.suffix.lower() in CPP_SUFFIXES else "",
        fill_in=FILL_IN,
        feeding=feeding,
    )


def _defined(text: str) -> dict[str, str]:
    """Return the prototype of each function that a text defines, by name."""
    return {name: " ".join(prototype.split()) for prototype, name in _DEFINITION.findall(code_only(text))}


@dataclass
class _Project:
    home: Path
    """The code's folder, from which the spec's paths start."""
    texts: dict[Path, str] = field(default_factory=dict)
    include: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    """Each header in quotes that was not found, with the folder of the file that includes it."""

    def named(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.home)).as_posix()

    def add(self, path: Path, files: list[Path]) -> None:
        """Read a file, and the headers among `files` that it includes."""
        if path in self.texts:
            return
        text = self.texts[path] = decoded(read_bytes(path, MAX_CODE_BYTES))
        for name, is_quoted in includes(text):
            if is_quoted and (beside := absolute(path.parent / name)) in files:
                self.add(beside, files)
            elif header := next((file for file in files if file.as_posix().endswith(f"/{name}")), None):
                if (folder := self.named(header.parents[len(Path(name).parts) - 1])) not in (".", *self.include):
                    self.include.append(folder)
                self.add(header, files)
            elif is_quoted and not re.fullmatch(_SYSTEM_HEADER, name):
                self.missing[name] = self.named(path.parent)


def _read_project(path: Path) -> _Project:
    """Look for the headers and sources beside the code, and then from one folder up, as for Src/ and Inc/."""
    project = _read(path, path.parent)
    if project.missing and path.parent.name.lower() in ("src", "source", "sources", "lib"):
        return _read(path, path.parent.parent)
    return project


def _read(path: Path, root: Path) -> _Project:
    project, files = _Project(path.parent), _files_under(root)
    project.add(path, files)
    sources = [file for file in files if file.suffix in COMPILED_SUFFIXES and file.stat().st_size <= MAX_CODE_BYTES]
    candidates = {file: _defined(decoded(file.read_bytes())) for file in sources if os.access(file, os.R_OK)}
    while True:
        text = "\n".join(project.texts.values())
        lacking = set(re.findall(r"(\w+)\s*\(", code_only(text))) - {n.rpartition(":")[2] for n in _defined(text)}
        useful = [
            file
            for file, names in candidates.items()
            if file not in project.texts and "main" not in names and any(n.rpartition(":")[2] in lacking for n in names)
        ]
        if not useful:
            return project
        headers = {file.stem for file in project.texts}
        chosen = max(useful, key=lambda file: file.stem in headers)
        project.sources.append(project.named(chosen))
        project.add(chosen, files)


def _files_under(root: Path) -> list[Path]:
    files: list[Path] = []
    for folder, folders, names in islice(os.walk(root), _MOST_FOLDERS):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and not name.endswith(".zarr"))
        files += [file for name in sorted(names) if (file := Path(folder, name)).is_file()]
    return files

"""Drafting a spec for a user's code. Nothing is run and nothing is written; `check` finds how the code is called."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.text import read_bytes
from campaign.plugins.c.language import CSource
from campaign.plugins.files import MAX_CODE_BYTES
from campaign.plugins.matlab.language import Matlab
from campaign.plugins.python.language import PythonFile
from campaign.starter.c import c_entry
from campaign.starter.entry import FILL_IN, Entry
from campaign.starter.matlab import matlab_entry
from campaign.starter.python import python_entry

_BY_LANGUAGE = {PythonFile: python_entry, CSource: c_entry, Matlab: matlab_entry}
_READERS = {suffix[1:]: read for language, read in _BY_LANGUAGE.items() for suffix in language.suffixes}
_TARGET = re.compile(rf"(?is)(.+\.({'|'.join(_READERS)}))(?::([\w.:]*))?")
_SAMPLES_PER_CYCLE = 96
_USUAL_BITS = {"codes": 16, "unsigned_codes": 12}
WHY_NEEDED = {
    "sampling_rate": "the code has it built in",
    "nominal_frequency": "the code has it built in",
    "phases": "the code does not work on one phase",
    "acquisition.adc_bits": "the code takes a converter's codes; set your own",
}
"""For each top-level key that code can need, the only reason for which a draft changes it."""


@dataclass(frozen=True)
class Draft:
    """A spec that was drafted for a user's source file, with any wrappers and remarks. Nothing is on disk yet."""

    path: Path
    """Where the spec belongs: beside the code. Its paths start from there."""
    spec: str
    wrappers: dict[Path, str]
    """New files that the spec names, with their text."""
    remarks: list[str]

    @property
    def files(self) -> dict[Path, str]:
        """The text of each file to write, by its path: the spec and its wrappers."""
        return {self.path: self.spec, **self.wrappers}

    @property
    def unfilled(self) -> list[Path]:
        """The files that cannot run until the user has completed them."""
        return [path for path, text in self.files.items() if FILL_IN in text]


def names_code(target: str) -> bool:
    """Tell whether a command's argument names a Python, C or MATLAB source file, as "file" or "file:function"."""
    return bool(_TARGET.fullmatch(target))


def spec_for(target: str, conditions: Mapping[str, float] | None = None) -> Draft:
    """Draft the spec for the source file that `target` names, as "file" or "file:function".

    `conditions` are top-level keys that the code is known to need, such as its sampling rate.
    """
    match = _TARGET.fullmatch(target)
    if not match:
        raise InputError(f"{target} is not a source file; name one that ends in .{', .'.join(_READERS)}")
    file_name, suffix, function_name = match.groups()
    path = Path(file_name)
    read_entry = _READERS[suffix.lower()]
    entry = read_entry(path, read_bytes(path, MAX_CODE_BYTES), function_name or None)
    needed = {"phases": 3.0} if entry.takes_three_phases else {}
    if entry.block_codes:
        needed["acquisition.adc_bits"] = _USUAL_BITS[entry.block_codes]
    needed |= conditions or {}
    lines = [
        *_top_level_lines(needed),
        "",
        *_estimator_lines(entry),
        "",
        "# With no [[test]] table, the whole suite runs.",
        "",
    ]
    wrappers = {path.with_name(name): text for name, text in entry.wrappers.items()}
    return Draft(path.with_suffix(".toml"), "\n".join(lines), wrappers, entry.remarks)


def _top_level_lines(needed: Mapping[str, float]) -> list[str]:
    """Write the TOML lines at the top of a drafted spec.

    They have usual values, except for the keys in `needed`, whose values the user's code is known to require.
    """
    nominal = needed.get("nominal_frequency", 50)
    usual = {
        "nominal_frequency": _commented("nominal_frequency = 50", "or 60"),
        "sampling_rate": _commented(f"sampling_rate = {_SAMPLES_PER_CYCLE * nominal:g}", "set your device's"),
        "phases": _commented("# phases = 3", "the default is 1"),
    }
    lines = usual | {key: _commented(f"{key} = {value:.10g}", WHY_NEEDED[key]) for key, value in needed.items()}
    return [
        "# `campaign list` shows every key.",
        _commented('class = "P"', 'or "M", or ["P", "M"]'),
        *lines.values(),
        _commented("trials = 2", "raise this later: only the new trials are computed"),
    ]


def _estimator_lines(entry: Entry) -> list[str]:
    """Write the TOML lines of a drafted spec's [[estimator]] table."""
    lines = ["[[estimator]]", f"algorithm = {json.dumps(entry.algorithm, ensure_ascii=False)}", *_form_lines(entry)]
    lists = {"files": entry.files, "build.include": entry.include, "build.measure": entry.measure}
    for key, names in lists.items():
        if names:
            lines.append(f"{key} = {json.dumps(names, ensure_ascii=False)}")
    if entry.takes_three_phases:
        lines.append('convention = {phases = "together"}')
    for name in entry.needed_keys:
        lines.append(_commented(f"{name} =", f"{FILL_IN}: the code needs it, and gives no value"))
    return lines


def _form_lines(entry: Entry) -> list[str]:
    """Write the TOML lines that say how the code gets its samples: in DMA blocks, or else in a window of 4 cycles."""
    if not entry.block_codes:
        return ["# For code that takes a window, set your own length: cycles, or length in samples.", "cycles = 4"]
    return [
        'form = "block"',
        _commented("length =", f"{FILL_IN}: the samples of one phase in a block"),
        f'convention = {{scale = "{entry.block_codes}"}}',
    ]


def _commented(setting: str, comment: str) -> str:
    return f"{setting:<25} # {comment}"

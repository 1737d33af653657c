"""The options and argument checks that the commands share."""

import os.path
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from campaign.errors import InputError

_PAGES = (".html", ".htm")
_PICTURES = (".pdf", ".svg", ".png", ".jpg", ".jpeg", ".eps")
_TABLES = (".csv", ".json", ".md", ".tex", ".txt", ".xls", ".xlsx", ".doc", ".docx")
_DATA = (".mat", ".zip", ".h5", ".nc")

WINDOWS = sys.platform == "win32"


def _command_hint(suffix: str) -> str:
    """Return a sentence that names the command which writes files with this suffix, or "" if none does.

    The sentence begins with a space, so that it can be appended to a message.
    """
    if suffix in _PAGES:
        return " The page comes from: campaign dashboard STORE --out FILE.html"
    if suffix in _PICTURES:
        return " Figures come from: campaign dashboard STORE --figures DIR --figure-format pdf (or svg, png)"
    if suffix in _TABLES:
        return " Tables come from: campaign report STORE --out FILE.csv (or .json, .md, .tex, .txt)"
    return ""


def check_page_name(out: Path) -> None:
    """Raise InputError if the name for the HTML page has the suffix of a picture, a table or a data file."""
    suffix = out.suffix.lower()
    if suffix in (*_PICTURES, *_TABLES, *_DATA):
        raise InputError(f"--out {out}: the page is HTML, so end its name in .html.{_command_hint(suffix)}")


def check_folder_name(option: str, folder: Path | None, example: str) -> None:
    """Raise InputError if `folder` is named like a file, unless it is an existing folder.

    The message names the command's `option`, and suggests `example` as a folder's name.
    """
    if folder is None or folder.is_dir():
        return
    suffix = folder.suffix.lower()
    if suffix in (*_PAGES, *_PICTURES, *_TABLES, *_DATA):
        raise InputError(
            f"{option} {folder}: this names a folder, such as {example}, not a file.{_command_hint(suffix)}"
        )


def expand_home(arguments: Sequence[str]) -> list[str]:
    """Expand a leading ~ in each command-line argument on Windows, whose shells do not.

    A * is left alone, because the filters use it.
    """
    if not WINDOWS:
        return list(arguments)
    return [os.path.expanduser(argument) for argument in arguments]  # noqa: PTH111 (a Path would rewrite a URL)


def overridden_options(parameters: Sequence[Any], arguments: Sequence[str]) -> list[str]:
    """Return a warning for each option that takes one value, but has different ones in the command's `arguments`.

    `parameters` are the declarations of the Typer command.
    """
    options_by_flag: dict[str, Any] = {}
    for parameter in parameters:
        if parameter.param_type_name == "option" and not parameter.is_flag:
            options_by_flag |= dict.fromkeys(parameter.opts, parameter)
    values_by_flag: dict[str, list[str]] = {}
    words = iter(arguments)
    for word in words:
        if word == "--":
            break
        flag, equals, value = word.partition("=")
        if option := options_by_flag.get(flag):
            if not equals:
                value = next(words, "")
            if not option.multiple:
                main_flag = option.opts[0]
                values_by_flag.setdefault(main_flag, []).append(value)
    warnings = []
    for flag, values in values_by_flag.items():
        used = values[-1]
        ignored = [quoted(value) for value in values if value != used]
        if ignored:
            warnings.append(f"{flag} takes one value, so {quoted(used)} is used, and not {' or '.join(ignored)}.")
    return warnings


def quoted(path: object) -> str:
    """Quote a path as one shell argument. On Windows, use double quotes, which cmd.exe and PowerShell accept."""
    text = str(path)
    if not WINDOWS:
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'


SpecPath = Annotated[Path, Argument(metavar="SPEC", help="The campaign's TOML file.")]
StorePath = Annotated[str, Argument(metavar="STORE", help="A result store: results/NAME.zarr, a zip file or a URL.")]
Classes = Annotated[list[str] | None, Option("--class", metavar="P|M", help="Only this class. Repeatable.")]
Tests = Annotated[
    list[str] | None, Option("--test", metavar="NAME", help="Only this test or kind. Repeatable; * matches anything.")
]
Estimators = Annotated[
    list[str] | None,
    Option("--estimator", metavar="NAME", help="Only this column, label or algorithm. Repeatable; * matches anything."),
]
At = Annotated[
    list[str] | None,
    Option("--at", metavar="AXIS=VALUE", help="Only this value of an axis, as in snr_db=80. Repeatable."),
]
Standard = Annotated[str | None, Option(metavar="YEAR", help="Judge by another edition's limits: 2011, 2014 or 2018.")]
Latest = Annotated[bool, Option("--latest", help="Leave out results that the latest spec no longer asks for.")]
RequirePass = Annotated[bool, Option("--require-pass", help="Exit with 1 unless every verdict is pass.")]
RequireCompliant = Annotated[
    bool, Option("--require-compliant", help="Exit with 1 unless every configuration is compliant.")
]


def examples(*commands: str) -> str:
    """Format examples for the end of a command's help. The backspace tells Click not to wrap the lines."""
    heading = "Example:" if len(commands) == 1 else "Examples:"
    return "\n".join(["\b", heading, *(f"  {command}" for command in commands)])

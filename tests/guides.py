"""Following a page of the manual as its reader would.

- A block after "Save this as `NAME`" is written to that file, and one after "Add these to `NAME`" is appended to it.
- An `sh` block is run, and the `text` block after it must be part of what it printed.
- Any other `python` block is run, and all of a page's share their variables. Any other `toml` block must parse.
- A `console` block needs something from outside, such as a batch system, and is not run.
"""

import glob
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomlkit

from tests.helpers import ROOT, cli

_BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```")
_FILE = re.compile(r"(Save|Add) (?:this|these)[^`.]* (?:as|to)\s+`([^`]+)`")


class Block(NamedTuple):
    language: str
    text: str
    lead: str
    """The paragraph before it."""


def blocks_of(page, section=None):
    text = (ROOT / page).read_text("utf-8")
    if section:
        text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    for found in _BLOCK.finditer(text):
        yield Block(found[1], found[2], text[: found.start()].rstrip().rpartition("\n\n")[2])


def blocks(page, language):
    return [block.text for block in blocks_of(page) if block.language == language]


class Followed(NamedTuple):
    printed: str
    """All that the page's commands printed, on one line."""
    variables: dict
    """Those of its Python blocks."""


def follow(page, section=None, *, tests=None, stand_ins=None):
    """Follow a page, or one of its sections, in the current folder.

    Where the real thing takes minutes, `tests` has [[test]] tables that each spec runs in place of the suite, and the
    `text` blocks are then not compared. `stand_ins` maps parts of commands to what is run in their place.
    """
    printed, variables = [], {"__name__": "__main__"}
    for block in blocks_of(page, section):
        text = block.text.replace("\\\n", "")
        for real, stand_in in (stand_ins or {}).items():
            text = text.replace(real, stand_in)
        if named := _FILE.search(block.lead):
            with Path(named[2]).open("w" if named[1] == "Save" else "a", encoding="utf-8") as file:
                file.write(block.text if named[1] == "Save" else f"\n{block.text}")
        elif block.language == "sh":
            printed.append("".join(run(line, tests) for line in text.splitlines()))
        elif block.language == "text" and not tests:
            for line in text.splitlines():
                assert "CPU" in line or _words(line) in _words(printed[-1]), f"{line}\n{printed[-1]}"
        elif block.language == "python":
            exec(text, variables)
        elif block.language == "toml":
            tomllib.loads(text)
    return Followed(" ".join("".join(printed).split()), variables)


def run(line, tests=None):
    """Run one command, and return what it printed. `campaign` runs in this process, and so without workers."""
    program, *words = shlex.split(line, comments=True)
    arguments = [name for word in words for name in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
    if program != "campaign":
        done = subprocess.run([sys.executable if program == "python" else program, *arguments], capture_output=True)
        assert done.returncode == 0, f"{line}\n{done.stderr.decode()}"
        return done.stdout.decode()
    if tests and arguments[0] in ("submit", "export"):
        _add_tests(Path(arguments[1]), tests)
    if arguments[0] in ("submit", "design") and not {"--workers", "--cluster"} & set(arguments):
        arguments += ["--workers", "0"]
    result = cli(*arguments, columns=120)
    nothing_is_compliant = tests and arguments[0] == "best"  # that takes the whole suite
    assert result.exit_code == (1 if nothing_is_compliant else 0), f"{line}\n{result.output}"
    return result.output


def _add_tests(spec, tests):
    if "test" not in tomllib.loads(text := spec.read_text("utf-8")):
        spec.write_text(f"{text}\n{tomlkit.dumps({'test': tests})}", "utf-8")


def _words(text):
    """Drop rules and spacing, and cut ratios to one decimal: a search may end elsewhere on another processor."""
    return " ".join(re.sub(r"─+|(?<=0\.\d)\d+", "", text).split())

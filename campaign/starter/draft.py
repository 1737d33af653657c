"""From the name of a user's code to the files that would run it. Nothing is run, and nothing is written."""

import re
from dataclasses import dataclass
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.text import read_bytes
from campaign.plugins.c.language import CSource
from campaign.plugins.files import MAX_CODE_BYTES
from campaign.plugins.matlab.language import Matlab
from campaign.plugins.python.language import PythonFile
from campaign.starter.c_guess import guess_c
from campaign.starter.guess import FILL_IN
from campaign.starter.matlab_guess import guess_matlab
from campaign.starter.python_guess import guess_python
from campaign.starter.spec_text import spec_text

_BY_LANGUAGE = {PythonFile: guess_python, CSource: guess_c, Matlab: guess_matlab}
_GUESSERS = {suffix[1:]: guess for language, guess in _BY_LANGUAGE.items() for suffix in language.suffixes}
_TARGET = re.compile(rf"(?is)(.+\.({'|'.join(_GUESSERS)}))(?::([\w.:]*))?")


@dataclass(frozen=True)
class Draft:
    path: Path
    """Where the spec belongs: beside the code. Its paths start from there."""
    spec: str
    wrappers: dict[Path, str]
    """New files that the spec names, with their text."""
    remarks: list[str]

    @property
    def unfilled(self) -> list[Path]:
        """The files that cannot run until the user has completed them."""
        return [path for path, text in {self.path: self.spec, **self.wrappers}.items() if FILL_IN in text]


def names_code(target: str) -> bool:
    return bool(_TARGET.fullmatch(target))


def spec_for(target: str) -> Draft:
    """`target` is a source file, or "file:name" to choose a function, class or method in it."""
    found = _TARGET.fullmatch(target)
    if not found:
        raise InputError(f"{target} is not a source file; name one that ends in .{', .'.join(_GUESSERS)}")
    path = Path(found[1])
    guess = _GUESSERS[found[2].lower()](path, read_bytes(path, MAX_CODE_BYTES), found[3] or None)
    wrappers = {path.with_name(name): text for name, text in guess.wrappers.items()}
    return Draft(path.with_suffix(".toml"), spec_text(guess), wrappers, guess.remarks)

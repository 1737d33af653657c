"""The `build` table of C and C++ code."""

import math
import re
import shlex
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from campaign.keys import Keys


def _to_texts(value: Any) -> list[str]:
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) and text.isprintable() for text in texts):
        raise ValueError(f"expected a list of texts in quotes, got {value!r:.60}")
    return [text.strip() for text in texts if text.strip()]


def _to_folders(value: Any) -> list[str]:
    return [text.replace("\\", "/") for text in _to_texts(value)]


def _to_flags(value: Any) -> list[str]:
    """Split a text that holds several flags, as a shell would."""
    return [flag for text in _to_texts(value) for flag in (shlex.split(text) if " -" in text else [text])]


def _to_macros(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        pairs = (text.partition("=") for text in _to_texts(value))
        value = {name: text if equals else 1 for name, equals, text in pairs}
    macros = {}
    for name, given in value.items():
        if not re.fullmatch(r"[A-Za-z_]\w*(\([\w, .]*\))?", str(name)):
            raise ValueError(f"{name!r:.60} is not a macro's name; write define = {{STRIDE = 1}}")
        is_number = isinstance(given, int | float) and math.isfinite(given)
        if not is_number and not (isinstance(given, str) and given.isprintable()):
            raise ValueError(f"{name} takes one number, a line of text, true or false; got {given!r:.60}")
        macros[name] = str(int(given) if isinstance(given, bool) else given)
    return macros


class Build(Keys):
    include: Annotated[list[str], BeforeValidator(_to_folders)] = Field(default_factory=list)
    """Folders of headers, from the source's folder or else the spec's. The headers travel with the code."""
    define: Annotated[dict[str, str], BeforeValidator(_to_macros)] = Field(default_factory=dict)
    """Macros and their values, such as {STRIDE = 1}."""
    flags: Annotated[list[str], BeforeValidator(_to_flags)] = Field(default_factory=list)
    """More options for the compiler and the linker, such as ["-O3", "-lfftw3"]."""

    def options(self) -> tuple[str, ...]:
        """Return the table as compiler options."""
        folders = [f"-I./{folder}" for folder in self.include]
        return (*folders, *(f"-D{name}={value}" for name, value in self.define.items()), *self.flags)

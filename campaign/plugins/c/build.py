"""The spec's `build` table, which says how to compile a user's C or C++ code, and for which processor."""

import math
import re
import shlex
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from campaign.keys import Keys, NumberOrInfinity, axis_values, one_of, plain
from campaign.plugins.c.target.cores import CORES, HOST

_SLOWEST_CLOCK = 1e4
_FASTEST_CLOCK = 1e11
_SHORT_NAMES = {name.removeprefix("cortex-"): name for name in CORES} | {"cortex_m0+": "cortex-m0plus"}


def _to_texts(value: Any) -> list[str]:
    """Validate a text or a list of texts, and return a list of them, stripped and without the blank ones."""
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) and text.isprintable() for text in texts):
        raise ValueError(f"expected a list of texts in quotes, got {value!r:.60}")
    return [text.strip() for text in texts if text.strip()]


def _to_folders(value: Any) -> list[str]:
    """Convert the key `include` to a list of folders, written with forward slashes."""
    return [text.replace("\\", "/") for text in _to_texts(value)]


def _to_flags(value: Any) -> list[str]:
    """Convert the key `flags` to a list of compiler flags. A text that holds several is split as a shell would."""
    flags = []
    for text in _to_texts(value):
        holds_several = " -" in text
        flags += shlex.split(text) if holds_several else [text]
    return flags


def _to_macros(value: Any) -> dict[str, str]:
    """Convert the key `define`, a table or a list of "NAME=VALUE", to each macro's text by name. A bare "NAME" is 1."""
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


def _to_functions(value: Any) -> list[str]:
    """Convert the key `measure` to a list of distinct C function names. Commas or spaces may separate them."""
    words = re.findall(r"[^\s,]+", " ".join(_to_texts(value)))
    names = [word.removesuffix("()") for word in words]
    for name in names:
        if not re.fullmatch(r"(?a)[A-Za-z_]\w*", name):
            raise ValueError(f"{name!r:.60} is no plain function; for a method, name a function that calls it")
    return list(dict.fromkeys(names))


def _in_hertz(clock: float) -> float:
    """Return a processor's clock rate if it is plausible in Hz.

    Otherwise raise ValueError, since MHz may have been meant.
    """
    if not _SLOWEST_CLOCK <= clock <= _FASTEST_CLOCK:
        meant = f"for {clock:g} MHz, write {clock:g}e6" if 0 < clock < _SLOWEST_CLOCK else "for 48 MHz, write 48e6"
        raise ValueError(f"it is in Hz, from {_SLOWEST_CLOCK:g} to {_FASTEST_CLOCK:g}; {meant}")
    return clock


class Build(Keys):
    """How to compile a user's C or C++ code, and for which processor, as the spec's `build` table gives it."""

    include: Annotated[list[str], BeforeValidator(_to_folders)] = Field(default_factory=list)
    """Folders of headers, from the source's folder or else the spec's. The headers travel with the code."""
    define: Annotated[dict[str, str], BeforeValidator(_to_macros)] = Field(default_factory=dict)
    """Macros and their values, such as {STRIDE = 1}."""
    flags: Annotated[list[str], BeforeValidator(_to_flags)] = Field(default_factory=list)
    """More options for the compiler and the linker, such as ["-O3", "-lfftw3"]."""
    target: Annotated[str, one_of(HOST, *CORES, **_SHORT_NAMES)] = HOST
    """The processor: host, or cortex-m0plus, cortex-m3, cortex-m4f, cortex-m7 or cortex-m33, whose machine code runs
    in an emulator. A list makes a build of each."""
    measure: Annotated[list[str], BeforeValidator(_to_functions)] = Field(default_factory=list)
    """On a target, the functions whose cost counts, with all that they call. Default: the entry function."""
    clock: Annotated[NumberOrInfinity, AfterValidator(_in_hertz)] | None = None
    """The target's clock (Hz). Latency then includes the time to compute, and a load over 1 fails. A list makes a
    build of each."""
    cycles_per_instruction: Annotated[NumberOrInfinity, Field(ge=0.25, le=100)] = 1.5
    """What is assumed with a clock, since the emulator counts instructions and not cycles."""

    @property
    def has_target(self) -> bool:
        return self.target != HOST

    def check(self) -> None:
        """Raise ValueError if `clock` is given without a `target`, where it would have no effect."""
        if self.clock and not self.has_target:
            raise ValueError('clock: the host\'s time is not counted; add a target, such as target = "cortex-m4f"')

    def options(self) -> tuple[str, ...]:
        """Return the include folders, the macros and the flags as options for the compiler's command line."""
        folders = [f"-I./{folder}" for folder in self.include]
        return (*folders, *(f"-D{name}={value}" for name, value in self.define.items()), *self.flags)


def each_build(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Expand a `build` table that lists several processors or clock rates into one table for each combination.

    If this computer ("host") is one of several targets, its table has no `clock`.
    """
    targets = axis_values(table.get("target", HOST))
    builds = []
    for target in targets:
        build = {key: value for key, value in table.items() if key != "clock"} | {"target": target}
        if "clock" not in table or (len(targets) > 1 and plain(str(target)) == HOST):
            builds.append(build)
        else:
            builds += [build | {"clock": clock} for clock in axis_values(table["clock"])]
    return builds

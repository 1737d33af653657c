"""Cross-compiling a user's sources to a bare program. This runs in the host process, among those sources."""

import importlib.util
import platform
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from campaign.plugins.c.compiler import (
    ENTRY,
    LOOP,
    Compiler,
    cached_object,
    contents_of,
    digest,
    run_compiler,
    sent_files,
    shaping_options,
    sources_among,
    version_of,
)
from campaign.plugins.c.parse import CPP_SUFFIXES, code_only, decoded, definitions
from campaign.plugins.c.target.cores import CORES
from campaign.plugins.c.target.memory_map import FLASH, RAM
from campaign.plugins.code import EstimatorError
from campaign.plugins.wire import Call

GCC, GXX, ADDR2LINE = (f"arm-none-eabi-{tool}" for tool in ("gcc", "g++", "addr2line"))
MEASURED_PREFIX = "campaign_measured_"
"""Before a measured function's name, this names a constant that holds its address."""

_START, _SCRIPT = (Path(__file__).with_name(name) for name in ("start.c", "memory.ld"))
_PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi libstdc++-arm-none-eabi-newlib"
_SECTIONS = ["-ffunction-sections", "-fdata-sections"]
_RUNNERS_FUNCTIONS = ("start", "stop", "ended", "run_loop", "run_set", "reset", "thrown", "entry", "system")
_MARK_AS_MEASURED = """
#pragma GCC diagnostic ignored "-Wattributes"
#pragma GCC diagnostic ignored "-Wredundant-decls"
extern __typeof__({name}) {name} __attribute__((noipa));
__attribute__((used, section(".campaign_measured"))) static __typeof__({name}) *const {prefix}{name} __asm__(
    "{prefix}{name}") = {name};
"""
"""Text after a source, which keeps a function from being inlined in the wrapper, and tells where it lies."""


def missing_tools() -> str:
    """Say in one line what this machine must install to run code for a target. Empty if nothing."""
    advice = []
    if not shutil.which(GCC):
        advice.append(f"Arm's GNU toolchain, for {GCC} (on Debian: apt install {_PACKAGES})")
    if not all(map(importlib.util.find_spec, ("unicorn", "elftools"))):
        advice.append("the emulator (pip install 'pmu-campaign[target]')")
    return f"on {platform.node()}, install {' and '.join(advice)}" if advice else ""


def describe_cross_compiler(target: str, options: Sequence[str]) -> str:
    """Name the compiler for a target, with its version and options. Empty if it is missing."""
    if not (version := version_of(GCC, "-dumpversion")):
        return ""
    return " ".join([GCC, version, *shaping_options([*CORES[target].compiler_options, *options])])


class CrossBuild:
    """The user's sources, compiled for a call's target, and the programs that are linked from them."""

    def __init__(self, call: Call) -> None:
        self._call, self._main = call, Path(call.code.source)
        self._machine = CORES[call.target].compiler_options
        files = sent_files()
        self._contents = contents_of([*files, ENTRY, LOOP, _START, _SCRIPT])
        sources = sources_among(files, call)
        self._c = self._compiler(cpp=False)
        self._linker = self._compiler(cpp=any(path.suffix.lower() in CPP_SUFFIXES for path in sources))
        self._check_libraries()
        self._users_objects = [self._object("user", self._step(path)) for path in sources]
        for path in (path for path in files if path.suffix.lower() == ".s"):
            assembling = [GCC, *self._machine, "-gdwarf-4", *self._c.users_options(call), "-c", f"./{path}"]
            self._users_objects.append(self._object("user", assembling))
        self._runners_objects = [
            self._object("runner", self._linker.object_from(LOOP)),
            self._object("runner", self._c.object_from(_START)),
        ]

    def whole_program(self, functions: Sequence[str]) -> Path:
        """Link all that the runner calls. Of the user's `functions`, any may be absent."""
        return self._linked([*(f"campaign_{name}" for name in _RUNNERS_FUNCTIONS), *functions])

    def without_the_wrapper(self, functions: Sequence[str]) -> Path:
        """Link only what the measured functions and these others need, to see how much of the libraries that is."""
        return self._linked(functions)

    def _compiler(self, *, cpp: bool) -> Compiler:
        return Compiler("c++" if cpp else "c", [GXX if cpp else GCC], [], [*self._machine, *_SECTIONS])

    def _check_libraries(self) -> None:
        library = "libstdc++.a" if self._linker.language == "c++" else "libc.a"
        asking = [GCC, *self._machine, f"-print-file-name={library}"]
        if subprocess.run(asking, capture_output=True, text=True, check=False).stdout.strip() == library:
            raise EstimatorError(f"{GCC} on {platform.node()} has no {library} (on Debian: apt install {_PACKAGES})")

    def _step(self, source: Path) -> list[str]:
        """Return the command that compiles a source, followed by the runner's entry and its marks."""
        call, compiler = self._call, self._compiler(cpp=source.suffix.lower() in CPP_SUFFIXES)
        options = [*compiler.users_options(call), "-include", f"./{source}"]
        if source == self._main and definitions(call.code.function, source.read_bytes()):
            options += [f"-DCAMPAIGN_FUNCTION={call.code.function}", "-include", str(ENTRY)]
        names = self._measured_in(source, [*compiler.object_from("-", options), "-E", "-P"])
        text = "".join(_MARK_AS_MEASURED.format(name=name, prefix=MEASURED_PREFIX) for name in names)
        marks = Path("..", f"build.measure-{digest(text)}")
        marks.write_text(text or "typedef int campaign_nothing_to_measure;\n")
        return compiler.object_from(marks, options)

    def _measured_in(self, source: Path, preprocessing: Sequence[str]) -> list[str]:
        """List the measured functions that a source declares. Without `measure`, that is the entry function."""
        function = self._call.code.function
        if not self._call.measure:
            return [function] if len(definitions(function, source.read_bytes())) == 1 else []
        expanded = subprocess.run(preprocessing, input=b"", capture_output=True, check=False).stdout
        text = code_only(decoded(expanded))
        return [name for name in self._call.measure if re.search(rf"(?<![\w.>:]){name}\s*\(", text)]

    def _object(self, owner: str, step: Sequence[str]) -> str:
        """Compile an object, under a name that tells the linker's script whose it is."""
        made = cached_object(str(self._main), step, self._contents)
        return str(shutil.copyfile(made, Path("..", f"{owner}-{made.name}")))

    def _linked(self, kept: Sequence[str]) -> Path:
        options = [
            *self._machine,
            *("-nostartfiles", "--specs=nosys.specs", f"-T{_SCRIPT}", "-Wl,--gc-sections", "-Wl,--entry=campaign_stop"),
            f"-Wl,--defsym=campaign_flash_start={FLASH.start},--defsym=campaign_ram_start={RAM.start}",
            *(f"-Wl,--undefined={name}" for name in kept),
        ]
        objects = [*self._users_objects, *self._runners_objects]
        command = [*self._linker.command, *options, *objects, *self._call.build, "-lm"]
        program = Path.cwd().with_name(f"{digest(command)}.elf")
        if not program.exists():
            run_compiler(str(self._main), command, program)
        return program

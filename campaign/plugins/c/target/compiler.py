"""Cross-compiling a user's sources to a program for a microcontroller with no operating system.

This runs in the child process that will call the code. Its working folder holds a copy of those sources.
"""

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

GCC = "arm-none-eabi-gcc"
GXX = "arm-none-eabi-g++"
ADDR2LINE = "arm-none-eabi-addr2line"
MEASURED_PREFIX = "campaign_measured_"
"""Before a measured function's name, this names a constant that holds its address."""

_START = Path(__file__).with_name("start.c")
_SCRIPT = Path(__file__).with_name("memory.ld")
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
    """Say in one line what must be installed here to compile and emulate code for a Cortex-M. Empty if nothing."""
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
    """A user's sources compiled to object files for a microcontroller, from which programs can be linked."""

    def __init__(self, call: Call) -> None:
        """Compile the user's sources in the working folder, and the runner's own, for the processor `call.target`."""
        self._call = call
        self._main = Path(call.code.source)
        self._machine = CORES[call.target].compiler_options
        files = sent_files()
        self._contents = contents_of([*files, ENTRY, LOOP, _START, _SCRIPT])
        sources = sources_among(files, call)
        self._c = self._compiler(cpp=False)
        self._linker = self._compiler(cpp=any(path.suffix.lower() in CPP_SUFFIXES for path in sources))
        self._check_libraries()
        self._users_objects = [self._compile_object("user", self._compile_command(path)) for path in sources]
        assembly_files = [path for path in files if path.suffix.lower() == ".s"]
        for path in assembly_files:
            assembling = [GCC, *self._machine, "-gdwarf-4", *self._c.users_options(call), "-c", f"./{path}"]
            self._users_objects.append(self._compile_object("user", assembling))
        self._runners_objects = [
            self._compile_object("runner", self._linker.object_from(LOOP)),
            self._compile_object("runner", self._c.object_from(_START)),
        ]

    def whole_program(self, functions: Sequence[str]) -> Path:
        """Link the program that the emulator runs, and return its path.

        It keeps the runner's own functions, and those of the user's `functions` that exist.
        """
        return self._link([*(f"campaign_{name}" for name in _RUNNERS_FUNCTIONS), *functions])

    def without_the_wrapper(self, functions: Sequence[str]) -> Path:
        """Link a program that shows how much of the C libraries the user's firmware would need, and return its path.

        It has only the functions whose cost is measured, the given `functions`, and what they call. It is never run.
        """
        return self._link(functions)

    def _compiler(self, *, cpp: bool) -> Compiler:
        """Return the cross-compiler for C, or with `cpp` for C++, with the options for the target processor."""
        return Compiler("c++" if cpp else "c", [GXX if cpp else GCC], [], [*self._machine, *_SECTIONS])

    def _check_libraries(self) -> None:
        """Raise EstimatorError if the cross-compiler lacks its C or C++ standard library.

        Asked for the path of a library that it lacks, GCC prints the bare name.
        """
        library = "libstdc++.a" if self._linker.language == "c++" else "libc.a"
        asking = [GCC, *self._machine, f"-print-file-name={library}"]
        if subprocess.run(asking, capture_output=True, text=True, check=False).stdout.strip() == library:
            raise EstimatorError(f"{GCC} on {platform.node()} has no {library} (on Debian: apt install {_PACKAGES})")

    def _compile_command(self, source: Path) -> list[str]:
        """Return the command that compiles one of the user's sources for the target processor.

        The command does not compile the source directly. It compiles a small file, written here, that marks the
        functions whose cost is measured, and it includes the source before that file. If the source defines the
        function that makes the estimates, the runner's c_entry.c is included too.
        """
        call = self._call
        compiler = self._compiler(cpp=source.suffix.lower() in CPP_SUFFIXES)
        options = [*compiler.users_options(call), "-include", f"./{source}"]
        if source == self._main and definitions(call.code.function, source.read_bytes()):
            options += [f"-DCAMPAIGN_FUNCTION={call.code.function}", "-include", str(ENTRY)]
        names = self._measured_in(source, [*compiler.object_from("-", options), "-E", "-P"])
        text = "".join(_MARK_AS_MEASURED.format(name=name, prefix=MEASURED_PREFIX) for name in names)
        marks = Path("..", f"build.measure-{digest(text)}")
        marks.write_text(text or "typedef int campaign_nothing_to_measure;\n")
        return compiler.object_from(marks, options)

    def _measured_in(self, source: Path, preprocessing: Sequence[str]) -> list[str]:
        """List the functions of a source whose cost is measured: those in `build.measure`, or else the entry function.

        `preprocessing` is the command that prints the source with its macros and headers expanded.
        """
        function = self._call.code.function
        if not self._call.measure:
            return [function] if len(definitions(function, source.read_bytes())) == 1 else []
        expanded = subprocess.run(preprocessing, input=b"", capture_output=True, check=False).stdout
        text = code_only(decoded(expanded))
        return [name for name in self._call.measure if re.search(rf"(?<![\w.>:]){name}\s*\(", text)]

    def _compile_object(self, owner: str, step: Sequence[str]) -> str:
        """Run the compile command `step`, and return the object file's path.

        The file's name begins with `owner`, "user" or "runner", by which the linker's script keeps their code apart.
        """
        made = cached_object(str(self._main), step, self._contents)
        return str(shutil.copyfile(made, Path("..", f"{owner}-{made.name}")))

    def _link(self, kept: Sequence[str]) -> Path:
        """Link all the objects into an ELF program, and return its path.

        Code that the `kept` symbols do not need is dropped.
        """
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

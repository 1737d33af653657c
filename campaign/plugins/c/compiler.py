"""Compiling a user's C and C++ sources to a shared library.

This runs in the child process that will call the code. Its working folder holds a copy of those sources.
"""

import functools
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from campaign.plugins.c.parse import COMPILED_SUFFIXES, CPP_SUFFIXES, definitions, included, wrapper_advice
from campaign.plugins.code import EstimatorError
from campaign.plugins.process.folder_faults import check_had_room
from campaign.plugins.wire import Call

ENTRY = Path(__file__).with_name("c_entry.c")
LOOP = Path(__file__).with_name("c_loop.c")
_TRACER = Path(__file__).with_name("crash_trace.c")
DEFAULT_OPTIONS = ["-O2", "-gdwarf-4", "-ffp-contract=off"]
"""With DWARF 5, addr2line 2.40 names the wrong file for a crash in an included source."""
_FOR_A_LIBRARY = [] if sys.platform == "win32" else ["-fPIC"]
_OWN_NAMES_FIRST = ["-Wl,-Bsymbolic"] if sys.platform == "linux" else []
"""Without this, a user's function named step would be replaced by the C library's."""
_MINGW_LINKING = ["-static", "-Wl,--export-all-symbols"] if sys.platform == "win32" else []
"""Python does not search PATH for MinGW's own libraries, and one dllexport in the user's code hides every other
name."""
_OWN_STATICS = "-fno-gnu-unique"
"""Without this, GCC keeps the statics of inline functions and templates until the process ends."""
_FOR_LINKER = ("-l", "-L", "-Wl,")
_HINTS = {
    r"No such file or directory|file not found": 'For a header in another folder, add build = {include = ["FOLDER"]}.',
    r"undeclared|not declared|#error(?!.*FILL IN)": "For a macro of your build, add build = {define = {NAME = 1}}.",
}


class Compiler(NamedTuple):
    """A C or C++ compiler, with the options that it always gets, from which command lines are made."""

    language: str
    """C or C++, as the option -x names it."""
    command: list[str]
    flags: list[str]
    """The options that the environment's variables give."""
    machine: Sequence[str] = tuple(_FOR_A_LIBRARY)
    """The options for the kind of machine code to make."""

    def object_from(self, source: str | Path, options: Sequence[str] = ()) -> list[str]:
        """Return the command line that compiles `source` to an object file, without the option -o."""
        options = [*DEFAULT_OPTIONS, *self.machine, *options, "-fvisibility=default"]
        return [*self.command, *options, "-c", "-x", self.language, str(source)]

    def users_options(self, call: Call) -> list[str]:
        """Return the user's compile options, without those for the linker.

        An option that names a standard, such as -std=c99, is kept only if it is for this compiler's language.
        """
        is_cpp = self.language == "c++"
        given = []
        for flag in call.build:
            is_for_other_language = flag.startswith("-std=") and ("++" in flag) != is_cpp
            if not is_for_other_language:
                given.append(flag)
        strict = [] if is_cpp else ["-Werror=implicit-function-declaration"]
        options = [*strict, f"-I./{Path(call.code.source).parent}", *self.flags, *given]
        return [option for option in options if not option.startswith(_FOR_LINKER)]


def split_command(text: str, *, windows: bool, variable: str = "CC") -> list[str]:
    """Split the value of an environment variable such as CC into the words of a command line.

    A program's path may have spaces, and on Windows backslashes.
    """
    if shutil.which(text):
        return [text]
    try:
        return shlex.split(text.replace("\\", "\\\\") if windows else text)
    except ValueError:
        raise EstimatorError(f"{variable} has a quotation mark that is not closed: {text}") from None


def _from_environment(variable: str) -> list[str]:
    """Return an environment variable, such as CC or CFLAGS, split into the words of a command line."""
    return split_command(os.environ.get(variable, ""), windows=sys.platform == "win32", variable=variable)


@functools.cache
def _accepts_options(*command: str) -> bool:
    """Tell whether a C++ compiler runs without complaint, given as its command followed by the options to try."""
    result = subprocess.run([*command, "-E", "-x", "c++", "-"], input=b"", capture_output=True, check=False)
    return result.returncode == 0 and not result.stderr


def host_compiler(source: str, *, cpp: bool) -> Compiler:
    """Find this machine's C or C++ compiler and its flags, from CC, CXX and their like or else on the PATH.

    Raises EstimatorError, which names `source`, if there is none.
    """
    variable = "CXX" if cpp else "CC"
    usual_programs = ("g++", "clang++", "c++") if cpp else ("gcc", "clang", "cc")
    command = _from_environment(variable)
    if not command:
        installed = filter(shutil.which, usual_programs)
        command = [next(installed, usual_programs[-1])]
    if not shutil.which(command[0]):
        raise EstimatorError(
            f"{source} needs a {'C++' if cpp else 'C'} compiler, and {platform.node()} has no {command[0]}; "
            f"install one, set {variable}, or name a shared library in the spec"
        )
    flags = _from_environment("CPPFLAGS") + _from_environment("CXXFLAGS" if cpp else "CFLAGS")
    if cpp and _accepts_options(*command, _OWN_STATICS):
        flags.append(_OWN_STATICS)
    return Compiler("c++" if cpp else "c", command, flags)


@functools.cache
def version_of(*command: str) -> str:
    """Run a command such as `gcc --version`, and return the first line that it prints. Empty if it does not start."""
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError:
        return ""
    return result.stdout.strip().partition("\n")[0]


def shaping_options(options: Iterable[str]) -> list[str]:
    """Return the default compiler options and the given ones, without those for debugging or include folders.

    What is left decides the machine code.
    """
    return [option for option in (*DEFAULT_OPTIONS, *options) if not option.startswith(("-g", "-I"))]


def describe_host_compilers(files: Iterable[str], options: Sequence[str]) -> str:
    """Name the compilers that these files get here, with their versions and options. Empty if one is missing."""
    descriptions = []
    for name in files:
        suffix = Path(name).suffix.lower()
        if suffix not in COMPILED_SUFFIXES:
            continue
        try:
            compiler = host_compiler(name, cpp=suffix in CPP_SUFFIXES)
        except EstimatorError:
            return ""
        program, *own_options = compiler.command
        version = version_of(*compiler.command, "--version") or program
        descriptions.append(" ".join([version, *shaping_options([*own_options, *compiler.flags, *options])]))
    return " and ".join(dict.fromkeys(descriptions))


def sent_files() -> list[Path]:
    """List the user's files that were sent to this process. They are all the files in its working folder."""
    return sorted(path for path in Path().rglob("*") if path.is_file())


def sources_among(files: Sequence[Path], call: Call) -> list[Path]:
    """Choose the files to compile: the main source, and each other C or C++ source that no file has in an #include."""
    main = Path(call.code.source)
    folders = [main.parent, *(Path(option[2:]) for option in call.build if option.startswith("-I./"))]
    inside_others: set[Path] = set()
    for path in files:
        inside_others.update(included(path, path.read_bytes(), folders))
    sources = [path for path in files if path.suffix.lower() in COMPILED_SUFFIXES]
    return [path for path in sources if path == main or path.absolute() not in inside_others]


def contents_of(files: Sequence[Path]) -> list[tuple[str, str]]:
    """Return the path and the SHA-256 of each file, for use in a cache key."""
    return [(str(path), hashlib.sha256(path.read_bytes()).hexdigest()) for path in files]


def compiled(call: Call) -> Path:
    """Compile the user's sources in the working folder, and the runner's loop that calls them.

    Return the shared library's path.
    """
    main = Path(call.code.source)
    function = call.code.function
    files = sent_files()
    sources = sources_among(files, call)
    compilers = {path: host_compiler(str(path), cpp=path.suffix.lower() in CPP_SUFFIXES) for path in sources}
    c_compiler = host_compiler(str(main), cpp=False)
    linker = next((compiler for compiler in compilers.values() if compiler.language == "c++"), c_compiler)
    steps = []
    for path, compiler in compilers.items():
        options = compiler.users_options(call)
        if path == main and definitions(function, main.read_bytes()):
            options += [f"-DCAMPAIGN_FUNCTION={function}", "-include", f"./{main}"]
            steps.append(compiler.object_from(ENTRY, options))
        else:
            steps.append(compiler.object_from(f"./{path}", options))
    steps += [linker.object_from(LOOP), c_compiler.object_from(_TRACER)]
    link_options = [
        *_OWN_NAMES_FIRST,
        *_MINGW_LINKING,
        *linker.flags,
        *_from_environment("LDFLAGS"),
        *call.build,
        "-lm",
    ]
    return _compile_and_link(str(main), steps, linker, link_options, [*files, ENTRY, LOOP, _TRACER])


def compiled_alone(source: Path) -> Path:
    """Compile one of the runner's own C files to a shared library."""
    compiler = host_compiler(source.name, cpp=False)
    return _compile_and_link(
        source.name, steps=[compiler.object_from(source)], linker=compiler, link_options=[], files=[source]
    )


def compiled_loop() -> Path | None:
    """Compile the runner's calling loop, c_loop.c, for use with a library that the user has built.

    Return the path of the loop's shared library, or None if this machine cannot compile it.
    """
    try:
        return compiled_alone(LOOP)
    except EstimatorError:
        return None


def _compile_and_link(
    source: str, steps: Sequence[list[str]], linker: Compiler, link_options: Sequence[str], files: Sequence[Path]
) -> Path:
    """Run each compile command in `steps`, link the objects into a shared library, and return its path.

    `source` names the code in errors, and `files` are all the files that the commands read. The object files are cached
    between processes. The linked library is not, since the libraries that it uses may have been rebuilt.
    """
    contents = contents_of(files)
    built = Path.cwd().with_name(f"{digest(steps, link_options, contents)}.so")
    if not built.exists():
        objects = [str(cached_object(source, step, contents)) for step in steps]
        run_compiler(source, [*linker.command, "-shared", *objects, *link_options], built)
    return built


def cached_object(source: str, step: Sequence[str], contents: object) -> Path:
    """Run the compile command `step` and return the object file's path, or take that file from the user's cache folder.

    The cache key covers the command, the compiler, the files' hashes in `contents`, and the preprocessed text, and so
    the headers too. `source` names the code in errors.
    """
    preprocessed = subprocess.run([*step, "-E", "-P"], capture_output=True, check=False)
    compiler_time = Path(shutil.which(step[0]) or step[0]).stat().st_mtime
    name = f"{digest(step, compiler_time, platform.platform(), contents, preprocessed.stdout)}.o"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pmu-campaign"  # noqa: PTH111
    cached = cache / name
    made = Path.cwd().with_name(name)
    is_cacheable = preprocessed.returncode == 0 and bool(preprocessed.stdout)
    if is_cacheable and os.access(cached, os.R_OK):
        return cached

    run_compiler(source, step, made)
    if is_cacheable:
        with suppress(OSError):  # a read-only home only costs a compilation next time
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=cache, delete=False) as partial:
                partial.write(made.read_bytes())
            Path(partial.name).replace(cached)
    return made


def digest(*parts: object) -> str:
    """Return a hash of the values' `repr`, as 32 hexadecimal digits, for the name of a cached file."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def run_compiler(source: str, command: Sequence[str], target: Path) -> None:
    """Run a compile or link command that writes the file `target`.

    If it fails, raise EstimatorError with its output and a hint. `source` names the user's code in that error.
    """
    environment = os.environ | {"TMPDIR": str(target.parent), "LC_ALL": "C"}
    result = subprocess.run(
        [*command, "-o", str(target)], env=environment, capture_output=True, text=True, errors="replace", check=False
    )
    if result.returncode == 0 and target.exists():
        return
    target.unlink(missing_ok=True)
    check_had_room(target.parents[1], result.stderr)
    lines = [line for line in result.stderr.splitlines() if "from <command-line>" not in line]
    errors = [line for line in lines if "error" in line]
    if errors and errors[0].startswith(str(ENTRY)):
        reason = errors[0].partition("error: ")[2]
        raise EstimatorError(f"The function in {source} cannot be called ({reason}); {wrapper_advice(source)}")
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, "\n".join(errors))]
    raise EstimatorError("\n".join([f"{source} does not compile:", *lines[:20], *hints]))

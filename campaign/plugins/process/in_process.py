"""Running a user's Python code in the calling process, isolated nearly as well as in a process of its own.

During a call the code has its own working folder, module search path, modules and NumPy error settings. So two
plug-ins' helper modules of the same name do not clash, and neither plug-in sees a copy that the calling program has
imported.
"""

import contextvars
import importlib
import sys
from bdb import BdbQuit
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager
from pathlib import Path, PurePosixPath
from types import ModuleType

import numpy as np

from campaign.plugins.code import Code, EstimatorError
from campaign.plugins.process.clock import thread_seconds, without_set_up
from campaign.plugins.process.raised import as_estimator_error
from campaign.plugins.process.scratch import Scratch
from campaign.plugins.python.importing import NEVER_THE_USERS, own_packages
from campaign.plugins.registry import language_of
from campaign.plugins.wire import Answer, Call, Flags, Loader, RecordCall
from campaign.quantities import Floats, Integers


class InProcess:
    """A runner of a user's Python code in the calling process, with the same methods as a `Child` process.

    It has no time limit, and no guard against crashes or leaks.
    """

    def __init__(self, code: Code, files: Mapping[str, bytes], scratch: str | None) -> None:
        """Write the user's `files` to a new temporary folder in `scratch`, or in the system's if that is None."""
        self._load: Loader = importlib.import_module(language_of(code).host_module).load
        self._surroundings = Surroundings(code, files, scratch)
        self._context = contextvars.Context()  # NumPy keeps its error settings here
        self._loaded: dict[str, tuple[RecordCall, str]] = {}
        """For each way of calling the code, as JSON: the function that runs a record, and its arguments, encoded."""
        self.encoded_binding = ""
        """The inputs' values in the latest request whose code loaded."""

    def is_usable(self) -> bool:
        return True

    def stop(self) -> None:
        self._surroundings.scratch.remove()

    def answer_some(self, call: Call, rows: Floats, starts: Integers) -> Answer:
        """Run the user's code on every record, and return its outputs at each report.

        `rows` has a row of samples for each record, and `starts` says where each report is in a record.
        """
        with self._surroundings.entered(has_loaded=lambda: call.as_json in self._loaded):
            return self._context.run(self._answer, call, rows, starts)

    def _answer(self, call: Call, rows: Floats, starts: Integers) -> Answer:
        """Load the user's code if need be, run it on each record, and return the outputs and the CPU time.

        `rows` has a row of samples for each record, and `starts` says where each report is in a record.
        """
        if call.as_json not in self._loaded:
            run_record, binding = self._load(Call.from_json(call.as_json))  # a copy, whose keys the code may change
            self._loaded[call.as_json] = run_record, binding.encoded()
        run_record, self.encoded_binding = self._loaded[call.as_json]
        indices = starts.astype(int).tolist()
        out = np.empty((len(rows), len(starts), 4))
        began = without_set_up(thread_seconds)
        flags = [run_record(x, indices, results) for x, results in zip(rows, out, strict=True)]
        return Answer(out, Flags.of_any(flags), without_set_up(thread_seconds) - began)


class Surroundings:
    """A temporary working folder and a private set of modules, for running a user's Python code in this process."""

    def __init__(self, code: Code, files: Mapping[str, bytes], parent: str | None) -> None:
        """Write the user's `files` to a new temporary folder in `parent`, or in the system's if that is None."""
        self.scratch = Scratch(language_of(code).files_to_write(code, files), parent)
        self._imports = _OwnImports(code, files)

    @contextmanager
    def entered(self, *, has_loaded: Callable[[], bool]) -> Iterator[None]:
        """Run the `with` block in the user's code's own folder and modules, and raise any failure as EstimatorError.

        `has_loaded` tells whether the code had loaded by the time that it failed.
        """
        try:
            with chdir(self.scratch.sources), self._imports.in_force():
                yield
        except BdbQuit:  # the user has left the debugger
            raise KeyboardInterrupt from None
        except (Exception, SystemExit) as raised:
            error = as_estimator_error(raised, has_loaded=has_loaded())
            raise EstimatorError(self.scratch.with_own_paths(str(error)), error.cause, error.details) from None


class _OwnImports:
    """One plug-in's modules and module search path, which take the place of the caller's during a call."""

    def __init__(self, code: Code, files: Mapping[str, bytes]) -> None:
        """Start with no modules imported, and with a copy of the caller's search path. `files` are the user's files."""
        self._code = code
        self._sent = {PurePosixPath(name).parts[0].removesuffix(".py") for name in files} - NEVER_THE_USERS
        """The names of the top-level modules and packages among the user's files."""
        self._path = [str(Path(entry).resolve()) for entry in sys.path]
        self._modules: dict[str, ModuleType] = {}
        self._shared: set[str] = set()
        """The modules that are known to be installed ones, which the plug-in shares with the caller."""

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Put the plug-in's modules and search path in place of the caller's, until the `with` block ends."""
        callers_modules = self._remove_own_modules()
        callers_path = sys.path
        sys.modules.update(self._modules)
        sys.path = self._path
        try:
            yield
        finally:
            self._modules = self._remove_own_modules()
            self._path = sys.path
            sys.modules.update(callers_modules)
            sys.path = callers_path

    def _remove_own_modules(self) -> dict[str, ModuleType]:
        """Remove the user's own modules from `sys.modules`, and return them by name. Installed modules stay."""
        names = sys.modules.keys() - self._shared
        named_package = self._code.source.partition(".")[0] if self._code.module_hash else None
        own_names = own_packages(names, named_package) | {
            name for name in names if name.partition(".")[0] in self._sent
        }
        self._shared |= names - own_names
        return {name: sys.modules.pop(name) for name in own_names}

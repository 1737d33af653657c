"""Importing a user's Python code in the process that runs it, and hashing installed modules to compare them."""

import hashlib
import importlib
import importlib.util
import pickle
import sys
import sysconfig
from collections.abc import Collection, Iterable
from functools import cache, reduce
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from campaign.errors import suggest
from campaign.plugins.code import Code, Details, EstimatorError, line_end_variants

COMPILED_MODULE_SUFFIXES = (".so", ".pyd", ".dll", ".dylib")
NEVER_THE_USERS = {*sys.stdlib_module_names, "campaign", "numpy", "scipy", "__main__"}


@cache
def _package_folders() -> tuple[str, ...]:
    return tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def is_installed(file: str) -> bool:
    """Tell whether a file is in Python's library or package folders."""
    return file.startswith(_package_folders()) or "-packages" in file


def package_files(spec: ModuleSpec, suffixes: Collection[str]) -> list[Path]:
    """List the files with these suffixes in a package and its subfolders.

    For a single module, that is at most its own file.
    """
    files: list[Path] = []
    for folder in spec.submodule_search_locations or ():
        files += Path(folder).rglob("*")
    if not files:
        files = [Path(spec.origin or "")]
    return [file for file in sorted(files) if file.suffix in suffixes and file.is_file()]


def module_hashes(name: str, *, compiled: bool = False) -> list[str]:
    """Hash the source of an installed module's whole package or, with `compiled`, its binary files.

    Return three hashes: with LF line ends, with CRLF, and as the files are. Return none if the module is absent.
    """
    spec = importlib.util.find_spec(name.partition(".")[0])
    if spec is None:
        return []
    hashes = [hashlib.sha256(), hashlib.sha256(), hashlib.sha256()]
    for file in package_files(spec, COMPILED_MODULE_SUFFIXES if compiled else (".py",)):
        variants = line_end_variants(file.read_bytes(), is_text=not compiled)
        for hasher, content in zip(hashes, variants, strict=True):
            hasher.update(content)
    return [hasher.hexdigest() for hasher in hashes]


def import_target(code: Code) -> tuple[Any, Any]:
    """Load the user's function or class that `code` names, and return it with the module or class that holds it.

    The user's files in the working folder are imported afresh. A pickled callable has None as its holder.
    """
    if code.language == "callable":
        return pickle.loads((Path.cwd() / code.source).read_bytes()), None
    module = _import_module(code)
    try:
        *path, last = code.function.split(".")
        owner = reduce(getattr, path, module)
        return getattr(owner, last), owner
    except AttributeError:
        names = [name for name, value in vars(module).items() if callable(value)]
        named_class = getattr(module, code.function.partition(".")[0], None)
        if isinstance(named_class, type):
            names += [f"{named_class.__name__}.{name}" for name in vars(named_class) if not name.startswith("_")]
        message = f"{code.source} has no {code.function}; {suggest(code.function, names)}"
        raise EstimatorError(message, details=Details("source")) from None


def _import_module(code: Code) -> ModuleType:
    """Import the module that holds a user's code: afresh from the working folder, or else an installed one.

    Raises EstimatorError if an installed module is missing, or differs from the submitter's.
    """
    here = Path.cwd()
    source = code.source
    if code.language == "module":
        if not code.module_hash:
            _forget_modules(here)
        elif code.module_hash not in module_hashes(source):
            raise EstimatorError(
                f"{source} is missing on this worker, or differs from the submitter's; install the same "
                "version there, or name a .py file, which is sent to the workers"
            )
        return importlib.import_module(source)
    _forget_modules(here)
    if "/" in source:  # a member of a package
        return importlib.import_module(source.removesuffix(".py").removesuffix("/__init__").replace("/", "."))
    name = Path(source).stem
    spec = importlib.util.spec_from_file_location(f"user_{name}" if name in sys.modules else name, here / source)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    spec.loader.exec_module(module)
    return module


def reimport_target(code: Code) -> Any:
    """Load the user's function afresh, even from an installed module, so that its global variables start anew."""
    if code.module_hash and code.source in sys.modules:
        importlib.reload(sys.modules[code.source])
    return import_target(code)[0]


def forget_own_packages(code: Code) -> None:
    """Remove the user's own packages from `sys.modules`, so that their next import starts with fresh state.

    A package with compiled parts stays, since it cannot be imported twice. An installed package is removed only if it
    holds the code that the spec names, and that code has been found to keep state from one trial to the next.
    """
    named = code.source.partition(".")[0] if code.module_hash and code.hidden_state == "reload" else None
    for name in own_packages(list(sys.modules), named):
        del sys.modules[name]


def own_packages(names: Iterable[str], named: str | None) -> set[str]:
    """Select, from the names of imported modules, those in the user's own packages: pure Python, and not installed.

    The package `named` counts as the user's own even if it is installed.
    """
    packages: dict[str, dict[str, str]] = {}
    for name in names:
        package = name.partition(".")[0]
        if package not in NEVER_THE_USERS:
            packages.setdefault(package, {})[name] = _file_of(sys.modules[name])
    selected: set[str] = set()
    for package, modules in packages.items():
        files = list(filter(None, modules.values()))
        is_pure_python = bool(files) and all(file.endswith(".py") for file in files)
        if is_pure_python and (package == named or not any(map(is_installed, files))):
            selected.update(modules)
    return selected


def _file_of(module: object) -> str:
    """Return the path of an imported module's file, or "" if it has none. No lazy attribute of the module is run."""
    return getattr(module, "__dict__", {}).get("__file__") or ""


def _forget_modules(folder: Path) -> None:
    """Put `folder` on the import path, and remove its modules from `sys.modules`, so that they are imported afresh."""
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    for name, module in list(sys.modules.items()):
        if _file_of(module).startswith(str(folder)):
            del sys.modules[name]

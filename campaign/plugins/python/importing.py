"""Importing a user's Python code in the host process, and telling whether an installed module is the same."""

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
    files = [file for folder in spec.submodule_search_locations or () for file in Path(folder).rglob("*")]
    return [file for file in sorted(files or [Path(spec.origin or "")]) if file.suffix in suffixes and file.is_file()]


def module_hashes(name: str, *, compiled: bool = False) -> list[str]:
    """Hash the source, or the compiled parts, of an installed module's whole package.

    There is one hash for each way to end lines, with LF first, and none if the module is absent.
    """
    spec = importlib.util.find_spec(name.partition(".")[0])
    if spec is None:
        return []
    hashes = [hashlib.sha256(), hashlib.sha256(), hashlib.sha256()]
    for file in package_files(spec, COMPILED_MODULE_SUFFIXES if compiled else (".py",)):
        for found, content in zip(hashes, line_end_variants(file.read_bytes(), is_text=not compiled), strict=True):
            found.update(content)
    return [found.hexdigest() for found in hashes]


def import_target(code: Code) -> tuple[Any, Any]:
    """Load the named function or class afresh. Return it with the module or class that it belongs to."""
    here, source = Path.cwd(), code.source
    if code.language == "callable":
        return pickle.loads((here / source).read_bytes()), None
    if code.language == "module":
        if code.module_hash and code.module_hash not in module_hashes(source):
            raise EstimatorError(
                f"{source} is missing on this worker, or differs from the submitter's; install the same "
                "version there, or name a .py file, which is sent to the workers"
            )
        if not code.module_hash:
            _forget_modules(here)
        module = importlib.import_module(source)
    elif "/" in source:  # a member of a package
        _forget_modules(here)
        module = importlib.import_module(source.removesuffix(".py").removesuffix("/__init__").replace("/", "."))
    else:
        _forget_modules(here)
        name = Path(source).stem
        spec = importlib.util.spec_from_file_location(f"user_{name}" if name in sys.modules else name, here / source)
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    try:
        *path, last = code.function.split(".")
        owner = reduce(getattr, path, module)
        return getattr(owner, last), owner
    except AttributeError:
        names = [name for name, value in vars(module).items() if callable(value)]
        first = getattr(module, code.function.partition(".")[0], None)
        names += (
            [f"{first.__name__}.{name}" for name in vars(first) if name[0] != "_"] if isinstance(first, type) else []
        )
        message = f"{source} has no {code.function}; {suggest(code.function, names)}"
        raise EstimatorError(message, details=Details("source")) from None


def reimport_target(code: Code) -> Any:
    """Load the named function afresh, even from an installed module."""
    if code.module_hash and code.source in sys.modules:
        importlib.reload(sys.modules[code.source])
    return import_target(code)[0]


def forget_own_packages(code: Code) -> None:
    """Have the user's packages in other folders imported afresh, unless they have compiled parts, which cannot be.

    An installed package counts if the spec names it and its state outlasts a trial.
    """
    named = code.source.partition(".")[0] if code.module_hash and code.hidden_state == "reload" else None
    for name in own_packages(list(sys.modules), named):
        del sys.modules[name]


def own_packages(names: Iterable[str], named: str | None) -> set[str]:
    """Among the names of imported modules, find those of the user's own packages that have no compiled parts.

    The package `named` counts as the user's own even if it is installed.
    """
    packages: dict[str, dict[str, str]] = {}
    for name in names:
        if (top := name.partition(".")[0]) not in NEVER_THE_USERS:
            packages.setdefault(top, {})[name] = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
    own: set[str] = set()
    for top, modules in packages.items():
        files = list(filter(None, modules.values()))
        if files and all(file.endswith(".py") and (top == named or not is_installed(file)) for file in files):
            own.update(modules)
    return own


def _forget_modules(folder: Path) -> None:
    """Make the user's modules importable, and load them afresh."""
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    for name, module in list(sys.modules.items()):
        if (getattr(module, "__dict__", {}).get("__file__") or "").startswith(str(folder)):
            del sys.modules[name]

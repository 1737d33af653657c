"""The declarations of Python code: a file, an importable module, and a callable from a notebook or script."""

import ast
import glob
import importlib.util
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from campaign.errors import InputError, suggest
from campaign.plugins.code import PICKLE, Code
from campaign.plugins.files import UserCode, gather
from campaign.plugins.inputs import RATES, meaning_of
from campaign.plugins.language import FileLanguage, Language
from campaign.plugins.paths import absolute
from campaign.plugins.python.callables import pickled
from campaign.plugins.python.importing import COMPILED_MODULE_SUFFIXES, module_hashes
from campaign.plugins.python.imports import (
    imported_beside,
    imported_from_elsewhere,
    module_files,
    modules_of,
    package_needed,
    parse,
)
from campaign.plugins.python.signature import METHODS

_MODULE = re.compile(r"([A-Za-z_]\w*(?:\.\w+)*):([\w.]+)")


class _Python(Language):
    host_module = "campaign.plugins.python.calling"
    can_run_in_the_caller = True
    built_suffixes = COMPILED_MODULE_SUFFIXES

    def watched_here(self, code: Code, sent: Mapping[str, bytes], paths: Sequence[Path]) -> Mapping[Path, bytes]:
        return imported_from_elsewhere(sent, code.source if code.module_hash else "", paths)


class PythonFile(_Python, FileLanguage):
    name = "python"
    example = "my_pmu.py:name"
    suffixes = (".py",)

    def read_file(self, name: str, path: Path, function: str | None, patterns: Sequence[str]) -> UserCode:
        root = path.parent
        files, source = gather(root, [path], patterns, lambda *file: imported_beside(root, *file)), path.name
        if package := package_needed(root, files):
            root, path = package.parent, absolute(path)
            source, inside = path.relative_to(root).as_posix(), glob.escape(path.parent.relative_to(root).as_posix())
            patterns = [f"{inside}/{pattern}" for pattern in patterns]
            files = gather(root, [path, *modules_of(package)], patterns, lambda *file: imported_beside(root, *file))
        user = _inspected(UserCode(name, Code(self.name, source, function or "estimate"), files), files[source])
        return replace(user, watched=imported_from_elsewhere(files))


class PythonModule(_Python):
    name = "module"
    example = "package.module:name"

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        if not isinstance(algorithm, str) or not (found := _MODULE.fullmatch(algorithm)):
            return None
        user = _module(algorithm, found[1], found[2], folder, patterns)
        return replace(user, watched=imported_from_elsewhere(user.files, found[1] if user.code.module_hash else ""))


class PythonCallable(_Python):
    name = "callable"

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        if not callable(algorithm):
            return None
        name, content, version, keywords, keeps_state = pickled(algorithm)
        files = gather(folder, [], patterns, lambda path, content: ()) | {PICKLE: content}
        return UserCode(name, Code(self.name, PICKLE, name, keeps_state), files, keywords, version)


def _inspected(user: UserCode, source: bytes) -> UserCode:
    """Add the keys that a Python function or class takes. Anything but a plain function may keep state."""
    tree, name = parse(source), user.code.function
    if tree is None:
        return user
    defined = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    if defined and not re.search(rf"\b{re.escape(name.partition('.')[0])}\b|import \*".encode(), source):
        raise InputError(f"{user.code.source} has no {name}; {suggest(name, defined)}")
    first, _, method = name.partition(".")
    node = defined.get(first)
    if isinstance(node, ast.FunctionDef) and not method:
        names = [name for k, name in enumerate(_settable(node.args)) if k >= 2 or meaning_of(name) not in RATES]
        return replace(user, keywords=None if node.args.kwarg or node.decorator_list else names)
    static = isinstance(node, ast.ClassDef) and any(
        getattr(member, "name", None) == method and getattr(member, "decorator_list", None) for member in node.body
    )
    user = replace(user, code=replace(user.code, keeps_state=True))
    if not isinstance(node, ast.ClassDef) or node.bases or node.decorator_list or static:
        return user
    called = ("__init__", method) if method else ("__init__", *METHODS)
    methods = [member.args for member in node.body if isinstance(member, ast.FunctionDef) and member.name in called]
    names = [name for arguments in methods for name in _settable(arguments)]
    return user if any(arguments.kwarg for arguments in methods) else replace(user, keywords=names)


def _settable(arguments: ast.arguments) -> list[str]:
    """List the inputs after the first, which is self or the samples."""
    return [argument.arg for argument in [*(arguments.posonlyargs + arguments.args)[1:], *arguments.kwonlyargs]]


def _module(name: str, module: str, function: str, folder: Path, patterns: Sequence[str]) -> UserCode:
    """Read a module beside the spec, which is sent to the workers, or an installed one, which they must have."""
    beside = [path for path in module_files(folder, module) if path.is_file()]
    files = gather(folder, beside, patterns, lambda *file: imported_beside(folder, *file))
    if beside:
        return _inspected(UserCode(name, Code(PythonModule.name, module, function), files), beside[-1].read_bytes())
    try:
        found = importlib.util.find_spec(module)
    except Exception as error:  # finding a submodule imports its package, which may raise anything
        raise InputError(f"{module} cannot be imported ({error!r}); install it, or name its .py file") from None
    if found is None:
        raise InputError(f'there is no module {module}; install it, or name its file as "{module}.py:{function}"')
    # Workers must have the same source, but may have built it themselves.
    sources, compiled = module_hashes(module), module_hashes(module, compiled=True)[0]
    version, *others = (f"{source} {compiled}" for source in sources)
    code = Code(PythonModule.name, module, function, module_hash=sources[0])
    user = UserCode(name, code, files, version=version, equal_versions=tuple(others))
    origin = Path(found.origin or "")
    return _inspected(user, origin.read_bytes() if origin.suffix == ".py" else b"")

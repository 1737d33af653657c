"""The `Language` classes for Python code: a file, an importable module, and a callable from a notebook or script."""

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
    """The base class of the three ways to give Python code: as a file, as a module, or as a callable."""

    host_module = "campaign.plugins.python.calling"
    can_run_in_the_caller = True
    built_suffixes = COMPILED_MODULE_SUFFIXES

    def watched_here(self, code: Code, sent: Mapping[str, bytes], paths: Sequence[Path]) -> Mapping[Path, bytes]:
        """Read this machine's copy of the user's own packages that the code imports, but that are not sent to workers.

        `sent` holds the files that are sent. `paths` are those of the unsent files on the machine that submitted the
        campaign.
        """
        return imported_from_elsewhere(sent, code.source if code.module_hash else "", paths)


class PythonFile(_Python, FileLanguage):
    name = "python"
    example = "my_pmu.py:name"
    suffixes = (".py",)

    def read_file(self, name: str, path: Path, function: str | None, patterns: Sequence[str]) -> UserCode:
        """Read a user's Python file and the files beside it that it imports.

        If it imports from its own package, read all of that.
        """
        root = path.parent
        source = path.name
        files = gather(root, [path], patterns, lambda *file: imported_beside(root, *file))
        if package := package_needed(root, files):
            root = package.parent
            path = absolute(path)
            source = path.relative_to(root).as_posix()
            inside = glob.escape(path.parent.relative_to(root).as_posix())
            patterns = [f"{inside}/{pattern}" for pattern in patterns]
            files = gather(root, [path, *modules_of(package)], patterns, lambda *file: imported_beside(root, *file))
        code = Code(self.name, source, function or "estimate")
        user = _with_keys_and_state(UserCode(name, code, files), files[source])
        return replace(user, watched=imported_from_elsewhere(files))


class PythonModule(_Python):
    name = "module"
    example = "package.module:name"

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        """Read the code that `algorithm` names as "package.module:function". Return None if it has another form."""
        match = _MODULE.fullmatch(algorithm) if isinstance(algorithm, str) else None
        if not match:
            return None
        module, function = match.groups()
        user = _read_module(algorithm, module, function, folder, patterns)
        installed = module if user.code.module_hash else ""
        return replace(user, watched=imported_from_elsewhere(user.files, installed))


class PythonCallable(_Python):
    name = "callable"

    def read(self, algorithm: Any, folder: Path, patterns: Sequence[str]) -> UserCode | None:
        """Pickle a Python callable, and read the files in `folder` that match `patterns`. None if it is no callable."""
        if not callable(algorithm):
            return None
        name, content, version, keywords, keeps_state = pickled(algorithm)
        files = gather(folder, [], patterns, lambda path, content: ()) | {PICKLE: content}
        return UserCode(name, Code(self.name, PICKLE, name, keeps_state), files, keywords, version)


def _with_keys_and_state(user: UserCode, source: bytes) -> UserCode:
    """Add to a user's code what its Python `source` shows: the keys that it takes, and whether it may keep state.

    Anything but a plain function may keep state. The keys stay unknown where the source cannot tell, as with **kwargs,
    a decorator or a base class. Raises InputError if the source never mentions the function's name.
    """
    tree = parse(source)
    if tree is None:
        return user
    function = user.code.function
    top_name, _, method = function.partition(".")
    defined = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    if defined and not re.search(rf"\b{re.escape(top_name)}\b|import \*".encode(), source):
        raise InputError(f"{user.code.source} has no {function}; {suggest(function, defined)}")
    node = defined.get(top_name)
    if isinstance(node, ast.FunctionDef) and not method:
        return replace(user, keywords=_keys_of_function(node))
    user = replace(user, code=replace(user.code, keeps_state=True))
    keys = _keys_of_class(node, method) if isinstance(node, ast.ClassDef) else None
    return user if keys is None else replace(user, keywords=keys)


def _keys_of_function(node: ast.FunctionDef) -> list[str] | None:
    """List the parameters of a user's function that a spec's keys may set. None if its definition cannot tell.

    The samples are left out. So are the sampling rate and the nominal frequency, if they come right after the samples.
    """
    if node.args.kwarg or node.decorator_list:
        return None
    names = _inputs_after_first(node.args)
    return [name for position, name in enumerate(names) if position >= 2 or meaning_of(name) not in RATES]


def _keys_of_class(node: ast.ClassDef, method: str) -> list[str] | None:
    """List the parameters of a class's constructor and called method, which a spec's keys may set.

    `method` is empty if the spec names only the class. Return None if the class's definition cannot tell.
    """
    if node.bases or node.decorator_list:
        return None
    called = ("__init__", method) if method else ("__init__", *METHODS)
    names = []
    for member in node.body:
        if getattr(member, "name", None) == method and getattr(member, "decorator_list", None):
            return None
        if isinstance(member, ast.FunctionDef) and member.name in called:
            if member.args.kwarg:
                return None
            names += _inputs_after_first(member.args)
    return names


def _inputs_after_first(arguments: ast.arguments) -> list[str]:
    """List the names of a function's parameters, without the first positional one, which is self or the samples."""
    positional = arguments.posonlyargs + arguments.args
    return [argument.arg for argument in positional[1:] + arguments.kwonlyargs]


def _read_module(name: str, module: str, function: str, folder: Path, patterns: Sequence[str]) -> UserCode:
    """Read the user's code that a spec names as "module:function". Raises InputError if there is no such module.

    A module in the spec's `folder` is sent to the workers, with the files that match the glob `patterns`. An installed
    module is not sent. It is only hashed, and each worker must have the same source installed. `name` is the spec's
    text for the code.
    """
    beside = [path for path in module_files(folder, module) if path.is_file()]
    files = gather(folder, beside, patterns, lambda *file: imported_beside(folder, *file))
    if beside:
        return _with_keys_and_state(
            UserCode(name, Code(PythonModule.name, module, function), files), beside[-1].read_bytes()
        )
    try:
        spec = importlib.util.find_spec(module)
    except Exception as error:  # finding a submodule imports its package, which may raise anything
        raise InputError(f"{module} cannot be imported ({error!r}); install it, or name its .py file") from None
    if spec is None:
        raise InputError(f'there is no module {module}; install it, or name its file as "{module}.py:{function}"')
    # Workers must have the same source, but may have built it themselves.
    source_hashes = module_hashes(module)
    compiled_hash = module_hashes(module, compiled=True)[0]
    version, *others = (f"{source_hash} {compiled_hash}" for source_hash in source_hashes)
    code = Code(PythonModule.name, module, function, module_hash=source_hashes[0])
    user = UserCode(name, code, files, version=version, equal_versions=tuple(others))
    origin = Path(spec.origin or "")
    return _with_keys_and_state(user, origin.read_bytes() if origin.suffix == ".py" else b"")

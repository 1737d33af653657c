"""Choosing the estimator in a Python file."""

import ast
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from campaign.errors import InputError
from campaign.starter.entry import Entry, choose


def python_entry(path: Path, source: bytes, wanted: str | None) -> Entry:
    """Choose the function or method of a Python file that a drafted spec calls, and note the inputs that it needs.

    The file is parsed and not run. `wanted` is the name that the user gave, if any.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, path.name)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid Python 3: {error}; correct that first") from None
    functions = _functions_and_methods(tree)
    names = []
    for name, function in functions.items():
        if function.name != "__init__" and (_inputs(function) or function.args.vararg):
            names.append(name)
    if not names:
        raise InputError(
            f"{path} has no function that takes samples; put the algorithm in one, as in: "
            "def estimate(x, sampling_rate, nominal_frequency): ... return phasor, frequency, rocof"
        )
    called = _names_called_by(functions[name] for name in names)
    name, remarks = choose(path, names, called, wanted)
    entry = Entry(f"{path.name}:{name}", remarks=remarks)
    class_name, _, _ = name.partition(".")
    if constructor := functions.get(f"{class_name}.__init__"):
        entry.note_inputs(_required(constructor), samples=False)
    entry.note_inputs(_required(functions[name]))
    return entry


def _functions_and_methods(tree: ast.Module) -> dict[str, ast.FunctionDef]:
    """Return a module's top-level functions by name, and then its classes' methods as "Class.method"."""
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    for owner in classes:
        functions |= {f"{owner.name}.{node.name}": node for node in owner.body if isinstance(node, ast.FunctionDef)}
    return functions


def _names_called_by(functions: Iterable[ast.FunctionDef]) -> Iterator[str]:
    """Yield the name of everything that the functions call, without the module or object before its last dot."""
    for function in functions:
        for node in ast.walk(function):
            if isinstance(node, ast.Call):
                yield ast.unparse(node.func).rpartition(".")[2]


def _inputs(function: ast.FunctionDef) -> list[str]:
    """List the names of a function's positional parameters, apart from self and cls."""
    parameters = function.args.posonlyargs + function.args.args
    return [parameter.arg for parameter in parameters if parameter.arg not in ("self", "cls")]


def _required(function: ast.FunctionDef) -> list[str]:
    """List the names of a function's parameters that have no default, positional ones first."""
    arguments = function.args
    positional = _inputs(function)
    required = positional[: len(positional) - len(arguments.defaults)]
    for parameter, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        if default is None:
            required.append(parameter.arg)
    return required

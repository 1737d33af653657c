"""Choosing the estimator in a Python file."""

import ast
import warnings
from pathlib import Path

from campaign.errors import InputError
from campaign.starter.entry import Entry, choose


def python_entry(path: Path, source: bytes, wanted: str | None) -> Entry:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, path.name)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid Python 3: {error}; correct that first") from None
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    for owner in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        functions |= {f"{owner.name}.{node.name}": node for node in owner.body if isinstance(node, ast.FunctionDef)}
    names = [
        name for name, node in functions.items() if node.name != "__init__" and (_inputs(node) or node.args.vararg)
    ]
    if not names:
        raise InputError(
            f"{path} has no function that takes samples; put the algorithm in one, as in: "
            "def estimate(x, sampling_rate, nominal_frequency): ... return phasor, frequency, rocof"
        )
    calls = (node for name in names for node in ast.walk(functions[name]) if isinstance(node, ast.Call))
    name, remarks = choose(path, names, (ast.unparse(call.func).rpartition(".")[2] for call in calls), wanted)
    entry = Entry(f"{path.name}:{name}", remarks=remarks)
    if constructor := functions.get(f"{name.partition('.')[0]}.__init__"):
        entry.note_inputs(_required(constructor), samples=False)
    entry.note_inputs(_required(functions[name]))
    return entry


def _inputs(function: ast.FunctionDef) -> list[str]:
    return [one.arg for one in function.args.posonlyargs + function.args.args if one.arg not in ("self", "cls")]


def _required(function: ast.FunctionDef) -> list[str]:
    positional, arguments = _inputs(function), function.args
    by_keyword = [
        one.arg for one, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True) if not default
    ]
    return positional[: len(positional) - len(arguments.defaults)] + by_keyword

"""Choosing the estimator in a Python file, and guessing how to call it."""

import ast
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from campaign.errors import InputError, suggest
from campaign.plugins.inputs import meaning_of, phase_inputs
from campaign.plugins.outputs import role_of
from campaign.plugins.wire import Form
from campaign.starter import python_body as body
from campaign.starter.guess import FILL_IN, Guess
from campaign.starter.names import THIRD_OF_A_TURN, is_step, promise, rate_by_name, role_by_name

_CLASS_WRAPPER = '''"""Calls {owner} as the runner needs it."""

from {module} import {owner}


class Wrapped({owner}):
    def campaign_call(self, {parameters}):
        {call}
        {result}
'''
_FUNCTION_WRAPPER = '''"""Calls {name} as the runner needs it."""

import {module} as code


def estimate({parameters}):
    {call}
    {result}
'''


class _Candidate(NamedTuple):
    function: ast.FunctionDef
    owner: ast.ClassDef | None = None

    @property
    def name(self) -> str:
        return f"{self.owner.name}.{self.function.name}" if self.owner else self.function.name


def guess_python(path: Path, source: bytes, name: str | None) -> Guess:
    tree = _parsed(path, source)
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    chosen, *others = _ranked(path, tree, functions, name)
    function, guess = chosen.function, Guess(f"{path.name}:{chosen.name}")
    if others and not name:
        guess.remarks.append(f"The spec calls {chosen.name}. To choose another, write {path.name}:{others[0].name}.")

    names = list(body.parameters_of(function))
    samples = list(phase_inputs(names)) or [name for name in names if meaning_of(name) is None][:1]
    if not samples:
        raise InputError(f"{chosen.name} in {path} has no input for the samples; name another, as in {path}:NAME")
    axis = body.phase_axis(function, samples[0]) if len(samples) == 1 else None
    results = body.returned(function, functions)
    guess.together = len(samples) == 3 or axis is not None or bool(re.search(THIRD_OF_A_TURN, ast.unparse(function)))
    guess.form = _form(chosen, samples[0], results, indexed_by_phase=axis == 0)
    _note_inputs(guess, tree, chosen, samples)

    fields = body.fields_of(results[0]) if len(results) == 1 else []
    attributes = [] if results else _stored(function)
    if not any(map(role_of, fields)) or any(role_by_name(field) and not role_of(field) for field in fields):
        guess.note_outputs(fields or attributes or [body.output_name(result, function) for result in results])
    transposed = samples[0] if axis == 0 and guess.form != "sample" else None
    if transposed or not results:
        _wrap(guess, path, chosen, transposed, None if results else attributes)
    return guess


def _parsed(path: Path, source: bytes) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, path.name)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid Python 3: {error}; correct that first") from None


def _ranked(path: Path, tree: ast.Module, functions: dict[str, ast.FunctionDef], name: str | None) -> list[_Candidate]:
    found = [_Candidate(function) for function in functions.values()]
    for owner in tree.body:
        if isinstance(owner, ast.ClassDef):
            found += [_Candidate(member, owner) for member in owner.body if isinstance(member, ast.FunctionDef)]
    found = [one for one in found if body.parameters_of(one.function) and one.function.name != "__init__"]
    if not found:
        raise InputError(
            f"{path} has no function that takes samples; put the algorithm in one, as in: "
            "def estimate(x, sampling_rate, nominal_frequency): ... return phasor, frequency, rocof"
        )
    named = [one for one in found if name in (None, one.name, one.function.name, one.owner and one.owner.name)]
    if name and not (named := [one for one in named if name in one.name]):
        raise InputError(f"{path} has no {name} that takes samples; {suggest(name, [one.name for one in found])}")

    def points(one: _Candidate) -> int:
        own = one.function.name
        callers = [other for other in found if other is not one and not re.match("main|test|demo|plot", other.name)]
        called = any(re.search(rf"\b{own}\(", ast.unparse(other.function).partition("\n")[2]) for other in callers)
        outputs = [body.output_name(result, one.function) for result in body.returned(one.function, functions)]
        private = own.startswith("_") and own != "__call__"
        return promise(own, outputs or _stored(one.function), called=called or private)

    return sorted(named, key=points, reverse=True)


def _stored(function: ast.FunctionDef) -> list[str]:
    """The estimates that a method leaves in its object."""
    targets = dict(body.assigned(function))
    return [target for target in targets if re.fullmatch(r"self\.\w+", target) and role_by_name(target)]


def _form(chosen: _Candidate, samples: str, results: list[ast.expr], *, indexed_by_phase: bool) -> Form:
    function = chosen.function
    array = body.takes_array(function, samples, indexed_by_phase=indexed_by_phase)
    if not array and (body.keeps_state(function) or is_step(function.name.replace("call", ""))):
        return "sample"
    if body.gives_series(function, results):
        return "reports" if body.skips_samples(function) else "record"
    return "window"


def _note_inputs(guess: Guess, tree: ast.Module, chosen: _Candidate, samples: list[str]) -> None:
    members = chosen.owner.body if chosen.owner else []
    constructors = [node for node in members if isinstance(node, ast.FunctionDef) and node.name == "__init__"]
    parameters = [pair for node in (*constructors, chosen.function) for pair in body.parameters_of(node).items()]
    constants = [pair for node in (tree, *constructors, chosen.function) for pair in body.assigned(node)]
    for name, value in (*constants, *parameters):
        if (number := _number(value)) is not None:
            guess.note_constant(rate_by_name(name), number)
    for name, default in parameters:
        if name in samples or meaning_of(name) or (name == "cycles" and guess.form == "window"):
            continue
        if default is None:
            guess.needed_keys.append(name)
        elif (number := _number(default)) is not None:
            guess.optional_keys[name] = number


def _number(value: ast.expr | None) -> float | None:
    if isinstance(value, ast.BinOp) and isinstance(value.op, ast.Div):
        top, bottom = _number(value.left), _number(value.right)
        return top / bottom if top and bottom else None
    if isinstance(value, ast.Constant) and isinstance(value.value, int | float) and not isinstance(value.value, bool):
        return value.value
    return None


def _wrap(guess: Guess, path: Path, chosen: _Candidate, transposed: str | None, attributes: list[str] | None) -> None:
    """For code that wants a row per phase, or that returns nothing and so leaves its estimates in `attributes`."""
    if not path.stem.isidentifier():
        raise InputError(f"{path} needs a wrapper, which cannot import that name; use only letters, digits and _")
    own = chosen.function.name
    passed = [name for name, default in body.parameters_of(chosen.function).items() if not default or meaning_of(name)]
    by_position = [argument.arg for argument in chosen.function.args.posonlyargs]
    arguments = [
        ("" if name in by_position else f"{name}=") + (f"{name}.T" if name == transposed else name) for name in passed
    ]
    call = f"{'self' if chosen.owner else 'code'}.{own}({', '.join(arguments)})"
    if attributes is None:
        call, result = f"result = {call}", "return result"
    elif attributes:
        result = f"return {', '.join(attributes)}"
    else:
        result = (
            f'raise NotImplementedError("{FILL_IN}: return (phasor, frequency, rocof), with None for what it lacks")'
        )
        guess.unknown_returns = False
    file = f"{path.stem}_wrapper.py"
    template, entry = (_CLASS_WRAPPER, "Wrapped.campaign_call") if chosen.owner else (_FUNCTION_WRAPPER, "estimate")
    owner = chosen.owner.name if chosen.owner else ""
    guess.wrappers[file] = template.format(
        module=path.stem, owner=owner, name=own, parameters=", ".join(passed), call=call, result=result
    )
    guess.algorithm = f"{file}:{entry}"
    guess.optional_keys.clear()

"""Choosing the estimator in a C or C++ file, and guessing how to build and call it."""

import re
from pathlib import Path

from campaign.errors import InputError, suggest
from campaign.plugins.c.parse import CPP_SUFFIXES, Declarations, Function, absolute, decoded
from campaign.starter.c_calls import UNSIGNED_BITS, Calls, is_unsigned
from campaign.starter.c_project import read_project
from campaign.starter.c_wrapper import ENTRY, wrapper_text
from campaign.starter.guess import Guess
from campaign.starter.names import is_count, promise, rate_by_name

_SIGNED_BITS = 16


def guess_c(path: Path, source: bytes, name: str | None) -> Guess:
    project, own = read_project(absolute(path)), Declarations()
    own.read(decoded(source))
    known = project.declarations
    step, *others = _ranked(path, own, known, name)
    guess = Guess(f"{path.name}:{step.name}", files=project.sources, include=project.include)
    guess.defines = project.undefined_macros()
    if others and not name:
        guess.remarks.append(f"The spec calls {step.name}. To choose another, write {path.name}:{others[0].name}.")
    if project.missing:
        guess.remarks.append(f"Not found: {', '.join(project.missing)}. If it is needed, copy it beside the code.")
    for constant in (*known.macros, *(one.name for one in known.variables if one.constant)):
        if (value := _value(known, constant)) is not None:
            guess.note_constant(rate_by_name(constant), value)

    if _has_runner_type(step):
        _note_form(guess, step, own)
        return guess

    calls, file = Calls(known), f"{path.stem}_wrapper{path.suffix}"
    guess.wrappers[file] = wrapper_text(guess, calls, step, path.name, cpp=path.suffix.lower() in CPP_SUFFIXES)
    guess.algorithm = f"{file}:{ENTRY}"
    if calls.samples and calls.samples[0].is_integer:
        guess.convention["scale"] = "codes"
        guess.adc_bits = UNSIGNED_BITS if is_unsigned(calls.samples[0]) else _SIGNED_BITS
    if guess.form == "window":
        _note_length(guess, known, calls, step)
    return guess


def _ranked(path: Path, own: Declarations, known: Declarations, name: str | None) -> list[Function]:
    found = [_as_declared(one, known) for one in own.functions if one.body is not None and one.name != "main"]
    found = [one for one in found if one.result.type and one.result.type != "result" and not one.private]
    if not found:
        raise InputError(f"{path} defines no function to call; name the source file that has the algorithm")
    wanted = (name or "").replace(".", "::")
    named = [one for one in found if not name or f"::{wanted}::" in f"::{one.scope}::{one.name}::"]
    if name and not named:
        raise InputError(f"{path} has no function {name}; {suggest(name, [one.name for one in found])}")

    def points(function: Function) -> int:
        callers = [other for other in found if other is not function]
        called = any(re.search(rf"\b{re.escape(function.name)}\s*\(", other.body or "") for other in callers)
        written = re.findall(r"(\w+) *[-+]?=[^=]", function.body or "")
        bonus = 20 * _has_runner_type(function) - 5 * (not function.parameters)
        return promise(function.name, written, called=called) + bonus

    return sorted(named, key=points, reverse=True)


def _as_declared(function: Function, known: Declarations) -> Function:
    """A method's class says whether it is private, and has its full name and its defaults."""
    owner = known.structure(function.scope) if function.scope else None
    for other in known.functions:
        if (other.name, other.scope, len(other.parameters)) == (function.name, owner, len(function.parameters)):
            pairs = zip(function.parameters, other.parameters, strict=True)
            parameters = [own._replace(default=declared.default) for own, declared in pairs]
            return function._replace(scope=other.scope, private=other.private, parameters=parameters)
    return function


def _has_runner_type(function: Function) -> bool:
    types = [parameter.type.removesuffix(" int") + "*" * parameter.pointer for parameter in function.parameters]
    return function.result.type == "int" and types == ["double*", "long", "double", "double", "double*"]


def _note_form(guess: Guess, step: Function, own: Declarations) -> None:
    x, n, *_, out = (re.escape(parameter.name) or "unnamed" for parameter in step.parameters)
    body = step.body or ""
    has_state = any(re.fullmatch(rf"({step.name}|estimate)_reset", function.name) for function in own.functions)
    streams = re.search(rf"\b\w*(step|update|push|tick)\w*\([^;]*\b{x}\[", body) or not re.search(rf"\b{n}\b", body)
    guess.together = bool(re.search(rf"\b{x}\[(3 ?\* ?\w+|\w+ ?\* ?3) ?\+", body))
    if re.search(rf"\b{out}(\[| \+ )(4 ?\* ?\w+|\w+ ?\* ?4)", body):
        guess.form = "record"
    elif streams and (has_state or re.search(r"\bstatic\b", body)):
        guess.form = "sample"
        guess.together = guess.together or bool(re.search(rf"\b{x}\[2\]", body))


def _note_length(guess: Guess, known: Declarations, calls: Calls, step: Function) -> None:
    """Code that is not told its buffer's length has one built in."""
    if any(p.is_integer and not p.pointer and is_count(p.name) for p in step.parameters):
        return
    bounds = [calls.buffers[0].size, *re.findall(r"; *\w+ *< *(\w+) *;", step.body or "")]
    guess.length = next((round(value) for bound in bounds if (value := _value(known, bound))), None)
    if guess.length is None:
        guess.needed_keys.append("length")


def _value(known: Declarations, name: str) -> float | None:
    """Of a number, of one over a number, or of a constant that is either."""
    text = known.macros.get(name) or next((one.default for one in known.variables if one.name == name), name)
    number = r"(\d*\.?\d+(?:e-?\d+)?)\.?[ful]*"
    found = re.fullmatch(rf"(?i)(1\.?0?f?/)?{number}", re.sub(r"[\s()]", "", text))
    if not found or not float(found[2]):
        return None
    return 1 / float(found[2]) if found[1] else float(found[2])

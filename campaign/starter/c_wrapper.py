"""The text of a wrapper that gives a user's C or C++ function the type that the runner calls."""

import re
from collections.abc import Sequence

from campaign.plugins.c.parse import Function, Variable
from campaign.starter.c_calls import Calls, fill_in
from campaign.starter.guess import Guess
from campaign.starter.names import is_setup, role_by_name, units_by_name, words_of

ENTRY = "campaign_estimate"
_SLOTS = ("magnitude", "angle", "frequency", "rocof")
_PARAMETERS = "const double *x, long n, double sampling_rate, double nominal_frequency, double *out"


def wrapper_text(guess: Guess, calls: Calls, step: Function, source: str, *, cpp: bool) -> str:
    """It also sets the form and the units in `guess`."""
    is_method = step.scope in calls.known.structures
    callee = f"the_object->{step.name}" if is_method else _full_name(step)
    if is_method:
        _construct(calls, step.scope)
    if setup := _setup_function(calls, step):
        arguments = calls.setup_arguments(setup)
        calls.setup.append(f"{f'the_object->{setup.name}' if is_method else _full_name(setup)}({arguments});")
    call = f"{callee}({calls.step_arguments(step)});"
    if step.result.type != "void" and not step.result.pointer:
        call = f"{_declared(calls, step.result.type)} result = {call}"
    guess.together = calls.together
    guess.form = "record" if calls.series else "window" if calls.buffers else "sample"

    stores = _stores(guess, _outputs(calls, step))
    body = [line for buffer in calls.buffers for line in _buffer(buffer, cpp=cpp)]
    body += [line for series in calls.series for line in _buffer(series._replace(default="0"), cpp=cpp)]
    if guess.form == "sample":
        body += _loop([*calls.step, call, *stores])
    else:
        body += [*calls.step, call, *(_loop(stores) if calls.series else stores)]
    if not cpp:
        body += [f"free({array.name});" for array in (*calls.buffers, *calls.series)]
    return "\n".join([*_head(calls, step, source, cpp=cpp), *_entry(calls, body, cpp=cpp), ""])


def _full_name(function: Function) -> str:
    return f"{function.scope}::{function.name}" if function.scope else function.name


def _declared(calls: Calls, type_name: str) -> str:
    return f"struct {type_name}" if type_name in calls.known.tags else calls.known.structure(type_name) or type_name


def _members(calls: Calls, scope: str) -> list[Function]:
    functions = [function for function in calls.known.functions if function.scope == scope]
    hidden = {function.name for function in functions if function.private}
    return [function for function in functions if function.name not in hidden]


def _construct(calls: Calls, owner: str) -> None:
    constructors = [one for one in calls.known.functions if one.scope == owner and one.name == owner.split("::")[-1]]
    usable = [one for one in constructors if all(calls.known.structure(p.type) != owner for p in one.parameters)]
    arguments = calls.setup_arguments(max(usable, key=lambda one: len(one.parameters))) if usable else ""
    calls.statics.append(f"static std::unique_ptr<{owner}> the_object;")
    calls.setup.append(f"the_object.reset(new {owner}({arguments}));")


def _setup_function(calls: Calls, step: Function) -> Function | None:
    """The one that shares the most with the step: a structure, or else words of its name."""
    types, words = {p.type for p in step.parameters if not p.is_number}, set(words_of(step.name))

    def fits(function: Function) -> bool:
        own = {p.type for p in function.parameters if p.pointer and not p.constant and not p.is_number}
        return is_setup(function.name) and function.name != step.name and own <= types and not function.result.pointer

    def likeness(function: Function) -> tuple[int, bool, int]:
        shared = types & {p.type for p in function.parameters}
        return len(shared), "reset" not in function.name.lower(), len(words & set(words_of(function.name)))

    return max(filter(fits, _members(calls, step.scope)), key=likeness, default=None)


def _outputs(calls: Calls, step: Function) -> list[tuple[str, Variable]]:
    """All that may be an estimate, the likeliest first."""
    known = calls.known

    def fields(prefix: str, type_name: str) -> list[tuple[str, Variable]]:
        members = known.structures.get(known.structure(type_name) or "", [])
        return [(prefix + one.name, one) for one in sorted(members, key=lambda one: len(words_of(one.name)))]

    found = [*calls.outputs, *fields("result.", step.result.type)]
    if step.result.is_number:
        returned = re.findall(r"\breturn\s+(?:\w+(?:->|\.))*(\w+)\s*;", step.body or "")
        found += [("result", step.result._replace(name=name)) for name in (*returned[-1:], step.name)]
    for getter in _members(calls, step.scope):
        objects = [calls.objects.get(known.structure(p.type) or "") for p in getter.parameters]
        if getter.result.is_number and all(objects) and getter.name != step.name:
            arguments = ", ".join(
                "&" * p.pointer + str(name) for p, name in zip(getter.parameters, objects, strict=True)
            )
            callee = f"the_object->{getter.name}" if step.scope in known.structures else _full_name(getter)
            found.append((f"{callee}({arguments})", getter.result._replace(name=getter.name)))
    for type_name, name in reversed(calls.objects.items()):
        found += fields(f"{name}.", type_name)
    written = [one for one in known.variables if re.search(rf"\b{re.escape(one.name)} *[-+]?=[^=]", step.body or "")]
    found += [*fields("the_object->", step.scope), *((one.name, one) for one in written)]
    return [(text, one) for text, one in found if one.is_number and not one.pointer and not one.constant]


def _stores(guess: Guess, outputs: Sequence[tuple[str, Variable]]) -> list[str]:
    chosen: dict[str | None, tuple[str, Variable]] = {}
    for text, variable in outputs:
        if all(text != taken for role, (taken, _) in chosen.items() if role):
            chosen.setdefault(role_by_name(variable.name), (text, variable))
    if ("magnitude" in chosen) != ("angle" in chosen):
        guess.remarks.append("No phasor is scored, which takes both a magnitude and an angle. Add them in the wrapper.")
        chosen = {role: output for role, output in chosen.items() if role not in ("magnitude", "angle")}
    lines = []
    for k, role in enumerate(_SLOTS):
        slot = f"out[{k}]" if guess.form == "window" else f"out[4 * i + {k}]"
        if role not in chosen:
            lines.append(f"/* {slot} = the {role}, if the code has one; */")
            continue
        text, variable = chosen[role]
        guess.convention |= units_by_name(variable.name, role)
        if variable.is_integer and role != "magnitude":
            lines.append(fill_in(f"scale the integer {role} below to {'radians' if role == 'angle' else 'Hz'}"))
        lines.append(f"{slot} = {text}; /* {role} */")
    if not chosen.keys() & set(_SLOTS):
        lines.insert(0, fill_in("store at least the frequency, or the magnitude and the angle"))
    return lines


def _buffer(array: Variable, *, cpp: bool) -> list[str]:
    name, count = array.name, f"n < {array.size} ? {array.size} : n" if array.size else "n"
    copy = f"for (long i = 0; i < n; i++) {name}[i] = {array.default};"
    if "vector<" in array.type:
        return [f"{array.type} {name}(n);", copy]
    if cpp:
        return [f"std::vector<{array.type}> {name}_all({count});", f"{array.type} *{name} = {name}_all.data();", copy]
    return [f"{array.type} *{name} = calloc({count}, sizeof *{name});", f"if (!{name}) return 1;", copy]


def _indented(lines: Sequence[str]) -> list[str]:
    return [line if line.startswith("#") else f"    {line}" for line in lines]


def _loop(lines: Sequence[str]) -> list[str]:
    return ["for (long i = 0; i < n; i++) {", *_indented(lines), "}"]


def _head(calls: Calls, step: Function, source: str, *, cpp: bool) -> list[str]:
    headers = ("cstdint", "memory", "vector") if cpp else ("stdint.h", "stdlib.h", "string.h")
    code = [f'#include "{source}"']
    if any(function.name == "main" for function in calls.known.functions):
        code = ["#define main unused_main", *code, "#undef main"]
    comment = f"/* Calls {step.name} as the runner needs it. The outputs were chosen by their names: check them. */"
    return [comment, *(f"#include <{header}>" for header in headers), *code, "", *calls.statics]


def _entry(calls: Calls, body: list[str], *, cpp: bool) -> list[str]:
    linkage, lines = 'extern "C" ' if cpp else "", []
    if calls.setup:
        clear = r"\1 = {};" if cpp else r"memset(&\1, 0, sizeof \1);"
        setup = [re.sub(r"^CLEAR\((\w+)\);", clear, line) for line in calls.setup]
        lines = ["static int campaign_started;", "", "/* Called before each trial. */"]
        lines.append(f"{linkage}void {ENTRY}_reset(void) {{ campaign_started = 0; }}")
        body = ["if (!campaign_started) {", *_indented([*setup, "campaign_started = 1;"]), "}", *body]
    return [*lines, "", f"{linkage}int {ENTRY}({_PARAMETERS})", "{", *_indented([*body, "return 0;"]), "}"]

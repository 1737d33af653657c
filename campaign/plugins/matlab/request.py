"""Building the request that tells campaign_serve.m how to call a user's MATLAB code."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from campaign.plugins.code import Details, EstimatorError
from campaign.plugins.inputs import (
    THREE_PHASE_ADVICE,
    CodeParameter,
    Input,
    bind,
    meaning_of,
    phase_inputs,
    unbound_problem,
)
from campaign.plugins.matlab.source import Header, entry_of, has_lasting_variables, named_state
from campaign.plugins.outputs import SKIPPED, role_of, wrong_outputs
from campaign.plugins.wire import Binding, Call

_MOST_UNNAMED_OUTPUTS = 4
_EMPTY = Input("constant")


class Signature(NamedTuple):
    """How a user's MATLAB function is called: what each input gets, and which outputs are read.

    Positions count from 0.
    """

    name: str
    inputs: list[Input]
    binding: Binding
    unset: list[str]
    """The inputs that get no value."""
    constructor: str
    constructor_inputs: list[Input]
    carried: dict[int, int]
    """For an input that holds the state or the object, the output that replaces it after each call."""
    outputs: dict[int, str]
    """The names of the outputs that are read, by position."""
    to_clear: list[str]
    """The user's functions, which are cleared by name."""
    clears_each_trial: bool
    """Whether persistent and global variables end with each trial, or else only when another estimator has run."""


def signature_of(call: Call, files: Mapping[str, bytes]) -> Signature:
    """Work out from a user's MATLAB files what each input of their function gets, and which outputs are read."""
    function, constructor = entry_of(call.code, files[call.code.source])
    carried = _state_positions(function, call, is_method=constructor is not None)
    reserved = {*carried, 0} if constructor else set(carried)
    inputs, binding, unset = _bind_inputs(function, call, reserved, samples=True)
    constructor_inputs: list[Input] = []
    constructor_binding = None
    if constructor:
        constructor_inputs, constructor_binding, _ = _bind_inputs(constructor, call, set(), samples=False)
        constructor_binding = constructor_binding.of(constructor.name)
    function_names = {PurePosixPath(name).stem for name in files if name.endswith(".m")}
    function_names.add(call.code.function.partition(".")[0])
    return Signature(
        name=function.name,
        inputs=inputs,
        binding=binding.of(function.name, constructor_binding),
        unset=unset,
        constructor=constructor.name if constructor else "",
        constructor_inputs=constructor_inputs,
        carried=carried,
        outputs=_outputs_to_read(function, call, set(carried.values())),
        to_clear=sorted(function_names),
        # A persistent or global variable may be a counter whose effect shows only after minutes, too late for a test.
        clears_each_trial=call.code.hidden_state == "reload" or has_lasting_variables(files),
    )


def _state_positions(function: Header, call: Call, *, is_method: bool) -> dict[int, int]:
    """Find the state that a MATLAB function hands from one call to the next, as {input's position: output's position}.

    An input and an output are state if both have "state" in their names, or if they are a method's object. For code
    that is fed one sample or block at a time, any other input of unknown meaning is state too, if an output has the
    same name.
    """
    carried = {}
    first_of_state = 2 if is_method else 1
    for position, name in enumerate(function.inputs):
        is_object = is_method and position == 0
        is_state = call.gets_a_stream and position >= first_of_state and meaning_of(name) is None and not role_of(name)
        if name in function.outputs and (is_object or is_state):
            carried[position] = function.outputs.index(name)
    if pair := named_state(function):
        state_input, state_output = pair
        carried[state_input] = state_output
    return {position: output for position, output in carried.items() if function.inputs[position] not in call.keywords}


def _bind_inputs(
    header: Header, call: Call, reserved: set[int], *, samples: bool
) -> tuple[list[Input], Binding, list[str]]:
    """Choose a value for each input of a MATLAB function, apart from the `reserved` positions, which hold its state.

    Return the values in order, their description for the user, and the names of the inputs that get [] or are left out.
    `samples` is false for a constructor. Raises EstimatorError if a required input gets no value.
    """
    names = [f"~ (input {k + 1})" if name == "~" else name for k, name in enumerate(header.inputs)]
    # The usual inputs are the samples (as one input, or one for each of three phases), and then two rates.
    usual_count = 5 if call.phases == 3 and phase_inputs(names) else 3
    optional = set(header.defaults)
    if names[-1:] == ["varargin"]:
        spare_count = usual_count + len(reserved) - (len(names) - 1) if samples else 0
        names[-1:] = [f"varargin{{{k + 1}}}" for k in range(spare_count)] or ["varargin"]
        optional.add("varargin")
    free_names = [name for k, name in enumerate(names) if k not in reserved]
    required = [name for k, name in enumerate(free_names) if k < usual_count or meaning_of(name) or not samples]
    parameters = [
        CodeParameter(name, name in required and name not in optional, default=header.defaults.get(name))
        for name in free_names
    ]
    has_usual_call = samples and not reserved and call.form in ("window", "block", "record")
    bound, binding = bind(parameters, call, samples=samples, first_three=has_usual_call)
    if problem := unbound_problem(parameters, bound, call, samples=samples):
        raise EstimatorError(problem, "load")
    count = max((k + 1 for k, name in enumerate(names) if name in bound or k in reserved), default=0)
    inputs = [bound.get(name, _EMPTY) for name in names[:count]]
    unset = [name for name in free_names if name not in bound]
    return inputs, binding, unset


def _outputs_to_read(function: Header, call: Call, carried: set[int]) -> dict[int, str]:
    """Choose the outputs of a MATLAB function that hold its estimates, and return their names by position.

    `carried` has the positions of the outputs that hold its state. Raises EstimatorError if too few others are left.
    """
    names = list(function.outputs)
    if names[-1:] == ["varargout"]:
        names.pop()
        wanted_count = (len(call.returns) or 3) + len(carried)
        names += ["varargout"] * max(0, wanted_count - len(names))
    outputs = {k: name for k, name in enumerate(names) if k not in carried}
    lists_the_state = len(call.returns) == len(names) and all(call.returns[k] == SKIPPED for k in carried)
    if lists_the_state and len(outputs) > 1:
        return dict(enumerate(names))
    if not outputs or 1 < len(outputs) < len(call.returns):
        got = f"[{', '.join(outputs.values())}]" if outputs else "no estimate"
        raise EstimatorError(str(wrong_outputs(call, got)), "load", Details("outputs"))
    all_known = all(map(role_of, outputs.values()))
    count = len(call.returns) or (len(outputs) if all_known else _MOST_UNNAMED_OUTPUTS)
    return dict(list(outputs.items())[:count])


def request(signature: Signature, call: Call, shape: tuple[int, int, int], *, follows_another: bool = False) -> str:
    """Write, as the text of a MATLAB struct, the request that tells campaign_serve.m how to run one batch.

    `shape` is the number of records, of values in each, and of reports. `follows_another` says that the process last
    ran another estimator, whose variables must not reach this one.
    """

    def positions(kind: str) -> list[int]:
        return [k + 1 for k, given in enumerate(signature.inputs) if given.kind == kind]

    records, values_per_record, reports = shape
    samples = values_per_record // call.phases
    fields = {
        "name": signature.name,
        "constructor": signature.constructor,
        "form": call.form,
        "records": records,
        "records_cleared": records if signature.clears_each_trial else int(follows_another),
        "samples": samples,
        "reports": reports,
        "phases": call.phases,
        "width": 1 if call.form == "sample" else call.length or samples,
        "as_row": call.samples_as_row,
        "sampling_rate": call.sampling_rate,
        "time_origin": call.time_origin,
        "samples_at": positions("samples"),
        "phases_at": positions("phase"),
        "time_at": positions("time"),
        "outputs": 1 + max([*signature.outputs, *signature.carried.values()]),
        "kept": [k + 1 for k in signature.outputs],
        "carried_to": [k + 1 for k in signature.carried],
        "carried_from": [k + 1 for k in signature.carried.values()],
    }
    cells = {
        "inputs": _constant_arguments(signature.inputs, samples / call.sampling_rate),
        "constructor_inputs": _constant_arguments(signature.constructor_inputs),
        "to_clear": signature.to_clear,
    }
    pairs = [f"'{name}', {literal(value)}" for name, value in fields.items()]
    for name, values in cells.items():
        items = ", ".join(map(literal, values))
        pairs.append(f"'{name}', " + "{{" + items + "}}")  # struct() takes off one pair of braces
    return f"struct({', '.join(pairs)})"


def _constant_arguments(inputs: Sequence[Input], duration: float | None = None) -> list[Any]:
    """List a value for each input of a MATLAB function: its constant, or the record's `duration` (s).

    An input that changes from call to call, such as the samples, gets None.
    """
    values = []
    for given in inputs:
        if given.kind == "constant":
            values.append(given.value)
        elif given.kind == "duration":
            values.append(duration)
        else:
            values.append(None)
    return values


def literal(value: Any) -> str:
    """Write a Python text, number, boolean, list or None as a MATLAB expression."""
    if isinstance(value, str):
        if re.fullmatch(r"[\w ./:-]*", value, re.ASCII):
            return f"'{value}'"
        return f"native2unicode(uint8({list(value.encode())}), 'UTF-8')"  # no quoting to get wrong
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    return "[]" if value is None else repr(value).lower()


def hint(message: str, identifier: str, signature: Signature, call: Call) -> str:
    """Suggest a fix for a MATLAB error that is typical of code which expects another calling convention.

    Empty for any other.
    """
    unset = [name for name in signature.unset if f"'{name}'" in message or identifier == "MATLAB:minrhs"]
    if unset:
        return f"Nothing gives the input {unset[0]}. Set it in the [[estimator]] table, as {unset[0]} = 1."
    if "matlab.System" in message:
        return "GNU Octave has no matlab.System; run this class in MATLAB, or make it a plain handle class."
    if identifier in ("Octave:undefined-function", "MATLAB:UndefinedFunction"):
        return 'Functions in other folders are sent only if the spec lists them: files = ["lib/*.m"].'
    hints = []
    if re.search("nonconformant|innerdim|dimagree|sizeDimensionsMustMatch", f"{message} {identifier}"):
        hints.append('Each phase of x is a column, unless the spec has convention = {samples = "row"}.')
    elif not re.search("out of bound|badsubscript", f"{message} {identifier}"):
        return ""
    if call.form == "sample":
        hints.append('x is one sample. For an array, set form = "window" or "record".')
    if call.phases == 1:
        hints.append(f"x is one phase. {THREE_PHASE_ADVICE}")
    return " ".join(hints)

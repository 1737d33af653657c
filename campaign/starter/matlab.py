"""Choosing the estimator in a MATLAB file."""

from pathlib import Path

from campaign.errors import InputError
from campaign.plugins.matlab.source import Header, entry_of, matlab_code
from campaign.starter.entry import Entry


def matlab_entry(path: Path, source: bytes, wanted: str | None) -> Entry:
    """Choose the function or method of a MATLAB file that a drafted spec calls, and note the inputs that it needs.

    `wanted` is the name that the user gave, if any.
    """
    code = matlab_code(path, None if wanted == path.stem else wanted, {path.name: source})
    class_name, _, method = code.function.rpartition(".")
    if not class_name and wanted not in (None, path.stem):
        raise InputError(f"MATLAB can call only the first function of {path}; move {wanted} to {wanted}.m")
    function, constructor = entry_of(code, source)
    entry = Entry(f"{path.name}:{method}" if class_name else path.name)
    if constructor:
        entry.note_inputs(_required(constructor), samples=False)
        function = function._replace(inputs=function.inputs[1:])  # a method's first input is its object
    entry.note_inputs(_required(function))
    return entry


def _required(function: Header) -> list[str]:
    """List the inputs of a MATLAB function that need a value: those that have no default and are not its state.

    An input is state if its name says so, or if it comes after the first input and is also an output.
    """
    passed_back = set(function.inputs[1:]).intersection(function.outputs)
    optional = {*function.defaults, "~", "varargin", *passed_back}
    return [name for name in function.inputs if name not in optional and "state" not in name.lower()]

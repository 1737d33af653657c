"""Choosing the estimator in a MATLAB file."""

from pathlib import Path

from campaign.errors import InputError
from campaign.plugins.matlab.source import Header, entry_of, matlab_code
from campaign.starter.entry import Entry


def matlab_entry(path: Path, source: bytes, wanted: str | None) -> Entry:
    code = matlab_code(path, None if wanted == path.stem else wanted, {path.name: source})
    owner, _, method = code.function.rpartition(".")
    if not owner and wanted not in (None, path.stem):
        raise InputError(f"MATLAB can call only the first function of {path}; move {wanted} to {wanted}.m")
    function, constructor = entry_of(code, source)
    entry = Entry(f"{path.name}:{method}" if owner else path.name)
    if constructor:
        entry.note_inputs(_required(constructor), samples=False)
    entry.note_inputs(_required(function._replace(inputs=function.inputs[1:]) if constructor else function))
    return entry


def _required(function: Header) -> list[str]:
    """List the inputs without a default. One after the first that is also an output is the function's state."""
    given = (*function.defaults, "~", "varargin", *set(function.inputs[1:]).intersection(function.outputs))
    return [name for name in function.inputs if name not in given and "state" not in name.lower()]

"""Recognising a DMA callback in a user's C code, and drafting the C statements that pass it a block of samples."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from campaign.plugins.c.parse import code_only
from campaign.quantities import Codes

_SAMPLE_TYPE = r"u?int(?:16|32)_t|(?:unsigned\s+)?short|q(?:15|31)_t"
_OF_BLOCKS = r"(?i)dma|block|chunk|cplt|complete|callback"
_COUNT = r"(?i)^n$|len|count|size|num|frames|samples"
_GLOBAL_BUFFER = rf"(?m)^(?:(?:static|volatile|__IO)\s+)*({_SAMPLE_TYPE})\s+(\w*(?i:dma|adc)\w*)\s*\[[^\]]+\]\s*[;=_]"

_HEAD = """\
    /* 2. One call is one block. See that the channels and the arguments are as on the board. */
    const long phases = 1; /* or 3, with phases = "together" in the spec: then a, b and c alternate in x */
"""


class Callback(NamedTuple):
    """The DMA callback that was found in a user's C code, with the wrapper's statements that call it."""

    functions: list[str]
    """The callback, or those for the buffer's first and second half."""
    codes: Codes
    """Whether the samples' C type suggests signed or unsigned converter codes."""
    statements: str
    """The part of the wrapper that gives it a block."""


class _Parameter(NamedTuple):
    type: str
    name: str
    is_pointer: bool


def dma_callback(text: str, prototypes: Mapping[str, str]) -> Callback | None:
    """Find the DMA callback in a C source text, whose functions have these prototypes by name. None if it has none.

    A callback is either handed a block of integer samples, or reads them from a global buffer.
    """
    for name, prototype in prototypes.items():
        for parameter in _parameters(prototype):
            holds_samples = parameter.is_pointer and re.fullmatch(_SAMPLE_TYPE, parameter.type)
            if holds_samples and re.search(_OF_BLOCKS, f"{name} {parameter.name}"):
                return _with_block(name, prototype, parameter)
    handlers = [name for name in prototypes if re.search(r"(?i)cplt|complete|dma\w*(irq|isr|handler|callback)", name)]
    if handlers and (buffer := re.search(_GLOBAL_BUFFER, code_only(text))):
        halves = [name for name in handlers if "half" in name.lower()]
        wholes = [name for name in handlers if name not in halves]
        chosen = {name: prototypes[name] for name in halves[:1] + wholes[:1]}
        sample_type, buffer_name = buffer.groups()
        return _with_buffer(chosen, sample_type, buffer_name)
    return None


def _with_block(name: str, prototype: str, block: _Parameter) -> Callback:
    """Draft the C statements that copy the samples to an integer array, and pass it as the callback's `block`."""
    declarations, call = _call(name, prototype, block)
    lines = [
        *declarations,
        f"{block.type} block[phases * n];",
        f"for (long i = 0; i < phases * n; i++) block[i] = ({block.type})x[i];",
        call,
    ]
    return _callback([name], block.type, lines)


def _with_buffer(handlers: Mapping[str, str], sample_type: str, buffer: str) -> Callback:
    """Draft the C statements that copy the samples to a global DMA buffer, and call its interrupt handler.

    `handlers` has prototypes by name. With two, the buffer's halves are filled in turn, each followed by its handler.
    """
    declarations: dict[str, None] = {}
    calls = []
    for name, prototype in handlers.items():
        needed, call = _call(name, prototype, None)
        declarations |= dict.fromkeys(needed)
        calls.append(call)
    lines = [*declarations, f"const long size = sizeof {buffer} / sizeof {buffer}[0];"]
    if len(calls) == 1:
        lines += [
            "if (phases * n != size) return 1;",
            f"for (long i = 0; i < size; i++) {buffer}[i] = ({sample_type})x[i];",
            *calls,
        ]
    else:
        lines += [
            "static int half;",
            "if (2 * phases * n != size) return 1;",
            f"for (long i = 0; i < size / 2; i++) {buffer}[half * size / 2 + i] = ({sample_type})x[i];",
            f"if (half == 0) {calls[0]}",
            f"else {calls[1]}",
            "half = !half;",
        ]
    return _callback(list(handlers), sample_type, lines)


def _callback(functions: list[str], sample_type: str, lines: list[str]) -> Callback:
    """Make a Callback from the names of its functions, the C type of its samples, and the C lines that call it."""
    codes: Codes = "unsigned_codes" if sample_type.startswith("u") else "codes"
    return Callback(functions, codes, _HEAD + "".join(f"    {line}\n" for line in lines))


def _call(name: str, prototype: str, block: _Parameter | None) -> tuple[list[str], str]:
    """Draft a C call of a function. Return the declarations of the variables that it needs, and the call itself.

    The parameter `block` is passed the samples. Any other pointer, except to void, is passed the address of a new
    static variable. A parameter that is named like a count is passed `n`, and anything else is passed 0.
    """
    declarations, arguments = [], []
    for parameter in _parameters(prototype):
        if parameter == block:
            arguments.append("block")
        elif parameter.is_pointer and parameter.type != "void":
            declarations.append(f"static {parameter.type} own_{parameter.name};")
            arguments.append(f"&own_{parameter.name}")
        elif re.search(_COUNT, parameter.name):
            arguments.append("n")
        else:
            arguments.append(f"0 /* {parameter.name} */")
    return declarations, f"{name}({', '.join(arguments)});"


def _parameters(prototype: str) -> list[_Parameter]:
    """Parse the named parameters of a C prototype, without qualifiers such as const."""
    parameters = []
    for text in prototype.partition("(")[2].rstrip(")").split(","):
        words = re.findall(r"[\w:]+", text.partition("[")[0])
        words = [word for word in words if word not in ("const", "volatile", "restrict", "__IO")]
        if len(words) > 1:
            *type_words, name = words
            parameters.append(_Parameter(" ".join(type_words), name, is_pointer="*" in text or "[" in text))
    return parameters

"""Recognising a DMA callback in C code, and drafting the wrapper's steps that give it a block."""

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
    functions: list[str]
    """The callback, or those for the buffer's first and second half."""
    codes: Codes
    """What the samples' type suggests."""
    statements: str
    """The part of the wrapper that gives it a block."""


class _Parameter(NamedTuple):
    type: str
    name: str
    is_pointer: bool


def dma_callback(text: str, prototypes: Mapping[str, str]) -> Callback | None:
    """Find a function that is handed a block of integers, or one that reads them from a global buffer."""
    for name, prototype in prototypes.items():
        for parameter in _parameters(prototype):
            holds_samples = parameter.is_pointer and re.fullmatch(_SAMPLE_TYPE, parameter.type)
            if holds_samples and re.search(_OF_BLOCKS, f"{name} {parameter.name}"):
                return _with_block(name, prototype, parameter)
    handlers = [name for name in prototypes if re.search(r"(?i)cplt|complete|dma\w*(irq|isr|handler|callback)", name)]
    if handlers and (buffer := re.search(_GLOBAL_BUFFER, code_only(text))):
        halves = [name for name in handlers if "half" in name.lower()]
        wholes = [name for name in handlers if name not in halves]
        return _with_buffer({name: prototypes[name] for name in halves[:1] + wholes[:1]}, *buffer.groups())
    return None


def _with_block(name: str, prototype: str, block: _Parameter) -> Callback:
    declarations, call = _call(name, prototype, block)
    lines = [
        *declarations,
        f"{block.type} block[phases * n];",
        f"for (long i = 0; i < phases * n; i++) block[i] = ({block.type})x[i];",
        call,
    ]
    return _callback([name], block.type, lines)


def _with_buffer(handlers: Mapping[str, str], sample_type: str, buffer: str) -> Callback:
    declarations: dict[str, None] = {}
    calls = []
    for name, prototype in handlers.items():
        own, call = _call(name, prototype, None)
        declarations |= dict.fromkeys(own)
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
    codes: Codes = "unsigned_codes" if sample_type.startswith("u") else "codes"
    return Callback(functions, codes, _HEAD + "".join(f"    {line}\n" for line in lines))


def _call(name: str, prototype: str, block: _Parameter | None) -> tuple[list[str], str]:
    """Return the declarations of the variables that a call needs, and the call."""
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
    found = []
    for text in prototype.partition("(")[2].rstrip(")").split(","):
        words = re.findall(r"[\w:]+", text.partition("[")[0])
        words = [word for word in words if word not in ("const", "volatile", "restrict", "__IO")]
        if len(words) > 1:
            found.append(_Parameter(" ".join(words[:-1]), words[-1], is_pointer="*" in text or "[" in text))
    return found

"""The protocol between a worker and the child process that runs a user's code.

The process works in the folder SOURCES. One level up, the file INPUT holds doubles: first an index for each report,
which says where it is in a record, and then the samples of each record. If the code takes three phases at once, their
samples are interleaved. The process writes the file OUTPUT as doubles of shape (records, reports, 4): two for the
phasor, then frequency and ROCOF.
It replies with lines that begin with MARK. It writes a line end before each, since the user's code may have printed an
unfinished line:

    going BINDING                                      loaded; the inputs' values as JSON, in hexadecimal UTF-8
    going                                              more records finished
    done POLAR PHASOR FREQUENCY ROCOF CPU_SECONDS      four flags of 0 or 1, and the time taken
    failed DETAILS:MESSAGE                             JSON and text, each in hexadecimal UTF-8
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from campaign.plugins.code import Code
from campaign.quantities import Floats

SOURCES = "sources"
INPUT = "input.bin"
OUTPUT = "output.bin"
MARK = "@campaign@"
COUNTS = ("instructions", "instructions in the double-precision library", "bytes of stack", "bytes of heap")

Form = Literal["window", "record", "sample", "reports", "block"]
FORMS = {
    "window": "one call per report, with a window of samples",
    "sample": "one call per sample, in order",
    "block": "one call per block of samples, in order, so that each sample is given once",
    "record": "one call with the whole record, for a value per sample",
    "reports": "one call with the whole record, for a value per report",
}


@dataclass(frozen=True)
class Call:
    """How to call a user's code, apart from the samples: the rates, the form, the keys and the outputs' meanings."""

    code: Code
    sampling_rate: float
    nominal_frequency: float
    reporting_rate: int
    form: Form
    """How the code gets its samples. This also decides what a report's index is: the report's own sample for "record",
    its number for "reports", and otherwise the first sample of the call that gives it."""
    length: int | None
    """Samples in a window or a block. None in the other forms."""
    phases: int
    """How many phases the code gets at once: 1 or 3."""
    integers: bool
    """Whether the samples are a converter's codes."""
    time_origin: float
    """The sample of x at which an input named t is zero."""
    returns: tuple[str, ...]
    """The role of each output. Empty if the spec does not say."""
    picks: tuple[str, ...]
    """For each output, the number of the column or the name of the field to take, if any. Empty if none has one."""
    full_turn: float
    """A whole turn in the unit of the code's angles, which matters for combining three phasors."""
    delay: float
    """Samples by which the time of a report may be given as earlier than its instant."""
    keywords: dict[str, Any]
    """The spec's keys for the code, which it must take."""
    offered: dict[str, Any]
    """Values that the code gets only if it asks for them by name."""
    samples_as_row: bool
    """Whether MATLAB code gets x as a row, or else as a column."""
    no_value: str
    """How the code's language writes a quantity that is not provided, for messages."""
    build: tuple[str, ...] = ()
    """The compiler's options that the spec gives."""
    target: str = ""
    """The processor to build for, if it is not the host."""
    measure: tuple[str, ...] = ()
    """On a target, the functions whose cost counts. Empty for the entry function."""
    counts: bool = False
    """Whether to give each call's COUNTS in place of estimates. The indices are then the first sample of every call."""

    @property
    def name(self) -> str:
        return f"{self.code.function} in {self.code.source}"

    @property
    def gets_whole_record(self) -> bool:
        return self.form in ("record", "reports")

    @property
    def gets_a_stream(self) -> bool:
        """Whether the user's code is fed one sample or block at a time, and so has to keep its own history."""
        return self.form in ("sample", "block")

    @cached_property
    def as_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Rebuild a `Call` from its JSON text, turning the lists back into tuples."""
        fields = json.loads(text)
        code = fields.pop("code")
        code["arguments"] = tuple(code["arguments"])
        lists: dict[str, Any] = {name: tuple(fields[name]) for name in ("returns", "picks", "build", "measure")}
        return cls(code=Code(**code), **fields | lists)


class Footprint(NamedTuple):
    """The flash and the RAM for variables (bytes) that a program takes on a microcontroller, and its compiler."""

    flash: int
    variables: int
    compiler: str


class Binding(NamedTuple):
    """A description, for the user, of the value that each parameter of their function is given."""

    call: str = ""
    gave_way: str = ""
    """The inputs that get another value than their default."""
    rebound: bool = False
    """Whether an earlier release of this program would have passed some input another value."""
    defaults: Mapping[str, float] = {}
    """The inputs that are left at a default which is a number."""
    footprint: Footprint | None = None
    """The code's flash and RAM. It is set only if the code is run to count its cost."""

    def encoded(self) -> str:
        """Encode the fields as JSON in hexadecimal, without spaces, to send them to another process."""
        return json.dumps(self).encode().hex()

    @classmethod
    def decoded(cls, text: str) -> Self:
        """Rebuild a binding from its fields as JSON in hexadecimal."""
        binding = cls(*json.loads(bytes.fromhex(text)))
        if binding.footprint:  # JSON has made it a list
            return binding._replace(footprint=Footprint(*binding.footprint))
        return binding

    def of(self, function: str, constructor: "Binding | None" = None) -> "Binding":
        """Return a copy whose text reads as a call, "function(arguments)".

        For a method, `constructor` is the binding of its class, and the two are merged as
        "Class(arguments).function(arguments)".
        """
        call = f"{function}({self.call})"
        if constructor is None:
            return self._replace(call=call)
        gave_way = ", ".join(filter(None, (constructor.gave_way, self.gave_way)))
        defaults = {**constructor.defaults, **self.defaults}
        return Binding(
            call=f"{constructor.call}.{call}",
            gave_way=gave_way,
            rebound=constructor.rebound or self.rebound,
            defaults=defaults,
        )


class Flags(NamedTuple):
    """Which quantities a user's code returned, and in which form the phasor is.

    The `done` reply has them in this order.
    """

    polar: bool
    """Whether the phasor is magnitude and angle, or else real and imaginary part."""
    has_phasor: bool
    has_frequency: bool
    has_rocof: bool

    @classmethod
    def of_any(cls, records: Iterable["Flags"]) -> Self:
        """Combine several records' flags, so that each flag is set if any record has it set."""
        return cls._make(map(any, zip(*records, strict=True)))


class Answer(NamedTuple):
    """The result of running a user's code on several records: its outputs, which ones it gave, and its CPU time."""

    values: Floats
    """The outputs, of shape (records, reports, 4): the phasor's two parts, the frequency and the ROCOF."""
    flags: Flags
    cpu_seconds: float


RecordCall = Callable[[Floats, list[int], Floats], Flags]
"""Fills the rows of its last argument from one record and its reports' indices."""
Loader = Callable[[Call], tuple[RecordCall, Binding]]
"""Loads a user's code for one way of calling it."""

"""A user's compiled code on an emulated processor, in the place of a shared library."""

import struct
from typing import Any

import numpy as np

from campaign.plugins.c.compiled_code import CompiledCode, symbols_for
from campaign.plugins.c.target import faults, stopping
from campaign.plugins.c.target.compiler import CrossBuild
from campaign.plugins.c.target.cores import CORES
from campaign.plugins.c.target.machine import Halt, HaltError, Machine
from campaign.plugins.c.target.memory_map import FLASH, INPUTS, OUTPUTS, RAM
from campaign.plugins.c.target.program import Program
from campaign.plugins.code import EstimatorError
from campaign.plugins.wire import Call
from campaign.quantities import Floats, Integers

_LOOP = struct.Struct("<2d9I4x")
"""`struct loop` in start.c."""
_KEY = struct.Struct("<dI")
"""`struct key` in start.c."""
_LONGEST_THROWN = 2000


class EmulatedCode(CompiledCode):
    """A user's C or C++ code, cross-compiled for a microcontroller and run in an emulator."""

    def __init__(self, call: Call) -> None:
        """Cross-compile the code that `call` describes, load it in a new emulated processor, and start it."""
        super().__init__(call)
        self._core = CORES[call.target]
        self._build = CrossBuild(call)
        wanted = []
        for suffix in ("", "_reset", "_set"):
            wanted += symbols_for(call.code.function, suffix)
        self._program = Program(self._build.whole_program(wanted))
        self._check_program()
        self._machine = Machine(self._core, self._program)
        self._thrown = self._machine.call(self._program.exported["campaign_thrown"])
        """The emulated address at which the text of a C++ exception is left."""
        self._reload()

    def _check_program(self) -> None:
        """Raise EstimatorError if the program lacks a function of `build.measure`, or is too large to emulate."""
        source = self._call.code.source
        measured = dict(self._program.measured())
        missing = [name for name in self._call.measure if name not in measured]
        if missing:
            raise EstimatorError(
                f"build.measure: {source} has no function {missing[0]}; correct the name. For a method of a class, "
                "name a plain function that calls it"
            )
        for region, _ in self._program.sections.values():
            if not any(memory.holds(region.start) and region.end < memory.end for memory in (FLASH, RAM)):
                raise EstimatorError(
                    f"{source} does not fit in the emulator's {FLASH.size // 2**20} MB of flash and "
                    f"{RAM.size // 2**20} MB of RAM; make its arrays smaller"
                )

    def _exported(self, symbol: str) -> int | None:
        return self._program.exported.get(symbol)

    def _reload(self) -> None:
        """Restart the emulated processor with fresh variables, then look up the user's functions and set their keys."""
        self._watch_for_faults()
        try:
            self._machine.restart()
        except HaltError as error:
            raise self._fault(f"a constructor in {self._call.code.source}", error.halt) from None
        self._find_functions_and_set_keys()

    def _watch_for_faults(self) -> None:
        stopping.watch(self._machine)

    def _call_reset(self) -> None:
        self._guarded("_reset", "campaign_reset", self._reset)

    def _call_set(self, setter: Any, key: str, value: float) -> int:
        self._machine.write(INPUTS.start, _KEY.pack(value, setter) + key.encode() + b"\0")
        return self._guarded("_set", "campaign_run_set", INPUTS.start)

    def _call_loop(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        """Call the user's function on `n` samples of `x` from each of `starts`. Each call fills a row of `out`.

        The arrays are copied into the emulated memory, the loop runs there, and the outputs are copied back. If the row
        `spare` is given, the samples between the starts are fed too. Return the first non-zero status, or else 0.
        """
        starts_at = INPUTS.start + _LOOP.size
        x_at = starts_at + starts.nbytes
        spare_at = OUTPUTS.start
        out_at = spare_at + (0 if spare is None else spare.nbytes)
        if x_at + x.nbytes > INPUTS.end or out_at + out.nbytes > OUTPUTS.end:
            raise EstimatorError(f"{len(x):,} samples do not fit in the emulator's memory; use a shorter duration")
        samples = (x_at, n, self._call.phases)
        rows = (starts_at, len(starts), out_at, out.shape[1])
        arguments = _LOOP.pack(*self._rates, self._estimate, *samples, *rows, 0 if spare is None else spare_at)
        machine = self._machine
        machine.write(INPUTS.start, arguments + starts.tobytes())
        machine.write(x_at, x)
        machine.write(out_at, out)
        status = self._guarded("", "campaign_run_loop", INPUTS.start)
        out[...] = machine.view(out_at, out.nbytes).view(np.float64).reshape(out.shape)
        return status

    def _guarded(self, suffix: str, caller: str, argument: int) -> int:
        """Run the runner's function `caller` in the emulator, which calls one of the user's, and return its status.

        A fault or a C++ exception is raised as EstimatorError. `suffix` names the user's function there: "" for the
        entry function, "_reset" or "_set".
        """
        try:
            status = self._machine.call(self._program.exported[caller], argument)
        except HaltError as error:
            raise self._fault(self._name(suffix), error.halt) from None
        thrown, _, _ = self._machine.read(self._thrown, _LONGEST_THROWN).partition(b"\0")
        self._check_thrown(suffix, thrown)
        return status

    def _fault(self, culprit: str, halt: Halt, at: int | None = None) -> EstimatorError:
        """Make the error that says why, and at which source line, the processor halted in the function `culprit`.

        `at` is the address of the instruction at fault, if the processor has gone on from there.
        """
        stopping.end_if_asked(self._machine)
        what = faults.describe(halt, self._machine)
        printed = self._machine.last_printed().splitlines()[-3:]
        lines = [f"On a {self._core.title}, {culprit} {what}.", *printed, *faults.source_lines(self._machine, at)]
        return EstimatorError("\n".join(lines))

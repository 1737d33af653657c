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

_LOOP, _KEY = struct.Struct("<2d9I4x"), struct.Struct("<dI")
"""`struct loop` and `struct key` in start.c."""
_LONGEST_THROWN = 2000


class EmulatedCode(CompiledCode):
    def __init__(self, call: Call) -> None:
        super().__init__(call)
        self._core, self._build = CORES[call.target], CrossBuild(call)
        wanted = [symbol for suffix in ("", "_reset", "_set") for symbol in symbols_for(call.code.function, suffix)]
        self._program = Program(self._build.whole_program(wanted))
        self._check_program()
        self._machine = Machine(self._core, self._program)
        self._thrown = self._machine.call(self._program.exported["campaign_thrown"])
        self._reload()

    def _check_program(self) -> None:
        source, found = self._call.code.source, dict(self._program.measured())
        for name in (name for name in self._call.measure if name not in found):
            raise EstimatorError(
                f"build.measure: {source} has no function {name}; correct the name. For a method of a class, "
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
        self._watch_for_faults()
        try:
            self._machine.restart()
        except HaltError as error:
            raise self._fault(f"a constructor in {self._call.code.source}", error.halt) from None
        self._connect()

    def _watch_for_faults(self) -> None:
        stopping.watch(self._machine)

    def _call_reset(self) -> None:
        self._guarded("_reset", "campaign_reset", self._reset)

    def _call_set(self, setter: Any, key: str, value: float) -> int:
        self._machine.write(INPUTS.start, _KEY.pack(value, setter) + key.encode() + b"\0")
        return self._guarded("_set", "campaign_run_set", INPUTS.start)

    def _call_loop(self, x: Floats, n: int, starts: Integers, out: Floats, spare: Floats | None) -> int:
        """Copy the arrays into the processor's memory, run the loop there, and copy the outputs back."""
        starts_at = INPUTS.start + _LOOP.size
        x_at, spare_at = starts_at + starts.nbytes, OUTPUTS.start
        out_at = spare_at + (0 if spare is None else spare.nbytes)
        if x_at + x.nbytes > INPUTS.end or out_at + out.nbytes > OUTPUTS.end:
            raise EstimatorError(f"{len(x):,} samples do not fit in the emulator's memory; use a shorter duration")
        samples, rows = (x_at, n, self._call.phases), (starts_at, len(starts), out_at, out.shape[1])
        arguments = _LOOP.pack(*self._rates, self._estimate, *samples, *rows, 0 if spare is None else spare_at)
        machine = self._machine
        machine.write(INPUTS.start, arguments + starts.tobytes())
        machine.write(x_at, x)
        machine.write(out_at, out)
        status = self._guarded("", "campaign_run_loop", INPUTS.start)
        out[...] = machine.view(out_at, out.nbytes).view(np.float64).reshape(out.shape)
        return status

    def _guarded(self, suffix: str, caller: str, argument: int) -> int:
        """Call the user's function with this suffix through one of the runner's, and explain any fault."""
        try:
            status = self._machine.call(self._program.exported[caller], argument)
        except HaltError as error:
            raise self._fault(self._name(suffix), error.halt) from None
        self._check_thrown(suffix, self._machine.read(self._thrown, _LONGEST_THROWN).partition(b"\0")[0])
        return status

    def _fault(self, culprit: str, halt: Halt, at: int | None = None) -> EstimatorError:
        """`at` is the address of the instruction at fault, if the processor has gone on from there."""
        stopping.end_if_asked(self._machine)
        what, printed = faults.describe(halt, self._machine), self._machine.last_printed().splitlines()[-3:]
        lines = [f"On a {self._core.title}, {culprit} {what}.", *printed, *faults.source_lines(self._machine, at)]
        return EstimatorError("\n".join(lines))

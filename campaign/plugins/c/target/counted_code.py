"""Emulated code whose cost is counted, in place of its estimates."""

import numpy as np

from campaign.plugins.c.compiled_code import symbols_for
from campaign.plugins.c.target.compiler import describe_cross_compiler
from campaign.plugins.c.target.counter import Counter
from campaign.plugins.c.target.emulated_code import EmulatedCode
from campaign.plugins.c.target.machine import UNALIGNED, Halt
from campaign.plugins.c.target.program import Program
from campaign.plugins.code import EstimatorError
from campaign.plugins.wire import Call, Flags, Footprint
from campaign.quantities import Floats

_ROW = 64
"""Room for the outputs of one call, or in a whole record for those of one sample."""


class CountedCode(EmulatedCode):
    def __init__(self, call: Call) -> None:
        super().__init__(call)
        measured = [address for _, address in self._program.measured()] or [self._estimate]
        self._counter = Counter(self._machine, self._estimate, measured)
        setting_up = [symbol for suffix in ("_reset", "_set") for symbol in symbols_for(call.code.function, suffix)]
        entry = [] if call.measure else symbols_for(call.code.function, "")
        shipped = Program(self._build.without_the_wrapper([*setting_up, *entry]))
        self._uses_the_heap = "_malloc_r" in shipped.exported
        self.binding = self.binding._replace(footprint=self._footprint(shipped))

    def _footprint(self, shipped: Program) -> Footprint:
        """Add up the user's code, less the wrapper's function, and the libraries that the measured code needs."""
        own, libraries = self._program.users_sizes(), shipped.libraries_sizes()
        wrapper = set(filter(None, map(self._exported, symbols_for(self._call.code.function, ""))))
        wrapper -= {address for _, address in self._program.measured()}
        flash = own.flash - sum(map(self._program.size_of, wrapper)) + libraries.flash
        compiler = describe_cross_compiler(self._call.target, self._call.build)
        return Footprint(flash, own.ram + libraries.ram, compiler)

    def count(self, x: Floats, starts: list[int], out: Floats) -> Flags:
        """Make a call at each start, and fill its row of `out` with its `wire.COUNTS`."""
        call = self._call
        n = len(x) // call.phases if call.gets_whole_record else call.length or 1
        outputs = np.zeros((len(starts), _ROW * (n if call.gets_whole_record else 1)))
        self.begin_trial()
        with self._counter.counting(len(starts)) as tallies:
            self.run(x, n, np.array(starts, np.int64), outputs)
        out[:, :3], out[:, 3] = tallies, self._machine.heap_bytes if self._uses_the_heap else 0
        return Flags(polar=False, has_phasor=False, has_frequency=False, has_rocof=False)

    def _fault(self, culprit: str, halt: Halt, at: int | None = None) -> EstimatorError:
        if hasattr(self, "_counter") and (unaligned := self._counter.unaligned):
            halt, at = Halt(unaligned[0], exception=UNALIGNED), unaligned[1]
        return super()._fault(culprit, halt, at)

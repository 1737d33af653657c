"""Running a user's code on an emulated processor to count its instructions and memory, not to get its estimates."""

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
    """A user's code on an emulated processor, run only to count its instructions and its memory."""

    def __init__(self, call: Call) -> None:
        """Load the code that `call` describes in the emulator, attach a counter, and measure its flash and RAM."""
        super().__init__(call)
        measured = [address for _, address in self._program.measured()] or [self._estimate]
        self._counter = Counter(self._machine, self._estimate, measured)
        function = call.code.function
        shipped_symbols = [*symbols_for(function, "_reset"), *symbols_for(function, "_set")]
        if not call.measure:
            shipped_symbols += symbols_for(function, "")
        shipped = Program(self._build.without_the_wrapper(shipped_symbols))
        self._uses_the_heap = "_malloc_r" in shipped.exported
        self.binding = self.binding._replace(footprint=self._footprint(shipped))

    def _footprint(self, shipped: Program) -> Footprint:
        """Return the flash and the RAM that the user's code would take in firmware.

        That is the user's own code, plus the library code that it needs. `shipped` is a program that holds only the
        functions whose cost is measured, and so shows which library code that is. An entry function that only wraps the
        measured functions is not counted.
        """
        user = self._program.users_sizes()
        libraries = shipped.libraries_sizes()
        entry_symbols = symbols_for(self._call.code.function, "")
        entry_addresses = set(filter(None, map(self._exported, entry_symbols)))
        wrappers = entry_addresses - {address for _, address in self._program.measured()}
        wrapper_bytes = sum(map(self._program.size_of, wrappers))
        return Footprint(
            flash=user.flash - wrapper_bytes + libraries.flash,
            variables=user.ram + libraries.ram,
            compiler=describe_cross_compiler(self._call.target, self._call.build),
        )

    def count(self, x: Floats, starts: list[int], out: Floats) -> Flags:
        """Call the code on the samples of `x` from each start, and write each call's cost in a row of `out`.

        The four columns are the instructions, how many of those were in the software routines for double precision,
        the bytes of stack, and the bytes of heap. The returned flags say that there are no estimates.
        """
        call = self._call
        if call.gets_whole_record:
            n = len(x) // call.phases
            outputs = np.zeros((len(starts), _ROW * n))
        else:
            n = call.length or 1
            outputs = np.zeros((len(starts), _ROW))
        self.begin_trial()
        with self._counter.counting(len(starts)) as tallies:
            self.run(x, n, np.array(starts, np.int64), outputs)
        out[:, :3] = tallies
        out[:, 3] = self._machine.heap_bytes if self._uses_the_heap else 0
        return Flags(polar=False, has_phasor=False, has_frequency=False, has_rocof=False)

    def _fault(self, culprit: str, halt: Halt, at: int | None = None) -> EstimatorError:
        """Make the error that says why the emulated processor halted in the user's function named `culprit`.

        If the instruction counter stopped it for an unaligned memory access, the error reports that access. `at` is the
        address of the instruction at fault, if the processor has gone on from there.
        """
        if hasattr(self, "_counter") and (unaligned := self._counter.unaligned):
            accessed_address, at = unaligned
            halt = Halt(accessed_address, exception=UNALIGNED)
        return super()._fault(culprit, halt, at)

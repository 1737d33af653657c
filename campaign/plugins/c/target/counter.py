"""Counting the instructions and the stack of each call, through the hooks of counter.c."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes import c_uint32, c_uint64, c_void_p
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const
from unicorn.unicorn_py3.unicorn import uclib

from campaign.plugins.c.compiler import compiled_alone
from campaign.plugins.c.target.machine import Machine
from campaign.plugins.c.target.memory_map import FLASH
from campaign.quantities import Integers

_POINTERS = ("read_register", "stop", "flash", "measured", "next", "end")
_NUMBERS = (
    *("first_register", "stack_register", "link_register"),
    *("flash_start", "entry", "double_start", "double_end"),
    *("return_address", "entry_stack", "calls", "unaligned_address", "unaligned_at"),
)


class _State(ctypes.Structure):
    """`struct counter` in counter.c."""

    _fields_ = [*((name, c_void_p) for name in _POINTERS), *((name, c_uint32) for name in _NUMBERS)]


class Counter:
    """A counter of the instructions and the stack that each call takes on an emulated processor.

    Its hooks cannot be removed, and make the emulator several times slower.
    """

    def __init__(self, machine: Machine, entry: int, measured: Sequence[int]) -> None:
        """Attach the counter to the emulated processor `machine`.

        `entry` is the address of the function that the runner calls. `measured` has the addresses of the functions
        whose cost is counted.
        """
        self._hooks = ctypes.CDLL(str(compiled_alone(Path(__file__).with_name("counter.c"))))
        # The lowest bit of a function's address only marks Thumb code. A zero ends the list.
        self._measured = np.array([*(address & ~1 for address in measured), 0], np.uint32)
        double = machine.program.region(".double")
        self._state = _State(
            read_register=ctypes.cast(uclib.uc_reg_read, c_void_p),
            stop=ctypes.cast(uclib.uc_emu_stop, c_void_p),
            flash=machine.host_address(FLASH),
            measured=self._measured.ctypes.data,
            link_register=arm_const.UC_ARM_REG_LR,
            stack_register=arm_const.UC_ARM_REG_SP,
            first_register=arm_const.UC_ARM_REG_R0,
            flash_start=FLASH.start,
            entry=entry & ~1,
            double_start=double.start,
            double_end=double.end,
        )
        self._add_hook(machine, unicorn.UC_HOOK_BLOCK, self._hooks.on_block)
        self._add_hook(machine, unicorn.UC_HOOK_CODE, self._hooks.on_instruction)
        machine.emulator.ctl_flush_tb()  # what was translated so far has no hooks

    def _add_hook(self, machine: Machine, kind: int, function: object) -> None:
        """Register a C function as a hook of the emulator, for all addresses.

        This goes through Unicorn's C interface, since its Python class takes only Python functions.
        """
        handle = ctypes.c_size_t()
        everywhere = (c_uint64(1), c_uint64(0))  # a range that begins after its end
        engine = machine.emulator._uch
        state = ctypes.byref(self._state)
        if status := uclib.uc_hook_add(engine, ctypes.byref(handle), kind, function, state, *everywhere):
            raise unicorn.UcError(status)

    @contextmanager
    def counting(self, calls: int) -> Iterator[Integers]:
        """Count the cost of each call in the `with` block, into the table of shape (calls, 3) that is yielded.

        Its columns are the instructions, how many of those were in the software routines for double precision, and the
        bytes of stack.
        """
        tallies = np.zeros((calls, 3), np.int64)
        state = self._state
        state.next = tallies.ctypes.data
        state.end = tallies.ctypes.data + tallies.nbytes
        state.unaligned_at = 0
        try:
            yield tallies
        finally:
            state.next = state.end = None
            state.calls = state.return_address = 0

    @property
    def unaligned(self) -> tuple[int, int] | None:
        """The data address and the instruction's address of an unaligned access, or None if the code has made none.

        The real core forbids such an access, though the emulator allows it.
        """
        return (self._state.unaligned_address, self._state.unaligned_at) if self._state.unaligned_at else None

"""An emulated processor with a program in its memory, whose functions can be called."""

import mmap
import struct
from ctypes import addressof, c_char
from typing import Any, NamedTuple

import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn import arm_const

from campaign.plugins.c.target.cores import Core
from campaign.plugins.c.target.memory_map import FLASH, INPUTS, OUTPUTS, RAM, STACK, Region
from campaign.plugins.c.target.program import Program

_READ_WRITE = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
_PERMISSIONS = {
    FLASH: unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC,
    RAM: _READ_WRITE,
    STACK: _READ_WRITE,
    INPUTS: unicorn.UC_PROT_READ,
    OUTPUTS: _READ_WRITE,
}
_SYSTEM = struct.Struct("<3I256sI")
"""`struct system` in start.c."""
_TRANSLATED_BYTES = 64 * 2**20
"""Room for the emulator's translation of the program, which by default takes a gigabyte."""


class Halt(NamedTuple):
    """The state of a processor that has stopped before its function returned."""

    address: int | None = None
    """The address that could not be accessed, if that is why."""
    access: int = 0
    """The emulator's code for that access, such as UC_MEM_WRITE_UNMAPPED."""
    exception: int = 0
    """The emulator's number of the exception that an instruction has raised, if that is why."""


class HaltError(Exception):
    """The emulated processor stopped before the called function returned. `halt` says why."""

    def __init__(self, halt: Halt) -> None:
        self.halt = halt


# The emulator's numbers of the processor's exceptions.
UNDEFINED_INSTRUCTION = 1
UNALIGNED = 4
BREAKPOINT = 7


class Machine:
    """An emulated Cortex-M processor with a program loaded in its memory, whose functions can be called."""

    def __init__(self, core: Core, program: Program) -> None:
        """Create an emulator of the processor `core`, map its memory, and load `program` into it."""
        self.program = program
        self.emulator = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.emulator.ctl_set_cpu_model(getattr(arm_const, f"UC_CPU_ARM_CORTEX_{core.model}"))
        self.emulator.ctl_set_tcg_buffer_size(_TRANSLATED_BYTES)
        self._halt: Halt | None = None
        self.emulator.hook_add(unicorn.UC_HOOK_MEM_INVALID, self._on_bad_access)
        self.emulator.hook_add(unicorn.UC_HOOK_INTR, self._on_exception)
        # Only the pages that are touched take any of the host's memory.
        self._memory = {region: mmap.mmap(-1, region.size, access=mmap.ACCESS_COPY) for region in _PERMISSIONS}
        for region, permissions in _PERMISSIONS.items():
            self.emulator.mem_map_ptr(region.start, region.size, permissions, self.host_address(region))
        self._system = program.exported["campaign_system"]
        self._stop = program.exported["campaign_stop"]
        for region, content in program.sections.values():
            self.write(region.start, content)
        heap = (program.end_of_variables + 7) // 8 * 8  # aligned to 8 bytes
        self.write(self._system, _SYSTEM.pack(heap, heap, RAM.end, b"", 0))
        self._as_loaded = self.read(RAM.start, heap - RAM.start)
        """The initial bytes of the program's variables, which a restart restores."""
        self._registers = self.emulator.context_save()

    def host_address(self, region: Region) -> int:
        """Return the address, in this process's own memory, of the buffer behind a region of the emulated memory."""
        return addressof(c_char.from_buffer(self._memory[region]))

    def view(self, address: int, size: int) -> NDArray[np.uint8]:
        """Return `size` bytes of the emulated memory from `address`, as an array whose changes the processor sees."""
        (region,) = (region for region in self._memory if region.holds(address))
        return np.frombuffer(self._memory[region], np.uint8, size, address - region.start)

    def read(self, address: int, size: int) -> bytes:
        return self.view(address, size).tobytes()

    def write(self, address: int, content: bytes | NDArray[Any]) -> None:
        given = np.frombuffer(content, np.uint8)
        self.view(address, len(given))[:] = given

    def restart(self) -> None:
        """Reset the emulated processor: restore its variables and registers, empty the heap, and run constructors."""
        self.view(RAM.start, len(self._as_loaded) + self.heap_bytes)[:] = 0
        self.write(RAM.start, self._as_loaded)
        self.emulator.context_restore(self._registers)
        self.call(self.program.exported["campaign_start"])

    def call(self, function: int, argument: int = 0) -> int:
        """Run the emulated function at the address `function` with one argument, and return its int result.

        Raises HaltError if the processor stops before the function returns.
        """
        emulator = self.emulator
        self._halt = None
        emulator.reg_write(arm_const.UC_ARM_REG_R0, argument)
        emulator.reg_write(arm_const.UC_ARM_REG_SP, STACK.end)
        emulator.reg_write(arm_const.UC_ARM_REG_LR, self._stop)
        try:
            emulator.emu_start(function, self._stop - 1)
        except unicorn.UcError as error:
            is_undefined = error.errno == unicorn.UC_ERR_INSN_INVALID
            raise HaltError(self._halt or Halt(exception=UNDEFINED_INSTRUCTION if is_undefined else -1)) from None
        if self._halt or self.register("PC") != self._stop - 1:
            raise HaltError(self._halt or Halt())
        return int(np.uint32(self.register("R0")).astype(np.int32))

    def register(self, name: str) -> int:
        return int(self.emulator.reg_read(getattr(arm_const, f"UC_ARM_REG_{name}")))

    @property
    def heap_bytes(self) -> int:
        """The most memory that the C library has taken for its heap since the last restart."""
        start, top, *_ = _SYSTEM.unpack(self.read(self._system, _SYSTEM.size))
        return int(min(max(0, top - start), RAM.size - len(self._as_loaded)))  # a stray write may have hit them

    def last_printed(self) -> str:
        """Return the last text that the emulated program printed, from its ring buffer of 256 bytes."""
        *_, ring, count = _SYSTEM.unpack(self.read(self._system, _SYSTEM.size))
        oldest = count % len(ring)
        return str((ring[oldest:] + ring[:oldest]).strip(b"\0").decode(errors="replace").strip())

    def _on_bad_access(self, emulator: unicorn.Uc, access: int, address: int, *_: object) -> bool:
        """Note the first invalid memory access. Returning False has the emulator stop."""
        self._halt = self._halt or Halt(address, access)
        return False

    def _on_exception(self, emulator: unicorn.Uc, number: int, _: object) -> None:
        """Note the number of the exception that the emulated processor has raised, and stop the emulator."""
        self._halt = Halt(exception=number)
        emulator.emu_stop()

"""Where things lie in the emulated processor's memory. All else is unmapped, so that a stray access is a fault."""

from typing import NamedTuple

_MEGABYTE = 2**20


class Region(NamedTuple):
    """A range of addresses in the emulated processor's memory: `size` bytes from `start`."""

    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size

    def holds(self, address: int) -> bool:
        return self.start <= address < self.end


FLASH = Region(0x0800_0000, 16 * _MEGABYTE)
RAM = Region(0x2000_0000, 64 * _MEGABYTE)
"""The variables, and then the heap."""
BELOW_THE_STACK = Region(0x2400_0000, 440 * _MEGABYTE)
STACK = Region(BELOW_THE_STACK.end, 1 * _MEGABYTE)
PERIPHERALS = (Region(0x4000_0000, 512 * _MEGABYTE), Region(0xE000_0000, 512 * _MEGABYTE))
"""Where a real microcontroller has its registers."""
INPUTS = Region(0x6000_0000, 1024 * _MEGABYTE)
"""The runner's samples and arguments, which the code may only read."""
OUTPUTS = Region(0xA000_0000, 1024 * _MEGABYTE)

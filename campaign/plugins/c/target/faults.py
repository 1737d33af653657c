"""Saying why an emulated processor has stopped, and at which lines of the user's source."""

import numpy as np
import unicorn

from campaign.plugins.c.target.machine import BREAKPOINT, UNALIGNED, UNDEFINED_INSTRUCTION, Halt, Machine
from campaign.plugins.c.target.memory_map import BELOW_THE_STACK, FLASH, INPUTS, PERIPHERALS, STACK

_WRITES = (unicorn.UC_MEM_WRITE_UNMAPPED, unicorn.UC_MEM_WRITE_PROT)
_JUMPS = (unicorn.UC_MEM_FETCH_UNMAPPED, unicorn.UC_MEM_FETCH_PROT)
_NEAR_NULL = 0x10000
_LONGEST_ENDING = 16
"""The bytes of `campaign_ended` in start.c."""


def describe(halt: Halt, machine: Machine) -> str:
    """Say what the code did to halt the emulated processor, as in "wrote to the bad address 0x00000004"."""
    if halt.exception == UNALIGNED:
        where = "" if halt.address is None else f" to {halt.address:#010x}"
        return f"made an unaligned access{where}, which this core forbids; copy such data with memcpy"
    if halt.address is not None:
        return _bad_access(halt.address, halt.access, machine)
    ending = machine.program.exported["campaign_ended"] - 1
    if halt.exception == BREAKPOINT and 0 <= machine.register("PC") - ending < _LONGEST_ENDING:
        return "called abort() or exit(), or failed an assertion"
    if halt.exception == UNDEFINED_INSTRUCTION:
        return "reached a trap, or an instruction that this core lacks; the compiler puts a trap where C is undefined"
    if halt.exception:
        return "raised an exception of the processor, for which the emulator has no handler"
    return "waited for an interrupt, and the emulator has none"


def _bad_access(address: int, access: int, machine: Machine) -> str:
    """Describe an invalid memory access and its likely cause.

    `access` is the emulator's code for a read, a write or a jump.
    """
    if access in _JUMPS:
        return f"jumped to the bad address {address:#010x}; look for a null function pointer, or a buffer's overrun"
    if BELOW_THE_STACK.holds(address) and machine.register("SP") < STACK.start + _NEAR_NULL:
        return f"outgrew the emulator's stack of {STACK.size // 2**20} MB; look for endless recursion, or a large array"
    what = f"{'wrote to' if access in _WRITES else 'read from'} the bad address {address:#010x}"
    if address < _NEAR_NULL:
        return f"{what}, as through a null pointer"
    if any(region.holds(address) for region in PERIPHERALS):
        return f"{what}, where a board has registers; the emulator has no peripherals, so leave their code out"
    if FLASH.holds(address):
        return f"{what}, which is in flash"
    return f"{what}; x is read-only" if INPUTS.holds(address) else what


def source_lines(machine: Machine, at: int | None = None) -> list[str]:
    """Name the line of the user's source at which the emulated processor stopped, or at the address `at`.

    If it stopped in a library, search the stack for the user's line that seems to have called it. Empty if none is
    found.
    """
    user_code_region = machine.program.region(".user")
    at = machine.register("PC") if at is None else at
    if user_code_region.holds(at):
        return machine.program.source_lines([at])
    stack_pointer = max(machine.register("SP"), STACK.start) & ~3  # aligned to a word
    top = min(stack_pointer, STACK.end - 4)
    stack_words = machine.view(top, STACK.end - top).view(np.uint32).tolist()
    for word in [machine.register("LR"), *stack_words]:
        # A return address is odd, as Thumb code needs, and follows the instruction that made the call.
        return_address = word - 1
        inside_the_call = return_address - 2
        if word % 2 and user_code_region.holds(inside_the_call) and _follows_a_call(return_address, machine):
            return machine.program.source_lines([inside_the_call])
    return []


def _follows_a_call(address: int, machine: Machine) -> bool:
    """Tell whether the Thumb instruction before an address is a function call: BL, or BLX with a register."""
    first, second = machine.view(address - 4, 4).view(np.uint16).tolist()
    is_bl = first & 0xF800 == 0xF000 and second & 0xD000 == 0xD000
    is_blx = second & 0xFF87 == 0x4780
    return bool(is_bl or is_blx)

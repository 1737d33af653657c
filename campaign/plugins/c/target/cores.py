"""The Cortex-M processors that a user's C code can be compiled for."""

from typing import Literal, NamedTuple

HOST = "host"


class Core(NamedTuple):
    """A Cortex-M processor core: how to compile for it, and how to emulate it."""

    title: str
    options: str
    """What tells the compiler the core and its floating-point unit."""
    model: str
    """The name of its model in the emulator."""
    floating_point: Literal["none", "single", "double"]
    """The widest precision that it has in hardware."""

    @property
    def compiler_options(self) -> list[str]:
        return ["-mthumb", *self.options.split()]


CORES = {
    "cortex-m0plus": Core("Cortex-M0+", "-mcpu=cortex-m0plus -mfloat-abi=soft", "M0", "none"),
    "cortex-m3": Core("Cortex-M3", "-mcpu=cortex-m3 -mfloat-abi=soft", "M3", "none"),
    "cortex-m4f": Core("Cortex-M4F", "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard", "M4", "single"),
    "cortex-m7": Core("Cortex-M7", "-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard", "M7", "double"),
    "cortex-m33": Core("Cortex-M33", "-mcpu=cortex-m33 -mfpu=fpv5-sp-d16 -mfloat-abi=hard", "M33", "single"),
}

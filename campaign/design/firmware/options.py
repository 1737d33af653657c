"""The user's options for the C code that `campaign design` writes, and checking that they can be met."""

import re
from dataclasses import dataclass

from campaign.design.target import Target
from campaign.errors import InputError
from campaign.plugins.c.target.compiler import missing_tools
from campaign.quantities import Converter

DEFAULT_NAME = "pmu"
MOST_BITS = 24
"""The widest converter for integer code. With more, a product of a weight and a sample would not fit in 64 bits."""
_LONGEST_NAME = 30
_HEADERS = "assert complex endian errno features float limits math signal stdarg stddef stdint stdio stdlib string time"
_TAKEN = (*_HEADERS.split(), "campaign", "estimate")
"""Names of the C library's headers, which a header of the design would hide, and prefixes that are in use."""


@dataclass(frozen=True)
class FirmwareOptions:
    """The user's choices for a design's C code: its name, its arithmetic, and the processor to test it on."""

    name: str = DEFAULT_NAME
    """The stem of the C files, and the prefix of the names in them."""
    integer: bool = False
    core: str | None = None
    """The processor on which the verdict is to hold, if that is not the host."""
    clock: float | None = None
    """That processor's clock frequency (Hz)."""

    @property
    def file_names(self) -> list[str]:
        return [f"{self.name}{end}" for end in (".c", ".h", "_self_test.c", "_campaign.c")]

    def check(self, target: Target, source: str) -> None:
        """Raise InputError unless such C code can be written for the conditions `target`. `source` names the spec."""
        is_identifier = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", self.name) and len(self.name) <= _LONGEST_NAME
        if not is_identifier or self.name.lower() in _TAKEN:
            raise InputError(
                f"--name {self.name}: give up to {_LONGEST_NAME} letters, digits and underscores that begin with a "
                "letter and are no name in the C library, as in --name voltage_pmu"
            )
        if self.core and (missing := missing_tools()):
            raise InputError(f"--target {self.core}: {missing}")
        converter = converter_of(target)
        if self.integer and not (converter and converter.bits <= MOST_BITS):
            raise InputError(
                f"{source}: adc_bits: --integer takes the codes of one converter of up to {MOST_BITS} bits; "
                "add it under [acquisition], as in adc_bits = 12"
            )
        if (self.integer or self.clock or target.each_phase) and not has_whole_seconds(target):
            raise InputError(
                f"{source}: sampling_rate: --integer, --clock and --each-phase need a whole number of samples in a "
                f"second; use {round(target.sampling_rate)}"
            )


def converter_of(target: Target) -> Converter | None:
    """Return the converter whose codes the firmware takes, or None if the spec has none, or several."""
    converters = {target.conditions.converter(acquisition) for acquisition in target.acquisitions}
    return converters.pop() if len(converters) == 1 else None


def has_whole_seconds(target: Target) -> bool:
    """Tell whether the sampling rate is a whole number, so that each second begins on a sample.

    Only then can firmware find the time tags by counting samples.
    """
    return float(target.sampling_rate).is_integer()

"""A linked program: what to load, where its functions lie, how large it is, and its source lines."""

import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from campaign.plugins.c.target.compiler import ADDR2LINE, MEASURED_PREFIX
from campaign.plugins.c.target.memory_map import FLASH, RAM, Region

_LIBRARIES = (".double", ".library", ".library_data", ".library_bss", ".ARM.extab", ".ARM.exidx")
_RUNNER = (".runner", ".runner_data")


class Section(NamedTuple):
    """One section of a linked program: where it lies in memory, and its initial bytes."""

    region: Region
    content: bytes
    """Empty if it begins as zeros."""


class Sizes(NamedTuple):
    """The bytes of flash and of RAM that a part of a program takes."""

    flash: int
    ram: int


class Program:
    """A linked ELF program for a microcontroller: its sections, its symbols and their sizes."""

    def __init__(self, path: Path) -> None:
        """Read the sections and the symbols of the ELF file at `path`."""
        self._path = path
        self.sections: dict[str, Section] = {}
        self.exported: dict[str, int] = {}
        """The address of each name that is not static. A function's has its lowest bit set, as Thumb code needs."""
        self._sizes: dict[int, int] = {}
        """The bytes of code of each function, by its address."""
        self._marks: list[tuple[str, int]] = []
        """For each function whose cost is measured, its name and the address of a constant that points to it."""
        with path.open("rb") as file:
            for section in ELFFile(file).iter_sections():
                if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_size"]:
                    content = b"" if section["sh_type"] == "SHT_NOBITS" else section.data()
                    self.sections[section.name] = Section(Region(section["sh_addr"], section["sh_size"]), content)
                elif isinstance(section, SymbolTableSection):
                    self._read_symbols(section)

    def _read_symbols(self, table: SymbolTableSection) -> None:
        """Note each global symbol's address, each function's size, and the pointers to the measured functions."""
        for symbol in table.iter_symbols():
            if symbol["st_shndx"] == "SHN_UNDEF":
                continue
            if symbol.name.startswith(MEASURED_PREFIX):
                self._marks.append((symbol.name.removeprefix(MEASURED_PREFIX), symbol["st_value"]))
            if symbol["st_info"]["bind"] != "STB_LOCAL":
                self.exported[symbol.name] = symbol["st_value"]
            if symbol["st_info"]["type"] == "STT_FUNC":
                self._sizes[symbol["st_value"]] = symbol["st_size"]

    def region(self, section: str) -> Region:
        """Return the addresses that a named section takes. They are empty if the program has no such section."""
        return self.sections[section].region if section in self.sections else Region(0, 0)

    @property
    def end_of_variables(self) -> int:
        return max(section.region.end for section in self.sections.values() if RAM.holds(section.region.start))

    def measured(self) -> list[tuple[str, int]]:
        """List the name and the address of each function whose cost is measured.

        A name may repeat, since several sources may each have a static function of that name.
        """
        region, content = self.sections[".runner"]
        functions = []
        for name, pointer_address in self._marks:
            offset = pointer_address - region.start
            functions.append((name, int.from_bytes(content[offset : offset + 4], "little")))
        return functions

    def size_of(self, function: int) -> int:
        """Return the bytes of code of the function at this address, or 0 if none begins there."""
        return self._sizes.get(function, 0)

    def users_sizes(self) -> Sizes:
        """Return the flash and the RAM that the user's own code takes, without the C libraries or the runner's code."""
        return self._sizes_of(name for name in self.sections if name not in (*_LIBRARIES, *_RUNNER))

    def libraries_sizes(self) -> Sizes:
        return self._sizes_of(name for name in self.sections if name in _LIBRARIES)

    def _sizes_of(self, names: Iterable[str]) -> Sizes:
        """Add up the flash and the RAM that the named sections take.

        A variable that does not begin as zero takes flash too, for its first value.
        """
        sections = [self.sections[name] for name in names]
        flash = sum(len(section.content) for section in sections)
        ram = sum(section.region.size for section in sections if not FLASH.holds(section.region.start))
        return Sizes(flash, ram)

    def source_lines(self, addresses: Iterable[int]) -> list[str]:
        """Name the function, the file and the line of each address."""
        command = [ADDR2LINE, "-Cfips", "-e", str(self._path), *map(hex, addresses)]
        printed = subprocess.run(command, input="", capture_output=True, text=True, errors="replace", check=False)
        return [line for line in printed.stdout.splitlines() if " at c_entry.c:" not in line]

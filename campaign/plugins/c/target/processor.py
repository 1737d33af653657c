"""The processor that an estimator is built for, and the time that its instructions take there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from campaign.plugins.c.build import Build
from campaign.plugins.c.target.cores import CORES, Core


@dataclass(frozen=True)
class Processor:
    """The microcontroller that an estimator is built for, with the figures that turn instructions into time."""

    target: str
    clock: float | None
    """In Hz, if the spec gives one."""
    cycles_per_instruction: float

    @property
    def core(self) -> Core:
        return CORES[self.target]

    def seconds_for(self, instructions: float) -> float:
        """Estimate the time (s) that this many instructions take at the processor's clock rate."""
        assert self.clock
        return instructions * self.cycles_per_instruction / self.clock


def processor_in(parameters: Mapping[str, Any]) -> Processor | None:
    """Return the microcontroller that an estimator's `build` table names, or None if it runs on this computer."""
    table = parameters.get("build")
    if not (isinstance(table, Mapping) and "target" in table):
        return None
    build = Build.model_validate(table)
    return Processor(build.target, build.clock, build.cycles_per_instruction)

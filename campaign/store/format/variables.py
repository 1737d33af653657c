"""The variables that a group stores, and the blocks (results of consecutive trials) in which workers return them.

Workers use this module, so it needs no Zarr.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.quantities import Floats, Mask
from campaign.standard.kind import Kind
from campaign.standard.metrics import MAIN_ERRORS, METRICS

Chunk = tuple[int, ...]
"""A chunk's index along each of an array's dimensions."""

RECORD_DIMENSIONS = ("estimator", "acquisition", "point", "trial")
TRACED_TRIALS = 16
"""Errors against time are kept whole for this many first trials, and as a maximum for all."""
NOT_RECORDED = "not_recorded"
"""The attribute that marks a variable which a group predates. Its values are all NaN, and none counts as missing."""
_BLOCK_OVERHEAD_BYTES = 500


class Status(IntFlag):
    """The bit flags that say whether a record is done or failed, and which quantities its estimator does not give.

    A status of 0 means that the record has not been computed yet.
    """

    DONE = 1
    FAILED = 2
    NO_PHASOR = 4
    NO_FREQUENCY = 8
    NO_ROCOF = 16

    @classmethod
    def lacking(cls, quantity: str) -> "Status":
        """Return the flag for an estimator that does not give a quantity: "phasor", "frequency" or "rocof"."""
        return cls[f"NO_{quantity.upper()}"]


def is_done(status: NDArray[Any], values: Iterable[NDArray[Any] | None] = ()) -> Mask:
    """Mark the records that are done: their status says so, and none of their `values` is NaN.

    `values` holds an array for each variable, of the same shape as `status`, or None for one that cannot be read.
    """
    done: Mask = (status & Status.DONE.value) > 0
    for variable in values:
        done &= False if variable is None else ~np.isnan(variable)
    return done


def record_variables(kind: type[Kind] | Kind) -> dict[str, tuple[str, str]]:
    """Return the description and unit, by name, of each variable that a kind of test stores once per record."""
    variables = {name: (METRICS[name].title, METRICS[name].unit) for name in kind.metrics}
    for name in MAIN_ERRORS:
        if name in kind.metrics:
            variables[f"{name}_mean"] = (f"mean {METRICS[name].title} over the reports", METRICS[name].unit)
    return variables | {"cpu_time": ("CPU time per estimate", "s")}


def variables_before_format_3(kind: str) -> list[str]:
    """List the variables that store formats 1 and 2 held for a kind of test, since their manifests do not say."""
    if kind == "latency":
        return ["latency", "cpu_time"]
    step = ["tve_response_time", "fe_response_time", "rfe_response_time", "delay_time", "overshoot"]
    extra_by_kind = {
        "magnitude_step": step,
        "phase_step": step,
        "frequency_step": [*step, "settling_time"],
        "rocof_step": [*step, "settling_time"],
        "dip": ["recovery_time"],
    }
    errors = ["tve", "fe", "rfe", "magnitude_error", "phase_error"]
    return [*errors, *extra_by_kind.get(kind, ()), "tve_mean", "fe_mean", "rfe_mean", "cpu_time"]


@dataclass(frozen=True)
class Block:
    """Results for consecutive trials of one estimator, acquisition and point, given by their positions."""

    group: str
    estimator: int
    acquisition: int
    point: int
    trials: range
    status: Status
    values: Floats | None = None
    """The scores, of shape (record variables, trials). None if the estimator failed."""
    worst: dict[str, Floats] = field(default_factory=dict)
    """Each error's maximum over these trials, against time."""
    traces: dict[str, Floats] = field(default_factory=dict)
    """Each error against time, for those of these trials that are among the first TRACED_TRIALS."""

    @property
    def size(self) -> int:
        """The approximate size in bytes."""
        arrays = [*self.worst.values(), *self.traces.values()]
        if self.values is not None:
            arrays.append(self.values)
        return _BLOCK_OVERHEAD_BYTES + sum(array.nbytes for array in arrays)


@dataclass(frozen=True)
class Failure:
    """An error that kept some of one estimator's records in one group from being computed."""

    group: str
    key: str
    label: str
    where: str
    message: str
    cause: str = "error"

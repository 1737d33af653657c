"""The coordinates that label a group's arrays, such as each estimator's window and each point's frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.spec.labels import flat_parameters, show
from campaign.store.format.manifest import Manifest, StoredGroup
from campaign.store.format.variables import RECORD_DIMENSIONS, TRACED_TRIALS, record_variables

FLAT_DIMENSIONS = RECORD_DIMENSIONS[:3]
NOT_APPLICABLE = -np.inf
"""In an index, the value of a numeric key that an estimator does not have."""
ESTIMATOR_AXES = ("algorithm", "window", "cycles", "sampling_rate")
RENAMED = "estimator_"
"""Goes before an estimator's key where the name is taken, as tft's order is in the harmonic test."""


@dataclass(frozen=True)
class Coordinate:
    """A named property's values along one dimension of a group's arrays, with their unit."""

    dimension: str
    values: NDArray[Any]
    unit: str = ""


def _coordinate_values(values: list[Any]) -> NDArray[Any]:
    """Make an array of booleans, floats or text from a list in which None means "does not apply".

    None becomes False among booleans, NaN among numbers, and otherwise empty text.
    """
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, bool) for value in present):
        return np.array([bool(value) for value in values])
    if present and all(isinstance(value, int | float) for value in present):
        return np.array([np.nan if value is None else value for value in values], float)
    return np.array(["" if value is None else show(value) for value in values], object)


def coordinates(manifest: Manifest, group: StoredGroup) -> dict[str, Coordinate]:
    """Return the coordinates of a group's arrays, by name: for estimators, acquisitions, points, trials and time."""
    stored = [manifest.estimators[estimator.key] for estimator in group.estimators]
    parameters = [flat_parameters(estimator.parameters) for estimator in stored]
    look_ahead = np.array([estimator.look_ahead for estimator in group.estimators], float)
    by_name = {
        "label": _along_estimators([estimator.label for estimator in group.estimators]),
        "algorithm": _along_estimators([estimator.algorithm for estimator in stored]),
        "window": _along_estimators([show(keys.get("window", "")) for keys in parameters]),
        "cycles": _along_estimators([estimator.cycles for estimator in group.estimators]),
        "sampling_rate": _along_estimators([estimator.sampling_rate for estimator in stored], "Hz"),
        "look_ahead": Coordinate("estimator", look_ahead, "s"),
    }
    for name, declared in ACQUISITION_AXES.items():
        values = [getattr(acquisition, name) for acquisition in group.acquisitions]
        by_name[name] = Coordinate("acquisition", _coordinate_values(values), declared.unit)
    for column, (axis, unit) in enumerate(group.kind_type.axes.items()):
        by_name[axis] = Coordinate("point", np.array([point[column] for point in group.points]), unit)
    by_name["duration"] = Coordinate("point", np.array(group.durations), "s")
    by_name["trial"] = Coordinate("trial", np.arange(group.trials))
    if time := group.time:
        by_name["time"] = Coordinate("time", np.round(time.start + time.step * np.arange(time.count), 9), "s")
        by_name["traced_trial"] = Coordinate("traced_trial", np.arange(min(group.trials, TRACED_TRIALS)))

    taken = {*by_name, *RECORD_DIMENSIONS, *record_variables(group.kind_type), "status"}
    taken |= {f"{metric}_search" for metric in group.kind_type.metrics}
    other_keys = set[str]().union(*parameters) - {"window", "cycles"}
    for key in sorted(other_keys):
        clashes = key in taken or key.endswith(("_trace", "_by_trial")) or key.startswith("_")
        name = RENAMED + key if clashes else key
        by_name[name] = _along_estimators([keys.get(key) for keys in parameters])
    return by_name


def _along_estimators(values: list[Any], unit: str = "") -> Coordinate:
    """Make a coordinate from one value for each estimator, with None where a key does not apply."""
    return Coordinate("estimator", _coordinate_values(values), unit)

"""The coordinates that label a group's flat dimensions."""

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
    dimension: str
    values: NDArray[Any]
    unit: str = ""


def _array(values: list[Any]) -> NDArray[Any]:
    """Build a coordinate. Where a key does not apply, a number is NaN, a switch is off and a text is empty."""
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, bool) for value in present):
        return np.array([bool(value) for value in values])
    if present and all(isinstance(value, int | float) for value in present):
        return np.array([np.nan if value is None else value for value in values], float)
    return np.array(["" if value is None else show(value) for value in values], object)


def coordinates(manifest: Manifest, group: StoredGroup) -> dict[str, Coordinate]:
    stored = [manifest.estimators[estimator.key] for estimator in group.estimators]
    parameters = [flat_parameters(estimator.parameters) for estimator in stored]
    look_ahead = np.array([estimator.look_ahead for estimator in group.estimators], float)
    found = {
        "label": Coordinate("estimator", _array([estimator.label for estimator in group.estimators])),
        "algorithm": Coordinate("estimator", _array([estimator.algorithm for estimator in stored])),
        "window": Coordinate("estimator", _array([show(keys.get("window", "")) for keys in parameters])),
        "cycles": Coordinate("estimator", _array([estimator.cycles for estimator in group.estimators])),
        "sampling_rate": Coordinate("estimator", _array([e.sampling_rate for e in stored]), "Hz"),
        "look_ahead": Coordinate("estimator", look_ahead, "s"),
    }
    for name, declared in ACQUISITION_AXES.items():
        found[name] = Coordinate("acquisition", _array([getattr(a, name) for a in group.acquisitions]), declared.unit)
    for k, (axis, unit) in enumerate(group.kind_type.axes.items()):
        found[axis] = Coordinate("point", np.array([point[k] for point in group.points]), unit)
    found["duration"] = Coordinate("point", np.array(group.durations), "s")
    found["trial"] = Coordinate("trial", np.arange(group.trials))
    if time := group.time:
        found["time"] = Coordinate("time", np.round(time.start + time.step * np.arange(time.count), 9), "s")
        found["traced_trial"] = Coordinate("traced_trial", np.arange(min(group.trials, TRACED_TRIALS)))

    taken = {*found, *RECORD_DIMENSIONS, *record_variables(group.kind_type), "status"}
    taken |= {f"{metric}_search" for metric in group.kind_type.metrics}
    for key in sorted({key for keys in parameters for key in keys} - {"window", "cycles"}):
        clashes = key in taken or key.endswith(("_trace", "_by_trial")) or key.startswith("_")
        name = RENAMED + key if clashes else key
        found[name] = Coordinate("estimator", _array([keys.get(key) for keys in parameters]))
    return found

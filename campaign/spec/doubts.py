"""Notices about a test that can run as written, but was probably meant otherwise."""

import math
from collections.abc import Iterator

from campaign.spec.schema import TestKeys, windows_objection
from campaign.standard.distortion import Distortion
from campaign.standard.kind import Kind
from campaign.standard.metrics import METRICS
from campaign.standard.per_unit import if_per_cent
from campaign.standard.steady import Magnitude

_LOOSE_MAGNITUDE_LIMIT = 0.1
"""In p.u.: ten times the error that 1 % of TVE allows."""
_LARGE_HARMONIC = 0.5
"""In p.u. It is also the least limit of EN 50160, in per cent."""
_SHOWN_IN_THOUSANDTHS = ("Hz", "s")
"""Tables have mHz and ms, so a limit that is copied from one is a thousand times too loose."""


def _is_unusual(axis: str, value: float) -> bool:
    """A magnitude beyond the standard's widest range, or a disturbance as large as the fundamental."""
    if axis == "depth":  # 1 is an interruption, and more is refused
        return False
    return value > Magnitude.current_range[1] if axis == "magnitude" else value >= 1


def _per_cent_notice(key: str, value: float) -> str:
    return f"{key}: it is in p.u., so {value:g} is taken as {100 * value:g} %; {if_per_cent(value)}."


def doubts_about(kind: Kind, keys: TestKeys) -> Iterator[str]:
    for axis, unit in kind.axes.items():
        if unit == "p.u." and (unusual := [value for value in getattr(kind, axis) if _is_unusual(axis, value)]):
            yield _per_cent_notice(axis, max(unusual))
    if isinstance(kind, Distortion) and (level := max(level for _, level in kind.spectrum)) >= _LARGE_HARMONIC:
        yield _per_cent_notice("harmonics", level)
    if _LOOSE_MAGNITUDE_LIMIT <= (limit := keys.limits.get("magnitude_error", math.inf)) < math.inf:
        yield _per_cent_notice("limits.magnitude_error", limit)
    for metric, limit in keys.limits.items():
        if (unit := METRICS[metric].unit) in _SHOWN_IN_THOUSANDTHS and 1 <= limit < math.inf:
            meant = f"for {limit:g} m{unit}, write {limit / 1000:g}"
            yield f"limits.{metric}: it is in {unit}, so {limit:g} is taken as {1000 * limit:g} m{unit}; {meant}."
    if keys.name and (objection := windows_objection(keys.name)):
        yield f"name: {keys.name!r} becomes a folder, so this store cannot be copied to Windows, which {objection}."

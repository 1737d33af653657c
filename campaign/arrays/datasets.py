"""Samples and reports as xarray datasets over time, with their names and units."""

from collections.abc import Mapping

import xarray as xr

from campaign.quantities import Floats
from campaign.standard.metrics import MAIN_ERRORS, METRICS

PHASE_NAMES = ("a", "b", "c")

_REPORTED = {
    "magnitude": ("magnitude", "p.u."),
    "angle": ("angle", "rad"),
    "frequency": ("frequency", "Hz"),
    "rocof": ("ROCOF", "Hz/s"),
}
_TITLES_AND_UNITS = {
    **_REPORTED,
    **{f"true_{name}": (f"true {title}", unit) for name, (title, unit) in _REPORTED.items()},
    **{name: (METRICS[name].title, METRICS[name].unit) for name in MAIN_ERRORS},
    "x": ("samples", "p.u."),
}


def over_time(times: Floats, variables: Mapping[str, Floats]) -> xr.Dataset:
    """Build an xarray dataset over `times` (s), and give each variable its title and unit.

    Each variable has a row for each time, and either no columns or one for each phase.
    """
    coordinates: dict[str, xr.Variable] = {"time": xr.Variable("time", times, {"units": "s"})}
    described = {}
    for name, values in variables.items():
        title, unit = _TITLES_AND_UNITS[name]
        described[name] = xr.Variable(("time", "phase")[: values.ndim], values, {"long_name": title, "units": unit})
        if values.ndim == 2:
            coordinates["phase"] = xr.Variable("phase", list(PHASE_NAMES))
    return xr.Dataset(described, coordinates)

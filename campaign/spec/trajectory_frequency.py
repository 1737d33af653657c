"""Finding the unit of a trajectory's frequency column, and checking that its values are a frequency in that unit."""

import math
import re
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.tables.column_units import Column
from campaign.formats.tables.contents import cycles_of_tone, is_counter
from campaign.formats.units import FREQUENCY_UNITS, HERTZ, ColumnUnit, FrequencyUnit
from campaign.quantities import Floats

WAVEFORM_WAY_OUT = (
    "a trajectory plays a course of frequency over time, so give the frequency that a meter logged, "
    "or run the estimators on the samples with: campaign estimate SPEC RECORDING --out FILE.png"
)

_NEAR = 5.0
"""Hz from nominal: the widest range that the standard tests."""
_USUAL = 2.0
"""Hz from nominal: further than a grid's frequency strays."""
_MAINS = (25.0, 100.0)
"""The frequencies (Hz) at which a tone is surely a voltage or a current, even if a short record blurs it."""


def frequency_unit(stated: ColumnUnit) -> FrequencyUnit:
    """Return the unit of frequency that a heading or a key states. It is absolute Hz if they state none."""
    alike = [unit for unit in FREQUENCY_UNITS if math.isclose(unit.per_hertz * (stated.scale or 1), 1)]
    return next(unit for unit in alike if unit.deviation == stated.deviation)


def is_near_nominal(written: Floats, unit: FrequencyUnit, nominal_frequency: float) -> bool:
    """Tell whether all the `written` values, read in `unit`, lie within 5 Hz of the nominal frequency."""
    return bool(np.abs(unit.to_hertz(written, nominal_frequency) - nominal_frequency).max() <= _NEAR)


def check_not_waveform(path: Path, column: Column, written: Floats, duration: float, *, unit_is_given: bool) -> None:
    """Raise InputError if the column that is taken for a frequency holds samples of a voltage or a current.

    `written` are its values, which span `duration` seconds. An oscillation that is not near the mains frequency may be
    a modulated frequency, so it is accepted if the column has a heading or the spec gives its unit.
    """
    looks_like_hertz = np.abs(written - 55).max() <= 15  # on a 50 Hz or a 60 Hz grid
    if looks_like_hertz or not duration > 0:
        return
    name = repr(column.heading) if column.heading else column.position + 1
    if re.search(r"(?i)[(\[](k|m)?(v|a|volts?)[)\]]$", column.heading):
        raise InputError(f"{path}: the column {name} is in volts or amperes, and so no frequency; {WAVEFORM_WAY_OUT}")
    cycles = cycles_of_tone(written)
    lowest, highest = _MAINS
    is_mains = lowest <= cycles / duration <= highest
    if is_mains or (cycles > 2 and not (unit_is_given or column.heading)):
        span = f"from {written.min():.4g} to {written.max():.4g}"
        problem = f"the column {name} holds a waveform, with about {cycles} cycles {span}"
        way_out = WAVEFORM_WAY_OUT if is_mains else f"{WAVEFORM_WAY_OUT}. If it is one, frequency_unit gives its unit"
        raise InputError(f"{path}: {problem}; {way_out}")


def other_units(written: Floats, nominal_frequency: float) -> str:
    """Suggest, as text, each `frequency_unit` other than Hz that puts all the values near the nominal frequency.

    Empty if none does, or if the values merely count the rows.
    """
    if is_counter(written):
        return ""
    fitting = [unit for unit in FREQUENCY_UNITS if unit != HERTZ and is_near_nominal(written, unit, nominal_frequency)]
    return " or ".join(f'frequency_unit = "{unit.name}"' for unit in fitting)


def check_unit(path: Path, column: Column, written: Floats, nominal: float, *, dated: bool) -> None:
    """Raise InputError if a frequency column is not in the unit that its heading implies, or is from the other grid.

    The other grid is 60 Hz in a 50 Hz spec, or the reverse. `written` are the column's values as the file gives them.
    Values that swing widely but come near nominal are accepted as a synthetic sweep. They are refused if the file's
    times are dates (`dated`), because it is then a log of a real grid, which never swings so far.
    """
    hertz = frequency_unit(column.unit).to_hertz(written, nominal)
    other_nominal = 60 if nominal == 50 else 50
    median = np.median(hertz)
    least_deviation = np.abs(hertz - nominal).min()
    if abs(median - other_nominal) < 3 and least_deviation > _USUAL and np.ptp(hertz) < _NEAR:
        raise InputError(
            f"{path} stays near {median:.1f} Hz, but nominal_frequency is {nominal:g}; "
            f"set nominal_frequency = {other_nominal} at the top of the spec"
        )
    stays_far = least_deviation > _USUAL and abs(median - nominal) > _NEAR
    swings = dated and _interquartile_range(hertz) > _NEAR
    if not (column.unit_problem or stays_far or swings):
        return
    if column.unit_problem:
        raise InputError(f"{path}: {column.unit_problem}; if it is a frequency, give its unit with frequency_unit")
    problem = f"its frequency runs from {hertz.min():.6g} to {hertz.max():.6g} Hz, far from {nominal:g} Hz"
    offers = [other_units(written, nominal)]
    if np.abs(written - nominal).max() < nominal / 2:
        offers.append('frequency_unit = "Hz" if it is in Hz')
    if not any(offers):
        raise InputError(f"{path}: {problem}, and no frequency_unit fits it; check the column and nominal_frequency")
    raise InputError(f"{path}: {problem}; set {', or '.join(filter(None, offers))}")


def _interquartile_range(values: Floats) -> float:
    lower, upper = np.percentile(values, [25, 75])
    return float(upper - lower)


def notice_of_millihertz(path: Path, column: Column, written: Floats, nominal: float) -> str:
    """Return a notice that a frequency column with no unit may hold deviations in mHz, or "" if that is unlikely.

    The notice is given if the `written` values, read as Hz, stray more than 2 Hz from the `nominal` frequency.
    """
    unit = frequency_unit(column.unit)
    hertz = unit.to_hertz(written, nominal)
    if column.unit.scale or np.abs(hertz - nominal).max() <= _USUAL:
        return ""
    return (
        f"{path}: the frequency has no unit, and is read as {hertz.min():.6g} to {hertz.max():.6g} Hz. If it is a "
        f'deviation in mHz, set frequency_unit = "mHz,deviation"; frequency_unit = "{unit.name}" ends this notice.'
    )

"""The reports that answer one exported record, as RECORD.csv or RECORD.mat."""

import io
import math
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from campaign.device.formats.replies.choices import NO_CHOICES, NUMBERS, ReplyChoices
from campaign.device.formats.replies.report_columns import in_plain_units, reading_of, report_columns
from campaign.device.formats.replies.report_table import NO_TIME, UNREADABLE, CellBlock, ReportTable, fault_of_status
from campaign.device.formats.report_log import Fault, Faults, with_not_finite
from campaign.errors import InputError
from campaign.formats.cells import plain_number
from campaign.formats.tables.column_units import Column
from campaign.formats.tables.header import Header
from campaign.formats.tables.reader import Row
from campaign.formats.text import MEGABYTE, read_bytes
from campaign.quantities import Floats, Mask

MAX_MAT_BYTES = 100 * MEGABYTE

_SAMPLE_ROWS = 200

Array = NDArray[np.generic]
_NUMERIC = (np.ndarray, np.number, int, float, complex)


@dataclass(frozen=True)
class DeviceReply:
    """A value for each report, in the file's order and in ReportLog's units. A quantity that it lacks is None."""

    time: Floats
    """Seconds from the record's t = 0."""
    tag_resolution: float
    """The step (s) of the last digit written. It is as coarse as 0.1 for the exact times 0.1, 0.2 and so on."""
    faults: Faults
    reading: str
    """Which columns were read, and in which units."""
    losses: Counter[str]
    magnitude: Floats | None = None
    angle: Floats | None = None
    frequency: Floats | None = None
    rocof: Floats | None = None
    true_magnitude: Floats | None = None
    true_angle: Floats | None = None
    true_frequency: Floats | None = None
    true_rocof: Floats | None = None
    zero: int | None = None
    """For part of a dated log, the record's t = 0 in seconds since 1970."""

    @property
    def valid(self) -> Mask:
        return np.asarray(self.faults == Fault.NONE)


def read_reply(
    path: Path, choices: ReplyChoices = NO_CHOICES, *, nominal_frequency: float | None = None
) -> DeviceReply:
    """Read a reply. The default units are s, RMS, radians, Hz and Hz/s. A deviation needs `nominal_frequency`."""
    read = _from_mat if path.suffix.lower() == ".mat" else _from_csv
    return read(path, choices, nominal_frequency)


def _time_scale(path: Path, columns: Mapping[str, Column]) -> float:
    if "fraction" in columns:
        raise InputError(f"{path} has its times in two columns; give one, in seconds from the record's t = 0")
    return columns["time"].unit.scale or 1.0


def _from_csv(path: Path, choices: ReplyChoices, nominal_frequency: float | None) -> DeviceReply:
    table = ReportTable(path, choices)
    written: list[Decimal] = []

    def keep_times(block: CellBlock) -> list[int]:
        times = list(map(_decimal, block["time"]))
        written.extend(time for time in times if time is not None)
        return [UNREADABLE if time is None else 0 for time in times]

    rows = table.read(keep_times)
    scale = _time_scale(path, table.columns)
    values = in_plain_units(path, table.columns, rows.values, nominal_frequency)
    times, reading = np.array(written, float) * scale, reading_of(table.columns)
    return DeviceReply(times, _resolution(written) * scale, rows.faults, reading, table.losses, **values, zero=None)


def _decimal(text: str) -> Decimal | None:
    plain = plain_number(text)
    return number if plain and abs((number := Decimal(plain)).adjusted()) < 100 else None


def _resolution(times: list[Decimal]) -> float:
    """Return the step of the largest time's last digit, for fixed decimals or fixed significant digits."""
    times = [time for time in times if time]
    if not times:
        return 0.0
    finest = min(int(time.as_tuple().exponent) for time in times)
    digits = max(len(time.as_tuple().digits) for time in times)
    largest = max(map(abs, times))
    return max(10.0 ** max(finest, largest.adjusted() + 1 - digits), math.ulp(float(largest)))


def _from_mat(path: Path, choices: ReplyChoices, nominal_frequency: float | None) -> DeviceReply:
    variables = _variables(path)
    headings, arrays = list(variables), list(variables.values())
    if len(arrays) == 1 and arrays[0].ndim == 2:
        matrix = arrays[0] if len(arrays[0]) >= len(arrays[0].T) else arrays[0].T
        headings, arrays = [""] * len(matrix.T), list(matrix.T)
    columns = report_columns(Header(path, headings, _first_rows(arrays)), choices)
    time = arrays[columns["time"].position]
    vectors = {}
    for quantity, column in columns.items():
        array = arrays[column.position]
        if array.size == 0 and time.size:
            continue
        if array.ndim != 1 or array.dtype.kind == "c" or array.size != time.size:
            raise InputError(
                f"{path}: {column.heading or quantity} holds {array.dtype} of shape {array.shape}; "
                "save one row or column of real numbers, with a value for each time"
            )
        vectors[quantity] = array.astype(np.float64)

    timed = np.isfinite(vectors["time"])
    values = {quantity: vectors[quantity][timed] for quantity in NUMBERS if quantity in vectors}
    faults = np.where(vectors.get("valid", np.ones(time.size))[timed] == 1, Fault.NONE, Fault.MARKED).astype(np.uint8)
    if "status" in vectors:
        of_status = np.array([fault_of_status(f"{word:g}") for word in vectors["status"][timed]], np.uint8)
        faults = np.where(of_status, of_status, faults)
    faults = with_not_finite(faults, values.values())
    seconds, scale = vectors["time"][timed], _time_scale(path, columns)
    step = float(np.spacing(np.abs(seconds).max(initial=0).astype(time.dtype))) if time.dtype.kind == "f" else 1.0
    losses = +Counter({NO_TIME: int(np.sum(~timed))})
    values = in_plain_units(path, columns, values, nominal_frequency)
    return DeviceReply(seconds * scale, step * scale, faults, reading_of(columns), losses, **values, zero=None)


def _first_rows(arrays: list[Array]) -> list[Row]:
    """Lay the variables out as a table's first rows. A setting, which is shorter than the longest, has empty cells."""
    length = max(map(len, arrays))
    series = [np.real(array).astype(float) if array.shape == (length,) else np.full(length, np.nan) for array in arrays]
    table = np.column_stack(series)
    most_filled = np.sort(np.argsort(-np.isfinite(table).sum(axis=1), kind="stable")[:_SAMPLE_ROWS])
    return [Row(int(k) + 1, [str(value) for value in table[k]]) for k in most_filled]


def _variables(path: Path) -> dict[str, Array]:
    """The file's numeric variables, and the fields of its structs: as `struct.field` if the name is taken."""
    from scipy.io import loadmat, whosmat

    content = read_bytes(path, MAX_MAT_BYTES)
    try:
        with warnings.catch_warnings(action="error"):
            if 8 * sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))) > MAX_MAT_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_MAT_BYTES // MEGABYTE} MB; save only the reports")
            loaded = loadmat(io.BytesIO(content), simplify_cells=True)
            found: dict[str, object] = {}
            for name, value in loaded.items():
                if isinstance(value, list) and value and isinstance(value[0], dict):  # a struct for each report
                    value = {key: np.array([_scalar(report[key]) for report in value]) for key in value[0]}
                if isinstance(value, dict):
                    found |= {key if key not in {*loaded, *found} else f"{name}.{key}": value[key] for key in value}
                elif not name.startswith("__"):
                    found[name] = value
    except InputError:
        raise
    except Exception:  # a damaged file raises errors of many types
        raise InputError(f"{path} is damaged, text or of version 7.3; save it again with save -v7") from None
    arrays = {name: np.atleast_1d(value) for name, value in found.items() if isinstance(value, _NUMERIC)}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    if not arrays:
        raise InputError(f"{path} holds no vectors of numbers; save vectors or a struct of them, not a table")
    return arrays


def _scalar(value: object) -> float:
    return float(value) if isinstance(value, int | float | np.integer | np.floating) else math.nan

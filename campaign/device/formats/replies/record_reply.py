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
    """A device's reports for one exported record: arrays with a value for each report, in the file's order.

    Magnitudes are RMS, and the other units are rad, Hz and Hz/s. A quantity that the reply lacks is None.
    """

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
    """Read a device's reports for one record from a CSV or MAT file.

    The default units are s, RMS, radians, Hz and Hz/s. `nominal_frequency` (Hz) is needed if the file gives the
    frequency as a deviation.
    """
    read = _from_mat if path.suffix.lower() == ".mat" else _from_csv
    return read(path, choices, nominal_frequency)


def _time_scale(path: Path, columns: Mapping[str, Column]) -> float:
    """Return the factor from a reply's time column to seconds. Raises InputError if its times are in two columns."""
    if "fraction" in columns:
        raise InputError(f"{path} has its times in two columns; give one, in seconds from the record's t = 0")
    return columns["time"].unit.scale or 1.0


def _from_csv(path: Path, choices: ReplyChoices, nominal_frequency: float | None) -> DeviceReply:
    """Read a device's reply from a CSV file, keeping the times' written digits so as to know their resolution."""
    table = ReportTable(path, choices)
    written: list[Decimal] = []

    def keep_times(block: CellBlock) -> list[int]:
        """Add some rows' readable times to `written`. Return 0 for each such row, and UNREADABLE for the others."""
        times = list(map(_decimal, block["time"]))
        written.extend(time for time in times if time is not None)
        return [UNREADABLE if time is None else 0 for time in times]

    rows = table.read(keep_times)
    scale = _time_scale(path, table.columns)
    values = in_plain_units(path, table.columns, rows.values, nominal_frequency)
    return DeviceReply(
        time=np.array(written, float) * scale,
        tag_resolution=_resolution(written) * scale,
        faults=rows.faults,
        reading=reading_of(table.columns),
        losses=table.losses,
        zero=None,
        **values,
    )


def _decimal(text: str) -> Decimal | None:
    """Parse a number with all its written digits. Return None for other text, or for an absurd power of ten."""
    plain = plain_number(text)
    if not plain:
        return None
    number = Decimal(plain)
    return number if abs(number.adjusted()) < 100 else None


def _resolution(times: list[Decimal]) -> float:
    """Return the resolution to which times were written: the value of the last digit of the largest time.

    This holds whether the file has a fixed number of decimals or of significant digits.
    """
    times = [time for time in times if time]
    if not times:
        return 0.0
    finest = min(int(time.as_tuple().exponent) for time in times)
    digits = max(len(time.as_tuple().digits) for time in times)
    largest = max(map(abs, times))
    last_digit = max(finest, largest.adjusted() + 1 - digits)  # as a power of ten
    return max(10.0**last_digit, math.ulp(float(largest)))


def _from_mat(path: Path, choices: ReplyChoices, nominal_frequency: float | None) -> DeviceReply:
    """Read a device's reply from a MAT file that has a vector for each quantity, or one matrix of columns."""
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
    marked_valid = vectors.get("valid", np.ones(time.size))[timed] == 1
    faults = np.where(marked_valid, Fault.NONE, Fault.MARKED).astype(np.uint8)
    if "status" in vectors:
        of_status = np.array([fault_of_status(f"{word:g}") for word in vectors["status"][timed]], np.uint8)
        faults = np.where(of_status, of_status, faults)
    faults = with_not_finite(faults, values.values())
    times = vectors["time"][timed]
    scale = _time_scale(path, columns)
    resolution = 1.0  # of integer times
    if time.dtype.kind == "f":
        largest = np.abs(times).max(initial=0).astype(time.dtype)
        resolution = float(np.spacing(largest))
    values = in_plain_units(path, columns, values, nominal_frequency)
    return DeviceReply(
        time=times * scale,
        tag_resolution=resolution * scale,
        faults=faults,
        reading=reading_of(columns),
        losses=+Counter({NO_TIME: int(np.sum(~timed))}),  # the + drops a count of 0
        zero=None,
        **values,
    )


def _first_rows(arrays: list[Array]) -> list[Row]:
    """Lay a MAT file's variables side by side as sample rows of text, so that its columns can be found as in a CSV.

    A variable that is not a vector of the full length, such as a setting, gives a column of NaN. The rows with the most
    finite values are taken.
    """
    length = max(map(len, arrays))
    series = [np.real(array).astype(float) if array.shape == (length,) else np.full(length, np.nan) for array in arrays]
    table = np.column_stack(series)
    finite_cells = np.isfinite(table).sum(axis=1)
    most_filled = np.sort(np.argsort(-finite_cells, kind="stable")[:_SAMPLE_ROWS])
    return [Row(int(k) + 1, [str(value) for value in table[k]]) for k in most_filled]


def _variables(path: Path) -> dict[str, Array]:
    """Load a MAT file's numeric variables and the numeric fields of its structs, as arrays by name.

    A field whose name is already taken is called `struct.field`.
    """
    from scipy.io import loadmat, whosmat

    content = read_bytes(path, MAX_MAT_BYTES)
    try:
        with warnings.catch_warnings(action="error"):
            unpacked_bytes = 8 * sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content)))
            if unpacked_bytes > MAX_MAT_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_MAT_BYTES // MEGABYTE} MB; save only the reports")
            loaded = loadmat(io.BytesIO(content), simplify_cells=True)
            variables: dict[str, object] = {}
            for name, value in loaded.items():
                if isinstance(value, list) and value and isinstance(value[0], dict):  # a struct for each report
                    value = {key: np.array([_scalar(report[key]) for report in value]) for key in value[0]}
                if isinstance(value, dict):
                    taken = {*loaded, *variables}
                    for key, field in value.items():
                        variables[f"{name}.{key}" if key in taken else key] = field
                elif not name.startswith("__"):
                    variables[name] = value
    except InputError:
        raise
    except Exception:  # a damaged file raises errors of many types
        raise InputError(f"{path} is damaged, text or of version 7.3; save it again with save -v7") from None
    arrays = {name: np.atleast_1d(value) for name, value in variables.items() if isinstance(value, _NUMERIC)}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    if not arrays:
        raise InputError(f"{path} holds no vectors of numbers; save vectors or a struct of them, not a table")
    return arrays


def _scalar(value: object) -> float:
    """Return a value as a float if it is a single real number, or else NaN."""
    return float(value) if isinstance(value, int | float | np.integer | np.floating) else math.nan

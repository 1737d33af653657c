"""Describing an estimator's code once, both for a spec and for calling it without the package."""

import ctypes
import functools
import runpy
import subprocess
import tempfile
from _ctypes import dlclose
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from benchmarks.faults.hardware import Tolerances
from benchmarks.faults.signals import NOMINAL
from campaign.quantities import Floats

FOLDER = Path(__file__).with_name("firmware")

_C_LOOP = """
int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double *out);
void call_each(const double *x, const long *starts, long calls, long n, double rate, double nominal, double *out) {
    for (long k = 0; k < calls; k++) estimate(x + starts[k], n, rate, nominal, out + 4 * k);
}
"""


@dataclass(frozen=True)
class Firmware:
    """A function `estimate` in firmware/, with its settings and the acquisition that it is tested under.

    It returns RMS magnitude, angle, frequency and ROCOF. C code has the form window or sample, and gets its settings
    as macros in upper case. Python code has the form window or record, and gets them as keyword arguments.
    """

    file: str
    form: Literal["window", "sample", "record"]
    length: int = 1
    """Samples in a window. It is odd."""
    delay: int = 0
    """Samples by which the output of the sample form lags."""
    sampling_rate: int = 800
    phases: Literal[1, 3] = 3
    adc_bits: int | None = None
    snr_db: float | None = None
    jitter: float = 0.0
    """RMS seconds by which each sample is early or late, on all phases alike."""
    clock_offset: float = 0.0
    """This and the next three are tolerances, plus or minus, of the errors that `Hardware` describes."""
    clock_drift: float = 0.0
    channel_gain: float = 0.0
    channel_phase: float = 0.0
    processing_time: float = 0.0
    """Seconds from a report's last sample until it is sent, which add to the latency."""
    settings: Mapping[str, Any] = field(default_factory=dict)

    def set(self, **settings: Any) -> Self:
        """Return a copy with further settings."""
        return replace(self, settings={**self.settings, **settings})

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances(
            phases=self.phases,
            clock_offset=self.clock_offset,
            clock_drift=self.clock_drift,
            channel_gain=self.channel_gain,
            channel_phase=self.channel_phase,
        )

    @property
    def _macros(self) -> dict[str, str]:
        return {name.upper(): str(value).upper() for name, value in self.settings.items()}

    def spec(self) -> dict[str, Any]:
        """Return the spec that a user would write for this code."""
        convention = {"returns": ["magnitude", "angle", "frequency", "rocof"], "delay": self.delay}
        estimator = {
            "algorithm": f"{FOLDER / self.file}:estimate",
            "form": self.form,
            "convention": convention | ({"phases": "together"} if self.phases == 3 else {}),
            **({"length": self.length} if self.form == "window" else {}),
            **({"build": {"define": self._macros}} if self.file.endswith(".c") else self.settings),
        }
        acquisition = {
            "adc_bits": self.adc_bits,
            "snr_db": self.snr_db,
            "jitter": self.jitter,
            "clock_offset": self.clock_offset,
            "clock_drift": self.clock_drift,
            "channel_gain": self.channel_gain,
            "channel_phase": self.channel_phase,
        }
        return {
            "class": "P",
            "sampling_rate": self.sampling_rate,
            "phases": self.phases,
            **({"processing_time": self.processing_time} if self.processing_time else {}),
            "acquisition": {key: value for key, value in acquisition.items() if value},
            "estimator": [estimator],
        }

    def run(self, x: Floats, reports: NDArray[np.int_]) -> Floats:
        """Load the code afresh, and return a row of outputs for each of the sample indices `reports`.

        `x` has a column for each phase.
        """
        starts = reports - self.length // 2
        if self.file.endswith(".c"):
            if self.form == "sample":
                return self._run_c(x, np.arange(len(x)))[reports + self.delay]
            return self._run_c(x, starts)
        function = runpy.run_path(str(FOLDER / self.file))["estimate"]
        estimate = functools.partial(
            function, sampling_rate=self.sampling_rate, nominal_frequency=NOMINAL, **self.settings
        )
        x = x if self.phases == 3 else x[:, 0]
        if self.form == "record":
            return np.column_stack(estimate(x))[reports]
        return np.array([estimate(x[start : start + self.length]) for start in starts])

    def _run_c(self, x: Floats, starts: NDArray[np.int_]) -> Floats:
        library = ctypes.CDLL(_compiled(self.file, tuple(self._macros.items())))
        out = np.full((len(starts), 4), np.nan)
        library.call_each(
            np.ascontiguousarray(x).ctypes,
            (starts * self.phases).astype(ctypes.c_long).ctypes,
            *map(ctypes.c_long, (len(starts), self.length)),
            *map(ctypes.c_double, (self.sampling_rate, NOMINAL)),
            out.ctypes,
        )
        dlclose(library._handle)  # so that the next run has fresh static variables
        return out


@functools.cache
def _build_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@functools.cache
def _compiled(file: str, macros: tuple[tuple[str, str], ...]) -> str:
    """Compile a C file together with the loop that calls it, and return the library's path."""
    folder = Path(tempfile.mkdtemp(dir=_build_folder().name))
    loop, library = folder / "loop.c", folder / "firmware.so"
    loop.write_text(_C_LOOP)
    options = ["-O2", "-ffp-contract=off", "-shared", "-fPIC", *(f"-D{name}={value}" for name, value in macros)]
    subprocess.run(["cc", *options, FOLDER / file, loop, "-o", library, "-lm"], check=True)
    return str(library)

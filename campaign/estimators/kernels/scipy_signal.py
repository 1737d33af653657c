"""Two functions of scipy.signal, each loaded without the rest of that package.

The package imports most of SciPy, in the submitter and again in each worker, which takes longer than a small campaign.
If a later SciPy is laid out differently, the whole package is imported instead.
"""

import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np

from campaign.quantities import Floats

_BANDPASS, _GRID_DENSITY = 1, 16
"""The defaults of `scipy.signal.remez`, as it passes them to its compiled part."""
_LOADING = threading.Lock()


def remez(
    length: int, bands: Sequence[float], gains: Sequence[float], *, weight: Sequence[float], fs: float, maxiter: int
) -> Floats:
    """Return the taps that `scipy.signal.remez` gives."""
    try:
        compiled = _submodule("_sigtools")._remez
        return np.asarray(compiled(length, np.array(bands), gains, weight, _BANDPASS, fs, maxiter, _GRID_DENSITY))
    except (ImportError, AttributeError, TypeError):
        public = import_module("scipy.signal").remez
        return np.asarray(public(length, bands, gains, weight=weight, fs=fs, maxiter=maxiter))


def get_window(window: tuple[Any, ...], length: int, *, fftbins: bool) -> Floats:
    """Return the window that `scipy.signal.get_window` gives."""
    try:
        windows = _submodule("windows")
    except ImportError:
        windows = import_module("scipy.signal.windows")
    return np.asarray(windows.get_window(window, length, fftbins=fftbins), float)


def _submodule(name: str) -> ModuleType:
    """Import a module of scipy.signal without running the package's `__init__`."""
    full_name = f"scipy.signal.{name}"
    with _LOADING:
        if "scipy.signal" in sys.modules or full_name in sys.modules:
            return import_module(full_name)
        package = find_spec("scipy.signal")
        spec = PathFinder.find_spec(full_name, package.submodule_search_locations) if package else None
        if not (spec and spec.loader):
            raise ImportError(full_name)
        module = sys.modules[full_name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[full_name]
            raise
        return module

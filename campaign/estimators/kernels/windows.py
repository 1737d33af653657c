"""Window functions by name: "hann", or with SciPy's parameters, "kaiser(8)"."""

import re
import warnings
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from campaign.errors import suggest
from campaign.keys import plain, to_number
from campaign.quantities import Floats

WINDOWS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("rectangular", "hann", "hamming", "blackman", "cosine", "mir", "rv2"), ()),
    **dict.fromkeys(("barthann", "bartlett", "blackmanharris", "bohman", "flattop", "lanczos"), ()),
    **dict.fromkeys(("nuttall", "parzen", "triang"), ()),
    "chebwin": ("at",),
    "dpss": ("nw",),
    "gaussian": ("std",),
    "general_gaussian": ("p", "sig"),
    "general_hamming": ("alpha",),
    "kaiser": ("beta",),
    "taylor": ("nbar", "sll"),
    "tukey": ("alpha",),
}
"""Each window's parameters, named as in scipy.signal.windows."""

_COSINE_SUMS = {"hann": (0.5, 0.5), "hamming": (0.54, 1 - 0.54), "blackman": (0.42, 0.5, 0.08)}
"""The usual windows are made here, so that a campaign with them need not import SciPy."""

_ALIASES = {
    "boxcar": "rectangular",
    "rect": "rectangular",
    "rectangle": "rectangular",
    "rectwin": "rectangular",
    "hanning": "hann",
    "sine": "cosine",
    "triangular": "triang",
    "blackman_harris": "blackmanharris",
    "flat_top": "flattop",
    "chebyshev": "chebwin",
}


def _parse(text: str) -> tuple[str, list[float]]:
    """Split a text such as "kaiser(8)" into the window's standard name and its parameters."""
    name, *numbers = re.split(r"[(,]", text.strip().removesuffix(")"))
    return _ALIASES.get(plain(name), plain(name)), [to_number(number) for number in numbers]


def _canonical(value: Any) -> str:
    """Check a window that a spec gives as a text, a list or a table, and return its standard text, as "kaiser(8)"."""
    numbers: list[float] | None
    if isinstance(value, Mapping):
        table = {plain(str(key)): item for key, item in value.items()}
        name, _ = _parse(str(table.pop("name", "")))
        expected_keys = WINDOWS.get(name, ())
        numbers = [to_number(table[key]) for key in expected_keys] if set(table) == set(expected_keys) else None
    elif isinstance(value, list | tuple) and value:
        name, _ = _parse(str(value[0]))
        numbers = [to_number(number) for number in value[1:]]
    else:
        name, numbers = _parse(str(value))
    if name not in WINDOWS:
        raise ValueError(f"unknown window {value!r:.60}; {suggest(name, WINDOWS)}")
    parameters = WINDOWS[name]
    if numbers is None or len(numbers) != len(parameters):
        if parameters:
            raise ValueError(f'write this window as "{name}({", ".join(parameters)})", with numbers')
        raise ValueError(f'write this window as "{name}"')
    if not numbers:
        return name
    arguments = ",".join(f"{number:.12g}" for number in numbers)
    return f"{name}({arguments})"


Window = Annotated[str, BeforeValidator(_canonical)]


def window_weights(window: str, length: int, cycles: float, *, periodic: bool = False) -> Floats:
    """Return a named window of `length` points and `cycles` nominal cycles: symmetric, or periodic for a DFT.

    `mir` is the two-term window of maximum image rejection, (4C^2 + (4C^2 - 1) cos(2 pi n / N)) / (8C^2 - 1)
    for C cycles and centred n. `rv2` is Rife-Vincent class I of order 2, the square of Hann.
    """
    if window == "rectangular":
        return np.ones(length)
    if window == "mir":
        n = np.arange(length) - (length if periodic else length - 1) / 2
        return (4 * cycles**2 + (4 * cycles**2 - 1) * np.cos(2 * np.pi * n / length)) / (8 * cycles**2 - 1)
    if window == "rv2":
        return window_weights("hann", length, cycles, periodic=periodic) ** 2
    if window in _COSINE_SUMS and length > 1:
        angles = np.linspace(-np.pi, np.pi, length + periodic)[:length]
        return np.asarray(sum(weight * np.cos(k * angles) for k, weight in enumerate(_COSINE_SUMS[window])))
    if window == "cosine":
        return np.asarray(np.sin(np.pi / (length + periodic) * (np.arange(length) + 0.5)))

    from scipy.signal import get_window  # late, since it takes long to import and the usual windows do without it

    name, numbers = _parse(window)
    arguments = [int(number) if number.is_integer() and abs(number) < 1e4 else number for number in numbers]
    try:
        with warnings.catch_warnings(action="ignore"):
            weights = np.asarray(get_window((name, *arguments), length, fftbins=periodic), float)
    except (ValueError, TypeError, ArithmeticError, IndexError) as error:
        raise ValueError(f"window: {window} cannot be made ({error}); change its parameters") from None
    if not (np.isfinite(weights).all() and weights.sum() > 0):
        raise ValueError(f"window: {window} of {length} points has no finite, positive sum; change it or its length")
    return weights

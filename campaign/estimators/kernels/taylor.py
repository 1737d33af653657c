"""Taylor-Fourier least squares, the core of `tft`, `tltft`, `cs_tfm`, `twls` and `ipd2ft`.

The model is x(t) = sqrt(2) Re sum over tones of (p0 + p1 t + p2 t^2 + ...) exp(j 2 pi f t), with t from the
window's centre. The window multiplies both the data and the model, so the weight is its square.
"""

from collections.abc import Sequence

import numpy as np

from campaign.errors import BadKeyError
from campaign.estimators.interface import check_size
from campaign.quantities import Complexes, Floats, Measurements

Model = Sequence[tuple[float, int]]
"""Frequency (Hz) and Taylor order of each tone. The fundamental comes first."""

_WORST_CONDITION = 1e7


def _design_matrix(t: Floats, window: Floats, model: Model) -> Floats:
    """Return the windowed least-squares matrix of a Taylor-Fourier model, with a row for each of the times `t` (s).

    It has a column for the real part and one for the imaginary part of each coefficient, with time scaled to +-1.
    """
    terms = []
    for frequency, order in model:
        for k in range(order + 1):
            terms.append((t / t[-1]) ** k * np.exp(-2j * np.pi * frequency * t))
    return np.asarray(np.sqrt(2) * window[:, None] * np.stack(terms, axis=1).view(float))


def taylor_filters(t: Floats, window: Floats, model: Model) -> Complexes:
    """Return the least-squares filters that give the fundamental's Taylor coefficients from a window's samples.

    There is a column for each of p0, p1 and p2, as far as the fundamental's order goes. `t` has the samples' times (s)
    from the window's centre, and `model` the frequency (Hz) and order of each tone.
    """
    _, fundamental_order = model[0]
    count = min(fundamental_order, 2) + 1
    solution = np.linalg.pinv(_design_matrix(t, window, model))[: 2 * count] * window
    return _as_filters(solution, t)


def taylor_filters_from_bins(t: Floats, window: Floats, frequency: float, bins: Floats) -> Complexes:
    """Return filters, as columns, for the Taylor coefficients p0, p1 and p2 of one tone at `frequency` (Hz).

    The model is fitted only to the windowed DFT at the frequencies `bins` (Hz), and not to all the samples.
    """
    transform = np.exp(-2j * np.pi * np.outer(t, bins)).view(float).T
    solution = np.linalg.pinv(transform @ _design_matrix(t, window, [(frequency, 2)])) @ transform * window
    return _as_filters(solution, t)


def _as_filters(solution: Floats, t: Floats) -> Complexes:
    """Convert a least-squares solution into filters, with a complex column for each Taylor coefficient.

    `solution` has a row for each coefficient's real part, and then one for its imaginary part. It is for a time that
    runs from -1 to 1, and the result is for the window's times `t` in seconds.
    """
    return np.asarray((solution[0::2] + 1j * solution[1::2]).T / t[-1] ** np.arange(len(solution) // 2))


def check_below_nyquist(highest: float, sampling_rate: float) -> None:
    """Refuse a model whose highest tone (Hz) the samples cannot hold."""
    if highest >= sampling_rate / 2:
        raise BadKeyError(
            "sampling_rate",
            f"{sampling_rate:g} samples/s is too low for a model with a tone at {highest:g} Hz; "
            f"use more than {2 * highest:g}, or fewer harmonics",
        )


def check_model(t: Floats, window: Floats, model: Model, sampling_rate: float) -> None:
    """Raise BadKeyError if a Taylor-Fourier model has a tone beyond Nyquist, or the window is too short to fit it."""
    check_below_nyquist(max(frequency for frequency, _ in model), sampling_rate)
    unknowns = 2 * sum(order + 1 for _, order in model)
    check_size(len(t), unknowns)
    if unknowns > np.count_nonzero(window) or np.linalg.cond(_design_matrix(t, window, model)) > _WORST_CONDITION:
        raise BadKeyError(
            "cycles",
            f"a window of {len(t)} samples is too short to determine the model's {unknowns} unknowns; "
            "use more cycles, a lower order or fewer harmonics",
        )


def from_taylor(p: Complexes, frequency: Floats | float) -> Measurements:
    """Compute phasor, frequency and ROCOF from the Taylor coefficients `p` of a phasor about `frequency` (Hz).

    With a = p1 / p0 and b = p2 / p0: f = frequency + Im a / (2 pi), and ROCOF = (Im b - Re a Im a) / pi. A quantity for
    which there are too few coefficients is None.
    """
    if len(p) == 1:
        return Measurements(p[0], None, None)
    a = p[1] / p[0]
    rocof = ((p[2] / p[0]).imag - a.real * a.imag) / np.pi if len(p) > 2 else None
    return Measurements(p[0], frequency + a.imag / (2 * np.pi), rocof)

"""A design's filters in the form that the C code applies to raw samples, in pairs about the window's centre.

A filter's weights are its taps times the demodulating wave, exp(-j 2 pi f0 t). For symmetric (even) taps, the
weights n samples after and before the centre are a + jb and a - jb. So that pair of samples adds a (late + early) +
jb (late - early) to the output. Antisymmetric (odd) taps give j times such a sum. This "folding" takes half the
multiplications of the plain sum, and needs no table of the demodulating wave, at any sampling rate.
"""

from typing import NamedTuple

import numpy as np

from campaign.design.target import Target
from campaign.quantities import Complexes, Floats

_NEGLIGIBLE = 1e-9
"""The even or the odd part of a filter is left out if it is under this share of the filter."""


class Filter(NamedTuple):
    """One filter as the C code applies it. Its weights include the demodulation, and each serves a pair of samples.

    The two samples of a pair are equally far before and after the window's centre.
    """

    meaning: str
    parts: dict[str, Complexes]
    """The weights a + jb of its "even" and its "odd" part, from the centre outwards. The centre's is halved."""

    def response(self, frequencies: Floats, sampling_rate: float) -> Complexes:
        """Return the filter's output for complex tones at these frequencies (Hz), each equal to 1 at its centre."""
        total = np.zeros(len(frequencies), complex)
        for part, weights in self.parts.items():
            turns = 2 * np.pi * np.outer(frequencies, np.arange(len(weights))) / sampling_rate
            total += (1j if part == "odd" else 1) * 2 * (np.cos(turns) @ weights.real - np.sin(turns) @ weights.imag)
        return total


def filters_of(taps: Floats, target: Target, *, as_bank: bool) -> list[Filter]:
    """Convert a design's impulse responses to the filters that the C code applies. The first gives the RMS phasor.

    `taps` has one column for a single filter, or four for a bank. A bank gives its four filters: h for the phasor, and
    g0, g1 and g2 for the frequency and the ROCOF. A single filter gives itself, and four filters for the first and
    second differences of its output ("slope" and "bend") over one and over two samples. With `as_bank`, a single filter
    instead gives the bank that makes the same estimates.
    """
    oldest_first = taps[::-1]
    if taps.shape[1] > 1:
        h, g0, g1, g2 = (oldest_first / oldest_first.sum(axis=0)[[0, 1, 1, 1]]).T
        return _bank(h, g0, g1, g2, target)
    shifted = {shift: np.pad(oldest_first[:, 0] / taps.sum(), (2 + shift, 2 - shift)) for shift in range(-2, 3)}
    bend = {k: (shifted[k] + shifted[-k]) / 2 - shifted[0] for k in (1, 2)}
    slope = {k: (shifted[k] - shifted[-k]) / 2 for k in (1, 2)}
    if as_bank:
        # Where the phasor turns by x in a sample, 3 sin x / (2 + cos x) is x to within x^5 / 180.
        hertz = target.sampling_rate / (2 * np.pi)
        return _bank(shifted[0], shifted[0] + bend[1] / 3, hertz * slope[1], -(hertz**2) * bend[2] / 2, target)
    named = {"the phasor": shifted[0]}
    for k, samples in ((1, "one sample"), (2, "two samples")):
        named |= {f"its bend over {samples}": bend[k], f"its slope over {samples}": slope[k]}
    return [_folded(meaning, values, target) for meaning, values in named.items()]


def _bank(h: Floats, g0: Floats, g1: Floats, g2: Floats, target: Target) -> list[Filter]:
    """Fold a bank's four filters for the C code: h for the phasor, and g0, g1 and g2 for frequency and ROCOF."""
    named = {"the phasor": h, "g0, the divisor": g0, "g1, for the frequency": g1, "g2, for the ROCOF": g2}
    return [_folded(meaning, values, target) for meaning, values in named.items()]


def _folded(meaning: str, taps: Floats, target: Target) -> Filter:
    """Split taps into their even and odd parts about the centre, and multiply each by the demodulating wave.

    A part that is negligible is left out. `meaning` says in words what the filter gives, for a comment in the C code.
    """
    half = len(taps) // 2
    demodulator = np.exp(-2j * np.pi * target.rules.nominal_frequency * np.arange(half + 1) / target.sampling_rate)
    demodulator[0] = 0.5  # the centre sample is paired with itself, and so is counted twice
    later, earlier = taps[half:], taps[half::-1]
    parts = {"even": (later + earlier) / 2, "odd": -1j * (later - earlier) / 2}
    present = {name: part for name, part in parts.items() if abs(part).max() > _NEGLIGIBLE * abs(taps).max()}
    return Filter(meaning, {name: np.sqrt(2) * part * demodulator for name, part in present.items()})


def phase_factors(target: Target) -> Complexes:
    """Return the three complex factors that combine the phases' samples into one complex signal, their space vector.

    Each factor also corrects for its channel's sampling delay, at the nominal frequency.
    """
    turns = np.arange(3) / 3 - target.rules.nominal_frequency * np.array(target.conditions.channel_delays)
    return np.asarray(np.exp(2j * np.pi * turns) / 3)

"""The parts of a signal that are neither its fundamental nor steady tones, behind any anti-alias filter."""

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import Butterworth
from campaign.signals.waveforms import Signal

_NO_PHASE = np.zeros(1)


def offset_at(signal: Signal, t: Floats, anti_alias: Butterworth | None) -> Floats:
    """Return the sum of a signal's offsets, which the first phase gains."""
    total = np.zeros(t.shape)
    for offset in signal.offsets:
        total += anti_alias.filter_offset(offset, t, signal.nominal_frequency) if anti_alias else offset.at(t)
    return total


def following_waves(signal: Signal, t: Floats, anti_alias: Butterworth | None) -> dict[int, Complexes]:
    """Return the wave of each tone that follows the fundamental, by its number, at a level of 1 and a phase of 0.

    The filter's gain is that for the harmonic's frequency and ROCOF at each instant. So where those jump, the gain
    does too, and the filter's brief transient is left out.
    """
    orders = {k: tone.sequence for k, tone in enumerate(signal.tones) if tone.follows}
    if not orders:
        return {}
    nominal = signal.nominal_frequency
    angle = 2 * np.pi * nominal * t + signal.fundamental.envelope(t, _NO_PHASE)[1]
    waves = {k: np.exp(1j * order * angle) for k, order in orders.items()}
    if anti_alias:
        deviation, rocof = (np.broadcast_to(part, angle.shape) for part in signal.fundamental.motion(t, _NO_PHASE))
        for k, order in orders.items():
            gain = anti_alias.moving_response(order * (nominal + deviation), order * rocof)
            waves[k] = np.multiply(waves[k], gain * anti_alias.correction(nominal))
    return waves

"""The parts of a signal that are neither its fundamental nor steady tones, behind any anti-alias filter."""

import numpy as np

from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import Butterworth
from campaign.signals.waveforms import Signal

_NO_PHASE = np.zeros(1)


def offset_at(signal: Signal, t: Floats, anti_alias: Butterworth | None) -> Floats:
    """Return the sum of a signal's DC offsets (p.u.) at the times `t` (s), behind any anti-alias filter.

    Only the first phase has them.
    """
    total = np.zeros(t.shape)
    for offset in signal.offsets:
        total += anti_alias.filter_offset(offset, t, signal.nominal_frequency) if anti_alias else offset.at(t)
    return total


def following_waves(signal: Signal, t: Floats, anti_alias: Butterworth | None) -> dict[int, Complexes]:
    """Return the complex wave at the times `t` of each harmonic that follows a moving fundamental.

    The keys are positions in `signal.tones`. Each wave has a level of 1 and an initial phase of 0, before any
    anti-alias filter.

    The filter's gain is that for the harmonic's frequency and ROCOF at each instant. So where those jump, the gain
    does too, and the filter's brief transient is left out.
    """
    orders = {position: tone.sequence for position, tone in enumerate(signal.tones) if tone.follows}
    if not orders:
        return {}
    nominal = signal.nominal_frequency
    _, angle_off_nominal = signal.fundamental.envelope(t, _NO_PHASE)
    angle = 2 * np.pi * nominal * t + angle_off_nominal
    waves = {position: np.exp(1j * order * angle) for position, order in orders.items()}
    if anti_alias:
        deviation, rocof = (np.broadcast_to(part, angle.shape) for part in signal.fundamental.motion(t, _NO_PHASE))
        for position, order in orders.items():
            gain = anti_alias.moving_response(order * (nominal + deviation), order * rocof)
            waves[position] = np.multiply(waves[position], gain * anti_alias.correction(nominal))
    return waves

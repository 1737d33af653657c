"""Faults that no convention mends."""

from collections.abc import Iterator

import numpy as np

from campaign.check.probe import AROUND, Finding, Probe
from campaign.quantities import Measurements
from campaign.signals.waveforms import Steady, Tone

_NAMES = ("phasor", "frequency", "ROCOF")
_ROUNDING = (1e-9, 1e-7, 1e-5)
_SCALE_TOLERANCES = (1e-3, 1e-3, 0.05)
_SCALES = (0.125, 8.0)
"""Powers of two, which change no rounding."""


def _differing(first: Measurements, second: Measurements, tolerances: tuple[float, ...]) -> list[str]:
    return [
        name
        for name, a, b, tolerance in zip(_NAMES, first, second, tolerances, strict=True)
        if a is not None and b is not None and not np.allclose(a, b, rtol=0, atol=tolerance, equal_nan=True)
    ]


def not_finite(probe: Probe) -> Iterator[Finding]:
    span = probe.rules.frequency_span
    for deviation in (0, 0.5, -1, 1, -span, span):
        estimates = probe.run(Steady(deviation), probe.reports(1.0, first=0), [*(AROUND - AROUND[0]), 1, 2]).estimates
        for name, values in zip(_NAMES, estimates, strict=True):
            if values is not None and (count := np.count_nonzero(~np.isfinite(values))):
                yield Finding(
                    "NaN or infinity on ordinary input",
                    f"the {name} is not finite in {count} of {values.size} reports of a clean "
                    f"{probe.rules.nominal_frequency + deviation:g} Hz tone; "
                    "look for 0 / 0, or a root or arccos out of range",
                )
                return


def carried_state(probe: Probe) -> Iterator[Finding]:
    """With no lead-in, which would wash the state out."""
    probe, reports, found = probe.with_keys(lead_in=0), probe.reports(0.2, first=0), []
    for before in (Steady(-1.7, 0.8), Steady(1.3, 1.2)):
        probe.run(before, reports, [1.0])
        found.append(probe.run(Steady(0.4), reports, [0.3]).estimates)
    if names := _differing(found[0], found[1], _ROUNDING):
        yield Finding(
            "state carried from one trial to the next",
            f"the same signal gave another {' and '.join(names)} after a different trial; keep state in a class's "
            "instance (Python), or clear it in estimate_reset (C)",
        )


def scale_dependence(probe: Probe) -> Iterator[Finding]:
    for tone in (None, Tone(0.45 * probe.rules.nominal_frequency, 0.1)):
        expected = probe.run(Steady(0.7), probe.reports(0.2), AROUND[:3], tone=tone).estimates
        for scale in _SCALES:
            found = probe.run(Steady(0.7), probe.reports(0.2), AROUND[:3], tone=tone, scale=scale).estimates
            found = found._replace(phasor=None if found.phasor is None else found.phasor / scale)
            if names := _differing(expected, found, _SCALE_TOLERANCES):
                yield Finding(
                    "results depend on the signal's scale",
                    f"at {scale:g} p.u. the {' and '.join(names)} changed; look for a fixed threshold, gain or "
                    "limit, or a missing division by the magnitude",
                )
                return


def wrap_spikes(probe: Probe) -> Iterator[Finding]:
    """Half a hertz off nominal, the angle turns once in 2 s. These phases also make it wrap right at a report."""
    slip = np.pi / probe.configuration.sampling_rate
    angles = [quarter * np.pi / 2 + samples * slip for quarter in range(4) for samples in (-0.5, 0.5)]
    estimates, truth = probe.run(Steady(0.5), probe.reports(3.0), angles)
    if estimates.frequency is None or truth.frequency is None or not np.isfinite(estimates.frequency).any():
        return
    finite = estimates.frequency[np.isfinite(estimates.frequency)]
    swing = np.abs(finite - np.median(finite))
    if swing.max() > max(1.0, 10 * np.quantile(swing, 0.9)):
        yield Finding(
            "frequency spikes when the angle wraps",
            f"a steady {truth.frequency[0, 0]:g} Hz tone read as {finite[swing.argmax()]:.4g} Hz; unwrap the angle "
            "before taking differences, or take the angle of p[k] * conj(p[k - 1])",
        )

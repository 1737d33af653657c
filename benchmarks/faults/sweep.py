"""A dense sweep of the whole suite and of the hardware's tolerances, which finds a sound estimator's margins."""

from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.hardware import Hardware
from benchmarks.faults.measure import ratios
from benchmarks.faults.signals import (
    NOMINAL,
    REPORTING_RATE,
    Harmonic,
    Latency,
    Modulation,
    Ramp,
    Signal,
    Step,
    Tone,
    Waveform,
)

LONG_RUN = 600
NEAR_NOMINAL = (49.997, 50.0, 50.001)
"""At these frequencies nearly the same samples come back in each cycle, so rounding errors add up."""
CLOSELY_SWEPT_METRICS = 3


def worst_ratios(firmware: Firmware) -> dict[str, float]:
    """Return each metric's worst ratio to its limit.

    The dense suite runs on ideal hardware. With tolerances, it also runs on a random unit for each signal, and the
    suite's extremes run on every corner. The corners that are worst for the tightest metrics then get the dense suite.
    """
    random = np.random.default_rng(0)
    ideal = _worst_on(firmware, _dense_suite(firmware, random))
    tolerances = firmware.tolerances
    if not tolerances:
        return ideal

    scattered = [signal.on(tolerances.drawn(random)) for signal in _dense_suite(firmware, random)]
    results = [ideal, _worst_on(firmware, scattered)]
    by_corner: dict[Hardware, dict[str, float]] = {}
    for corner in tolerances.corners():
        by_corner[corner] = _worst_on(firmware, [signal.on(corner) for signal in _extremes(random)])
    results += by_corner.values()
    for corner in _tightest_corners(by_corner):
        results.append(_worst_on(firmware, [signal.on(corner) for signal in _dense_suite(firmware, random)]))

    latest = Hardware(clock_offset=tolerances.clock_offset, clock_drift=-tolerances.clock_drift)
    results.append(ratios(firmware, Latency(Tone(frequency=52, seconds=1, hardware=latest))))
    return _worst_of(results)


def _worst_on(firmware: Firmware, signals: Iterable[Signal]) -> dict[str, float]:
    return _worst_of(ratios(firmware, signal) for signal in signals)


def _worst_of(results: Iterable[dict[str, float]]) -> dict[str, float]:
    worst: dict[str, float] = {}
    for result in results:
        for metric, ratio in result.items():
            worst[metric] = max(ratio, worst.get(metric, 0))
    return worst


def _tightest_corners(by_corner: dict[Hardware, dict[str, float]]) -> list[Hardware]:
    """Return the worst corner for each of the metrics that are nearest to their limits."""
    worst = _worst_of(by_corner.values())
    corners = []
    for metric in sorted(worst, key=worst.__getitem__, reverse=True)[:CLOSELY_SWEPT_METRICS]:
        corner = next(corner for corner, result in by_corner.items() if result[metric] == worst[metric])
        if corner not in corners:
            corners.append(corner)
    return corners


def _drawn(random: np.random.Generator) -> dict:
    """Draw a signal's initial phase and the seed of its noise."""
    return {"angle": random.uniform(-np.pi, np.pi), "seed": int(random.integers(2**31))}


def _dense_suite(firmware: Firmware, random: np.random.Generator) -> Iterator[Signal]:
    """Yield signals at least ten times as close as the standard's points, and runs of ten minutes."""
    brief = 1 if firmware.clock_drift else 0.2  # A drifting clock's error takes a second to repeat.
    for frequency in np.linspace(48, 52, 401):
        yield Tone(frequency=frequency, seconds=1, **_drawn(random))
    for frequency in (48, 52):
        yield Tone(frequency=frequency, seconds=LONG_RUN, **_drawn(random))
    for magnitude in np.linspace(0.8, 1.2, 81):
        yield Tone(magnitude=magnitude, seconds=brief, **_drawn(random))
    for order in range(2, min(51, -(-firmware.sampling_rate // (2 * NOMINAL)))):
        for harmonic_angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
            yield Harmonic(order=order, harmonic_angle=harmonic_angle, seconds=brief, **_drawn(random))
    for rate in (-1, 1):
        for start in np.arange(20) / 20 / REPORTING_RATE:
            yield Ramp(rate=rate, start=start, **_drawn(random))
    for of in ("magnitude", "angle"):
        for frequency in np.linspace(0.1, 2, 96):
            yield Modulation(of=of, frequency=frequency, seconds=max(2, 1 / frequency), **_drawn(random))
        for sign in (-1, 1) * 4:
            yield Step(of=of, sign=sign, **_drawn(random))
    yield Latency(Tone(frequency=52, seconds=0.4))
    for frequency in NEAR_NOMINAL:
        yield Tone(frequency=frequency, seconds=LONG_RUN, **_drawn(random))
    if firmware.clock_drift:
        yield from _across_the_second(random)


def _across_the_second(random: np.random.Generator) -> Iterator[Waveform]:
    """Yield each kind of signal at many places in the clock's second, steps most closely at its end."""
    for frequency in (48.005, 51.995):  # Each correction meets these tones at another angle.
        yield Tone(frequency=frequency, seconds=200, **_drawn(random))
    for place in np.arange(REPORTING_RATE) / REPORTING_RATE:
        for rate in (-1, 1):
            yield Ramp(rate=rate, start=place + random.uniform(0, 1 / REPORTING_RATE), **_drawn(random))
        for of in ("magnitude", "angle"):
            yield Modulation(of=of, frequency=2, modulation_angle=2 * np.pi * place, seconds=1, **_drawn(random))
    for at in (0.6, 0.7, 0.8, *np.linspace(0.84, 1.06, 23), 1.1, 1.2, 1.3, 1.4):
        for of in ("magnitude", "angle"):
            for sign in (-1, 1):
                yield Step(of=of, sign=sign, at=at, **_drawn(random))


def _extremes(random: np.random.Generator) -> Iterator[Waveform]:
    """Yield the ends of each test's range, with ramps and steps at random places in the clock's second."""
    for frequency in (48, 48.05, 49, 49.9, 50, 50.1, 51, 51.95, 52):
        yield Tone(frequency=frequency, seconds=5, **_drawn(random))
    for magnitude in (0.8, 1.2):
        yield Tone(magnitude=magnitude, seconds=1, **_drawn(random))
    for order in (2, 3, 4, 5):
        yield Harmonic(order=order, harmonic_angle=random.uniform(0, 2 * np.pi), seconds=1, **_drawn(random))
    for rate in (-1, 1):
        yield Ramp(rate=rate, start=random.uniform(0, 1), **_drawn(random))
    for of in ("magnitude", "angle"):
        yield Modulation(of=of, frequency=2, modulation_angle=random.uniform(0, 2 * np.pi), seconds=1, **_drawn(random))
        for sign in (-1, 1):
            at = 0.5 + random.integers(REPORTING_RATE) / REPORTING_RATE
            yield Step(of=of, sign=sign, at=at, **_drawn(random))

"""The standard's tests, and the guard, as cases for the programme. Signals and limits all come from `standard`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from campaign.design.target import Target
from campaign.design.waves import DriftWave, SampledWave, SteadyWave, Wave
from campaign.estimators.interface import Setup
from campaign.quantities import Floats, Integers
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Phases, Signal, Tone
from campaign.standard.kind import Kind
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.ramp import Ramp
from campaign.standard.registry import KINDS
from campaign.standard.rules import Limits
from campaign.standard.steady import OutOfBand

GUARD = "guard"
_GUARD_RFE = 2.0
"""The guard's limit on RFE (Hz/s). Without it, a bank's ROCOF filter could have any gain where the standard sets no
limit."""
_PER_LOBE = 24
"""The number of frequencies that are tried across one side lobe."""
_MOST_EVEN, _FAR_TONES = 2000, 500
_MODULATIONS, _PER_PERIOD, _RAMP_INSTANTS, _STEP_INSTANTS = 4, 16, 80, 200
_ROOM = 4
"""Samples beyond a window, for differences."""


@dataclass(frozen=True)
class Cases:
    """Some cases of one test. Each array has a value for each."""

    test: str
    limits: Limits
    fundamental: Wave
    others: Sequence[Wave]
    """The fundamental's image, and any tones and their images."""
    deviation: Floats
    rocof: Floats
    magnitude: Floats
    overshoot: Floats | None = None
    """For a step: the overshoot, as a share of the step, that a relative error of 1 in the magnitude makes."""
    drifts: Sequence[Sequence[Wave]] = ((),)
    """For each report near a whole second, what a drifting clock adds to the waves."""


def cases_of(target: Target, half: int) -> list[Cases]:
    """List all that a filter with `half` taps on each side of its centre must meet."""
    spacing = target.sampling_rate / (2 * half + 1) / _PER_LOBE
    found = [_guard(target, spacing)]
    for kind in (KINDS[name]().resolved(target.rules) for name in target.rules.suite if name != "latency"):
        if kind.has_event:
            found += _steps(target, kind, half)
        elif isinstance(kind, Ramp):
            found += [_with_drift(target, cases, half) for cases in _ramps(target, kind, half)]
        elif "modulation_frequency" in kind.axes:
            found += _modulations(target, kind, half)
        else:
            steady = _steady(target, kind.name, kind.limits(target.rules), _across_bands(target, kind, spacing))
            found.append(_with_drift(target, steady, half))
    return found


def _with_drift(target: Target, cases: Cases, half: int) -> Cases:
    """A drifting clock is corrected each second. That is a small step of every phase, seen by the reports near it."""
    if not (clock := target.drifting_clock):
        return cases
    nominal, rate = target.rules.nominal_frequency, target.rules.reporting_rate
    near = math.floor((half + _ROOM) / target.sampling_rate * rate)
    instants = Setup(target.sampling_rate, nominal, rate).centres(range(-near, near + 1)).tolist()
    waves = [wave for wave in (cases.fundamental, *cases.others) if isinstance(wave, SteadyWave)]
    if not waves:  # across one window, a ramp is nearly a steady wave
        deviation = cases.deviation
        parts = [(1.0, deviation), (target.crosstalk, -2 * nominal - deviation)]  # the fundamental and its image
        waves = [SteadyWave(np.full(len(offset), level, complex), offset, deviation) for level, offset in parts]
    return replace(cases, drifts=[[DriftWave(wave, nominal, clock, instant) for wave in waves] for instant in instants])


def _across_bands(target: Target, kind: Kind, spacing: float) -> list[Signal]:
    """Sample each band finely along a frequency that is swept, and at the ends and the middle of any other axis."""
    points = []
    for band in kind.bands(target.rules, kind.points(target.rules)):
        shares = {axis: np.linspace(0, 1, 3) for axis in reversed(list(band.varying))}
        for axis in [axis for axis in band.varying if kind.axes[axis] == "Hz"][:1]:
            shares[axis] = np.linspace(0, 1, 41 + math.ceil((band.high[axis] - band.low[axis]) / spacing))
        points += [band.at(dict(zip(shares, place, strict=True))) for place in product(*shares.values())]
    return [kind.scenario(target.rules, point).runs[0] for point in points]


def _guard(target: Target, spacing: float) -> Cases:
    """Tones of either sequence, up to Nyquist. The solver would otherwise fill the bands that no test looks at."""
    rules, nominal = target.rules, target.rules.nominal_frequency
    if "out_of_band" in rules.suite:
        sweep, limits, clear = OutOfBand().sweep(rules), rules.out_of_band_limits, rules.reporting_rate / 2
        (level,), deviations = sweep["level"], [f - nominal for f in (min(sweep["frequency"]), max(sweep["frequency"]))]
    else:
        limits, clear, level, deviations = rules.harmonic_limits, nominal, rules.harmonic_level, [0.0]
    nyquist = target.sampling_rate / 2 * (1 - 1e-9)
    tones = np.arange(0, nyquist, spacing)[:_MOST_EVEN]
    if len(tones) == _MOST_EVEN:  # far out, the lobes' heights change slowly, so scattered tones find them
        tones = np.append(tones, np.geomspace(tones[-1], nyquist, _FAR_TONES))
    tones = np.unique([*tones, *(f for f in (nominal - clear, nominal + clear, nyquist) if 0 <= f <= nyquist)])
    signals = [
        Signal(nominal, Steady(deviation), (Tone(frequency, level, sequence),))
        for deviation, sequence, frequency in product(deviations, (1, -1)[: target.conditions.phases], tones.tolist())
        if abs(sequence * frequency - nominal) >= clear
    ]
    return _steady(target, GUARD, {"tve": limits["tve"], "fe": limits["fe"], "rfe": _GUARD_RFE}, signals)


def _steady(target: Target, test: str, limits: Limits, signals: Sequence[Signal]) -> Cases:
    """A tone at f shows at f - f0 if it is of the positive sequence, and at -f - f0 if it is of the negative."""
    nominal, fundamentals = target.rules.nominal_frequency, [signal.fundamental for signal in signals]
    deviation, magnitude = np.array([(f.deviation, f.magnitude) for f in fundamentals if isinstance(f, Steady)]).T

    def wave(level: Floats | float, frequency: Floats) -> SteadyWave:
        return SteadyWave(level * target.anti_alias(frequency), frequency - nominal, deviation)

    others = [wave(target.crosstalk, -nominal - deviation)]
    for tones in zip(*(signal.tones for signal in signals), strict=True):
        frequency, level, sequence = np.array([(tone.frequency, tone.level, tone.sequence % 3) for tone in tones]).T
        others.append(wave(level * np.where(sequence == 1, 1, target.crosstalk), frequency))
        others.append(wave(level * np.where(sequence == 2, 1, target.crosstalk), -frequency))
    present = [other for other in others if other.level.any()]
    return Cases(test, limits, wave(1.0, nominal + deviation), present, deviation, 0 * deviation, magnitude)


def _sampled(target: Target, test: str, limits: Limits, signal: Signal, instants: Integers, half: int) -> Cases:
    """A moving fundamental, behind the anti-alias filter, at these sample numbers."""
    first = instants.min() - half - _ROOM
    t, at = np.arange(first, instants.max() + half + _ROOM + 1) / target.sampling_rate, instants - first
    start, clock = Phases.repeated([0, 0, 0], 1), np.exp(-2j * np.pi * signal.nominal_frequency * t)
    phasor, frequency, rocof = (np.asarray(values)[0] for values in signal.truth(t, start, 1))
    filtered = target.conditions.filtered(signal)
    wave = np.ravel(filtered.wave(t, start.modulation[0], None)) if filtered else phasor
    own, image = (SampledWave(one * clock, phasor * clock, at) for one in (wave, target.crosstalk * wave.conj()))
    others, deviation = [image] if target.crosstalk else [], frequency[at] - signal.nominal_frequency
    return Cases(test, limits, own, others, deviation, rocof[at], abs(phasor[at]))


def _spread(target: Target, start: float, stop: float, most: int) -> Integers:
    """Sample numbers from one time to another (s)."""
    first, last = math.floor(start * target.sampling_rate), math.ceil(stop * target.sampling_rate)
    return np.unique(np.linspace(first, last, most).round().astype(np.int64))


def _modulations(target: Target, kind: Kind, half: int) -> Iterator[Cases]:
    points = kind.points(target.rules)
    for point in points[:: -max(1, len(points) // _MODULATIONS)]:
        (signal,) = kind.scenario(target.rules, point).runs
        instants = _spread(target, 0, 1 / point["modulation_frequency"], _PER_PERIOD + 1)
        yield _sampled(target, kind.name, kind.limits(target.rules), signal, instants, half)


def _ramps(target: Target, kind: Ramp, half: int) -> Iterator[Cases]:
    for point in kind.points(target.rules):
        (signal,), exclusion = kind.scenario(target.rules, point).runs, kind.exclusion or 0.0
        instants = _spread(target, exclusion, 2 * point["span"] / abs(point["rate"]) - exclusion, _RAMP_INSTANTS)
        yield _sampled(target, kind.name, kind.limits(target.rules), signal, instants, half)


def _steps(target: Target, kind: Kind, half: int) -> Iterator[Cases]:
    """Each error is under its threshold outside half its response time. The overshoot is limited throughout."""
    rules, limits, reach = target.rules, kind.limits(target.rules), (half + _ROOM) / target.sampling_rate
    instants = _spread(target, -reach, reach, _STEP_INSTANTS)
    for point in kind.points(rules):
        (signal,) = kind.with_events([0.0]).scenario(rules, point).runs
        for error in MAIN_ERRORS:
            outside = instants[abs(instants + 0.5) + 1 > limits[f"{error}_response_time"] / 2 * target.sampling_rate]
            if len(outside):
                yield _sampled(target, kind.name, {error: rules.steady_limits[error]}, signal, outside, half)
        if kind.stepped_quantity == "magnitude":
            cases = _sampled(target, kind.name, {"overshoot": limits["overshoot"]}, signal, instants, half)
            yield replace(cases, overshoot=np.where(instants < 0, -1, 1) * cases.magnitude / point["size"])

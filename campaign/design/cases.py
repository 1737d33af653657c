"""A target's tests, and the guard, as cases for the programme. Signals and limits all come from `standard`."""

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
from campaign.spec.resolved import Group
from campaign.standard.kind import Point
from campaign.standard.metrics import ERRORS, METRICS
from campaign.standard.ramp import Ramp
from campaign.standard.rules import Limits
from campaign.standard.steady import OutOfBand
from campaign.standard.steps import Stepping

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
    noise: float = 0.0
    """The standard deviation (p.u.) of what the filter sees of the noise in a sample."""
    overshoot: Floats | None = None
    """For a step: the overshoot, as a share of the step, that a relative error of 1 in the magnitude makes."""
    drifts: Sequence[Sequence[Wave]] = ((),)
    """For each report near a whole second, what a drifting clock adds to the waves."""
    of_one_phase: bool = False
    """Whether they are for the phasor of one of three phases by itself."""

    @property
    def where(self) -> str:
        place = "under a tone outside the tested bands" if self.test == GUARD else f"in the {self.test} test"
        return f"of one phase {place}" if self.of_one_phase else place


def cases_of(target: Target, half: int) -> list[Cases]:
    """List all that a filter with `half` taps on each side of its centre must meet."""
    spacing = target.sampling_rate / (2 * half + 1) / _PER_LOBE
    found = [_guard(target, spacing)]
    for group in target.tests:
        if can_shape(group):
            found += _of_test(target, group, half, spacing)
    found = [_with_offset(target, cases) for cases in found]
    if target.each_phase:
        for cases in cases_of(target.one_phase, half):
            limits = {metric: limit for metric, limit in cases.limits.items() if METRICS[metric].needs == "phasor"}
            if limits:
                found.append(replace(cases, limits=limits, of_one_phase=True))
    return found


def can_shape(group: Group) -> bool:
    """Tell whether the programme has cases for a test's limits. Other tests are only run on the finished design."""
    kind = group.test.kind
    is_known = kind.is_steady or isinstance(kind, Ramp | Stepping) or "modulation_frequency" in kind.axes
    return is_known and bool(group.limits)


def _of_test(target: Target, group: Group, half: int, spacing: float) -> Iterator[Cases]:
    kind = group.test.kind
    if kind.has_event:
        yield from _steps(target, group, half)
    elif isinstance(kind, Ramp):
        yield from (_with_drift(target, cases, half) for cases in _ramps(target, group, kind.exclusion or 0.0, half))
    elif "modulation_frequency" in kind.axes:
        yield from _modulations(target, group, half)
    else:
        signals = _across_bands(target, group, spacing)
        if steady := [signal for signal in signals if not _has_decaying_offset(signal)]:
            yield _with_drift(target, _steady(target, group.test.name, group.limits, steady), half)
        yield from _decaying_offsets(target, group, half)


def _with_offset(target: Target, cases: Cases) -> Cases:
    """Add the channels' offsets, which show at minus the nominal frequency after demodulation."""
    if not target.offset:
        return cases
    below_nominal = np.full(len(cases.deviation), -target.rules.nominal_frequency)
    offset = SteadyWave((target.offset / cases.magnitude).astype(complex), below_nominal, cases.deviation)
    return replace(cases, others=[*cases.others, offset])


def _with_drift(target: Target, cases: Cases, half: int) -> Cases:
    """A drifting clock is corrected each second. That is a small step of every phase, seen by the reports near it."""
    if not (clock := target.drifting_clock):
        return cases
    nominal, rate = target.rules.nominal_frequency, target.rules.reporting_rate
    near = math.floor((half + _ROOM) / target.sampling_rate * rate)
    instants = Setup(target.sampling_rate, nominal, rate).centres(range(-near, near + 1)).tolist()
    waves = [wave for wave in (cases.fundamental, *cases.others) if isinstance(wave, SteadyWave)]
    if not isinstance(cases.fundamental, SteadyWave):  # across one window, a ramp is nearly a steady wave
        deviation = cases.deviation
        parts = [(1.0, deviation), (target.crosstalk, -2 * nominal - deviation)]  # the fundamental and its image
        waves += [SteadyWave(np.full(len(offset), level, complex), offset, deviation) for level, offset in parts]
    return replace(cases, drifts=[[DriftWave(wave, nominal, clock, instant) for wave in waves] for instant in instants])


def _across_bands(target: Target, group: Group, spacing: float) -> list[Signal]:
    """Sample each band finely along a frequency that is swept, and at the ends and the middle of any other axis."""
    kind, points = group.test.kind, []
    for band in kind.bands(target.rules, group.points):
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
    """A real tone at f is two complex ones: at f with its own sequence, and at -f with the opposite."""
    nominal, balanced = target.rules.nominal_frequency, [_as_balanced(signal) for signal in signals]
    deviation, magnitude = np.array([(steady.deviation, steady.magnitude) for steady, _ in balanced]).T

    others = [_tone(target, 1.0, -nominal - deviation, -1, deviation)]
    for tones in zip(*(tones for _, tones in balanced), strict=True):
        frequency, level, sequence = np.array([(tone.frequency, tone.level, tone.sequence) for tone in tones]).T
        others += [_tone(target, level / magnitude, sign * frequency, sign * sequence, deviation) for sign in (1, -1)]
    offsets = np.array([sum(abs(offset.level) for offset in signal.offsets) for signal in signals], float)
    others.append(_tone(target, target.first_phase_offset * offsets / magnitude, 0 * offsets, 1, deviation))
    own = SteadyWave(target.anti_alias(nominal + deviation), deviation, deviation)
    present = [other for other in others if other.level.any()]
    return Cases(test, limits, own, present, deviation, 0 * deviation, magnitude, target.noise)


def _tone(
    target: Target, level: Floats | float, frequency: Floats, sequence: Floats | int, deviation: Floats
) -> SteadyWave:
    """Return what reaches the filter of a complex tone in each case, at these signed frequencies (Hz)."""
    gain = target.share_of(frequency, sequence) * target.anti_alias(frequency)
    return SteadyWave(level * gain, frequency - target.rules.nominal_frequency, deviation)


def _as_balanced(signal: Signal) -> tuple[Steady, tuple[Tone, ...]]:
    """Return a steady signal's fundamental and tones, with any unbalance as tones of the negative and zero sequence."""
    steady = signal.fundamental
    assert isinstance(steady, Steady)
    if not signal.scalings:
        return steady, signal.tones
    gains = [steady.magnitude * scaling.gain for scaling in signal.scalings]
    positive, zero, negative = abs(np.fft.fft(gains)) / 3
    frequency = signal.nominal_frequency + steady.deviation
    return Steady(steady.deviation, positive), (*signal.tones, Tone(frequency, negative, -1), Tone(frequency, zero, 0))


def _sampled(target: Target, test: str, limits: Limits, signal: Signal, instants: Integers, half: int) -> Cases:
    """A moving fundamental, behind the anti-alias filter, at these sample numbers."""
    first = instants.min() - half - _ROOM
    t, at = np.arange(first, instants.max() + half + _ROOM + 1) / target.sampling_rate, instants - first
    start, clock = Phases.repeated([0, 0, 0], 1), np.exp(-2j * np.pi * signal.nominal_frequency * t)
    phasor, frequency, rocof = (np.asarray(values)[0] for values in signal.truth(t, start, 1))
    filtered = target.conditions.filtered(signal)
    wave = np.ravel(filtered.wave(t, start.modulation[0], None)) if filtered else phasor
    own, image = (SampledWave(one * clock, phasor * clock, at) for one in (wave, target.crosstalk * wave.conj()))
    others: list[Wave] = [image] if target.crosstalk else []
    deviation = frequency[at] - signal.nominal_frequency
    for offset in signal.offsets:
        others.append(SampledWave(target.first_phase_offset * offset.at(t) / math.sqrt(2) * clock, phasor * clock, at))
    for tone, sign in product(signal.tones, (1, -1)):
        hertz = tone.sequence * frequency[at] if tone.follows else np.full(len(at), tone.frequency)
        others.append(_tone(target, tone.level / abs(phasor[at]), sign * hertz, sign * tone.sequence, deviation))
    return Cases(test, limits, own, others, deviation, rocof[at], abs(phasor[at]), target.noise)


def _spread(target: Target, start: float, stop: float, most: int) -> Integers:
    """Sample numbers from one time to another (s)."""
    first, last = math.floor(start * target.sampling_rate), math.ceil(stop * target.sampling_rate)
    return np.unique(np.linspace(first, last, most).round().astype(np.int64))


def _signal_at(target: Target, group: Group, point: Point) -> Signal:
    """Return a point's signal, with any event at t = 0."""
    (signal,) = group.test.kind.with_events([0.0]).scenario(target.rules, point).runs
    return signal


def _modulations(target: Target, group: Group, half: int) -> Iterator[Cases]:
    for point in group.points[:: -max(1, len(group.points) // _MODULATIONS)]:
        instants = _spread(target, 0, 1 / point["modulation_frequency"], _PER_PERIOD + 1)
        yield _sampled(target, group.test.name, group.limits, _signal_at(target, group, point), instants, half)


def _ramps(target: Target, group: Group, exclusion: float, half: int) -> Iterator[Cases]:
    for point in group.points:
        instants = _spread(target, exclusion, 2 * point["span"] / abs(point["rate"]) - exclusion, _RAMP_INSTANTS)
        yield _sampled(target, group.test.name, group.limits, _signal_at(target, group, point), instants, half)


def _has_decaying_offset(signal: Signal) -> bool:
    return any(math.isfinite(offset.time_constant) for offset in signal.offsets)


def _decaying_offsets(target: Target, group: Group, half: int) -> Iterator[Cases]:
    """An offset that begins at t = 0 does most harm in the reports that see its onset, and in the first after them."""
    rate = target.rules.reporting_rate
    reports = range(math.ceil(half / target.sampling_rate * rate) + 2)
    instants = Setup(target.sampling_rate, target.rules.nominal_frequency, rate).centres(reports)
    for signal in (_signal_at(target, group, point) for point in group.points):
        if _has_decaying_offset(signal):
            yield _sampled(target, group.test.name, group.limits, signal, instants, half)


def _steps(target: Target, group: Group, half: int) -> Iterator[Cases]:
    """Each error is under its threshold outside half its response time. The overshoot is limited throughout."""
    name, kind, limits = group.test.name, group.test.kind, group.limits
    reach = (half + _ROOM) / target.sampling_rate
    instants = _spread(target, -reach, reach, _STEP_INSTANTS)
    for point in group.points:
        signal = _signal_at(target, group, point)
        for error, threshold in kind.response_thresholds(target.rules).items():
            allowed = limits.get(f"{error}_response_time", math.inf) * target.sampling_rate
            if len(outside := instants[abs(instants + 0.5) + 1 > allowed / 2]):
                yield _sampled(target, name, {error: threshold}, signal, outside, half)
        if throughout := {metric: limit for metric, limit in limits.items() if metric in ERRORS}:
            yield _sampled(target, name, throughout, signal, instants, half)
        if kind.stepped_quantity == "magnitude" and "overshoot" in limits:
            cases = _sampled(target, name, {"overshoot": limits["overshoot"]}, signal, instants, half)
            yield replace(cases, overshoot=np.where(instants < 0, -1, 1) * cases.magnitude / point["size"])

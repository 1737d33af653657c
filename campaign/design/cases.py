"""Turning the tests that a filter must pass into cases for the optimiser.

A case is one input at which the filter's errors must be within limits: a steady signal, or one instant of a changing
signal. The signals and their limits all come from the package `standard`.
"""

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
"""The name of an extra test, the "guard", with interfering tones in the bands that the standard's tests leave out."""
_GUARD_RFE = 2.0
"""The guard's limit on RFE (Hz/s). Without it, a bank's ROCOF filter could have any gain where the standard sets no
limit."""
_TONES_PER_LOBE = 24
"""The number of frequencies that are tried across one side lobe."""
_MOST_EVEN_TONES = 2000
"""The most evenly spaced tones in the guard."""
_FAR_TONES = 500
"""The number of the guard's tones beyond those, on a log scale up to Nyquist."""
_MODULATIONS = 4
"""About this many of a modulation test's points are used."""
_INSTANTS_PER_PERIOD = 16
"""The number of cases in one period of a modulation."""
_RAMP_INSTANTS = 80
"""The most cases along one ramp."""
_STEP_INSTANTS = 200
"""The most cases about one step."""
_EXTRA_SAMPLES = 4
"""The samples that are made beyond each end of a window, so that the filter's output can be differenced."""


@dataclass(frozen=True)
class Cases:
    """Inputs from one test at which a designed filter's errors must be within limits.

    A case is one steady signal, or one instant of a moving one. Each array has a value for each case.
    """

    test: str
    limits: Limits
    fundamental: Wave
    others: Sequence[Wave]
    """The fundamental's image, and any tones and their images."""
    deviation: Floats
    """The true frequency less the nominal (Hz)."""
    rocof: Floats
    """The true ROCOF (Hz/s)."""
    magnitude: Floats
    """The true magnitude (p.u.)."""
    noise: float = 0.0
    """The standard deviation (p.u.) of what the filter sees of the noise in a sample."""
    overshoot: Floats | None = None
    """For a step: the overshoot, as a share of the step, that a relative error of 1 in the magnitude makes."""
    drifts: Sequence[Sequence[Wave]] = ((),)
    """The errors that a drifting sampling clock adds to the waves, for each report near the clock's correction."""
    of_one_phase: bool = False
    """Whether the limits are for the phasor of one of three phases by itself."""

    @property
    def where(self) -> str:
        """The words that follow an error's name to say which test it is in, as in "in the ramp test"."""
        place = "under a tone outside the tested bands" if self.test == GUARD else f"in the {self.test} test"
        return f"of one phase {place}" if self.of_one_phase else place


def cases_of(target: Target, half: int) -> list[Cases]:
    """List, test by test, the inputs at which the errors of a filter of 2 * half + 1 taps must be within limits."""
    spacing = target.sampling_rate / (2 * half + 1) / _TONES_PER_LOBE
    all_cases = [_guard_cases(target, spacing)]
    for group in target.tests:
        if can_shape(group):
            all_cases += _cases_of_test(target, group, half, spacing)
    all_cases = [_with_offset(target, cases) for cases in all_cases]
    if target.each_phase:
        for cases in cases_of(target.one_phase, half):
            limits = {metric: limit for metric, limit in cases.limits.items() if METRICS[metric].needs == "phasor"}
            if limits:
                all_cases.append(replace(cases, limits=limits, of_one_phase=True))
    return all_cases


def can_shape(group: Group) -> bool:
    """Tell whether a test's limits can be constraints of the filter's optimisation.

    Other tests are only run on the finished design.
    """
    kind = group.test.kind
    is_known = kind.is_steady or isinstance(kind, Ramp | Stepping) or "modulation_frequency" in kind.axes
    return is_known and bool(group.limits)


def _cases_of_test(target: Target, group: Group, half: int, spacing: float) -> Iterator[Cases]:
    """Yield the inputs from one test at which the errors of a filter of 2 * half + 1 taps must be within limits.

    Where the test sweeps a frequency, the inputs are about `spacing` Hz apart.
    """
    kind = group.test.kind
    if kind.has_event:
        yield from _step_cases(target, group, half)
    elif isinstance(kind, Ramp):
        for cases in _ramp_cases(target, group, kind.exclusion or 0.0, half):
            yield _with_drift(target, cases, half)
    elif "modulation_frequency" in kind.axes:
        yield from _modulation_cases(target, group, half)
    else:
        signals = _signals_across_bands(target, group, spacing)
        steady = [signal for signal in signals if not _has_decaying_offset(signal)]
        if steady:
            cases = _steady_cases(target, group.test.name, group.limits, steady)
            yield _with_drift(target, cases, half)
        yield from _decaying_offset_cases(target, group, half)


def _with_offset(target: Target, cases: Cases) -> Cases:
    """Return a filter's test inputs, `cases`, with the DC offsets of the input channels added to each.

    After demodulation, a DC offset is a tone at minus the nominal frequency.
    """
    if not target.offset:
        return cases
    below_nominal = np.full(len(cases.deviation), -target.rules.nominal_frequency)
    offset = SteadyWave((target.offset / cases.magnitude).astype(complex), below_nominal, cases.deviation)
    return replace(cases, others=[*cases.others, offset])


def _with_drift(target: Target, cases: Cases, half: int) -> Cases:
    """Add the effect of a drifting sampling clock to the test inputs, `cases`, of a filter of 2 * half + 1 taps.

    The clock is corrected once a second. The correction is a small step in the phase of every wave, which affects each
    report whose window holds it.
    """
    clock = target.drifting_clock
    if not clock:
        return cases
    nominal, reporting_rate = target.rules.nominal_frequency, target.rules.reporting_rate
    reports_each_side = math.floor((half + _EXTRA_SAMPLES) / target.sampling_rate * reporting_rate)
    instants = (
        Setup(target.sampling_rate, nominal, reporting_rate)
        .centres(range(-reports_each_side, reports_each_side + 1))
        .tolist()
    )
    waves = [wave for wave in (cases.fundamental, *cases.others) if isinstance(wave, SteadyWave)]
    if not isinstance(cases.fundamental, SteadyWave):  # across one window, a ramp is nearly a steady wave
        deviation = cases.deviation
        parts = [(1.0, deviation), (target.crosstalk, -2 * nominal - deviation)]  # the fundamental and its image
        waves += [SteadyWave(np.full(len(offset), level, complex), offset, deviation) for level, offset in parts]
    drifts = []
    for instant in instants:
        drifts.append([DriftWave(wave, nominal, clock, instant) for wave in waves])
    return replace(cases, drifts=drifts)


def _signals_across_bands(target: Target, group: Group, spacing: float) -> list[Signal]:
    """List signals that cover the continuous ranges of a steady-state test's parameters.

    The first parameter that is a frequency gets values at most `spacing` Hz apart. Any other gets the two ends and the
    middle of its range.
    """
    kind = group.test.kind
    points = []
    for band in kind.bands(target.rules, group.points):
        shares = {axis: np.linspace(0, 1, 3) for axis in reversed(list(band.varying))}
        frequency_axes = [axis for axis in band.varying if kind.axes[axis] == "Hz"]
        if frequency_axes:
            swept = frequency_axes[0]
            # Even a narrow range gets over 40 values.
            shares[swept] = np.linspace(0, 1, 41 + math.ceil((band.high[swept] - band.low[swept]) / spacing))
        for place in product(*shares.values()):
            points.append(band.at(dict(zip(shares, place, strict=True))))
    return [kind.scenario(target.rules, point).runs[0] for point in points]


def _guard_cases(target: Target, spacing: float) -> Cases:
    """Make extra test inputs for a filter's design, each with one interfering tone, from 0 Hz to the Nyquist frequency.

    The tones are `spacing` Hz apart, and skip the band around the nominal frequency. With three phases they come in
    both the positive and the negative sequence. Without these inputs, the optimiser would give the filter a high gain
    in the bands that no standard test looks at.
    """
    rules, nominal = target.rules, target.rules.nominal_frequency
    if "out_of_band" in rules.suite:
        sweep = OutOfBand().sweep(rules)
        limits = rules.out_of_band_limits
        clearance = rules.reporting_rate / 2
        (level,) = sweep["level"]
        deviations = [min(sweep["frequency"]) - nominal, max(sweep["frequency"]) - nominal]
    else:
        limits = rules.harmonic_limits
        clearance = nominal
        level = rules.harmonic_level
        deviations = [0.0]
    nyquist = target.sampling_rate / 2 * (1 - 1e-9)
    tones = np.arange(0, nyquist, spacing)[:_MOST_EVEN_TONES]
    if len(tones) == _MOST_EVEN_TONES:  # far out, the lobes' heights change slowly, so scattered tones find them
        tones = np.append(tones, np.geomspace(tones[-1], nyquist, _FAR_TONES))
    edges = [edge for edge in (nominal - clearance, nominal + clearance, nyquist) if 0 <= edge <= nyquist]
    tones = np.unique([*tones, *edges])
    sequences = (1,) if target.conditions.phases == 1 else (1, -1)
    signals = []
    for deviation, sequence, frequency in product(deviations, sequences, tones.tolist()):
        if abs(sequence * frequency - nominal) >= clearance:
            signals.append(Signal(nominal, Steady(deviation), (Tone(frequency, level, sequence),)))
    return _steady_cases(target, GUARD, {"tve": limits["tve"], "fe": limits["fe"], "rfe": _GUARD_RFE}, signals)


def _steady_cases(target: Target, test: str, limits: Limits, signals: Sequence[Signal]) -> Cases:
    """Turn steady signals into inputs for the filter's optimiser, by splitting each into complex tones.

    A real tone at f is two complex ones: one at f with its own phase sequence, and one at -f with the opposite. `test`
    is the name of the test that the signals come from, and `limits` are its limits.
    """
    nominal = target.rules.nominal_frequency
    fundamentals, tones_by_signal = zip(*map(_as_balanced, signals), strict=True)
    deviation, magnitude = np.array([(steady.deviation, steady.magnitude) for steady in fundamentals]).T

    image = _tone_at_filter(target, level=1.0, frequency=-nominal - deviation, sequence=-1, deviation=deviation)
    others = [image]
    for tones in zip(*tones_by_signal, strict=True):
        frequency, level, sequence = np.array([(tone.frequency, tone.level, tone.sequence) for tone in tones]).T
        for sign in (1, -1):
            others.append(_tone_at_filter(target, level / magnitude, sign * frequency, sign * sequence, deviation))
    offsets = np.array([sum(abs(offset.level) for offset in signal.offsets) for signal in signals], float)
    offset_level = target.first_phase_offset * offsets / magnitude
    others.append(_tone_at_filter(target, offset_level, frequency=0 * offsets, sequence=1, deviation=deviation))
    return Cases(
        test,
        limits,
        fundamental=SteadyWave(target.anti_alias(nominal + deviation), deviation, deviation),
        others=[other for other in others if other.level.any()],
        deviation=deviation,
        rocof=0 * deviation,
        magnitude=magnitude,
        noise=target.noise,
    )


def _tone_at_filter(
    target: Target, level: Floats | float, frequency: Floats, sequence: Floats | int, deviation: Floats
) -> SteadyWave:
    """Return a complex tone as it reaches the designed filter, after the input channels and the anti-alias filter.

    Each array has one value for each test input. `level` is the tone's size relative to the fundamental, `frequency` is
    signed (Hz), and `sequence` is its phase sequence, such as 1 or -1. `deviation` is the fundamental's offset from the
    nominal frequency (Hz).
    """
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


def _sampled_cases(target: Target, test: str, limits: Limits, signal: Signal, instants: Integers, half: int) -> Cases:
    """Turn a signal that changes with time into inputs for the filter's optimiser, one for each of the `instants`.

    Those are the sample numbers on which the filter, of 2 * half + 1 taps, is centred. The signal is sampled after the
    anti-alias filter, and demodulated. `test` is the name of the test that it comes from, and `limits` are its limits.
    """
    first = instants.min() - half - _EXTRA_SAMPLES
    t = np.arange(first, instants.max() + half + _EXTRA_SAMPLES + 1) / target.sampling_rate
    at = instants - first
    zero_phases = Phases.repeated([0, 0, 0], trials=1)
    demodulator = np.exp(-2j * np.pi * signal.nominal_frequency * t)
    phasor, frequency, rocof = (np.asarray(values)[0] for values in signal.truth(t, zero_phases, count=1))
    filtered = target.conditions.filtered(signal)
    wave = np.ravel(filtered.wave(t, zero_phases.modulation[0], None)) if filtered else phasor
    image = target.crosstalk * wave.conj()
    fundamental = SampledWave(wave * demodulator, phasor * demodulator, at)
    others: list[Wave] = [SampledWave(image * demodulator, phasor * demodulator, at)] if target.crosstalk else []
    deviation = frequency[at] - signal.nominal_frequency
    for offset in signal.offsets:
        others.append(
            SampledWave(target.first_phase_offset * offset.at(t) / math.sqrt(2) * demodulator, phasor * demodulator, at)
        )
    for tone, sign in product(signal.tones, (1, -1)):
        hertz = tone.sequence * frequency[at] if tone.follows else np.full(len(at), tone.frequency)
        others.append(
            _tone_at_filter(target, tone.level / abs(phasor[at]), sign * hertz, sign * tone.sequence, deviation)
        )
    return Cases(test, limits, fundamental, others, deviation, rocof[at], abs(phasor[at]), target.noise)


def _spread_samples(target: Target, start: float, stop: float, most: int) -> Integers:
    """Return up to `most` sample numbers, evenly spread from the time `start` to the time `stop` (s)."""
    first, last = math.floor(start * target.sampling_rate), math.ceil(stop * target.sampling_rate)
    return np.unique(np.linspace(first, last, most).round().astype(np.int64))


def _signal_at(target: Target, group: Group, point: Point) -> Signal:
    """Return the signal of one point of a test, with any step or other event at t = 0."""
    (signal,) = group.test.kind.with_events([0.0]).scenario(target.rules, point).runs
    return signal


def _modulation_cases(target: Target, group: Group, half: int) -> Iterator[Cases]:
    """Yield the inputs from a modulation test at which the errors of a filter of 2 * half + 1 taps must be in limits.

    Only a few of the test's points are used, evenly spaced and always including the last. Each gives instants that are
    spread over one period of its modulation.
    """
    stride = max(1, len(group.points) // _MODULATIONS)
    for point in group.points[::-stride]:
        instants = _spread_samples(target, 0, 1 / point["modulation_frequency"], _INSTANTS_PER_PERIOD + 1)
        yield _sampled_cases(target, group.test.name, group.limits, _signal_at(target, group, point), instants, half)


def _ramp_cases(target: Target, group: Group, exclusion: float, half: int) -> Iterator[Cases]:
    """Yield the inputs from a ramp test at which the errors of a filter of 2 * half + 1 taps must be within limits.

    They are instants along each frequency ramp, apart from its first and last `exclusion` seconds.
    """
    for point in group.points:
        duration = 2 * point["span"] / abs(point["rate"])
        instants = _spread_samples(target, exclusion, duration - exclusion, _RAMP_INSTANTS)
        yield _sampled_cases(target, group.test.name, group.limits, _signal_at(target, group, point), instants, half)


def _has_decaying_offset(signal: Signal) -> bool:
    return any(math.isfinite(offset.time_constant) for offset in signal.offsets)


def _decaying_offset_cases(target: Target, group: Group, half: int) -> Iterator[Cases]:
    """Yield inputs for the design of a filter of 2 * half + 1 taps, from a test's signals with a decaying DC offset.

    The offset begins at t = 0. The inputs are the reports where it does most harm: those whose window holds its start,
    and the first ones after them.
    """
    rate = target.rules.reporting_rate
    reports = range(math.ceil(half / target.sampling_rate * rate) + 2)
    instants = Setup(target.sampling_rate, target.rules.nominal_frequency, rate).centres(reports)
    for point in group.points:
        signal = _signal_at(target, group, point)
        if _has_decaying_offset(signal):
            yield _sampled_cases(target, group.test.name, group.limits, signal, instants, half)


def _step_cases(target: Target, group: Group, half: int) -> Iterator[Cases]:
    """Yield the instants near a step at which the errors of a filter of 2 * half + 1 taps are limited.

    An error's response time is the time for which it is over a threshold. So the error must be under its threshold
    wherever the step is further away than half the allowed response time. The limit on overshoot, and any limit on an
    error itself, apply at every instant.
    """
    name, kind, limits = group.test.name, group.test.kind, group.limits
    reach = (half + _EXTRA_SAMPLES) / target.sampling_rate
    instants = _spread_samples(target, -reach, reach, _STEP_INSTANTS)
    for point in group.points:
        signal = _signal_at(target, group, point)
        for error, threshold in kind.response_thresholds(target.rules).items():
            allowed_samples = limits.get(f"{error}_response_time", math.inf) * target.sampling_rate
            settled = instants[abs(instants + 0.5) + 1 > allowed_samples / 2]
            if len(settled):
                yield _sampled_cases(target, name, {error: threshold}, signal, settled, half)
        error_limits = {metric: limit for metric, limit in limits.items() if metric in ERRORS}
        if error_limits:
            yield _sampled_cases(target, name, error_limits, signal, instants, half)
        if kind.stepped_quantity == "magnitude" and "overshoot" in limits:
            cases = _sampled_cases(target, name, {"overshoot": limits["overshoot"]}, signal, instants, half)
            yield replace(cases, overshoot=np.where(instants < 0, -1, 1) * cases.magnitude / point["size"])

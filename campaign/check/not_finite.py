"""Detecting NaN, infinity and exceptions from an estimator: on clean tones, under a disturbance, and with no signal."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from campaign.check.accuracy import deviations
from campaign.check.probe import QUANTITIES, CodeMistake, Probe, ProbeResult
from campaign.plugins.code import EstimatorError
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Tone
from campaign.spec.resolved import Group

_MOST_POINTS = 12
"""The most points taken from each of the spec's tests."""
_ADVICE = "look for 0 / 0, a root or arccos out of range, or a fit that gives up"


class Disturbance(NamedTuple):
    """A harmonic or an interfering tone that is added to the fundamental, to see whether the code then gives NaN."""

    name: str
    deviation: float
    """The fundamental's distance from the nominal frequency (Hz)."""
    tone: Tone
    is_harmonic: bool = False


def _harmonic(order: float, level: float, frequency: float, nominal: float) -> Disturbance:
    """Make a harmonic of a fundamental at `frequency` Hz. `level` is a fraction of the fundamental's magnitude."""
    tone = Tone(order * frequency, level, round(order))
    return Disturbance(f"harmonic {order:g}", frequency - nominal, tone, is_harmonic=True)


def _interferer(interferer: float, level: float, deviation: float) -> Disturbance:
    """Make an interfering tone at `interferer` Hz, on a fundamental that is `deviation` Hz off nominal.

    `level` is the tone's magnitude, as a fraction of the fundamental's.
    """
    return Disturbance(f"an interferer at {interferer:g} Hz", deviation, Tone(interferer, level))


def disturbances_in(groups: Sequence[Group]) -> list[Disturbance]:
    """Pick a few evenly spaced harmonics and interferers from each of the spec's tests.

    `campaign check` then tries the code on the same kinds of signal as `campaign submit` would.
    """
    disturbances = []
    for group in groups:
        nominal = group.test.rules.nominal_frequency
        stride = max(1, math.ceil(len(group.points) / _MOST_POINTS))
        for point in group.points[::stride]:
            if "interferer" in point:
                disturbances.append(_interferer(point["interferer"], point["level"], point["frequency"] - nominal))
            elif "order" in point:
                disturbances.append(_harmonic(point["order"], point["level"], point["frequency"], nominal))
    return disturbances


def _not_finite_names(result: ProbeResult) -> str:
    """Name the estimated quantities that hold a NaN or an infinity, as in "phasor, ROCOF". Empty if none does."""
    named = zip(QUANTITIES, result.estimates, strict=True)
    return ", ".join(name for name, values in named if values is not None and not np.isfinite(values).all())


def on_clean_tones(probe: Probe) -> Iterator[CodeMistake]:
    """Yield a mistake for the first clean tone on which an estimate is NaN or infinite."""
    for deviation in deviations(probe):
        if names := _not_finite_names(probe.tone(deviation)):
            seen = f"not finite on a clean {probe.rules.nominal_frequency + deviation:g} Hz tone: {names}"
            yield CodeMistake("NaN or infinity on ordinary input", seen, _ADVICE)
            return


def under_disturbances(probe: Probe, from_spec: Sequence[Disturbance]) -> Iterator[CodeMistake]:
    """Yield a mistake for the first harmonic, and for the first interferer, with which an estimate is not finite.

    The spec's disturbances are tried before some usual ones. If the code raises an error, that is the last mistake.
    """
    probe = probe.one_phase()
    nominal = probe.rules.nominal_frequency
    usual = [_harmonic(order, probe.rules.harmonic_level, nominal, nominal) for order in (2, 3, 5, 7)]
    usual += [_interferer(share * nominal, 0.1, 0) for share in (1.5, 0.5, 0.2, 1.9)]
    reported_kinds: set[str] = set()
    for name, deviation, tone, is_harmonic in dict.fromkeys([*from_spec, *usual]):
        kind = "harmonic" if is_harmonic else "interferer"
        if kind in reported_kinds or tone.frequency >= probe.estimator_spec.sampling_rate / 2:
            continue
        try:
            names = _not_finite_names(probe.run(Steady(deviation), range(2), [0.4], tone=tone))
        except EstimatorError as error:
            yield CodeMistake(f"it fails with {name}", str(error))
            return
        if names:
            reported_kinds.add(kind)
            seen = f"not finite with {100 * tone.level:g} % of it on a {nominal + deviation:g} Hz tone: {names}"
            yield CodeMistake(f"NaN with {name}", seen, _ADVICE)


def with_no_signal(probe: Probe) -> Iterator[str]:
    """Yield a remark if the code gives NaN or fails when every sample is zero.

    That is not a mistake, since the standard has no such test.
    """
    try:
        result = probe.one_phase().run(Steady(), range(2), [0.0], dead_until=math.inf)
        if names := _not_finite_names(result):
            yield f"It gives NaN with no signal ({names}). The standard does not test that."
    except EstimatorError as error:
        yield f"It fails with no signal, which the standard does not test: {str(error).splitlines()[0]}"


def after_no_signal(probe: Probe) -> Iterator[CodeMistake]:
    """Yield a mistake if 0.1 s of zero samples leaves NaN in the code's state, which stays once the signal is back."""
    if not probe.has_memory or probe.form not in ("window", "sample", "block"):
        return
    try:
        estimates, _ = probe.one_phase().run(Steady(), range(probe.rules.reporting_rate), [0.4], dead_until=0.1)
    except EstimatorError:
        return  # with_no_signal says so
    if any(values is not None and not np.isfinite(values[0, -1]) for values in estimates):
        yield CodeMistake(
            "NaN with no signal, which stays when the signal returns", "guard the division by the magnitude"
        )

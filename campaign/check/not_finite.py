"""NaN, infinity and exceptions: on clean tones, under a disturbance, and with no signal."""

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
    name: str
    deviation: float
    tone: Tone
    is_harmonic: bool = False


def _harmonic(order: float, level: float, frequency: float, nominal: float) -> Disturbance:
    tone = Tone(order * frequency, level, round(order))
    return Disturbance(f"harmonic {order:g}", frequency - nominal, tone, is_harmonic=True)


def _interferer(interferer: float, level: float, deviation: float) -> Disturbance:
    return Disturbance(f"an interferer at {interferer:g} Hz", deviation, Tone(interferer, level))


def disturbances_in(groups: Sequence[Group]) -> list[Disturbance]:
    """Sample the spec's own harmonics and interferers evenly, so that check meets what submit would."""
    found = []
    for group in groups:
        nominal = group.test.rules.nominal_frequency
        for point in group.points[:: math.ceil(len(group.points) / _MOST_POINTS) or 1]:
            if "interferer" in point:
                found.append(_interferer(point["interferer"], point["level"], point["frequency"] - nominal))
            elif "order" in point:
                found.append(_harmonic(point["order"], point["level"], point["frequency"], nominal))
    return found


def _lacking(tried: ProbeResult) -> str:
    """Name the quantities that are not finite."""
    named = zip(QUANTITIES, tried.estimates, strict=True)
    return ", ".join(name for name, values in named if values is not None and not np.isfinite(values).all())


def on_clean_tones(probe: Probe) -> Iterator[CodeMistake]:
    for deviation in deviations(probe):
        if names := _lacking(probe.tone(deviation)):
            seen = f"not finite on a clean {probe.rules.nominal_frequency + deviation:g} Hz tone: {names}"
            yield CodeMistake("NaN or infinity on ordinary input", seen, _ADVICE)
            return


def under_disturbances(probe: Probe, own: Sequence[Disturbance]) -> Iterator[CodeMistake]:
    """Report the first harmonic, and the first interferer, that gives NaN or an error."""
    probe, nominal = probe.one_phase(), probe.rules.nominal_frequency
    usual = [_harmonic(order, probe.rules.harmonic_level, nominal, nominal) for order in (2, 3, 5, 7)]
    usual += [_interferer(share * nominal, 0.1, 0) for share in (1.5, 0.5, 0.2, 1.9)]
    named: set[bool] = set()
    for name, deviation, tone, is_harmonic in dict.fromkeys([*own, *usual]):
        if is_harmonic in named or tone.frequency >= probe.estimator_spec.sampling_rate / 2:
            continue
        try:
            names = _lacking(probe.run(Steady(deviation), range(2), [0.4], tone=tone))
        except EstimatorError as error:
            yield CodeMistake(f"it fails with {name}", str(error))
            return
        if names:
            named.add(is_harmonic)
            seen = f"not finite with {100 * tone.level:g} % of it on a {nominal + deviation:g} Hz tone: {names}"
            yield CodeMistake(f"NaN with {name}", seen, _ADVICE)


def with_no_signal(probe: Probe) -> Iterator[str]:
    """Remark on NaN or an error with no signal. It is not a mistake, since the standard has no such test."""
    try:
        if names := _lacking(probe.one_phase().run(Steady(), range(2), [0.0], dead_until=math.inf)):
            yield f"It gives NaN with no signal ({names}). The standard does not test that."
    except EstimatorError as error:
        yield f"It fails with no signal, which the standard does not test: {str(error).splitlines()[0]}"


def after_no_signal(probe: Probe) -> Iterator[CodeMistake]:
    """Detect NaN that stays in a loop's state after the signal returns."""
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

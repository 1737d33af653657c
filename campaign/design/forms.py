"""The errors of a single filter and of a bank, as convex functions of their taps.

To first order, an error is that of the fundamental alone, plus the modulus of what each other wave leaks into it, plus
noise. Frequency and ROCOF are ratios to the fundamental's output, so their limits shrink with it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from campaign.design.cases import GUARD, Cases, cases_of
from campaign.design.programme import Constraint, Rows, Solution, minimise
from campaign.design.target import Target
from campaign.design.waves import Basis, SteadyWave, Wave
from campaign.quantities import Complexes, Floats
from campaign.standard.metrics import METRICS

Form = Literal["single", "bank"]
SAMPLES_AHEAD: dict[Form, int] = {"single": 2, "bank": 0}
"""The samples beyond a filter's last tap that a report needs."""

_DEVIATIONS = 6
"""The standard deviations of noise that are allowed for."""
_FLATNESS = 0.3
"""How far a bank's g0 may be from 1 across the frequency range."""
_HIGHEST_GAIN, _GAINS_CHECKED = 1.5, 1000
"""The bound on a bank's g0 at any frequency. With more gain, tones and rounding would swamp p0."""
_ROOM_FOR_ROCOF = 0.85
"""The share of the RFE limit that the noise of a bank's frequency may take."""


class Design(NamedTuple):
    taps: Floats
    """A column for each filter, as an impulse response."""
    ratio: float
    binding: list[str]


@dataclass(frozen=True)
class _Error:
    """How one error follows from the waves."""

    leak: Callable[[Wave, Cases], Rows]
    """What a wave adds to it, with any phase."""
    own: Callable[[Cases], Sequence[Rows]]
    """The error of the fundamental alone: one set of rows for each corner of the tolerances that matters."""
    output: Callable[[Cases], Rows] | None = None
    """The fundamental's output, if the error is divided by it."""


def _affine(columns: Complexes | Floats, constant: Complexes | Floats | float = 0.0) -> Rows:
    return np.column_stack([columns, np.broadcast_to(constant, len(columns))]).astype(complex)


def _gain_at_0(basis: Basis, gain: float) -> Floats:
    """The affine function that is 0 where a filter has this gain at 0 Hz."""
    return np.append(basis.taps.sum(axis=0), -gain)


class Designer:
    """Designs filters of one length."""

    def __init__(self, target: Target, length: int) -> None:
        self._target, self._cases = target, cases_of(target, length // 2)
        self._even = Basis(length // 2, target.sampling_rate)
        self._odd = Basis(length // 2, target.sampling_rate, even=False, odd=True)
        # An odd part lets the phasor's filter make up for the anti-alias filter's delay.
        self._phasor = Basis(length // 2, target.sampling_rate, odd=True) if target.is_delayed else self._even

    def design(self, form: Form, enough: float | None) -> Design:
        """Find the taps with the least ratio, or with `enough` the first that are at or under that."""
        return self._single(enough) if form == "single" else self._bank(enough)

    def _single(self, enough: float | None) -> Design:
        """Frequency is the central difference of the angle, and ROCOF that of the frequency."""
        rate, basis = self._target.sampling_rate, self._phasor

        def first(wave: Wave, _: Cases) -> Rows:
            return _affine(rate / (4 * np.pi) * (wave.through(basis, 1) - wave.through(basis, -1)))

        def second(wave: Wave, _: Cases) -> Rows:
            twice = wave.through(basis, 2) - 2 * wave.through(basis) + wave.through(basis, -2)
            return _affine(rate**2 / (8 * np.pi) * twice)

        def of_the_angle(leak: Callable[[Wave, Cases], Rows]) -> _Error:
            return _Error(
                leak,
                lambda c: [leak(c.fundamental, c).imag.astype(complex)],
                lambda c: _affine(c.fundamental.through(basis)),
            )

        # The guard's limit on RFE is for a bank: here ROCOF follows from the frequency.
        cases = [
            replace(c, limits={m: v for m, v in c.limits.items() if (c.test, m) != (GUARD, "rfe")}) for c in self._cases
        ]
        errors = self._phasor_errors() | {"fe": of_the_angle(first), "rfe": of_the_angle(second)}
        found = self._solve(cases, errors, self._overshoots(), _gain_at_0(basis, 1), enough)
        return Design(basis.taps[::-1] @ found.x[:, None], found.ratio, found.binding)

    def _bank(self, enough: float | None) -> Design:
        """Solve for g0 and g1, then for g2, and for h. With q = -j p1 / p0, ROCOF is -2 pi Im(p2 / p0 - q^2)."""
        even, odd, phasor = self._even, self._odd, self._phasor
        stages = [self._frequency_filters(enough)]
        g0, g1 = np.split(stages[0].x, [even.taps.shape[1]])
        if enough is not None and stages[0].ratio > enough:
            return Design(np.empty((0, 4)), stages[0].ratio, stages[0].binding)

        def outputs(cases: Cases) -> tuple[Complexes, Complexes, Complexes]:
            each = cases.fundamental.through(even)
            p0 = each @ g0
            return p0, -1j * (cases.fundamental.through(odd) @ g1) / p0, each / p0[:, None]

        def leak(wave: Wave, cases: Cases) -> Rows:
            (p0, q, ratio), each = outputs(cases), wave.through(even)
            into_q = -1j * (wave.through(odd) @ g1) - q * (each @ g0)
            return np.asarray(2 * np.pi * _affine(each - ratio * (each @ g0)[:, None], -2 * q * into_q) / p0[:, None])

        def own(cases: Cases) -> list[Rows]:
            _, q, ratio = outputs(cases)
            return [_affine(-2 * np.pi * ratio.imag, 2 * np.pi * (q**2).imag - cases.rocof)]

        # Adding a multiple of g0 to g2 changes nothing, so g2's gain at 0 Hz is pinned.
        stages.append(self._solve(self._cases, {"rfe": _Error(leak, own)}, [], _gain_at_0(even, 0), enough))
        if enough is not None and stages[1].ratio > enough:
            return Design(np.empty((0, 4)), stages[1].ratio, stages[1].binding)
        stages.append(
            self._solve(self._cases, self._phasor_errors(), self._overshoots(), _gain_at_0(phasor, 1), enough)
        )
        weights = np.column_stack([phasor.taps @ stages[2].x, even.taps @ g0, odd.taps @ g1, even.taps @ stages[1].x])
        worst = max(stages, key=lambda stage: stage.ratio)
        return Design(weights[::-1], worst.ratio, worst.binding)

    def _frequency_filters(self, enough: float | None) -> Solution:
        """The variables are g0 and then g1. The frequency's error is Im(p1 - j d p0) / p0, at a deviation d."""
        even, odd = self._even, self._odd

        def leak(wave: Wave, cases: Cases) -> Rows:
            return _affine(np.hstack([-1j * cases.deviation[:, None] * wave.through(even), wave.through(odd)]))

        def into_p0(wave: Wave) -> Rows:
            return _affine(np.hstack([wave.through(even), 0 * wave.through(odd)]))

        def output(cases: Cases) -> Rows:
            return into_p0(cases.fundamental)

        offsets = np.linspace(0, self._target.sampling_rate / 2, _GAINS_CHECKED)
        gains = into_p0(SteadyWave(np.ones(len(offsets), complex), offsets, 0 * offsets))

        across = next(cases for cases in self._cases if cases.test == "frequency")
        droop = output(across) - _affine(0 * output(across)[:, :-1], 1.0)
        into_rocof = 4 * np.pi * abs(across.deviation) / (_ROOM_FOR_ROCOF * across.limits["rfe"])
        others = [
            Constraint("the flatness of g0", [droop / _FLATNESS], 0 * droop.real, "", 0 * into_rocof),
            Constraint("the gain of g0", [gains / _HIGHEST_GAIN], 0 * gains.real, "", 0 * offsets),
            Constraint("RFE under noise", [], -droop.real, "fe", _DEVIATIONS * self._target.noise * into_rocof),
        ]
        errors = {"fe": _Error(leak, lambda c: [leak(c.fundamental, c).imag.astype(complex)], output)}
        equality = np.concatenate([even.taps.sum(axis=0), np.zeros(odd.taps.shape[1]), [-1]])
        return self._solve(self._cases, errors, others, equality, enough)

    def _phasor_errors(self) -> dict[str, _Error]:
        """Return the TVE, and its parts in magnitude and in phase if a test limits them."""
        basis, gains = self._phasor, self._target.phasor_gains

        def leak(wave: Wave, _: Cases) -> Rows:
            return _affine(wave.through(basis))

        def own(cases: Cases) -> list[Rows]:
            return [_affine(gain * cases.fundamental.through(basis), -1.0) for gain in gains]

        errors = {
            "tve": _Error(lambda wave, c: 100 * leak(wave, c), lambda c: [100 * rows for rows in own(c)]),
            "magnitude_error": _Error(
                lambda wave, c: c.magnitude[:, None] * leak(wave, c),
                lambda c: [(c.magnitude[:, None] * rows.real).astype(complex) for rows in own(c)],
            ),
            "phase_error": _Error(leak, lambda c: [rows.imag.astype(complex) for rows in own(c)]),
        }
        return {metric: error for metric, error in errors.items() if any(metric in c.limits for c in self._cases)}

    def _overshoots(self) -> list[Constraint]:
        found = []
        for cases in self._cases:
            if cases.overshoot is not None:
                scale = 100 * cases.overshoot[:, None] / cases.limits["overshoot"]
                terms = [scale * _affine(wave.through(self._phasor)) for wave in cases.others]
                linear = scale * _affine(cases.fundamental.through(self._phasor), -1.0).real
                noise = _DEVIATIONS * cases.noise * abs(scale[:, 0]) / 100
                found.append(Constraint("overshoot", terms, linear, "tve", noise))
        return found

    def _solve(
        self,
        every: Sequence[Cases],
        errors: dict[str, _Error],
        others: list[Constraint],
        equality: Floats,
        enough: float | None,
    ) -> Solution:
        constraints = list(others)
        for cases in every:
            for metric in [metric for metric in errors if metric in cases.limits]:
                error, limit = errors[metric], cases.limits[metric]
                leaks = [error.leak(wave, cases) / limit for wave in cases.others]
                droop = np.zeros((len(cases.deviation), len(equality)))
                if error.output:
                    droop = np.eye(len(equality))[-1] - error.output(cases).real
                noise = _DEVIATIONS * cases.noise / limit / cases.magnitude
                if metric == "magnitude_error":  # it is not relative to the fundamental
                    noise = noise * cases.magnitude
                name = f"{METRICS[metric].title} {cases.where}"
                is_of_phasor = METRICS[metric].needs == "phasor"  # its corners allow for the drift
                own_errors = [own / limit for own in error.own(cases)]
                for waves in [()] if is_of_phasor else cases.drifts:
                    terms = [*leaks, *(error.leak(wave, cases) / limit for wave in waves)]
                    constraints += [Constraint(name, [own, *terms], droop, metric, noise) for own in own_errors]
        norms = {metric: self._white_noise(error) for metric, error in errors.items() if self._target.noise}
        return minimise(constraints, norms, equality, enough)

    def _white_noise(self, error: _Error) -> Rows:
        """Rows whose norm is the error's gain for white noise, by Parseval's theorem.

        It is largest at the range's edge.
        """
        count = len(self._even.taps) + 2 * SAMPLES_AHEAD["single"]
        edge, ones = np.full(count, self._target.rules.frequency_span), np.ones(count)
        tones = SteadyWave(ones / np.sqrt(count) + 0j, np.arange(count) * self._target.sampling_rate / count, edge)
        return error.leak(tones, Cases("", {}, SteadyWave(ones.astype(complex), edge, edge), [], edge, 0 * edge, ones))

"""Designing a single filter, or a bank of four, by writing its errors as convex functions of its taps.

To first order, an error is the error on the fundamental alone, plus the modulus of what each other wave leaks into
the output, plus noise. Frequency and ROCOF are found by dividing by the fundamental's output, so the errors that
they can tolerate shrink where that output does.

A bank has the filter h for the phasor, and g0, g1 and g2 for the frequency and the ROCOF. The outputs of those three
are called p0, p1 and p2.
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

_NOISE_SIGMAS = 6
"""The standard deviations of noise that are allowed for."""
_FLATNESS = 0.3
"""How far a bank's g0 may be from 1 across the frequency range."""
_HIGHEST_GAIN = 1.5
"""The bound on a bank's g0 at any frequency. With more gain, tones and rounding would swamp p0."""
_GAINS_CHECKED = 1000
"""The number of frequencies at which that bound is checked."""
_ROOM_FOR_ROCOF = 0.85
"""The share of the RFE limit that the noise of a bank's frequency may take."""


class Design(NamedTuple):
    """The taps that the optimiser found for a filter or a bank of filters, and how near they come to the limits."""

    taps: Floats
    """A column for each filter, as an impulse response."""
    ratio: float
    """The largest ratio of an error to its limit."""
    binding: list[str]
    """The names of the constraints that keep the ratio from being smaller."""


@dataclass(frozen=True)
class _Error:
    """One kind of error, such as TVE or FE, as affine functions of a filter's taps for given input waves."""

    leak: Callable[[Wave, Cases], Rows]
    """The complex amount that an interfering wave adds to the error. Its modulus counts, as any phase may occur."""
    own: Callable[[Cases], Sequence[Rows]]
    """The error of the fundamental alone: one set of rows for each corner of the tolerances that matters."""
    output: Callable[[Cases], Rows] | None = None
    """The fundamental's output, if the error is divided by it."""


def _affine(columns: Complexes | Floats, constant: Complexes | Floats | float = 0.0) -> Rows:
    """Append a column of constants to a matrix of coefficients, so that each row is a complex affine function."""
    return np.column_stack([columns, np.broadcast_to(constant, len(columns))]).astype(complex)


def _gain_at_0(basis: Basis, gain: float) -> Floats:
    """Return the constraint that a filter has `gain` at 0 Hz, as an affine function that must equal 0.

    The filter is a weighted sum of the `basis` filters. The result has a coefficient for each weight, and then a
    constant.
    """
    return np.append(basis.taps.sum(axis=0), -gain)


class Designer:
    """An optimiser of the taps of a PMU's filters, for one length and one set of tests and conditions."""

    def __init__(self, target: Target, length: int) -> None:
        """Prepare to design filters of `length` taps for the tests and conditions in `target`.

        This builds the test inputs, and the symmetric (even) and antisymmetric (odd) basis filters of which a design is
        a weighted sum.
        """
        self._target = target
        self._cases = cases_of(target, length // 2)
        self._even = Basis(length // 2, target.sampling_rate)
        self._odd = Basis(length // 2, target.sampling_rate, even=False, odd=True)
        # An odd part lets the phasor's filter make up for the anti-alias filter's delay.
        self._phasor = Basis(length // 2, target.sampling_rate, odd=True) if target.is_delayed else self._even

    def design(self, form: Form, enough: float | None) -> Design:
        """Find the taps that minimise the largest ratio of an error to its limit.

        If `enough` is given, stop at the first taps whose ratio is at or under it, or once there can be none.
        """
        return self._design_single(enough) if form == "single" else self._design_bank(enough)

    def _design_single(self, enough: float | None) -> Design:
        """Design one low-pass filter that gives the phasor, and through its angle the frequency and ROCOF.

        Frequency is the central difference of the angle, and ROCOF that of the frequency.

        The optimiser stops early once it knows whether the worst ratio of an error to its limit can be as low as
        `enough`. With None, it finds the best filter.
        """
        rate, basis = self._target.sampling_rate, self._phasor

        def frequency_leak(wave: Wave, _: Cases) -> Rows:
            return _affine(rate / (4 * np.pi) * (wave.through(basis, 1) - wave.through(basis, -1)))

        def rocof_leak(wave: Wave, _: Cases) -> Rows:
            twice = wave.through(basis, 2) - 2 * wave.through(basis) + wave.through(basis, -2)
            return _affine(rate**2 / (8 * np.pi) * twice)

        def error_from_angle(leak: Callable[[Wave, Cases], Rows]) -> _Error:
            return _Error(
                leak,
                own=lambda cases: [leak(cases.fundamental, cases).imag.astype(complex)],
                output=lambda cases: _affine(cases.fundamental.through(basis)),
            )

        all_cases = []
        for cases in self._cases:
            limits = dict(cases.limits)
            if cases.test == GUARD:  # its limit on RFE is for a bank: here ROCOF follows from the frequency
                limits.pop("rfe", None)
            all_cases.append(replace(cases, limits=limits))
        errors = self._phasor_errors() | {"fe": error_from_angle(frequency_leak), "rfe": error_from_angle(rocof_leak)}
        solution = self._solve(all_cases, errors, self._overshoot_constraints(), _gain_at_0(basis, 1), enough)
        return Design(basis.taps[::-1] @ solution.x[:, None], solution.ratio, solution.binding)

    def _design_bank(self, enough: float | None) -> Design:
        """Design a bank of four filters in three steps: g0 and g1 for frequency, g2 for ROCOF, and h for the phasor.

        The outputs of g0, g1 and g2 are p0, p1 and p2. With q = -j p1 / p0, ROCOF is -2 pi Im(p2 / p0 - q^2).

        `enough` is the ratio of error to limit that is to be reached, or None for the best possible. If one of the
        first two steps cannot reach it, the design that is returned has no taps.
        """
        even, odd, phasor = self._even, self._odd, self._phasor
        for_frequency = self._frequency_filters(enough)
        if enough is not None and for_frequency.ratio > enough:
            return Design(np.empty((0, 4)), for_frequency.ratio, for_frequency.binding)
        g0, g1 = np.split(for_frequency.x, [even.taps.shape[1]])

        def outputs(cases: Cases) -> tuple[Complexes, Complexes, Complexes]:
            """Return the fundamental's p0 and q in each case, and each even basis filter's output over p0."""
            even_outputs = cases.fundamental.through(even)
            p0 = even_outputs @ g0
            return p0, -1j * (cases.fundamental.through(odd) @ g1) / p0, even_outputs / p0[:, None]

        def leak(wave: Wave, cases: Cases) -> Rows:
            """Return what an interfering wave adds to the ROCOF in each case, as affine functions of g2."""
            p0, q, ratio = outputs(cases)
            even_outputs = wave.through(even)
            into_q = -1j * (wave.through(odd) @ g1) - q * (even_outputs @ g0)
            return np.asarray(
                2 * np.pi * _affine(even_outputs - ratio * (even_outputs @ g0)[:, None], -2 * q * into_q) / p0[:, None]
            )

        def own(cases: Cases) -> list[Rows]:
            """Return the ROCOF error of the fundamental alone in each case, as affine functions of g2."""
            _, q, ratio = outputs(cases)
            return [_affine(-2 * np.pi * ratio.imag, 2 * np.pi * (q**2).imag - cases.rocof)]

        # Adding a multiple of g0 to g2 changes nothing, so g2's gain at 0 Hz is pinned.
        for_rocof = self._solve(self._cases, {"rfe": _Error(leak, own)}, [], _gain_at_0(even, 0), enough)
        if enough is not None and for_rocof.ratio > enough:
            return Design(np.empty((0, 4)), for_rocof.ratio, for_rocof.binding)
        for_phasor = self._solve(
            self._cases, self._phasor_errors(), self._overshoot_constraints(), _gain_at_0(phasor, 1), enough
        )
        weights = np.column_stack([phasor.taps @ for_phasor.x, even.taps @ g0, odd.taps @ g1, even.taps @ for_rocof.x])
        worst = max(for_frequency, for_rocof, for_phasor, key=lambda solution: solution.ratio)
        return Design(weights[::-1], worst.ratio, worst.binding)

    def _frequency_filters(self, enough: float | None) -> Solution:
        """Solve for a bank's filters g0 (even) and g1 (odd), whose outputs p0 and p1 give the frequency.

        At a deviation d from nominal, the frequency's error is Im(p1 - j d p0) / p0. The solution holds the variables
        of g0, followed by those of g1. The optimiser stops early once it knows whether the worst ratio of an error to
        its limit can be as low as `enough`.
        """
        even, odd = self._even, self._odd

        def leak(wave: Wave, cases: Cases) -> Rows:
            return _affine(np.hstack([-1j * cases.deviation[:, None] * wave.through(even), wave.through(odd)]))

        def into_p0(wave: Wave) -> Rows:
            return _affine(np.hstack([wave.through(even), 0 * wave.through(odd)]))

        def output(cases: Cases) -> Rows:
            return into_p0(cases.fundamental)

        offsets = np.linspace(0, self._target.sampling_rate / 2, _GAINS_CHECKED)
        gains = into_p0(SteadyWave(np.ones(len(offsets), complex), offsets, 0 * offsets))

        frequency_test = next(cases for cases in self._cases if cases.test == "frequency")
        droop = output(frequency_test) - _affine(0 * output(frequency_test)[:, :-1], 1.0)
        into_rocof = 4 * np.pi * abs(frequency_test.deviation) / (_ROOM_FOR_ROCOF * frequency_test.limits["rfe"])
        others = [
            Constraint("the flatness of g0", [droop / _FLATNESS], 0 * droop.real, "", 0 * into_rocof),
            Constraint("the gain of g0", [gains / _HIGHEST_GAIN], 0 * gains.real, "", 0 * offsets),
            Constraint("RFE under noise", [], -droop.real, "fe", _NOISE_SIGMAS * self._target.noise * into_rocof),
        ]
        errors = {"fe": _Error(leak, lambda cases: [leak(cases.fundamental, cases).imag.astype(complex)], output)}
        equality = np.concatenate([even.taps.sum(axis=0), np.zeros(odd.taps.shape[1]), [-1]])
        return self._solve(self._cases, errors, others, equality, enough)

    def _phasor_errors(self) -> dict[str, _Error]:
        """Return TVE, magnitude error and phase error as functions of the taps, leaving out any that no test limits."""
        basis, gains = self._phasor, self._target.phasor_gains

        def leak(wave: Wave, _: Cases) -> Rows:
            return _affine(wave.through(basis))

        def own(cases: Cases) -> list[Rows]:
            return [_affine(gain * cases.fundamental.through(basis), -1.0) for gain in gains]

        errors = {
            "tve": _Error(
                lambda wave, cases: 100 * leak(wave, cases), lambda cases: [100 * rows for rows in own(cases)]
            ),
            "magnitude_error": _Error(
                lambda wave, cases: cases.magnitude[:, None] * leak(wave, cases),
                lambda cases: [(cases.magnitude[:, None] * rows.real).astype(complex) for rows in own(cases)],
            ),
            "phase_error": _Error(leak, lambda cases: [rows.imag.astype(complex) for rows in own(cases)]),
        }
        limited = {metric for cases in self._cases for metric in cases.limits}
        return {metric: error for metric, error in errors.items() if metric in limited}

    def _overshoot_constraints(self) -> list[Constraint]:
        """List the constraints that keep the phasor's overshoot after each magnitude step within its limit."""
        constraints = []
        for cases in self._cases:
            if cases.overshoot is not None:
                scale = 100 * cases.overshoot[:, None] / cases.limits["overshoot"]
                terms = [scale * _affine(wave.through(self._phasor)) for wave in cases.others]
                linear = scale * _affine(cases.fundamental.through(self._phasor), -1.0).real
                noise = _NOISE_SIGMAS * cases.noise * abs(scale[:, 0]) / 100
                constraints.append(Constraint("overshoot", terms, linear, "tve", noise))
        return constraints

    def _solve(
        self,
        all_cases: Sequence[Cases],
        errors: dict[str, _Error],
        others: list[Constraint],
        equality: Floats,
        enough: float | None,
    ) -> Solution:
        """Find the filter's variables that minimise the worst ratio of an error to its limit.

        `all_cases` are the test inputs with their limits. `errors` says, by metric, how each error depends on the
        variables. `others` are further constraints, and the affine function `equality` is held at 0. The solver may
        stop once the ratio is known to be over or under `enough`.
        """
        constraints = list(others)
        for cases in all_cases:
            for metric, error in errors.items():
                if metric not in cases.limits:
                    continue
                limit = cases.limits[metric]
                leaks = [error.leak(wave, cases) / limit for wave in cases.others]
                droop = np.zeros((len(cases.deviation), len(equality)))
                if error.output:
                    droop = np.eye(len(equality))[-1] - error.output(cases).real
                noise = _NOISE_SIGMAS * cases.noise / limit / cases.magnitude
                if metric == "magnitude_error":  # it is not relative to the fundamental
                    noise = noise * cases.magnitude
                name = f"{METRICS[metric].title} {cases.where}"
                is_of_phasor = METRICS[metric].needs == "phasor"  # the phasor's own error includes the drift
                own_errors = [own / limit for own in error.own(cases)]
                for waves in [()] if is_of_phasor else cases.drifts:
                    terms = [*leaks, *(error.leak(wave, cases) / limit for wave in waves)]
                    constraints += [Constraint(name, [own, *terms], droop, metric, noise) for own in own_errors]
        norms = {metric: self._white_noise_rows(error) for metric, error in errors.items() if self._target.noise}
        return minimise(constraints, norms, equality, enough)

    def _white_noise_rows(self, error: _Error) -> Rows:
        """Return a matrix whose product with a filter's variables has, as its norm, an error's gain for white noise.

        That follows from Parseval's theorem. The gain is taken at the edge of the frequency range, where it is largest.
        """
        count = len(self._even.taps) + 2 * SAMPLES_AHEAD["single"]
        edge = np.full(count, self._target.rules.frequency_span)
        ones = np.ones(count)
        tones = SteadyWave(ones / np.sqrt(count) + 0j, np.arange(count) * self._target.sampling_rate / count, edge)
        fundamental = SteadyWave(ones.astype(complex), edge, edge)
        cases = Cases("", {}, fundamental, others=[], deviation=edge, rocof=0 * edge, magnitude=ones)
        return error.leak(tones, cases)

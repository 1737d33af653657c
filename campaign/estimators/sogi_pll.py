"""The phase-locked loop behind a second-order generalised integrator."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Estimator, Setup
from campaign.estimators.kernels.differences import rate_of_change
from campaign.estimators.kernels.memory import LONGEST_MEMORY, time_to_forget
from campaign.keys import Positive
from campaign.quantities import Floats, Integers, Measurements

_LoopKey = Annotated[Positive, Field(ge=0.01)]

Values = Any
"""A float for a single trial, or an array with a number for each trial. Both take the same steps, to the last bit."""

_FEWEST_FOR_ARRAYS = 14
"""With fewer trials than this, it is quicker to run them one at a time."""
_TUNING_RANGE = 0.5, 1.5
"""The integrators' lowest and highest frequency, over the nominal. At 0 Hz they would stop for good."""
_PULL_IN_RANGE = 0.1
"""The lead-in allows for locking to a tone this far from the nominal frequency, as a share of it."""
_NO_SIGNAL = 1e-100
"""Added to the magnitude, so that a dead input gives the loop no error."""


class SogiPll(Algorithm):
    """SOGI-PLL: a phase-locked loop behind a second-order generalised integrator. Its latency is 0.

    1. The integrator gives v' / v = k w s / (s^2 + k w s + w^2), and qv' = (w / s) v'. It is discretised by Tustin's
       rule, prewarped at w. With three phases each Clarke component has one, and their positive sequence is taken.
    2. The q component of the Park transform, divided by the magnitude, drives a PI controller.
    3. The controller's output is the frequency. It turns the angle, and retunes w within half of nominal either way.

    The phasor has the integrator's magnitude and the loop's angle. ROCOF is the difference between reports.
    The loop starts from rest, early enough to settle. An unstable one is refused, and one that is nearly so may
    never lock.

    This is the textbook form, unchecked against a paper. The tests use no published values.
    """

    gain: _LoopKey = math.sqrt(2)
    """The integrator's k. A lower one rejects more harmonics, and responds more slowly."""
    bandwidth: _LoopKey = 10
    """The loop's natural frequency wn / (2 pi), in Hz. The integral gain is wn^2."""
    damping: _LoopKey = math.sqrt(0.5)
    """The loop's damping ratio. The proportional gain is 2 wn times this."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator, which runs the loop from early enough before the first report to have locked."""
        lowest = 4 * setup.nominal_frequency
        if setup.sampling_rate < lowest:
            problem = f"{setup.sampling_rate:g} samples/s is too low for sogi_pll"
            raise BadKeyError("sampling_rate", f"{problem}; use at least {lowest:g}")
        before = math.ceil(self._time_to_lock(setup) * setup.sampling_rate)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            """Run the loop over each trial's samples: one trial at a time if they are few, and else all at once."""
            if len(x) < _FEWEST_FOR_ARRAYS:
                by_trial = [list(self._track(trial, centres, setup)) for trial in x]
                magnitude, angle, frequency = np.transpose(by_trial, (2, 0, 1))
            else:
                by_report = list(self._track(np.moveaxis(x, 0, -1), centres, setup))
                magnitude, angle, frequency = np.transpose(by_report, (1, 2, 0))
            phasor = np.exp(1j * angle) * (magnitude / np.sqrt(2))
            return Measurements(phasor, frequency, rate_of_change(frequency, centres, setup))

        return Estimator(estimate=estimate, before=before, after=0, warm_up=1, trusted_latency=True, batch_trials=256)

    def _controller_gains(self) -> tuple[float, float]:
        """Return the PI controller's proportional gain (1/s) and its integral gain (1/s^2)."""
        natural = 2 * math.pi * self.bandwidth
        return 2 * self.damping * natural, natural**2

    def _slowest_decay(self, setup: Setup) -> float:
        """Return the decay rate (1/s) of the linearised loop's slowest pole. It is least at the lowest frequency.

        With s in units of w, the integrators pass the angle of a positive sequence by

            k (s^3 + k s^2 + 4 s + 2 k) / (2 (s^2 + k s)^2 + 2 (2 s + k)^2).

        The controller and the angle add (kp s + ki) / s^2, and a lag of half a sample.
        """
        w = 2 * math.pi * setup.nominal_frequency * (1 - _PULL_IN_RANGE)
        s, k = Polynomial([0, 1]), self.gain
        kp, ki = self._controller_gains()
        numerator = k * (s**3 + k * s**2 + 4 * s + 2 * k) * (kp / w * s + ki / w**2)
        denominator = 2 * ((s**2 + k * s) ** 2 + (2 * s + k) ** 2) * s**2 * (1 + s * w / setup.sampling_rate / 2)
        return float(-w * (numerator + denominator).roots().real.max())

    def _time_to_lock(self, setup: Setup) -> float:
        """Return the seconds that the loop needs to pull in from rest and then to forget its start.

        Raise BadKeyError if it is unstable or too slow.
        """
        kp, ki = self._controller_gains()
        pull_in = (2 * math.pi * _PULL_IN_RANGE * setup.nominal_frequency) ** 2 / (kp * ki)
        decay = self._slowest_decay(setup)
        seconds = pull_in + time_to_forget(decay)
        keys = f"at {self.bandwidth:g} Hz, with damping = {self.damping:g} and gain = {self.gain:g},"
        if decay <= 0:
            raise BadKeyError("bandwidth", f"{keys} the loop is unstable; use a narrower one, or more damping")
        if seconds > LONGEST_MEMORY:
            problem = f"{keys} the loop takes over {LONGEST_MEMORY:g} s to lock"
            raise BadKeyError("bandwidth", f"{problem}; use values nearer the defaults")
        return seconds

    def _track(self, x: Floats, centres: Integers, setup: Setup) -> Iterator[tuple[Values, Values, Values]]:
        """Run the loop from rest, and yield the peak magnitude, the angle (rad) and frequency (Hz) at each report.

        `x` has the shape (phases, samples), or (phases, samples, trials). `centres` has the reports' sample numbers.
        Within the loop, frequencies are in radians per sample.
        """
        kp, ki = self._controller_gains()
        kp, ki = kp / setup.sampling_rate, ki / setup.sampling_rate**2
        nominal = 2 * math.pi * setup.nominal_frequency / setup.sampling_rate
        lowest, highest = (share * nominal for share in _TUNING_RANGE)
        alpha_integrator, beta_integrator = _Integrator(self.gain), _Integrator(self.gain)
        angle: Values = 0.0
        frequency: Values = nominal
        integral: Values = nominal
        start = 0
        three_phases = len(x) == 3
        one_trial = x.ndim == 2
        as_values = float if one_trial else np.asarray  # the functions of `math` might round otherwise than NumPy's
        for centre in centres:
            components = _clarke(x[:, start : centre + 1])
            for samples in components.tolist() if one_trial else components:
                clipped = (abs(frequency - lowest) - abs(frequency - highest) + (lowest + highest)) / 2
                warped = as_values(np.tan(clipped / 2))
                alpha, beta = alpha_integrator.step(samples[0], warped)
                if three_phases:
                    direct, quadrature = beta_integrator.step(samples[1], warped)
                    alpha, beta = (alpha - quadrature) / 2, (beta + direct) / 2
                angle = angle + frequency
                magnitude = as_values(np.sqrt(alpha * alpha + beta * beta))
                error = (beta * as_values(np.cos(angle)) - alpha * as_values(np.sin(angle))) / (magnitude + _NO_SIGNAL)
                integral = integral + ki * error
                frequency = integral + kp * error
            start = centre + 1
            yield magnitude, angle, frequency * (setup.sampling_rate / (2 * math.pi))


def _clarke(x: Floats) -> Floats:
    """Apply the Clarke transform to `x`, of shape (phases, samples, ...), and return a row for each sample.

    A row has the alpha and beta components of three phases, or else the one phase as it is.
    """
    if len(x) == 1:
        return np.ascontiguousarray(x[0, :, None])
    a, b, c = x
    return np.stack([(2 * a - b - c) / 3, (b - c) / np.sqrt(3)], axis=1)


class _Integrator:
    """A second-order generalised integrator: dv'/dt = w (k (v - v') - qv'), and dqv'/dt = w v'."""

    def __init__(self, gain: float) -> None:
        """Start the integrator at rest. `gain` is its k, which sets the width of its passband."""
        self._gain = gain
        self._sample: Values = 0.0
        """The previous input. `_direct` and `_quadrature` are the previous outputs, v' and qv'."""
        self._direct: Values = 0.0
        self._quadrature: Values = 0.0

    def step(self, sample: Values, warped: Values) -> tuple[Values, Values]:
        """Advance the integrator by one sample, and return its in-phase output v' and its quadrature output qv'.

        The step is trapezoidal. `warped` is tan(w T / 2), for the tuned frequency w and the sampling period T.
        """
        drive = self._gain * (sample + self._sample) - 2 * self._quadrature
        old_plus_new = (2 * self._direct + warped * drive) / (1 + warped * (self._gain + warped))
        self._sample = sample
        self._direct = old_plus_new - self._direct
        self._quadrature = self._quadrature + warped * old_plus_new
        return self._direct, self._quadrature

"""The Taylor-Kalman filter, with its steady-state gain."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm, Estimator, Setup
from campaign.estimators.kernels.filter_bank import FilterBank
from campaign.estimators.kernels.memory import LONGEST_MEMORY, time_to_forget
from campaign.estimators.kernels.taylor import check_below_nyquist, from_taylor
from campaign.keys import Positive, Whole
from campaign.quantities import Complexes, Floats, Integers, Measurements


class Kalman(Algorithm):
    """Taylor-Kalman filter: tracks the phasor and its derivatives from past samples alone, so its latency is 0.

    The state is the phasor and its first `order` derivatives, turning at the nominal frequency, and a phasor for each
    harmonic. White noise drives the highest derivative and the harmonics. A sample is the real part of the sum of the
    phasors, plus white noise. The gain is that of the steady state, which makes it a fixed recursive filter.

    This is the textbook form, unchecked against a paper. The tests use no published values.
    """

    bandwidth: Positive = 20
    """In Hz. It sets the ratio of process noise to measurement noise. Well below the nominal frequency, the filter's
    poles are those of a Butterworth low-pass with this cutoff."""
    order: Annotated[Whole, Field(ge=0, le=3)] = 2
    """Derivatives of the phasor in the state. Order 0 gives no frequency, and order 1 no ROCOF."""
    harmonics: Annotated[Whole, Field(ge=1, le=50)] = 1
    """Highest harmonic in the state; 1 is the fundamental alone."""

    def configure(self, setup: Setup) -> Estimator:
        """Build the estimator, which applies the steady-state Kalman filter as its impulse responses."""
        check_below_nyquist(self.harmonics * setup.nominal_frequency, setup.sampling_rate)
        if self.bandwidth > setup.nominal_frequency:
            problem = f"{self.bandwidth:g} Hz is wider than the phasor's own band"
            raise BadKeyError("bandwidth", f"{problem}; use at most {setup.nominal_frequency:g}")
        filters = self._impulse_responses(setup)[::-1]
        bank = FilterBank(filters)
        before = len(filters) - 1

        def estimate(x: Floats, centres: Integers) -> Measurements:
            return from_taylor(bank.positive_sequence(x, centres - before), setup.nominal_frequency)

        return Estimator(estimate=estimate, before=before, after=0, phasor_filter=filters[:, 0], trusted_latency=True)

    def _impulse_responses(self, setup: Setup) -> Complexes:
        """Return the steady-state filter's impulse response for each of the phasor's Taylor coefficients p0, p1 and p2.

        Each is a column, which runs until the slowest pole has died away. A lower order has fewer columns.
        """
        transition, observation, process_noise = self._model(setup)
        try:
            gain = _steady_gain(transition, observation, process_noise)
        except ValueError:  # the poles are too near the unit circle for the solver
            raise self._too_slow() from None
        poles, modes = np.linalg.eig(transition - np.outer(gain, observation @ transition))
        seconds = time_to_forget(-math.log(np.abs(poles).max()) * setup.sampling_rate)
        if seconds > LONGEST_MEMORY:
            raise self._too_slow()

        count = min(self.order, 2) + 1
        to_taylor = [(2 * np.pi * self.bandwidth) ** k / math.factorial(k) for k in range(count)]
        states = modes[0 : 2 * count : 2] + 1j * modes[1 : 2 * count : 2]
        residues = (states * np.linalg.solve(modes, gain)).T * to_taylor
        n = np.arange(math.ceil(seconds * setup.sampling_rate))
        responses = np.zeros((len(n), count), complex)
        for pole, residue in zip(poles, residues, strict=True):
            responses += np.outer(pole**n, residue)
        return responses

    def _model(self, setup: Setup) -> tuple[Floats, Floats, Floats]:
        """Return the state-space model: its transition matrix, its observation row, and its process noise covariance.

        The covariance is relative to the variance of the measurement noise.

        Each complex state is a real and an imaginary one. The kth derivative is divided by (2 pi bandwidth)^k, which
        keeps all states of one size at any sampling rate.
        """
        from scipy.linalg import block_diag, expm  # late, so that a submitter need not import it

        step = 2 * np.pi * self.bandwidth / setup.sampling_rate
        blocks = []
        observation = []
        variances = []
        for harmonic in range(1, self.harmonics + 1):
            order = self.order if harmonic == 1 else 0
            turn = 2 * np.pi * harmonic * setup.nominal_frequency / setup.sampling_rate
            rotation = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
            blocks.append(np.kron(expm(step * np.eye(order + 1, k=1)), rotation))
            observation += [np.sqrt(2), 0] + [0, 0] * order
            variances += [0, 0] * order + [step**2, step**2]
        return block_diag(*blocks), np.array(observation), np.diag(variances)

    def _too_slow(self) -> BadKeyError:
        """Make the error for a bandwidth so narrow that the filter takes too long to forget its start."""
        problem = f"at {self.bandwidth:g} Hz the filter takes over {LONGEST_MEMORY:g} s to forget its start"
        return BadKeyError("bandwidth", f"{problem}; use a wider one, or a higher sampling_rate")


def _steady_gain(transition: Floats, observation: Floats, process_noise: Floats) -> Floats:
    """Solve the Riccati equation for the steady-state Kalman gain, with a measurement noise of variance 1."""
    from scipy.linalg import solve_discrete_are

    covariance = solve_discrete_are(transition.T, observation[:, None], process_noise, np.ones((1, 1)))
    return np.asarray(covariance @ observation / (observation @ covariance @ observation + 1))

"""`kalman` and `sogi_pll` against their closed-form steady states, and how they start."""

import numpy as np
import pytest

from campaign.errors import CampaignError
from campaign.estimators.interface import Estimator, Setup
from campaign.estimators.registry import BUILT_IN
from campaign.quantities import Measurements
from campaign.run.trials import Trials
from tests.helpers import loaded, spec_of, worst


def estimates(algorithm, keys, signal, *, rate=800, phases=3, reports=range(50)):
    """The reports' times, and the estimates. `signal` gives the turning phasor against time, with a row per trial."""
    setup = Setup(sampling_rate=rate, nominal_frequency=50, reporting_rate=50)
    estimator = BUILT_IN[algorithm](**keys).configure(setup)
    n = np.array(estimator.samples(setup, reports))
    x = np.sqrt(2) * (np.atleast_2d(signal(n / rate))[:, None] * np.exp(-2j * np.pi / 3 * np.arange(phases))[:, None])
    return estimator.instants(setup, reports), estimator.run(setup, reports, x.real, n[0])


@pytest.mark.parametrize("rate", [800, 50_000])
def test_kalman_is_exact_for_a_signal_of_its_own_model(rate):
    """The phasor is a parabola, and the third harmonic is steady. The tolerances are for rounding."""

    def phasor(t):
        return 1 + 0.3j * t + (0.1 - 0.2j) * t**2

    def signal(t):
        return phasor(t) * np.exp(100j * np.pi * t) + 0.1 * np.exp(300j * np.pi * t + 1j)

    t, found = estimates("kalman", {"harmonics": 3}, signal, rate=rate, phases=1)
    slope, curve = (0.3j + (0.2 - 0.4j) * t) / phasor(t), (0.2 - 0.4j) / phasor(t)
    np.testing.assert_allclose(found.phasor[0], phasor(t), rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.frequency[0], 50 + slope.imag / (2 * np.pi), rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.rocof[0], (curve - slope**2).imag / (2 * np.pi), rtol=0, atol=1e-7)


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("offset", [0.5, 2])
def test_kalman_has_the_poles_of_a_butterworth_filter(order, offset):
    """With n states, the error off nominal is that of the Butterworth high-pass of order n.

    That holds in the limit of a narrow band, which 2 Hz in 50 is to within 2 %.
    """
    t, found = estimates(
        "kalman", {"bandwidth": 2, "order": order}, lambda t: np.exp(2j * np.pi * (50 + offset) * t), rate=3200
    )
    error = np.abs(found.phasor[0] - np.exp(2j * np.pi * offset * t))
    assert error == pytest.approx(1 / np.sqrt(1 + (2 / offset) ** (2 * order + 2)), rel=0.02)
    assert (found.frequency is None, found.rocof is None) == (order < 1, order < 2)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("keys", [{}, {"bandwidth": 20}, {"bandwidth": 3, "gain": 0.5}, {"gain": 3, "damping": 0.4}])
def test_the_pll_is_exact_for_a_steady_tone_from_its_first_report(keys, phases):
    """So the prewarping is right, and the lead-in long enough. The tolerances are 1e-3 of the tightest limits."""
    frequency, angle = np.repeat([45, 50, 55], 12)[:, None], np.tile(np.arange(12) * np.pi / 6, 3)[:, None]

    def signal(t):
        return np.exp(2j * np.pi * frequency * t + 1j * angle)

    t, found = estimates("sogi_pll", keys, signal, phases=phases, reports=range(2))
    assert np.abs(found.phasor - signal(t)).max() < 1e-5
    assert np.abs(found.frequency - frequency).max() < 5e-6
    assert np.abs(found.rocof).max() < 1e-4


@pytest.mark.parametrize("bandwidth", [5, 10])
def test_the_pll_lags_a_ramp_by_its_acceleration_over_the_integral_gain(bandwidth):
    """The tolerance is for the integrators, whose tuning is one sample old."""
    t, found = estimates("sogi_pll", {"bandwidth": bandwidth}, lambda t: np.exp(1j * np.pi * (100 + t) * t), rate=3200)
    lag = -np.angle(found.phasor[0] * np.exp(-1j * np.pi * t**2))
    assert lag == pytest.approx(2 * np.pi / (2 * np.pi * bandwidth) ** 2, rel=0.01)
    assert found.rocof[0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("phases", [1, 3])
def test_the_pll_locks_again_after_a_dead_input(phases):
    def signal(t):
        return np.exp(100j * np.pi * t) * ((t < 0) | (t > 1))

    _, found = estimates("sogi_pll", {}, signal, phases=phases, reports=range(150))
    assert np.abs(found.phasor[0, -1] - 1) < 1e-9


@pytest.mark.parametrize("algorithm", ["kalman", "sogi_pll"])
def test_they_wait_for_no_later_sample(algorithm):
    assert worst(algorithm, "latency")["latency"] == 0


@pytest.mark.parametrize(("batch_trials", "expected"), [(1, [13, 13, 4]), (20, [26, 4])])
def test_an_estimator_can_ask_for_more_trials_at_once(batch_trials, expected):
    """A record has about 40,000 samples, so 13 fill the usual batch of 2^19."""
    spec, sizes = loaded(spec_of("tft", sampling_rate=8000, duration=5)), []

    def estimate(x, centres):
        sizes.append(len(x))
        return Measurements(None, None, None)

    (group,), setup = spec.groups, Setup(sampling_rate=8000, nominal_frequency=50, reporting_rate=50)
    trials = Trials(group.test, group.points[0], spec.conditions, spec.acquisitions[0], setup, range(30))
    trials.estimate([Estimator(estimate=estimate, before=0, after=0, batch_trials=batch_trials)])
    assert sizes == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithm": "kalman", "bandwidth": 0.1}, "bandwidth: at 0.1 Hz the filter takes over 30 s .* use a wider"),
        ({"algorithm": "kalman", "bandwidth": 1e-9}, "bandwidth: at 1e-09 Hz the filter takes over 30 s"),
        ({"algorithm": "kalman", "bandwidth": 60}, "bandwidth: 60 Hz is wider .* use at most 50"),
        ({"algorithm": "kalman", "harmonics": 8}, "sampling_rate: 800 .* tone at 400 Hz; use more than 800, or fewer"),
        ({"algorithm": "sogi_pll", "bandwidth": 40}, "bandwidth: at 40 Hz, .* unstable; use a narrower one"),
        ({"algorithm": "sogi_pll", "bandwidth": 0.2}, "bandwidth: at 0.2 Hz, .* takes over 30 s to lock"),
        ({"algorithm": "sogi_pll", "bandwidth": 1e-200}, "bandwidth: .*0.01"),
        ({"algorithm": "sogi_pll", "sampling_rate": 150}, "sampling_rate: 150 .* use at least 200"),
    ],
)
def test_unsuitable_keys_are_refused_at_load(keys, message):
    with pytest.raises(CampaignError, match=message):
        loaded(spec_of(keys))

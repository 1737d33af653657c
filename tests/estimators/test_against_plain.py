"""Each batched estimator against its window-by-window twin, and the properties that all must have."""

import numpy as np
import pytest
from scipy.signal import get_window

from campaign.estimators.kernels.windows import window_weights
from campaign.estimators.registry import BUILT_IN
from tests import plain
from tests.helpers import ROOT, loaded, spec_of

FLAT_TOP = [1.004854368932, 2.007611297343, 1.917918999420, 1.451047039136, 0.666862839032, 0.130977870905]
TAPS = ROOT / "examples/taps.csv"
CASES = [
    ("tft", {}),
    ("tft", {"cycles": 3, "window": "hann", "order": 3, "harmonics": 3}),
    ("tltft", {"cycles": 2}),
    ("tltft", {"cycles": 4, "window": "hann"}),
    ("tltft", {"cycles": 7}),
    ("cs_tfm", {}),
    ("cs_tfm", {"cycles": 5, "interharmonic": True, "window": "cosine", "harmonic_order": 0}),
    ("dft", {"cycles": 3}),
    ("dft", {"cycles": 3, "window": "hamming"}),
    ("ipdft", {"cycles": 3}),
    ("ipdft", {"cycles": 3, "time_tag": "start"}),
    ("ipdft", {"cycles": 3, "window": "hamming"}),
    ("ipdft", {"cycles": 3, "window": "rv2"}),
    ("iterative_ipdft", {}),
    ("iterative_ipdft", {"interference_iterations": 0}),
    ("twls", {}),
    ("twls", {"cycles": 7, "window": "hamming"}),
    ("ipd2ft", {}),
    ("kalman", {}),
    ("sogi_pll", {}),
]
THREE_PHASE = [("space_vector", {}), ("space_vector", {"design": "M"})]
FILTERS = [
    ("fir_window", {"length": 197, "reference_frequency": 6.65, "window": "blackman"}),
    ("fir_flat_top", {"length": 207, "coefficients": FLAT_TOP}),
    ("fir_minimax", {"length": 197}),
    ("fir_bank", {"file": str(ROOT / "examples/bank.csv")}),
    ("reference_p", {}),
    ("reference_m", {}),
]
EVERY = [*CASES, *FILTERS, ("fir_taps", {"file": str(TAPS)}), ("tltft", {"cycles": 3, "precision": "single"})]
REPORTS = range(30)


class Trial:
    def __init__(self, algorithm, keys, nominal=50, rate=None, reporting_rate=None, standard="2018"):
        rate, reporting_rate = rate or 16 * nominal, reporting_rate or nominal
        spec = spec_of({"algorithm": algorithm, **keys}, "latency", sampling_rate=rate, nominal_frequency=nominal)
        spec["phases"] = 3
        self.setup, self.estimator = loaded(spec).groups[0].estimators[0].configure(nominal, reporting_rate, standard)
        self.n = np.arange(-2 * rate, 4 * rate).astype(int)
        self.t, self.nominal = self.n / rate, nominal

    def tone(self, frequency, angle=0.0, phases=1):
        return np.sqrt(2) * np.cos(2 * np.pi * frequency * self.t + angle - 2 * np.pi / 3 * np.arange(phases)[:, None])

    def disturbed(self, phases=1):
        """A swinging frequency, with a harmonic, an interferer and noise."""
        swing = 2 * np.sin(2 * np.pi * 1.3 * self.t)
        x = self.tone(self.nominal + 0.6, swing, phases) + 0.02 * self.tone(3 * self.nominal, 1, phases)
        return x + 0.1 * self.tone(0.4 * self.nominal, 2, phases) + 1e-3 * np.random.default_rng(1).normal(size=x.shape)

    def batched(self, *records):
        found = self.estimator.run(self.setup, REPORTS, np.array(records), self.n[0])
        return np.moveaxis(np.array(found), 0, -1)

    def windowed(self, function, x, **keys):
        centres = self.setup.centres(range(-2, REPORTS.stop)) - self.n[0]
        return function(x[0] if len(x) == 1 else x, centres, self.setup.sampling_rate, self.nominal, **keys)[2:]


def assert_close(found, expected, tolerances=(1e-9, 1e-8, 1e-6)):
    """In p.u., Hz and Hz/s. Each is under 1e-5 of the tightest limit."""
    errors = np.abs(found - expected).reshape(-1, 3).max(axis=0)
    assert (errors < tolerances).all(), errors


def test_iterative_ipdft_gives_the_same_bits_in_a_batch_that_is_cut_into_parts():
    trial = Trial("iterative_ipdft", {"interference_iterations": 3})
    records = [trial.disturbed(), trial.tone(50), trial.tone(51.3) + 0.1 * trial.tone(100)]
    alone = [trial.batched(x)[0] for x in records]
    np.testing.assert_array_equal(trial.batched(*records * 45), alone * 45)


def test_every_algorithm_is_covered():
    assert {name for name, _ in EVERY + THREE_PHASE} == set(BUILT_IN)


# Even hops; hops in a pattern of three; hops with no short pattern; hops longer than a window.
at_each_kind_of_hop = pytest.mark.parametrize(
    ("nominal", "rate", "reporting_rate"), [(50, 4000, 50), (60, 2000, 60), (50, 1237, 50), (60, 960, 10)]
)


@at_each_kind_of_hop
@pytest.mark.parametrize(("algorithm", "keys"), CASES)
def test_batched_agrees_with_plain(algorithm, keys, nominal, rate, reporting_rate):
    trial = Trial(algorithm, keys, nominal, rate, reporting_rate)
    x, more = (
        trial.disturbed(),
        {"cs_tfm": {"reporting_rate": reporting_rate}, "tltft": {"memory": 40}}.get(algorithm, {}),
    )
    expected = trial.windowed(getattr(plain, algorithm), x, **keys, **more)
    assert_close(trial.batched(x)[0], expected)


@at_each_kind_of_hop
@pytest.mark.parametrize("design", ["P", "M"])
def test_space_vector_agrees_with_plain(design, nominal, rate, reporting_rate):
    trial = Trial("space_vector", {"design": design}, nominal, rate, reporting_rate)
    x = trial.disturbed(3) * [[1], [0.85], [1.1]] + 0.1
    order = 6 if reporting_rate == 10 else 4
    keys = {"cycles": 13 * nominal / reporting_rate, "order": order} if design == "M" else {}
    assert_close(trial.batched(x)[0], trial.windowed(plain.space_vector, x, **keys))


def test_kalman_agrees_with_plain_with_harmonics_in_its_state():
    trial = Trial("kalman", keys := {"bandwidth": 15, "order": 3, "harmonics": 3})
    assert_close(trial.batched(x := trial.disturbed())[0], trial.windowed(plain.kalman, x, **keys))


@pytest.mark.parametrize("keys", [{}, {"gain": 1, "bandwidth": 6, "damping": 0.9}])
def test_the_pll_agrees_with_plain_on_three_phases(keys):
    trial = Trial("sogi_pll", keys)
    x = trial.disturbed(3) * [[1], [0.85], [1.1]] + 0.1
    assert_close(trial.batched(x)[0], trial.windowed(plain.sogi_pll, x, **keys))


@pytest.mark.parametrize("phases", [1, 3])
def test_the_pll_gives_the_same_bits_for_many_trials_at_once_as_for_each_alone(phases):
    trial = Trial("sogi_pll", {})
    records = [trial.disturbed(phases) + trial.tone(46 + k / 2, k, phases) / 2 for k in range(19)]
    np.testing.assert_array_equal(trial.batched(*records), [trial.batched(x)[0] for x in records])


@pytest.mark.parametrize("algorithm", ["twls", "ipd2ft"])
def test_tuning_follows_a_tone_from_bin_to_bin(algorithm):
    trial = Trial(algorithm, {"cycles": 8})
    x = trial.tone(50, 2.5 * np.sin(2 * np.pi * 2 * trial.t))
    assert_close(trial.batched(x)[0], trial.windowed(getattr(plain, algorithm), x, cycles=8))


@pytest.mark.parametrize("algorithm", ["twls", "ipd2ft", "space_vector"])
def test_a_dead_input_has_no_frequency(algorithm):
    trial = Trial(algorithm, {})
    assert np.isnan(trial.batched(0 * trial.tone(50, phases=3))[..., 1:]).all()


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize(("algorithm", "keys"), FILTERS)
def test_filters_agree_with_plain(algorithm, keys, nominal):
    trial = Trial(algorithm, keys, nominal)
    assert_close(trial.batched(x := trial.disturbed())[0], trial.windowed(getattr(plain, algorithm), x, **keys))


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize("algorithm", ["reference_p", "reference_m"])
def test_2011_models_agree_with_plain(algorithm, nominal):
    trial = Trial(algorithm, {}, nominal, standard="2011")
    assert_close(trial.batched(x := trial.disturbed())[0], trial.windowed(getattr(plain, algorithm), x, form="2011"))


@pytest.mark.parametrize("cycles", [2, 7])
def test_40_cycles_of_lead_in_are_as_good_as_a_filter_that_never_stopped(cycles):
    trial = Trial("tltft", {"cycles": cycles}, rate=4000)
    x = trial.disturbed()
    assert_close(trial.batched(x)[0], trial.windowed(plain.tltft, x, cycles=cycles), (1e-8, 1e-7, 1e-5))


def test_taps_are_an_impulse_response(tmp_path):
    taps = np.hanning(101) * np.linspace(1, 2, 101)
    np.savetxt(tmp_path / "lopsided.txt", taps)
    trial = Trial("fir_taps", {"file": "lopsided.txt"})
    assert_close(trial.batched(x := trial.disturbed())[0], trial.windowed(plain.demodulated, x, taps=taps, form="fir"))


@pytest.mark.parametrize("rate", [800, 1237])
def test_an_even_filter_gives_the_phasor_between_two_samples(tmp_path, rate):
    taps = np.hanning(100)
    np.savetxt(tmp_path / "even.txt", taps)
    trial = Trial("fir_taps", {"file": "even.txt"}, rate=rate)
    expected = trial.windowed(plain.demodulated, x := trial.disturbed(), taps=taps, form="fir")
    expected[:, 0] *= np.exp(-1j * np.pi * 50 / rate)  # the carrier's turn in half a sample
    assert_close(trial.batched(x)[0], expected)
    assert (trial.estimator.before, trial.estimator.after, trial.estimator.offset) == (52, 51, -0.5)


def test_single_precision_differs_by_single_rounding():
    trial = Trial("tltft", {"cycles": 3, "precision": "single"}, rate=8000)
    found, expected = trial.batched(x := trial.disturbed())[0], trial.windowed(plain.tltft, x, cycles=3)
    assert_close(found, expected, (1e-5, 1e-4, 1e-2))
    assert np.abs(found - expected)[:, 0].max() > 1e-8


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize(
    ("algorithm", "keys", "phases"), [*((*case, 1) for case in EVERY), *((*case, 3) for case in EVERY + THREE_PHASE)]
)
class TestProperties:
    def test_scaling_the_input_scales_the_phasor(self, algorithm, keys, nominal, phases):
        trial = Trial(algorithm, keys, nominal)
        unit, scaled = trial.batched(x := trial.disturbed(phases), x / 128)
        assert_close(scaled * [128, 1, 1], unit)

    def test_a_nominal_tone_is_recovered_at_any_phase(self, algorithm, keys, nominal, phases):
        """The tone is also exactly on a bin. A low-pass filter lets through its own small image."""
        trial, angles = Trial(algorithm, keys, nominal), np.arange(12) * np.pi / 6
        found = trial.batched(*(trial.tone(nominal, angle, phases) for angle in angles))
        slip = 2 * np.pi * trial.estimator.offset / 16
        tolerance = 1e-3 if algorithm.startswith(("fir", "reference_m")) else 1e-5
        assert np.abs(found[..., 0] - np.exp(1j * (angles + slip))[:, None]).max() < tolerance
        assert np.abs(found[..., 1].mean() - nominal) < 1e-3

    def test_nothing_depends_on_samples_beyond_the_latency(self, algorithm, keys, nominal, phases):
        trial = Trial(algorithm, keys, nominal)
        x, (centre,) = trial.disturbed(phases), trial.setup.centres(range(10, 11))
        whole, cut = trial.batched(x, np.where(trial.n > centre + trial.estimator.after, 1e30, x))
        assert_close(cut[:11], whole[:11], (1e-5, 1e-4, 1e-2) if "precision" in keys else (1e-12, 1e-10, 1e-8))
        assert not np.allclose(cut[11:], whole[11:], equal_nan=True)

    def test_a_dead_input_gives_no_crash_and_no_warning(self, algorithm, keys, nominal, phases):
        trial = Trial(algorithm, keys, nominal)
        dead, _ = trial.batched(0 * (x := trial.disturbed(phases)), x)
        assert not (np.abs(dead[:, 0]) > 0).any()

    def test_a_trial_does_not_depend_on_its_batch(self, algorithm, keys, nominal, phases):
        trial = Trial(algorithm, keys, nominal)
        x, y = trial.disturbed(phases), trial.tone(nominal - 1.1, 0.3, phases)
        np.testing.assert_array_equal(trial.batched(y, x, y)[:2], [trial.batched(y)[0], trial.batched(x)[0]])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("window", ["hann", "hamming", "blackman", "cosine"])
def test_the_usual_windows_are_scipys(window, periodic):
    for length in (8, 33):
        found = window_weights(window, length, 2, periodic=periodic)
        np.testing.assert_allclose(found, get_window(window, length, fftbins=periodic), atol=1e-15)

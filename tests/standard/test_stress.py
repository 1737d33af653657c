"""Unbalance, distortion and offset: their signals, their keys, and their bearing on a verdict."""

import numpy as np
import pytest

import campaign
from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases
from campaign.standard.distortion import Distortion
from campaign.store.reader import Store
from tests.helpers import cli, loaded, spec_of, submit_here, worst, write

ALPHA = np.exp(2j * np.pi / 3)
SHIFTS = np.array([[0], [-2 * np.pi / 3], [2 * np.pi / 3]])
T = np.arange(-80, 80) / 4000


def sampled(test, angles=(0.7, 0, 0)):
    (group,) = loaded(spec_of(test=test, phases=3, sampling_rate=4000)).groups
    (signal,) = group.test.scenario(group.points[0]).runs
    phases, streams = Phases.repeated(angles, 1), Streams(1, {}, 4000)
    sampler = Sampler(
        signal, Conditions(phases=3), Acquisition(), sampling_rate=4000, samples=range(-80, 80), streams=streams
    )
    return sampler.records([0], phases)[0], signal.truth(T, phases, 3).phasor[0]


@pytest.mark.parametrize(("magnitude", "angle"), [(0.85, 0), (1, 0.2), (0, 0), (1.2, -3)])
def test_unbalance_has_the_symmetrical_components_of_its_samples(magnitude, angle):
    x, truth = sampled({"kind": "unbalance", "frequency": 48.3, "magnitude": magnitude, "angle": angle})
    turn = 2 * np.pi * 48.3 * T + 0.7
    cos, sin = np.linalg.lstsq(np.sqrt(2) * np.column_stack([np.cos(turn), -np.sin(turn)]), x.T, rcond=None)[0]
    zero, positive, negative = np.array([[1, 1, 1], [1, ALPHA, ALPHA**2], [1, ALPHA**2, ALPHA]]) @ (cos + 1j * sin) / 3
    np.testing.assert_allclose(truth, positive * np.exp(1j * turn), atol=1e-12)
    np.testing.assert_allclose([zero, negative], (magnitude * np.exp(1j * angle) - 1) / 3, atol=1e-12)


def test_each_harmonic_has_its_own_phase_and_sequence():
    x, _ = sampled({"kind": "distortion", "frequency": 49, "harmonics": {"5": 0.06, 3: "0.05"}}, (0.7, 0, 1, 2))
    turn = 2 * np.pi * 49 * T + SHIFTS
    expected = np.cos(turn + 0.7) + 0.05 * np.cos(3 * turn + 1) + 0.06 * np.cos(5 * turn + 2)
    np.testing.assert_allclose(x, np.sqrt(2) * expected, atol=1e-12)


@pytest.mark.parametrize(("time_constant", "course"), [("inf", 1), (0.01, (T >= 0) * np.exp(-T / 0.01))])
def test_an_offset_is_in_the_first_phase_alone(time_constant, course):
    x, _ = sampled({"kind": "offset", "frequency": 49, "time_constant": time_constant})
    expected = np.cos(2 * np.pi * 49 * T + 0.7 + SHIFTS)
    expected[0] += 0.1 * course
    np.testing.assert_allclose(x, np.sqrt(2) * expected, atol=1e-12)


def test_the_nist_preset_has_its_published_levels():
    per_cent = [2, 5, 1, 6, 0.5, 5, 0.5, 1.5, 0.5, 3.5, 0.5, 3]
    np.testing.assert_allclose(Distortion().spectrum, np.column_stack([range(2, 14), np.divide(per_cent, 100)]))


@pytest.mark.parametrize("test", [{"kind": "unbalance", "angle": 0.3}, {"kind": "distortion"}, {"kind": "offset"}])
def test_a_dft_of_one_cycle_is_exact_at_the_nominal_frequency(test):
    dft = {"algorithm": "dft", "window": "rectangular", "cycles": 1}
    found = worst(dft, test | {"frequency": 50}, phases=3, sampling_rate=1600, duration=0.1)
    assert max(found["tve"], found["fe"], found["rfe"]) < 1e-6


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ({"kind": "unbalance"}, "needs three phases; add phases = 3"),
        ({"kind": "unbalance", "magnitude": 85}, "magnitude: .* for 85 % write 0.85"),
        ({"kind": "unbalance", "angle": 10}, "for 10 degrees write 0.1745"),
        ({"kind": "unbalance", "magnitude": 2, "angle": np.pi}, "no positive sequence"),
        ({"kind": "offset", "level": 10}, "level: .* for 10 % write 0.1"),
        ({"kind": "offset", "time_constant": 0}, "time_constant: it must be"),
        ({"kind": "distortion", "harmonics": {"3": 5}}, "harmonics: order 3: .* for 5 % write 0.05"),
        ({"kind": "distortion", "harmonics": {"1": 0.1}}, "no order from 2"),
        ({"kind": "distortion", "harmonics": {"2": {"5": 0.1}}}, "must be a whole number"),
        ({"kind": "distortion", "harmonics": {"3": 0.1, "03": 0.1}}, "given twice"),
        ({"kind": "distortion", "harmonics": [3, 5]}, "a table of orders and levels"),
        ({"kind": "distortion", "harmonics": "nsit"}, "did you mean nist"),
        ({"kind": "distortion", "harmonics": {"11": 0.03}}, r"over Nyquist \(400 Hz\).* over 1056"),
    ],
)
def test_a_mistake_is_named_with_its_way_out(test, message):
    with pytest.raises(campaign.CampaignError, match=message):
        loaded(spec_of(test=test))


@pytest.mark.parametrize(("anti_alias", "fate"), [("ideal", "drops"), ("none", "folds")])
def test_a_presets_harmonics_over_nyquist_get_a_notice(anti_alias, fate):
    (notice,) = loaded(spec_of(test="distortion", acquisition={"anti_alias": anti_alias})).notices
    assert f"{fate} orders 8 to 13, at or over Nyquist (400 Hz)" in notice
    assert "over 1352" in notice


def test_a_list_of_harmonics_makes_a_test_of_each():
    spec = loaded(spec_of(test={"kind": "distortion", "harmonics": ["nist", "EN50160", {"3": 0.05}]}))
    found = {group.test.name: len(group.test.kind.spectrum) for group in spec.groups}
    assert found == {"distortion_nist": 12, "distortion_en50160": 24, "distortion_3": 1}


@pytest.mark.slow
@pytest.mark.parametrize("screen", [False, True])
@pytest.mark.parametrize(("limits", "status"), [({}, 0), ({"fe": 1}, 1)])
def test_a_nan_fails_only_where_there_are_limits(tmp_path, limits, status, screen):
    code = """
        import numpy as np
        def estimate(x):
            return (np.nan if x.mean() > 0.5 else 1) + 0j, 50.0, 0.0
    """
    own = {"algorithm": f"{write(tmp_path / 'fragile.py', code)}:estimate", "cycles": 2}
    tests = [{"kind": "offset", "level": 0.5, "frequency": 50, "limits": limits}, {"kind": "latency"}]
    submit_here(spec_of(own, tests, duration=0.1), store := tmp_path / "store", screen=screen)
    summary = campaign.summarize(campaign.open_results(store)).set_index(["test", "metric"])
    assert summary.value["offset", "tve"] == np.inf
    assert cli("report", store, "--require-pass", "--out", tmp_path / "summary.csv").exit_code == status
    assert cli("compare", tmp_path / "summary.csv", store).exit_code == 0 or screen


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["nist", "en50160"])
def test_the_search_reaches_a_linear_filters_bound(tmp_path, preset):
    test = {"kind": "distortion", "harmonics": preset, "frequency": [48, 52]}
    dft = {"algorithm": "dft", "window": "rectangular", "cycles": 3}
    submit_here(spec_of(dft, test, phases=3, sampling_rate=3200, duration=0.1, search="all"), tmp_path / "store")
    row = campaign.summarize(campaign.open_results(tmp_path / "store")).set_index("metric").loc["tve"]

    def gain(frequency):
        """Of the mean of 193 samples, with the two at the ends counting half."""
        turns = (frequency - 50) / 3200
        return np.sinc(192 * turns) / np.sinc(turns) * np.cos(np.pi * turns)

    # In the positive sequence, harmonic h turns forwards if h % 3 is 1, backwards if it is 2, and else is absent.
    f, spectrum = np.linspace(48, 52, 401), Distortion(harmonics=preset).spectrum
    leaks = sum(level * abs(gain(h * f * (1 if h % 3 == 1 else -1))) for h, level in spectrum if h % 3)
    bound = 100 * (abs(gain(f) - 1) + leaks).max()
    assert 0.995 * bound < row.value <= bound * (1 + 1e-6)
    assert row.found_by == "search"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "verdict", "searched"),
    [({}, "compliant", False), ({"tve": 5}, "compliant", True), ({"tve": 0.01}, "FAIL", False)],
)
def test_compliance_takes_in_a_stress_test_only_if_it_has_limits(tmp_path, limits, verdict, searched):
    test = {"kind": "unbalance", "magnitude": [0.5, 0.7], "limits": limits}
    submit_here(spec_of("reference_p", test, phases=3, suite=True, trials=1), store := tmp_path / "store")
    assert verdict in cli("report", store).output
    assert bool(Store(store).findings("P/50fps/unbalance")) == searched
    assert cli("best", store, "--minimise", "latency").exit_code == (verdict == "FAIL")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "offset", "distortion"),
    [({"algorithm": "tltft", "cycles": 4}, 19, 0.015), ("iterative_ipdft", 0, 5.7), ("cs_tfm", 300, 48)],
)
def test_the_worst_fe_is_that_of_a_separate_simulation(estimator, offset, distortion):
    def fe(kind, duration):
        test = {"kind": kind, "frequency": 49, "duration": duration}
        return 1e3 * worst(estimator, test, sampling_rate=3200, trials=24)["fe"]

    assert fe("offset", 1) == pytest.approx(offset, rel=0.03, abs=1e-4)  # the figures have two digits
    # A maximum over 13 random phases grows with the number of reports, which the figures leave open.
    assert 0.97 * fe("distortion", 0.02) < distortion < 1.03 * fe("distortion", 1)

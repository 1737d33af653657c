"""Steps in frequency and ROCOF, and dips."""

import math

import numpy as np
import pandas as pd
import pytest

import campaign
from campaign.errors import CampaignError
from campaign.estimators.registry import BUILT_IN
from campaign.quantities import Measurements
from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases
from campaign.standard.kind import Run
from tests.helpers import cli, loaded, spec_of, submit_here

PHASES = Phases.repeated((0.7, 0, 0), 1)


def scored(estimate, kind, **keys):
    """`estimate(truth, t)` is the method, where `truth` is a function of time."""
    (group,) = loaded(spec_of(test={"kind": kind, **keys}, phases=3)).groups
    test, point = group.test, group.points[-1]
    scenario, runs = test.scenario(point), []
    t = np.array(scenario.reports) / test.rules.reporting_rate
    for signal in scenario.runs:

        def truth(t, signal=signal):
            return signal.truth(t, PHASES, 3)

        runs.append(Run(t, estimate(truth, t), truth(t)))
    return {name: value.item() for name, value in test.kind.score(test.rules, point, runs).values.items()}


def rows_of(tmp_path, spec):
    submit_here(spec, tmp_path / "store")
    return campaign.summarize(campaign.open_results(tmp_path / "store"))


def moving_mean(width):
    """The means of frequency and ROCOF over a centred window, from their integrals."""

    def estimate(truth, t):
        first, last = truth(t - width / 2), truth(t + width / 2)
        turned = np.angle(last.phasor / first.phasor * np.exp(-2j * np.pi * 50 * width))
        return Measurements(None, 50 + turned / (2 * np.pi * width), (last.frequency - first.frequency) / width)

    return estimate


@pytest.mark.parametrize("kind", ["frequency_step", "rocof_step", "dip"])
def test_the_truth_itself_scores_nothing(kind):
    values = scored(lambda truth, t: truth(t), kind, frequency=49.3)
    assert values.pop("delay_time", 0) <= 0.0005 + 1e-12  # half a shift
    assert max(values.values()) < 1e-6


@pytest.mark.parametrize(("kind", "threshold"), [("frequency_step", 0.005), ("rocof_step", 0.4)])
@pytest.mark.parametrize("size", [-1, 2])
def test_a_moving_mean_settles_as_its_formula_says(kind, threshold, size):
    # Its error is size * (1/2 - |t| / width), which is straight, so interpolation is exact.
    values = scored(moving_mean(0.1), kind, size=size, shifts=50)
    assert values["settling_time"] == pytest.approx(0.1 * (0.5 - threshold / abs(size)), abs=4e-4)  # one shift
    assert values["delay_time"] < 1e-9
    assert values["overshoot"] < 1e-6


def test_a_slow_loop_is_not_seen_to_settle_until_the_record_is_long_enough():
    def lagging(step):
        def estimate(truth, t):
            starts = step + estimate.runs / 1000
            estimate.runs += 1
            return Measurements(None, 51 - np.exp(-np.maximum(t - starts, 0) / 0.3)[None], None)

        estimate.runs = 0
        return estimate

    short = scored(lagging(0.5), "frequency_step")
    assert short["settling_time"] == short["delay_time"] == short["overshoot"] == math.inf
    long = scored(lagging(3), "frequency_step", duration=6)
    assert long["settling_time"] == pytest.approx(0.3 * math.log(1 / 0.005), abs=1e-5)


@pytest.mark.parametrize("hit", ["a", "B, c", ["c", "a", "b"]])
def test_a_dips_truth_is_the_positive_sequence_of_its_samples(hit):
    (group,) = loaded(spec_of(test={"kind": "dip", "depth": 0.6, "hit": hit}, phases=3)).groups
    signal, n = group.test.scenario(group.points[0]).runs[0], range(800)
    sampler = Sampler(
        signal, Conditions(phases=3), Acquisition(), sampling_rate=800, samples=n, streams=Streams(1, {}, 800)
    )
    cycles = sampler.records([0], PHASES)[0].reshape(3, 50, 16)  # the dip begins and ends with a cycle
    a, b, c = np.fft.fft(cycles)[..., 1] * np.sqrt(2) / 16
    turn = np.exp(2j * np.pi / 3)
    truth = signal.truth(np.arange(50) / 50, PHASES, 3).phasor[0]
    np.testing.assert_allclose(truth, (a + turn * b + turn**2 * c) / 3, atol=1e-12)
    assert abs(truth).min() == pytest.approx(1 - 0.2 * len(group.test.kind.hit))


def test_a_dft_recovers_when_its_window_has_left_the_dip(tmp_path):
    estimator, test = {"algorithm": "dft", "cycles": 2}, {"kind": "dip", "depth": 0.5, "length": [0.05, 0.3]}
    rows = rows_of(tmp_path, spec_of(estimator, test, phases=3, sampling_rate=3200, trials=1)).set_index("metric")
    # The TVE is the depth times the share of the window that is still in the dip. A shift is 1 ms.
    assert rows.value["recovery_time"] == pytest.approx(0.04 * (0.5 - 0.01 / 0.5), abs=1e-3)


@pytest.mark.slow
def test_an_estimator_that_is_exact_away_from_the_event_scores_so(tmp_path):
    tests = {"kind": "dip", "depth": 0.5, "shifts": 2}
    submit_here(spec_of("iterative_ipdft", tests, phases=3, trials=1), tmp_path / "store")
    dip = campaign.envelope(campaign.open_results(tmp_path / "store")["P/50fps/dip"])
    away = dip.where(abs(dip.time - 0.05) > 0.15)
    assert max(float(away[name].max()) for name in ("tve", "fe", "rfe")) < 1e-6


def test_a_dead_input_has_no_tve_and_a_nan_counts_until_it_ends():
    def gives_up(truth, t):
        silent = (truth(t).phasor == 0) | (truth(t - 0.03).phasor == 0)
        return Measurements(truth(t).phasor + 0.001, np.where(silent, np.nan, 50.0), None)

    values = scored(gives_up, "dip", depth=1)
    assert values["tve"] == pytest.approx(0.1) == values["tve_mean"]
    assert values["fe"] == math.inf
    assert values["recovery_time"] == pytest.approx(0.03)


def test_an_estimator_that_gives_nothing_never_recovers():
    assert scored(lambda truth, t: Measurements(None, None, None), "dip")["recovery_time"] == math.inf


@pytest.mark.parametrize(("limits", "code"), [({"recovery_time": 0.2}, 0), ({"fe": 1e6}, 1)])
def test_a_nan_frequency_in_a_dead_input_fails_only_its_own_limit(tmp_path, limits, code):
    test = {"kind": "dip", "depth": 1, "shifts": 2, "limits": limits}
    submit_here(spec_of("ipdft", test, trials=1), tmp_path / "store")
    assert cli("report", tmp_path / "store", "--require-pass").exit_code == code


@pytest.mark.slow
@pytest.mark.parametrize("phases", [1, 3])
def test_a_dead_input_makes_no_built_in_estimator_warn(tmp_path, phases):
    names = [name for name in BUILT_IN if not name.startswith("fir_")]
    if phases == 1:
        names.remove("space_vector")
    names.append({"algorithm": "fir_window", "cycles": 4, "reference_frequency": 7})
    test = {"kind": "dip", "depth": 1, "length": 0.3, "shifts": 1, "duration": 0.4}
    rows = rows_of(tmp_path, spec_of(names, test, phases=phases, trials=1, sampling_rate=1600))
    assert not rows.missing.any()  # warnings are errors here, and would cost the records
    assert not rows.value.isna().any()


@pytest.mark.slow
def test_events_are_searched_drawn_and_replayed_through_the_whole_chain(tmp_path):
    tests = [
        {"kind": "dip", "length": [0.03, 0.2], "shifts": 2, "limits": {"recovery_time": 0.4}},
        {"kind": "frequency_step", "shifts": 2, "limits": {"settling_time": 0.4}},
        {"kind": "rocof_step", "shifts": 2},
    ]
    chain = {"snr_db": 100, "adc_bits": 18, "jitter": 1e-9, "anti_alias": {"order": 2, "cutoff": 350}}
    store, out = tmp_path / "store", tmp_path / "out.png"
    submit_here(spec_of("tltft", tests, phases=3, acquisition=chain, search=True), store)
    for metric, test in (("magnitude", "dip"), ("tve", "dip"), ("frequency", "*"), ("rocof", "*")):
        assert cli("plot", store, "--x", "time", "--metric", metric, "--test", test, "--out", out).exit_code == 0
    assert cli("replay", store, "--test", "dip", "--at", "depth=1", "--out", out).exit_code == 0
    assert cli("report", store, "--require-pass").exit_code == 0


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ({"kind": "dip", "depth": 80}, "depth.*for 80 % write 0.8"),
        ({"kind": "dip", "length": 100}, "length.*for 100 ms write 0.1"),
        ({"kind": "dip", "hit": "bc"}, "hit.*add phases = 3"),
        ({"kind": "dip", "hit": 2}, "hit.*phases by letter"),
        ({"kind": "frequency_step", "size": -50}, "size.*takes the frequency to 0 Hz"),
        ({"kind": "rocof_step", "size": 0}, "size.*other than 0"),
    ],
)
def test_bad_keys_are_refused_with_the_way_out(test, message):
    with pytest.raises(CampaignError, match=message):
        loaded(spec_of(test=test))


@pytest.mark.parametrize(
    ("at", "tests", "estimators"),
    [
        ("length=49", {"frequency", "dip"}, 1),
        ("estimator_length=49", {"frequency", "dip"}, 1),
        ("length=0.1", {"dip"}, 2),
    ],
)
def test_a_filters_length_and_a_dips_can_each_be_chosen(tmp_path, at, tests, estimators):
    chosen = [{"kind": "frequency", "frequency": 50}, {"kind": "dip", "depth": 0.5, "shifts": 1}]
    spec = spec_of({"algorithm": "fir_flat_top", "length": [49, 51]}, chosen, trials=1, duration=0.1)
    submit_here(spec, tmp_path / "s.zarr")
    cli("report", tmp_path / "s.zarr", "--at", at, "--out", tmp_path / "s.csv")
    table = pd.read_csv(tmp_path / "s.csv")
    assert (set(table["test"]), table["estimator"].nunique()) == (tests, estimators)

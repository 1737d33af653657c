"""Compound tests: backgrounds, carriers and a step in two quantities, against formulas and through the whole chain."""

import pickle

import numpy as np
import pytest

import campaign
from campaign.keys import axis_values
from campaign.report.content import Report
from campaign.standard.registry import KINDS
from tests.helpers import cli, spec_of, write
from tests.standard.signals import SHIFTS, Trial, results_of, through_butterworth

TONES = {"harmonics": {"3": 0.05, "5": 0.03}, "interferer": 31, "level": 0.02}
BACKGROUND = TONES | {"offset": 0.01, "time_constant": 0.1}


def modulated(t, phase):
    turn = 2 * np.pi * 2 * t + phase
    angle = 2 * np.pi * 51 * t - 0.1 * np.cos(turn)
    return 1 + 0.1 * np.cos(turn), angle, 51 + 0.2 * np.sin(turn), 0.8 * np.pi * np.cos(turn), 2 * np.pi * 51 * t


def stepped(t, _):
    return 1 + 0.1 * (t >= 0.5), 2 * np.pi * 48.5 * t + 0.3 * (t >= 0.5), 48.5, 0, 2 * np.pi * 48.5 * t


def ramped(t, _):
    angle = 2 * np.pi * (48 * t + np.maximum(t, 0) ** 2 / 2)
    return 1, angle, 48 + np.maximum(t, 0), t >= 0, angle


FORMULAS = {
    modulated: {"kind": "combined_modulation", "modulation_frequency": 2, "frequency": 51},
    stepped: {"kind": "magnitude_step", "size": 0.1, "angle": 0.3, "frequency": 48.5},
    ramped: {"kind": "ramp", "rate": 1},
}
"""Each gives the magnitude, the angle, the frequency, the ROCOF, and the angle of which the harmonics are multiples."""


def waves(formula, trial, t):
    magnitude, angle, _, _, carrier = formula(t, trial.modulation)
    x = magnitude * np.exp(1j * (angle + trial.phi + SHIFTS))
    x += 0.05 * np.exp(1j * (3 * (carrier + SHIFTS) + trial.psi[0]))
    x += 0.03 * np.exp(1j * (5 * (carrier + SHIFTS) + trial.psi[1]))
    return np.sqrt(2) * (x + 0.02 * np.exp(1j * (2 * np.pi * 31 * t + SHIFTS + trial.psi[2])))


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_samples_and_the_truth_are_the_formulas(formula):
    trial = Trial(FORMULAS[formula] | {"background": BACKGROUND})
    x = waves(formula, trial, trial.t).real
    x[0] += np.sqrt(2) * 0.01 * np.exp(-trial.t / 0.1) * (trial.t >= 0)
    np.testing.assert_allclose(trial.x, x, atol=1e-11)
    magnitude, angle, frequency, rocof, _ = formula(trial.t, trial.modulation)
    for found, right in zip(trial.truth, (magnitude * np.exp(1j * (angle + trial.phi)), frequency, rocof), strict=True):
        np.testing.assert_allclose(found[0], right, atol=1e-11)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("background", [TONES, {"interferer": 31, "level": 0}])
def test_behind_a_filter_they_are_those_of_a_simulation(formula, background):
    trial = Trial(FORMULAS[formula] | {"background": background}, {"order": 3, "cutoff": 300})

    def plain(t):
        magnitude, angle, *_ = formula(t, trial.modulation)
        return np.sqrt(2) * magnitude * np.exp(1j * (angle + trial.phi + SHIFTS))

    signal = (lambda t: waves(formula, trial, t)) if background is TONES else plain
    # At 200,000 samples/s, the simulation's bilinear transform is off by some 1e-6.
    np.testing.assert_allclose(trial.x, through_butterworth(signal, trial.t, 3, 300), atol=1e-5)


def test_the_offset_test_takes_a_second_offset():
    trial = Trial({"kind": "offset", "frequency": 50, "time_constant": 0.05, "background": {"offset": -0.02}})
    offsets = 0.1 * np.exp(-trial.t / 0.05) * (trial.t >= 0) - 0.02
    np.testing.assert_allclose(trial.x[0] / np.sqrt(2), np.cos(100 * np.pi * trial.t + trial.phi) + offsets, atol=1e-11)


def test_a_carrier_does_not_move_a_steps_delay_or_overshoot():
    """Of a linear-phase filter with no negative taps, in three phases, both are 0 but for the spacing of the samples."""
    tests = [{"kind": kind, "frequency": 51.5} for kind in ("magnitude_step", "phase_step")]
    table = campaign.summarize(results_of(spec_of("reference_p", tests, phases=3))).set_index("metric")
    assert table.value["delay_time"].max() < 1 / 800 and table.value["overshoot"].max() < 0.2


def test_a_compound_test_has_a_name_of_its_own_and_no_limits_and_replaces_nothing():
    tests = [
        {"kind": "pm", "frequency": [49, 51]},
        {"kind": "magnitude_step", "frequency": 49, "angle": 0.1, "background": TONES, "limits": {"overshoot": 5}},
        {"kind": "harmonic", "background": [{"interferer": 20}, {"offset": 0.1}]},
        {"kind": "ramp", "name": "mine", "background": [{"interferer": 20}, {"offset": 0.1}]},
    ]
    groups = campaign.load_spec(spec_of(test=tests, suite=True)).groups
    assert [group.test.name for group in groups[:9]] == list(groups[0].test.rules.suite)
    assert [(group.test.name, group.limits) for group in groups[9:]] == [
        ("phase_modulation_carrier", {}),
        ("magnitude_step_carrier_angle_background", {"overshoot": 5}),
        *((name, {}) for name in ("harmonic_background_1", "harmonic_background_2", "mine_1", "mine_2")),
    ]
    assert all(pickle.loads(pickle.dumps(group.test)) == group.test for group in groups)


def test_a_compound_test_does_not_stand_in_for_the_standards():
    test = {"kind": "phase_step", "name": "phase_step", "frequency": 50, "limits": {"overshoot": 5}}
    (verdict,) = Report(results_of(spec_of("reference_p", test, suite=True, duration=0.1, phases=3))).verdicts
    assert (verdict.verdict, verdict.standing, verdict.left_out[0]) == ("pass", "", "not run: phase_step")


@pytest.mark.parametrize(
    ("background", "words"),
    [
        ({"interferrer": 31}, "background: interferrer: unknown key; did you mean interferer"),
        ({"interferer": [20, 30]}, "a list of tables"),
        ({"level": 0.1}, "give interferer too"),
        ({"interferer": 31, "level": 10}, "write 0.1"),
        ({"harmonics": {"3": 5}}, "background.harmonics: order 3"),
        ({"interferer": 500}, "too low for this test's 500 Hz"),
        ({}, "it adds nothing"),
        ("nist", "give a table"),
    ],
)
def test_a_wrong_background_is_explained(background, words):
    with pytest.raises(campaign.CampaignError, match=words):
        campaign.load_spec(spec_of(test={"kind": "ramp", "background": background}))


def test_a_logarithmic_range():
    assert axis_values({"start": 0.001, "stop": 0.1, "count": 3, "scale": "log"}) == [0.001, 0.01, 0.1]
    assert axis_values({"start": -1, "stop": -2, "count": 3, "scale": "Log"}) == pytest.approx([-1, -(2**0.5), -2])
    assert list(map(repr, axis_values({"start": 2, "stop": 16, "count": 4, "scale": "log"}))) == ["2", "4", "8", "16"]
    for wrong in ({"start": 0, "count": 3}, {"start": 1, "count": 1}, {"start": 1, "step": 2}):
        with pytest.raises(ValueError, match="range"):
            axis_values({"stop": 10, "scale": "log"} | wrong)


@pytest.mark.slow
def test_the_search_aligns_a_backgrounds_tones():
    """A linear filter's worst TVE is the sum of what each tone adds. This one's two end taps count half."""
    background = {"harmonics": {"4": 0.05, "7": 0.05}, "interferer": 80}
    tests = [{"kind": "am", "depth": 0, "modulation_frequency": 1, "frequency": [48, 52], "background": background}]
    spec = spec_of({"algorithm": "dft", "cycles": 1}, tests, phases=3, search="all", sampling_rate=3200, trials=1)
    tree = results_of(spec)
    f, n = np.linspace(48, 52, 81), np.arange(-32, 33)

    def gain(frequency):
        return np.cos(2 * np.pi * np.outer(frequency - 50, n) / 3200) @ np.where(abs(n) == 32, 0.5, 1) / 64

    bound = 100 * (abs(gain(f) - 1) + 0.05 * abs(gain(4 * f)) + 0.05 * abs(gain(7 * f)) + 0.1 * abs(gain(80))).max()
    row = campaign.summarize(tree).set_index("metric").loc["tve"]
    assert (row.kind, row.value) == ("amplitude_modulation", pytest.approx(bound, rel=0.002))
    assert row.grid_value < row.value


@pytest.mark.slow
def test_every_kind_takes_a_background_through_the_whole_chain(tmp_path):
    write(tmp_path / "t.csv", "time,frequency\n0,50\n0.2,50.1\n0.4,50.05\n")
    write(tmp_path / "own.py", "import numpy as np\ndef phasor(t):\n    return np.exp(1j * t)\n")
    own = {
        "trajectory": {"file": "t.csv"},
        "custom": {"signal": "own.py"},
        "frequency": {"frequency": 49},
        "magnitude": {"magnitude": 1},
        "phase": {"angle": 1},
        "harmonic": {"order": 2},
        "out_of_band": {"interferer": 20, "frequency": 50},
        "distortion": {"harmonics": {"5": 0.05}},
        "dip": {"depth": 0.5},
    }
    tests = []
    for name, kind in KINDS.items():
        keys = own.get(name, {}) | ({"modulation_frequency": 2} if "modulation_frequency" in kind.axes else {})
        keys |= ({"shifts": 2} if kind.has_event else {}) | ({"frequency": 49} if kind.optional_axes else {})
        tests.append({"kind": name, "duration": 0.2, "background": {"harmonics": {"2": 0.01}, "offset": 0.01}} | keys)
    acquisition = {"anti_alias": {"order": 2, "cutoff": 300}}
    spec = spec_of("reference_p", tests, phases=3, search="all", trials=1, acquisition=acquisition)
    tree = results_of(spec)
    table = campaign.summarize(tree)
    assert set(table.kind) == set(KINDS) and not table.missing.any() and table.limit.isna().all()
    assert set(table[table.found_by == "search"].kind) == set(KINDS) - {"latency"}
    assert cli("status", "s.zarr").exit_code == 0
    for arguments in (
        ["report", "--out", "base.csv"],
        ["report", "--standard", "2011"],
        ["report", "--format", "latex"],
        ["dashboard", "--out", "index.html"],
        ["plot", "--test", "phase_step", "--x", "frequency", "--metric", "tve", "--out", "plot.png"],
        *(
            ["replay", "--test", test, "--metric", "fe", "--out", "r.csv"]
            for test in ("ramp", "magnitude_step", "custom")
        ),
    ):
        result = cli(arguments[0], "s.zarr", *arguments[1:])
        assert result.exit_code == 0, result.output
    assert cli("compare", "base.csv", "s.zarr").exit_code == 0

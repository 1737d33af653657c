"""`campaign plot --x time` with an estimated quantity, in tests other than the standard's steps."""

from pathlib import Path

import numpy as np
import pytest

import campaign
from tests.helpers import cli, spec_of, submit_here, write
from tests.report.figures.test_plots import drawn, table

pytestmark = pytest.mark.slow


def swing(t, damping):
    return (1 + 0.1 * np.exp(-damping * t)) * np.exp(0.2j * t**2)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estimates")
    recording = write(folder / "event.csv", "time,frequency\n0,50\n1,49.9\n2,49.8\n3,49.7\n")
    tests = [
        {"kind": "frequency", "frequency": 45, "duration": 0.2},
        {"kind": "ramp"},
        {"kind": "amplitude_modulation", "modulation_frequency": [1, 2]},
        {"kind": "trajectory", "file": str(recording)},
        {"kind": "custom", "signal": swing, "damping": [0.5, 1], "duration": 1},
        {"kind": "phase_step", "frequency": 52, "size": 0.1, "shifts": 2, "name": "off_nominal"},
        {"kind": "latency"},
    ]
    submit_here(spec_of("tft", tests, trials=1), folder / "s.zarr")
    return folder / "s.zarr"


def truths(axes):
    return [line for line in axes.lines if line.get_linestyle() == "--"]


def test_a_ramp_is_shown_in_each_direction_and_agrees_with_the_stored_errors(store):
    found = table(store, "--x time --metric frequency --by rate")
    np.testing.assert_allclose(found["truth"], 50 + found["rate"] * (found["time"] - 2), atol=1e-9)
    stored = table(store, "--x time --metric fe --test ramp --by rate")
    np.testing.assert_allclose(abs(found["value"] - found["truth"]), stored["value"], atol=1e-7)  # single precision
    lines = truths(drawn(campaign.open_results(store), "time", "frequency", by="rate"))
    assert [line.get_drawstyle() for line in lines] == ["default"] * 2


def test_the_angle_runs_on_beyond_half_a_turn(store):
    found = table(store, "--x time --metric angle --test ramp")
    angle = np.pi * (found["time"] - 2) ** 2
    np.testing.assert_allclose(found["truth"], angle - angle[0], atol=1e-9)
    assert abs(found["value"] - found["truth"]).max() < 0.01  # a TVE of 1 %


def test_a_compound_step_comes_first_and_turns_at_its_own_frequency(store):
    found = table(store, "--x time --metric angle")
    t = found["time"]
    np.testing.assert_allclose(found["truth"], 2 * np.pi * 2 * (t - t[0]) + 0.1 * (t >= 0), atol=1e-9)
    assert abs(found["value"] - found["truth"])[abs(t) > 0.05].max() < 0.01  # a TVE of 1 %


def test_a_modulation_is_shown_at_its_fastest_for_three_periods(store):
    axes = drawn(campaign.open_results(store)["P/50fps/amplitude_modulation"], "time", "magnitude")
    (truth,) = truths(axes)
    t, magnitude = truth.get_data()
    assert abs(2 * np.mean((magnitude - 1) * np.exp(-2j * np.pi * 2 * t))) == pytest.approx(0.1)
    assert 1.5 <= axes.get_xlim()[1] <= 1.78


def test_a_trajectory_and_a_custom_test_show_their_own_truth(store):
    found = table(store, "--x time --metric frequency --test trajectory")
    np.testing.assert_allclose(found["truth"], 50 - 0.1 * found["time"], atol=1e-9)
    found = table(store, "--x time --metric magnitude --by damping")
    assert set(found["damping"]) == {0.5, 1}
    np.testing.assert_allclose(found["truth"], abs(swing(found["time"], found["damping"])), atol=1e-9)


@pytest.mark.parametrize(
    ("tests", "chosen"),
    [
        (["frequency", "amplitude_modulation", "ramp"], "Trial 0 of ramp, recomputed, at rate 1; span 2."),
        (["frequency", "trajectory"], "Trial 0 of trajectory, recomputed."),
        (["frequency"], "Trial 0 of frequency, recomputed, at frequency 45"),
    ],
)
def test_without_a_step_it_is_the_moving_test_with_the_largest_error(store, tests, chosen):
    """`tft` errs most far from nominal: in the steady test, and then in the ramp."""
    options = [word for test in tests for word in ("--test", test)]
    assert chosen in cli("plot", store, "--x", "time", "--metric", "frequency", *options, "--out", "p.csv").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--x time --metric angle --test latency", "these tests score no estimates; choose another with --test"),
        ("--x time --metric angle --by rate --by damping", "--by: each line of the angle is one trial; give axes of"),
        ("--x rate --metric angle", "--metric angle is the estimate in one trial: give --x time"),
        ("--x time --test amplitude_modulation", "or show the estimate itself with --metric magnitude"),
    ],
)
def test_what_cannot_be_shown_is_refused(store, options, message):
    result = cli("plot", store, *options.split(), "--out", "p.csv")
    assert (result.exit_code, message in " ".join(result.stderr.split()), Path("p.csv").exists()) == (2, True, False)

"""The custom test: the samples and the truth from a user's function, its faults, and its way to the workers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import campaign
from tests.helpers import cli, command, records, spec_of, write
from tests.standard.signals import SHIFTS, Trial, results_of, through_butterworth

SWING = """
import numpy as np

def phasor(t, Damping, order=1):
    since = np.maximum(t - 0.5, 0)
    angle = np.exp(-Damping * since) * np.sin(12 * since) + 0.3 * (t >= 0.7) + sum(t for _ in range(order))
    return (1 + 0.1 * np.cos(20 * t)) * np.exp(1j * angle)
"""
TEST = {"kind": "custom", "signal": "swing.py:phasor", "damping": [0.1, 0.5], "order": 3, "jumps": 0.7}


def swing(t):
    since = np.maximum(t - 0.5, 0)
    angle = 100 * np.pi * t + np.exp(-0.5 * since) * np.sin(12 * since) + 0.3 * (t >= 0.7) + 3 * t
    return 1 + 0.1 * np.cos(20 * t), angle


def test_the_samples_and_the_truth_follow_from_the_phasor():
    """At 0.5 s the frequency jumps, and at 0.7 s the angle. The truth at each is that of the later side."""
    write(Path("swing.py"), SWING)
    trial = Trial(TEST | {"background": {"harmonics": {"5": 0.04}}})
    t, (magnitude, angle) = trial.t, swing(trial.t)
    x = magnitude * np.cos(angle + trial.phi + SHIFTS) + 0.04 * np.cos(5 * (angle + SHIFTS) + trial.psi[0])
    np.testing.assert_allclose(trial.x, np.sqrt(2) * x, atol=1e-11)
    np.testing.assert_allclose(trial.truth.phasor[0], magnitude * np.exp(1j * (angle + trial.phi)), atol=1e-11)
    pole = -0.5 + 12j
    decaying = np.exp(pole * (t - 0.5)) * (t >= 0.5)
    np.testing.assert_allclose(trial.truth.frequency[0], 50 + (3 + (pole * decaying).imag) / (2 * np.pi), atol=1e-9)
    np.testing.assert_allclose(trial.truth.rocof[0], (pole**2 * decaying).imag / (2 * np.pi), atol=1e-6)


def test_behind_a_filter_the_samples_are_those_of_a_simulation():
    write(Path("swing.py"), SWING)
    trial = Trial(TEST, {"order": 3, "cutoff": 300})

    def waves(t):
        magnitude, angle = swing(t)
        return np.sqrt(2) * magnitude * np.exp(1j * (angle + trial.phi + SHIFTS))

    np.testing.assert_allclose(trial.x, through_butterworth(waves, trial.t, 3, 300), atol=1e-5)


def test_a_function_from_python_scores_as_the_built_in_test_with_its_formula():
    def phasor(t, frequency):
        return np.exp(2j * np.pi * (frequency - 50) * t)

    keys = {"frequency": [48.5, 51], "duration": 0.5}
    tests = [{"kind": "custom", "signal": phasor} | keys, {"kind": "frequency"} | keys]
    own, built_in = records(spec_of("reference_p", tests, initial_phase="zero")).values()
    for metric in ("tve", "fe", "rfe"):
        np.testing.assert_allclose(own[metric], built_in[metric], atol=1e-6)


def test_reports_near_a_jump_are_not_scored():
    def phasor(t):
        return np.where(t < 0.2, 1, 1j)

    tests = [
        {"kind": "custom", "name": name, "signal": phasor, "jumps": [0.2], "duration": 0.4, "exclusion": exclusion}
        for name, exclusion in (("all", 0), ("outside", 0.02))
    ]
    tree = results_of(spec_of("reference_p", tests, phases=3))
    everything, outside = tree["P/50fps/all"], tree["P/50fps/outside"]
    assert everything["tve"].min() > 50 and outside["tve"].max() < 1e-9 and outside["rfe_mean"].max() < 1e-5
    unscored = outside["tve_trace"].squeeze().isnull()
    assert unscored.time[unscored].values.tolist() == [0.18, 0.2, 0.22]
    assert cli("replay", "s.zarr", "--test", "outside", "--metric", "tve", "--out", "r.csv").exit_code == 0
    assert np.nanmax(np.genfromtxt("r.csv", delimiter=",", names=True)["tve"]) < 1e-9


@pytest.mark.parametrize(
    ("body", "keys", "words"),
    [
        ("return 1 / 0", {}, 'ZeroDivisionError: division by zero\n  File "own.py", line 3'),
        ("return 1.0", {}, "returned an array of shape ()"),
        ("return t, t", {}, "returned an array of shape (2,"),
        ("pass", {}, "something other than numbers"),
        ("return np.sqrt(t)", {}, "not finite at t = -0.000244141 s"),
        ("return np.exp(1j * t).astype('c8')", {}, "use double precision"),
        ("return np.exp(1j * np.cumsum(t) / 1000)", {}, "a formula of t alone"),
        ("return np.exp(30j * t) * (1 + 1e-4 * (t > 1.2345))", {}, "0.0001 p.u. at t = 1.2345 s; if"),
        ("return 1 + (t > 1) - (t >= 2)*0.5", {"jumps": 1}, "write jumps = [1, 2]"),
        ("return 1 + (t > -0.01)", {}, "at t = -0.01 s"),
        ("return t", {"gian": 1}, "it has no input gian; did you mean gain?"),
        ("return t", {"time": 1}, "time: this name cannot be a custom test's axis"),
        ("return t", {"gain": "high"}, "gain: expected a number"),
        ("return t", {"exclusion": 0.1}, "give jumps too"),
        ("return t", {"exclusion": 9, "jumps": 1}, "leaves no report to score"),
        ("return t", {"signal": "own.py:fasor"}, "did you mean phasor?"),
        ("return t", {"signal": "phasor"}, "names no function"),
    ],
)
def test_a_function_that_makes_no_signal_is_told_before_any_work(body, keys, words):
    write(Path("own.py"), f"import numpy as np\ndef phasor(t, gain=1):\n    {body}\n")
    with pytest.raises(campaign.CampaignError) as raised:
        results_of(spec_of(test={"kind": "custom", "signal": "own.py"} | keys))
    assert "[[test]] 1: " in str(raised.value) and words in str(raised.value)
    assert not Path("s.zarr").exists()


SPEC = """
class = "P"
sampling_rate = 800
trials = 2
search = "all"
estimator = {algorithm = "reference_p"}
test = {kind = "custom", signal = "own.py", files = "depth.txt", rate = [2, 4], duration = 0.5, limits = {tve = 1}}
"""


@pytest.mark.slow
def test_it_travels_with_its_files_is_watched_for_edits_and_replays_from_the_store_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(write(tmp_path / "scratch/keep", "").parent))
    own = "import numpy as np\nfrom helper import turn\ndef phasor(t, rate):\n"
    write(Path("in/own.py"), own + "    return np.exp(1j * np.loadtxt('depth.txt') * turn(rate * t))\n")
    helper = write(Path("in/helper.py"), "from numpy import sin as turn\n")
    write(Path("in/depth.txt"), "0.1")
    submit = ["submit", write(Path("in/s.toml"), SPEC), "--out", "s.zarr"]
    assert command(*submit, "--workers", 1).returncode == 0
    assert not list(Path("scratch").glob("campaign-*"))
    helper.write_bytes(helper.read_bytes().replace(b"\n", b"\r\n"))
    assert "already holds" in cli(*submit, "--workers", 0).stderr
    write(helper, "from numpy import cos as turn\n")
    assert "the code of its signal has changed" in cli(*submit, "--workers", 0).stderr

    assert cli("export", "in/s.toml", "--out", "waves").exit_code == 0
    Path("in").rename("gone")
    assert cli("replay", "s.zarr", "--metric", "fe", "--out", "r.csv").exit_code == 0
    row = campaign.summarize(campaign.open_results("s.zarr")).set_index("metric").loc["fe"]
    replayed = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert (row.kind, row.worst_rate, np.nanmax(replayed["fe"])) == ("custom", 4, pytest.approx(row.value))


def test_an_axis_with_the_name_of_a_column_of_an_exports_index_gets_its_own():
    write(Path("own.py"), "def phasor(t, scale, run):\n    return scale + 0 * t\n")
    test = 'test = {kind = "custom", signal = "own.py", scale = 0.5, run = 7, duration = 0.1}'
    spec = write(Path("s.toml"), f'class = "P"\nsampling_rate = 800\ntrials = 1\n{test}')
    assert cli("export", spec, "--out", "waves").exit_code == 0
    (row,) = pd.read_csv("waves/index.csv").itertuples()
    assert (row.axis_scale, row.axis_run, row.scale, row.run) == (0.5, 7, 1, 0)

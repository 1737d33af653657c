"""The programs in examples/exported score as their method does under submit."""

import subprocess

import numpy as np
import pytest

import campaign
from tests.helpers import ROOT, cli, needs, submit_here, write

EXPORTED, OWN = ROOT / "examples/exported", ROOT / "examples/own_estimator"

SPEC = f"""
    class = "P"
    sampling_rate = 1600
    trials = 2
    duration = 0.2
    search = "off"
    [acquisition]
    snr_db = 70
    [[estimator]]
    algorithm = '{OWN / "my_pmu.py"}:estimate'
    cycles = 4
    [[test]]
    kind = "frequency"
    name = "low, high"
    frequency = [48, 52]
    [[test]]
    kind = "ramp"
    [[test]]
    kind = "phase_step"
    size = 0.17
"""


def answer_in_c(folder):
    sources = [EXPORTED / "write_replies.c", OWN / "my_pmu.c"]
    subprocess.run(["cc", "-O2", "-Wall", "-Werror", "-o", folder / "program", *sources, "-lm"], check=True)
    (folder / "replies").mkdir()
    subprocess.run([folder / "program", "waves", "replies"], cwd=folder, check=True)


def answer_in_octave(folder):
    paths = ["--path", EXPORTED, "--path", OWN]
    subprocess.run(["octave", *paths, "--eval", "write_replies('waves', 'replies')"], cwd=folder, check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "answer"),
    [pytest.param("csv", answer_in_c, marks=needs("cc")), pytest.param("mat", answer_in_octave, marks=needs("octave"))],
)
def test_an_example_scores_as_under_submit(form, answer, tmp_path):
    spec, waves = write(tmp_path / "spec.toml", SPEC), tmp_path / "waves"
    submit_here(spec, tmp_path / "inside.zarr")
    assert cli("export", spec, "--out", waves, "--format", form).exit_code == 0
    answer(tmp_path)
    scored = cli("score", waves, tmp_path / "replies", "--out", tmp_path / "outside.zarr", "--label", "example")
    assert scored.exit_code == 0, scored.output

    inside, outside = (campaign.open_results(tmp_path / name) for name in ("inside.zarr", "outside.zarr"))
    assert len(inside.leaves) == 3
    for test in inside.leaves:
        for metric in ("tve", "fe", "rfe"):
            assert np.isfinite(test[metric]).all()
            # Only the order of the sums differs between the languages.
            np.testing.assert_allclose(outside[test.path][metric], test[metric], rtol=1e-6, err_msg=test.path)

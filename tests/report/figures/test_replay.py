from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.store.reader import Store
from tests import plain
from tests.helpers import cli, spec_of, submit_here


def test_every_cells_worst_trial_gives_the_stored_value(suite):
    rows = [row for row in Report(campaign.open_results(suite)).rows if row.keys["cycles"] != 4 and row.verdict]
    assert [replay(Store(suite), row).scores.values[row.metric][0] for row in rows] == [row.value for row in rows]


@pytest.mark.slow
def test_with_no_options_it_plots_the_worst_against_its_limit(suite):
    table = campaign.summarize(campaign.open_results(suite))
    row, result = table.loc[table["ratio"].idxmax()], cli("replay", suite)
    assert f"{row['test']}: {row['estimator']}" in result.stdout
    assert f"{row['metric']} = {float(row['value'])!r}" in result.stdout
    assert Path("dashboards/suite/replay.png").read_bytes().startswith(b"\x89PNG")


def test_the_test_vector_is_enough_to_redo_the_trial(suite):
    options = ["--test", "frequency", "--estimator", "tft", "--at", "frequency=48.5", "--trial", 1, "--metric", "fe"]
    assert cli("replay", suite, *options, "--out", "v.csv", "--out", "v.mat").exit_code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["v.csv", "v.mat"]
    table, mat = pd.read_csv("v.csv"), loadmat("v.mat", squeeze_me=True)
    reports = table.dropna()
    phasor, frequency, _ = plain.tft(table["x"].to_numpy(), reports.index, 800, 50, window="hann").T
    np.testing.assert_allclose(reports["frequency"], frequency.real, atol=1e-9)
    np.testing.assert_allclose(reports["magnitude"] * np.exp(1j * reports["angle"]), phasor, atol=1e-9)
    np.testing.assert_allclose(np.diff(np.unwrap(reports["true_angle"])), -2 * np.pi * 1.5 / 50)
    stored = campaign.open_results(suite)["P/50fps/frequency/fe"].sel(algorithm="tft").sel(frequency=48.5, trial=1)
    assert reports["fe"].max() == pytest.approx(stored.item(), rel=1e-12)
    np.testing.assert_allclose(mat["x"], table["x"], atol=1e-15)
    np.testing.assert_array_equal(mat["report_index"], reports.index + 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--out", "v.xls"], "must end in"),
        (["--trial", 9], "nothing in the store"),
        (["--metric", "tv"], "did you mean tve"),
    ],
)
def test_bad_options_are_named(suite, options, words):
    result = cli("replay", suite, *options)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_an_estimator_that_the_spec_has_dropped_is_not_replayed_without_a_word():
    for cycles in (4, 2):  # the longer window droops more off nominal
        submit_here(spec_of({"algorithm": "tft", "cycles": cycles}, trials=1, duration=0.1), "s.zarr")
    whole, latest = (cli("replay", "s.zarr", "--out", "v.csv", *more).stdout for more in ([], ["--latest"]))
    assert "tft 4c" in whole and "--latest leaves them out" in whole
    assert "tft 2c" in latest

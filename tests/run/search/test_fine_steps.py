"""Figures of steps that are too coarse for a verdict are measured to the sample."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.measure import measurements_due
from campaign.store.reader import Store
from tests.helpers import cli, run_here, spec_of, worst, write

STORE = Path("s.zarr")
READS_LONG = tomllib.loads(Path(__file__).with_name("cases").joinpath("step_reads_long.toml").read_text())
ONE_STEP = READS_LONG | {"test": [{"kind": "phase_step"}]}

# The frequency comes from the angles of single samples, so a step in phase shows as two spikes, 80 samples apart.
SPIKES = """
import numpy as np

def estimate(x, sampling_rate, nominal_frequency):
    v = x @ np.exp(2j * np.pi / 3 * np.arange(3)) * np.sqrt(2) / 3
    turns = np.angle(v[[1, 81]] / v[[0, 80]])
    return v[41], turns.mean() * sampling_rate / (2 * np.pi), 0.0
"""


def rows_of(spec, **options):
    run_here(spec, STORE, **options)
    (verdict,) = Report(campaign.open_results(STORE)).verdicts
    return verdict, {row.metric: row for row in verdict.rows if row.kind != "latency"}


def replayed(row):
    return replay(Store(STORE), row).scores.values[row.metric][0]


@pytest.mark.parametrize("screen", [False, True])
def test_a_response_that_reads_long_passes_and_replays(screen):
    verdict, rows = rows_of(ONE_STEP, screen=screen)
    row = rows["fe_response_time"]
    assert (verdict.verdict, round(1e3 * row.value, 1), round(1e3 * row.grid_value, 1)) == ("pass", 73.4, 75.4)
    assert replayed(row) == row.value
    assert not measurements_due(Store(STORE))


@pytest.mark.slow
def test_the_whole_suite_is_compliant_and_nothing_is_announced_as_failing(capfd):
    campaign.submit(READS_LONG, STORE, workers=1)
    assert Report(campaign.open_results(STORE)).verdicts[0].compliant
    assert "Failing" not in capfd.readouterr().err


def test_without_a_search_the_report_names_the_doubt():
    verdict, _ = rows_of(ONE_STEP | {"search": "off"})
    assert verdict.verdict == "fail"
    assert "in doubt" in " ".join(cli("report", STORE).output.split())


def test_spikes_between_the_shifts_fail():
    write(Path("spikes.py"), SPIKES)
    estimator = {"algorithm": "spikes.py:estimate", "length": 83, "convention": {"phases": "together"}}
    verdict, rows = rows_of(ONE_STEP | {"estimator": [estimator]})
    row = rows["fe_response_time"]
    assert row.grid_value < row.limit
    assert verdict.verdict == "fail"
    assert 80 < row.value * 960 <= 82


@pytest.mark.parametrize(
    ("estimator", "kind", "metric", "sampling_rate", "reporting_rate"),
    [
        ("reference_p", "phase_step", "tve_response_time", 1000, 10),
        ("reference_p", "magnitude_step", "delay_time", 800, 25),
        ("tft", "magnitude_step", "overshoot", 1600, 25),
        ("tft", "frequency_step", "settling_time", 1000, 10),
        pytest.param("reference_p", "phase_step", "rfe_response_time", 5000, 25, marks=pytest.mark.slow),
        pytest.param("reference_p", "dip", "recovery_time", 5000, 25, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("share", [0.9999, 1.0001])
def test_the_verdict_is_that_of_a_shift_for_each_sample(estimator, kind, metric, sampling_rate, reporting_rate, share):
    keys = {"sampling_rate": sampling_rate, "reporting_rate": reporting_rate, "phases": 3, "trials": 1}
    test = {"kind": kind, "duration": 1}
    truth = worst(estimator, test | {"shifts": sampling_rate // reporting_rate}, **keys)[metric]
    run_here(spec_of(estimator, test | {"limits": {metric: share * truth}}, **keys), STORE)
    (row,) = (row for row in Report(campaign.open_results(STORE)).rows if row.metric == metric)
    assert row.value == pytest.approx(truth, rel=1e-6)
    assert row.verdict == ("pass" if share > 1 else "fail")


def test_runs_between_the_shifts_draw_no_new_noise():
    _, rows = rows_of(ONE_STEP | {"acquisition": {"snr_db": 90}})
    row = rows["fe_response_time"]
    vector = replay(Store(STORE), row)
    assert vector.scores.values[row.metric][0] == row.value
    assert (len(vector.x), len(np.unique(vector.x[:, 0, 0]))) == (96, 20)

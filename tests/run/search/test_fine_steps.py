"""Figures of steps that are too coarse for a verdict are measured to the sample."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.pending_measurements import pending_measurements
from campaign.store.reader import Store
from tests.helpers import cli, spec_of, submit_here, worst, write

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
    submit_here(spec, STORE, **options)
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
    assert not pending_measurements(Store(STORE))


@pytest.mark.slow
def test_the_whole_suite_is_compliant_and_nothing_is_announced_as_failing(capfd):
    campaign.submit(READS_LONG, STORE, workers=0)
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
        ("tft", "magnitude_step", "overshoot", 1600, 25),
        pytest.param("reference_p", "phase_step", "rfe_response_time", 5000, 25, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("share", [0.9999, 1.0001])
def test_the_verdict_is_that_of_a_shift_for_each_sample(estimator, kind, metric, sampling_rate, reporting_rate, share):
    keys = {"sampling_rate": sampling_rate, "reporting_rate": reporting_rate, "phases": 3, "trials": 1}
    test = {"kind": kind, "duration": 1}
    truth = worst(estimator, test | {"shifts": sampling_rate // reporting_rate}, **keys)[metric]
    submit_here(spec_of(estimator, test | {"limits": {metric: share * truth}}, **keys), STORE)
    (row,) = (row for row in Report(campaign.open_results(STORE)).rows if row.metric == metric)
    assert row.value == pytest.approx(truth, rel=1e-6, abs=1e-6)
    assert row.verdict == ("pass" if share > 1 else "fail")


@pytest.mark.parametrize(
    ("kind", "metric", "sampling_rate"),
    [("frequency_step", "settling_time", 1000), pytest.param("dip", "recovery_time", 5000, marks=pytest.mark.slow)],
)
def test_a_time_from_the_event_is_measured_to_the_sample(kind, metric, sampling_rate):
    keys, test = {"sampling_rate": sampling_rate, "reporting_rate": 10, "phases": 3, "trials": 1}, {"kind": kind}
    truth = worst("reference_p", test | {"shifts": sampling_rate // 10}, **keys)[metric]
    _, rows = rows_of(spec_of("reference_p", test | {"limits": {metric: truth}}, **keys))
    assert rows[metric].worst.case.fine
    assert rows[metric].value == pytest.approx(truth, abs=1 / sampling_rate)


def test_a_symmetric_filter_has_no_delay():
    test = {"kind": "magnitude_step", "limits": {"delay_time": 1e-4}}
    _, rows = rows_of(spec_of("reference_p", test, sampling_rate=1600, reporting_rate=25, phases=3, trials=1))
    assert rows["delay_time"].value <= 1e-6


@pytest.mark.parametrize(("limit", "verdict"), [(0.0275, "pass"), (0.0274, "fail")])
def test_shifts_finer_than_the_samples_give_the_exact_count(limit, verdict):
    """The class P model's TVE is over 1 % for 22 samples of a phase step, which is 27.5 ms at 800 samples/s."""
    test = {"kind": "phase_step", "limits": {"tve_response_time": limit}}
    row = rows_of(spec_of("reference_p", test, phases=3, trials=1))[1]["tve_response_time"]
    assert (row.value, row.verdict, replayed(row)) == (0.0275, verdict, 0.0275)


def test_runs_between_the_shifts_draw_no_new_noise():
    _, rows = rows_of(ONE_STEP | {"acquisition": {"snr_db": 90}})
    row = rows["fe_response_time"]
    vector = replay(Store(STORE), row)
    assert vector.scores.values[row.metric][0] == row.value
    assert (len(vector.x), len(np.unique(vector.x[:, 0, 0]))) == (96, 20)


def after_dropping_the_test(spec):
    """Submit a spec that has only one tone in place of its tests, and return the latest spec's verdict."""
    submit_here(spec | {"test": [{"kind": "frequency", "frequency": 60, "duration": 0.1}]}, STORE)
    (verdict,) = Report(campaign.open_results(STORE, latest=True)).verdicts
    return verdict


def test_a_failure_in_doubt_stays_when_its_test_is_dropped_until_it_is_measured():
    submit_here(ONE_STEP | {"search": "off"}, STORE)
    verdict = after_dropping_the_test(ONE_STEP | {"search": "off"})
    row = verdict.by_test["phase_step"]["fe_response_time"]
    assert (verdict.verdict, verdict.in_doubt, round(1e3 * row.value, 1)) == ("fail", True, 75.4)
    said = " ".join(cli("report", STORE, "--latest").output.split())
    assert "An earlier submit" in said and "in doubt" in said
    assert after_dropping_the_test(ONE_STEP).verdict == "pass"
    assert not pending_measurements(Store(STORE))


@pytest.mark.parametrize("search", ["off", "auto"])
def test_so_does_one_that_a_measurement_confirms(search):
    spec = ONE_STEP | {"estimator": [{"algorithm": "space_vector", "cycles": 5.9}]}
    _, rows = rows_of(spec | {"search": "off"})
    assert rows["fe_response_time"].verdict == "fail" and not rows["fe_response_time"].fails_for_certain
    verdict = after_dropping_the_test(spec | {"search": search})
    assert (verdict.verdict, verdict.in_doubt) == ("fail", search == "off")


@pytest.mark.parametrize("form", [{"length": 401}, {"form": "record"}])
def test_and_so_does_the_latency_of_a_users_code(form):
    write(
        Path("slow.py"),
        "import numpy as np\ndef estimate(x):\n    return np.roll(x[:, 0], -200) + 0j if len(x) > 401 else 1j",
    )
    estimator = {"algorithm": "slow.py:estimate", "convention": {"phases": "together", "returns": ["phasor"]}} | form
    spec = READS_LONG | {"estimator": [estimator], "search": "off", "processing_time": 0.001}
    submit_here(spec | {"test": [{"kind": "latency"}]}, STORE)
    row = after_dropping_the_test(spec).by_test["latency"]["latency"]
    assert (row.verdict, row.value) == ("fail", pytest.approx(200 / 960 + 0.001))

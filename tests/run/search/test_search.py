"""The search: what it finds, what it must not find, and how its findings are kept."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.pending import pending_searches
from campaign.store.reader import Store
from tests.helpers import ROOT, assert_same_results, cli, files_of, loaded, spec_of, submit_here, write

CASES, STORE = Path(__file__).with_name("cases"), Path("s.zarr")
SOUND = spec_of("reference_p", None, phases=3, trials=1)

# Exact on a clean tone, but for a planted fault.
PLANTED = """
import numpy as np

def estimate(x, sampling_rate, nominal_frequency, low=0.0, high=0.0, crash=False):
    w = np.arccos(x[4:-4] @ (x[:-8] + x[8:]) / (2 * x[4:-4] @ x[4:-4])) / 4
    frequency = w * sampling_rate / (2 * np.pi)
    phasor = complex(x[16], (x[12] - x[20]) / (2 * np.sin(4 * w))) / np.sqrt(2)
    if crash and low < frequency < high:
        raise ValueError("no lock")
    return phasor, frequency + 0.02 * (low < frequency < high), 0.0
"""


def planted(low, high, test=None, search="all", **keys):
    write(Path("planted.py"), PLANTED)
    estimator = {"algorithm": "planted.py:estimate", "cycles": 2, "low": low, "high": high} | keys
    return spec_of(estimator, test or {"kind": "frequency", "frequency": [48, 50, 52]}, search=search, duration=0.1)


def report_of(spec, **options):
    submit_here(spec, STORE, **options)
    return Report(campaign.open_results(STORE))


def case(name, **changes):
    path = CASES / f"{name}.toml"
    return report_of(tomllib.loads(path.read_text()) | changes if changes else path)


def said(report):
    return " ".join(report.sections[0].remarks(report.verdicts[0]))


def replayed(row):
    return replay(Store(STORE), row).scores.values[row.metric][0]


def test_a_sidelobe_between_two_points_fails_at_its_place():
    row = case("between_points", trials=1).verdicts[0].by_test["out_of_band"]["fe"]
    assert (row.verdict, row.found_by, row.grid_value < 0.01) == ("fail", "search", True)
    assert row.value == replayed(row)

    # A tone of level k, d Hz from the fundamental, swings the frequency by k d times the filter's relative gain.
    n = np.arange(-73, 74)
    taps = np.sinc(30 * n / 800) * signal.get_window(("kaiser", 3.75), len(n), False)
    interferers = np.arange(75, 100, 0.01)
    gain, own = (np.abs(signal.freqz(taps, worN=f, fs=800)[1]) for f in (interferers - 50, [2.5]))
    swing = 0.1 * gain / own * np.sin(2 * np.pi * (interferers - 47.5) / 800) * 800 / (2 * np.pi)
    assert row.value == pytest.approx(swing.max(), rel=2e-3)
    assert row.worst.point == pytest.approx(
        {"interferer": interferers[swing.argmax()], "level": 0.1, "frequency": 47.5}, abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("one_trial", 14), ("one_trial", 1), ("thin_margin", 1)])
def test_a_lucky_seed_shows_no_compliance(name, seed):
    (verdict,) = case(name, seed=seed).verdicts
    assert not verdict.compliant
    assert name == "thin_margin" or verdict.verdict == "fail"


@pytest.mark.slow
def test_zero_phases_are_never_compliant():
    (verdict,) = case("zero_phases", trials=1).verdicts
    assert (verdict.verdict, verdict.compliant, "zero initial phases" in verdict.left_out[0]) == ("pass", False, True)


@pytest.mark.slow
def test_a_slow_drift_fails_and_the_report_says_after_how_long():
    report = case("slow_drift")
    row = report.verdicts[0].by_test["frequency"]["fe"]
    assert (row.verdict, row.grid_value < 0.001, row.value) == ("fail", True, replayed(row))
    # A float32 angle of 314 t rad has a step of 1/128 rad from t = 2**16 / 314 s.
    assert f"in a run of 600 s, over the limit after {2**16 / (100 * np.pi) - 1:.0f} s" in said(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("one_phase_alone", "Positive sequence only: in one phase alone, TVE reaches 1.79 %"),
        ("current_range", "was not tested, and the converter clips at 1.25 p.u."),
        ("between_samples", "must move each report to its instant; otherwise TVE rises by 1.05 %"),
        ("dropped_harmonics", "stops everything from 400 Hz up: 43 of the 49 harmonics"),
        ("no_time_to_compute", "leaves 0 ms to compute and send"),
    ],
)
def test_a_compliant_verdict_states_its_condition(name, words):
    report = case(name)
    assert report.verdicts[0].compliant
    assert words in said(report)


@pytest.mark.parametrize("low", [48.001, 50.733, 51.985])
@pytest.mark.slow
def test_a_fault_a_hundredth_of_a_hertz_wide_is_found(low):
    row = report_of(planted(low, low + 0.01)).verdicts[0].by_test["frequency"]["fe"]
    assert (row.value, row.grid_value) == pytest.approx((0.02, 0), abs=1e-9)
    assert low < row.worst.point["frequency"] < low + 0.01


@pytest.mark.slow
def test_a_fault_just_outside_the_range_is_not():
    assert report_of(planted(52.00001, 60)).verdicts[0].verdict == "pass"


@pytest.mark.slow
def test_by_default_the_search_keeps_to_the_standards_ranges():
    wider = [
        {"kind": "frequency", "name": "wide", "frequency": [47.9, 49, 51, 52.1]},
        {"kind": "oob", "interferer": 20},
    ]
    submit_here(SOUND | {"suite": True, "test": wider}, STORE, most_searches=0)
    bands = {unit.test.name: unit.blank.request.bands for unit in pending_searches(Store(STORE))}
    assert [(band.low["frequency"], band.high["frequency"]) for band in bands["wide"]] == [(49, 51)]
    assert "out_of_band" not in bands  # it has no limit in class P


def test_the_reporting_band_is_never_searched():
    submit_here(spec_of("tft", "oob", search="all", duration=0.1, **{"class": "M"}), STORE, most_searches=0)
    (unit,) = pending_searches(Store(STORE))
    assert [(b.low["interferer"], b.high["interferer"]) for b in unit.blank.request.bands] == [(10, 25), (75, 100)]


def test_the_steps_instant_is_searched():
    """The class P model's TVE response lasts 22 samples, 27.5 ms, of which 20 shifts show 26.1."""
    test = {"kind": "phase_step", "limits": {"tve_response_time": 0.027}}
    row = report_of(SOUND | {"test": test, "search": "all"}).verdicts[0].by_test["phase_step"]["tve_response_time"]
    assert row.grid_value < 0.027 < row.value == replayed(row)


def test_a_failing_configuration_is_not_searched():
    submit_here(
        spec_of(["reference_p", {"algorithm": "dft", "cycles": 5}], None, phases=3, trials=1), STORE, most_searches=0
    )
    assert {unit.estimator_spec.label for unit in pending_searches(Store(STORE))} == {"reference_p"}


def test_an_error_in_the_search_is_no_pass_and_is_tried_again():
    report = report_of(planted(50.5, 50.6, crash=True))
    assert (report.verdicts[0].verdict, len(pending_searches(Store(STORE)))) == ("incomplete", 1)
    status = cli("status", STORE)
    assert (status.exit_code, "failed in the search of P/50fps/frequency" in status.stdout) == (3, True)
    assert "ValueError: no lock" in status.stdout


@pytest.mark.slow
def test_a_finding_outlasts_more_trials_and_a_new_label_but_not_a_refresh():
    submit_here(spec := planted(50.5, 50.6), STORE)
    submit_here(planted(50.5, 50.6, label="mine") | {"trials": 3}, STORE, most_searches=0)
    assert pending_searches(Store(STORE)) == []
    assert report_of(spec | {"search": "off"}).verdicts[0].verdict == "fail"
    write(Path("planted.py"), PLANTED.replace("0.02", "0.0"))
    assert report_of(spec, refresh=True, most_searches=0).verdicts[0].verdict == "pass"
    assert len(pending_searches(Store(STORE))) == 1


@pytest.mark.slow
def test_a_selection_keeps_only_the_findings_within_it():
    submit_here(planted(50.5, 50.6), STORE)
    group = campaign.open_results(STORE)["P/50fps/frequency"].to_dataset()
    selections = [group, group.isel(point=[1, 2]), group.isel(point=[0, 1]), group.isel(trial=0)]
    assert [campaign.summarize(s).set_index("metric")["verdict"]["fe"] for s in selections] == [
        "fail",
        "fail",
        "pass",
        "pass",
    ]
    curves = campaign.envelope(group)
    assert group["fe_search"].item() == curves["fe_search"].item() == pytest.approx(0.02)
    assert 50.5 < curves["fe_search_at"].item() < 50.6


@pytest.mark.slow
def test_damaged_findings_are_named_and_found_again():
    submit_here(spec := planted(50.5, 50.6), STORE)
    (file,) = (path for path in (STORE / "_campaign/search").rglob("*") if path.is_file())
    file.write_bytes(file.read_bytes().replace(b"0.0", b"0.1", 1))
    result = cli("report", STORE, "--require-pass")
    assert (result.exit_code, "is damaged" in result.stderr) == (3, True)
    assert report_of(spec).verdicts[0].verdict == "fail"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    submit_here(SOUND, path := tmp_path_factory.mktemp("sound") / "s.zarr")
    return path


@pytest.mark.slow
def test_a_search_that_is_cut_short_resumes_to_the_same_findings(sound):
    assert report_of(SOUND, most_searches=3).verdicts[0].standing == "not searched"
    assert (cli("report", STORE).exit_code, "5 searches are still to be run" in cli("status", STORE).stdout) == (
        3,
        True,
    )
    assert report_of(SOUND).verdicts[0].compliant
    assert_same_results(STORE, sound)
    before = files_of(STORE)
    submit_here(SOUND, STORE)
    assert files_of(STORE) == before


@pytest.mark.parametrize("form", ["table", "markdown", "latex", "json", "csv"])
def test_every_format_has_the_scope(sound, form):
    result = cli("report", sound, "--format", form, "--require-compliant")
    assert (result.exit_code, "Voltage only, from 0.8 to 1.2 p.u." in result.stdout) == (0, True)
    if form == "json":
        assert json.loads(result.stdout)["verdicts"][0]["scope"][0].startswith("Voltage only")


def test_hiding_a_failed_test_makes_nothing_compliant(sound):
    shutil.copytree(sound, STORE)
    suite = [group.test.kind.name for group in loaded(SOUND).groups]
    added = {"kind": "offset", "name": "strict", "limits": {"tve": 1e-30}, "duration": 0.1}
    submit_here(SOUND | {"test": [*({"kind": kind} for kind in suite), added]}, STORE)
    options = [word for kind in suite for word in ("--test", kind)]
    result = cli("report", STORE, *options, "--require-compliant", "--format", "json")
    (verdict,) = json.loads(result.stdout)["verdicts"]
    assert (result.exit_code, verdict["verdict"], verdict["left_out"]) == (1, "pass", ["not shown, and failed: strict"])


def test_with_the_search_off_nothing_is_compliant(sound):
    shutil.copytree(sound, STORE)
    submit_here(SOUND | {"search": "off"}, STORE)
    results = [cli("report", STORE, flag) for flag in ("--require-pass", "--require-compliant")]
    assert ([result.exit_code for result in results], "pass, not searched" in results[0].stdout) == ([0, 1], True)


@pytest.mark.slow
def test_a_current_test_widens_the_scope():
    current = {"kind": "magnitude", "quantity": "current"}
    assert said(report_of(SOUND | {"suite": True, "test": current})).startswith("Voltage and current")


@pytest.mark.slow
def test_when_the_budget_ends_in_doubt_the_pass_is_marginal(monkeypatch):
    """The overshoot is within 3 % of its limit, which 20 noisy trials cannot show to be safe."""
    monkeypatch.setattr("campaign.run.search.stages.more_trials.MOST_TRIALS", 20)
    keys = {"trials": 1, "sampling_rate": 1000, "acquisition": {"snr_db": 80}}
    report = report_of(spec_of({"algorithm": "tltft", "cycles": 4}, None, **keys))
    assert (report.verdicts[0].standing, report.verdicts[0].chance >= 0.01) == ("marginal", True)
    assert "may be as high as" in said(report)


@pytest.mark.slow
def test_a_store_of_format_1_gains_only_the_search(tmp_path):
    shutil.copytree(ROOT / "tests/store/format_1", tmp_path, dirs_exist_ok=True)
    write(Path("all.toml"), 'search = "all"\n' + Path("spec.toml").read_text())
    assert submit_here("all.toml", "store.zarr") == 0
    table, released = campaign.summarize(campaign.open_results("store.zarr")), pd.read_csv("summary.csv")
    np.testing.assert_allclose(table["grid_value"], released["value"], rtol=1e-12)
    assert ((table["value"] > table["grid_value"]) == (table["found_by"] == "search")).all()
    assert (table["found_by"] == "search").any()


def test_suite_runs_beside_named_tests_and_a_namesake_replaces_its_own():
    named = [{"kind": "frequency", "frequency": 50, "class": "M"}, {"kind": "ramp", "name": "fast", "rate": 2}]
    groups = {
        g.test.path: len(g.points) for g in loaded(spec_of("tft", named, suite=True, **{"class": ["P", "M"]})).groups
    }
    assert [groups[path] for path in ("M/50fps/frequency", "P/50fps/frequency", "P/50fps/ramp", "P/50fps/fast")] == [
        1,
        41,
        2,
        1,
    ]


def test_trials_on_the_command_line_replace_the_specs():
    assert "(trials = 7)" in cli("submit", CASES / "one_trial.toml", "--trials", 7, "--dry-run").stdout

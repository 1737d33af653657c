"""Verdicts are about the standard's ranges: however a spec cuts them, and whatever a later spec leaves out."""

import re
import shutil
from pathlib import Path

import pytest

import campaign
from campaign.report.content import Report
from campaign.run.search.pending import pending_searches
from campaign.store.reader import Store
from tests.helpers import ROOT, cli, spec_of, submit_here, write
from tests.run.search.test_search import SOUND, STORE, planted, replayed, said


def frequency(points, **keys):
    return {"kind": "frequency", "frequency": points} | keys


def sweep(start, stop, **keys):
    return frequency({"start": start, "stop": stop, "step": 0.1}, **keys)


def latest(spec, **options):
    submit_here(spec, STORE, **options)
    return Report(campaign.open_results(STORE, latest=True))


def words(*arguments):
    return " ".join(cli(*arguments).stdout.split())


@pytest.mark.slow
def test_a_fault_between_two_tests_shows_in_the_table_and_replays():
    report = latest(
        planted(50.02, 50.08, [sweep(48, 50), sweep(50.1, 52, name="above")]) | {"duration": 5, "trials": 1}
    )
    row = report.verdicts[0].by_test["frequency"]["fe"]
    assert (row.value, replayed(row), row.grid_value) == pytest.approx((0.02, 0.02, 0), abs=1e-9)
    assert 50.02 < row.worst.point["frequency"] < 50.08
    assert "The search found frequency FE of 20.0 mHz" in said(report)
    selections = [(), ("--at", "magnitude=1"), ("--at", "frequency=50"), ("--test", "above")]
    assert [cli("report", STORE, "--require-pass", *options).exit_code for options in selections] == [1, 1, 0, 0]

    report = latest(planted(50.02, 50.08, sweep(48, 50)) | {"duration": 5, "trials": 1})
    assert (report.verdicts[0].verdict, "An earlier submit" in said(report)) == ("fail", True)


@pytest.mark.slow
def test_a_cut_sweep_is_compliant_only_once_its_gap_is_searched(monkeypatch):
    spec = SOUND | {"suite": True, "test": [sweep(48, 50), sweep(50.1, 52, name="above")]}
    with monkeypatch.context() as patch:
        patch.setattr("campaign.run.search.pending.gaps_in", lambda manifest: {})
        assert latest(spec).verdicts[0].standing == "not searched"
    assert [unit.test.name for unit in pending_searches(Store(STORE))] == ["frequency"]
    assert latest(spec).verdicts[0].compliant


FAILING = frequency([49, 51, 51.5])
"""With `faulty`, this fails at 51.5 Hz."""
LOOSE = {"limits": {"fe": 0.05}}


def faulty(test, **keys):
    return planted(51.4, 51.6, test, search="off") | keys


@pytest.mark.parametrize(
    "later",
    [frequency([49, 51]), frequency([49, 51], name="renamed"), {"kind": "magnitude", "magnitude": 1}],
    ids=["narrowed", "renamed", "removed"],
)
def test_a_failure_stands_after_its_point_leaves_the_spec(later):
    submit_here(faulty(FAILING), STORE)
    report = latest(faulty(later))
    row = report.verdicts[0].by_test["frequency"]["fe"]
    assert (row.verdict, row.worst.point["frequency"], replayed(row)) == ("fail", 51.5, row.value)
    assert "An earlier submit to this store found FE of 20.0 mHz in the test frequency" in said(report)
    assert cli("report", STORE, "--latest", "--require-pass").exit_code == 1


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (FAILING, frequency([49, 51]) | LOOSE),
        (FAILING, frequency([49, 51], name="renamed") | LOOSE),
        (FAILING | LOOSE, {"kind": "magnitude", "magnitude": 1}),
        (frequency([49, 51.5], magnitude=[1.1]), frequency([49])),
    ],
    ids=["limit loosened", "renamed and loosened", "never over its limit", "outside the range"],
)
def test_what_is_no_failure_of_the_standards_test_as_now_asked_does_not_stand(first, later):
    submit_here(faulty(first), STORE)
    assert latest(faulty(later)).verdicts[0].verdict == "pass"


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ({"kind": "frequency", "frequency": [48, 50]}, {"kind": "frequency", "frequency": 50, "limits": {"tve": 1e-4}}),
        ({"kind": "ramp", "name": "corners", "exclusion": 0, "limits": {"rfe": 0.1}}, frequency(50)),
        ({"kind": "phase_step", "name": "strict", "thresholds": [1e-9, 1e-9, 1e-9]}, frequency(50)),
    ],
    ids=["tighter limit on a narrower sweep", "shorter exclusion", "tighter thresholds"],
)
def test_a_harder_test_than_the_standards_leaves_no_failure(first, later):
    submit_here(SOUND | {"test": first, "search": "off"}, STORE)
    assert latest(SOUND | {"test": later, "search": "off"}).verdicts[0].verdict == "pass"


def test_a_failure_of_other_code_or_another_acquisition_does_not_stand():
    submit_here(faulty(FAILING), STORE)
    later = frequency([49, 51], name="renamed")
    assert latest(planted(0, 0, later, search="off")).verdicts[0].verdict == "pass"
    assert latest(faulty(later, acquisition={"snr_db": 200})).verdicts[0].verdict == "pass"
    spec = faulty(later)
    write(Path("planted.py"), Path("planted.py").read_text().replace("0.02", "0.0"))
    assert latest(spec, refresh=True).verdicts[0].verdict == "pass"


def test_a_failure_stands_with_fewer_trials():
    spec = spec_of("tft", frequency(50), duration=0.1, acquisition={"snr_db": 40}, search="off")
    submit_here(spec | {"trials": 30}, STORE)
    trials = campaign.open_results(STORE)["P/50fps/frequency"]["fe"].values.ravel()
    spec["test"] = frequency(50, limits={"fe": (trials[0] + trials.max()) / 2})
    row = latest(spec | {"trials": 1}).verdicts[0].by_test["frequency"]["fe"]
    assert (row.verdict, row.value, row.worst.trial) == ("fail", trials.max(), trials.argmax())


def test_a_selection_is_about_what_is_selected():
    submit_here(faulty(FAILING), STORE)
    submit_here(faulty([frequency(49), {"kind": "magnitude", "magnitude": 1}]), STORE)
    selections = [("--test", "frequency"), ("--test", "magnitude"), ("--at", "frequency=49")]
    assert [cli("report", STORE, "--latest", "--require-pass", *flags).exit_code for flags in selections] == [1, 0, 0]
    tree = campaign.open_results(STORE, latest=True)
    assert ["fail" in set(campaign.summarize(t)["verdict"]) for t in (tree, tree.sel(frequency=49))] == [True, False]


@pytest.mark.slow
def test_a_failure_that_the_search_found_stands_in_what_submit_returns_and_in_every_output():
    submit_here(planted(50.5, 50.6), STORE)
    results = campaign.submit(planted(50.5, 50.6, frequency([48, 50], name="low"), search="off"), STORE, workers=0)
    failed = campaign.summarize(results).query("verdict == 'fail'")
    assert failed[["test", "metric", "found_by"]].values.tolist() == [["frequency", "fe", "search"]]
    for form in ("table", "markdown", "latex", "json"):
        assert "An earlier submit" in words("report", STORE, "--latest", "--format", form)
    assert cli("dashboard", STORE, "--latest", "--out", "page.html").exit_code == 0
    assert "An earlier submit" in Path("page.html").read_text("utf-8")


@pytest.mark.slow
def test_a_store_that_an_earlier_release_searched_says_so_until_the_next_submit(tmp_path):
    shutil.copytree(ROOT / "tests/store/format_2", tmp_path, dirs_exist_ok=True)
    assert [cli(command, "store.zarr").exit_code for command in ("report", "status")] == [0, 0]
    assert "Searched by an earlier release, which did not try: " in words("report", "store.zarr")
    submit_here("spec.toml", "store.zarr")
    assert "earlier release" not in words("report", "store.zarr")
    assert pending_searches(Store("store.zarr")) == []


@pytest.mark.slow
def test_only_the_searches_that_have_changed_are_repeated(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("campaign.run.search.pending.revision_needed", lambda *cell: 1)
        report = latest(SOUND)
    assert (report.verdicts[0].compliant, "earlier release" in report.sections[0].notes[0]) == (True, True)
    assert {unit.test.name for unit in pending_searches(Store(STORE))} == {"ramp", "magnitude_step", "phase_step"}


# A one-cycle DFT, whose frequency is off unless the third harmonic is in phase with the fundamental.
HARMONIC_PHASE = """
import numpy as np

def estimate(x):
    first, third = np.fft.fft(x[16:32])[[1, 3]] / (8 * np.sqrt(2))
    return first, 50 + 10 * (third * np.conj(first) ** 3).imag, 0.0
"""


@pytest.mark.slow
def test_the_advice_on_a_harmonic_failure_works_when_pasted():
    text = """class = "P"
sampling_rate = 800
trials = 2
[[estimator]]
algorithm = "symmetry.py:estimate"
length = 33
[[test]]
kind = "harmonic"
order = 3
"""
    write(Path("symmetry.py"), HARMONIC_PHASE)
    submit_here(write(Path("spec.toml"), text), STORE)
    advice = re.search(r"set (.*) at the top of the spec, and submit it with a new --out", words("report", STORE))
    write(Path("spec.toml"), f"{advice[1]}\n{text}")
    result = cli("submit", "spec.toml", "--out", "lab.zarr", "--workers", 0, "--require-pass")
    assert (result.exit_code, "laboratory" in result.stdout) == (0, False)

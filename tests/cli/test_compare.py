"""Comparing real stores, the manual's recipe, and what submit says after a refresh."""

import shutil

import pandas as pd

import campaign
from tests.helpers import ROOT, cli, spec_of, submit_here

RELEASE = ROOT / "tests/store/format_1"


def test_the_releases_summary_matches_its_zipped_store(tmp_path):
    zipped = shutil.make_archive(tmp_path / "store", "zip", RELEASE / "store.zarr")
    changes = campaign.compare(RELEASE / "summary.csv", zipped)
    assert list(changes["change"]) == ["same"] * 22  # 20 values and 2 verdicts


def test_a_summary_still_matches_after_a_spreadsheet_saved_it(tmp_path):
    estimators = [{"algorithm": "tft", "cycles": k, "label": label} for k, label in enumerate(["=a;é", "1.50"], 2)]
    store, saved = tmp_path / "s.zarr", tmp_path / "saved.csv"
    submit_here(spec_of(estimators, {"kind": "frequency", "frequency": 49}, duration=0.1), store)
    cli("report", store, "--out", saved)
    table = pd.read_csv(saved).replace({"1.50": "1,5"}).sort_values("metric")
    table.to_csv(saved, sep=";", decimal=",", float_format="%.6G", index=False, encoding="cp1252")
    assert list(campaign.compare(saved, campaign.open_results(store))["change"]) == ["same"] * 12


def test_a_test_that_drops_its_hardest_point_is_no_improvement(tmp_path):
    def store(name, frequencies):
        submit_here(spec_of("dft", {"kind": "frequency", "frequency": frequencies}, duration=0.1), tmp_path / name)
        return tmp_path / name

    old, narrower, wider = store("old", [48, 50]), store("narrower", [50]), store("wider", [48, 49, 50])
    cli("report", old, "--out", tmp_path / "old.csv")
    for baseline in (old, tmp_path / "old.csv"):
        fe = campaign.compare(baseline, narrower).set_index("metric").loc["fe"]
        assert (fe["regression"], fe["reason"]) == (True, "no longer tested at frequency 48, magnitude 1")
        assert not campaign.compare(baseline, wider)["regression"].any()


def test_an_unfinished_store_fails_against_itself(tmp_path):
    submit_here(spec_of(duration=0.1), tmp_path / "s.zarr", most_units=0)
    result = cli("compare", tmp_path / "s.zarr", tmp_path / "s.zarr")
    assert result.exit_code == 1 and "INCOMPLETE" in result.output

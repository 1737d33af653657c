"""A screen skips only what belongs to a configuration that has failed."""

import io
from pathlib import Path

import pandas as pd
import pytest

import campaign
from tests.helpers import assert_same_results, cli, spec_of, submit_here

STORE = Path("screened.zarr")


def filters(tve):
    """At 2 Hz off nominal, a flat top of 15 taps lets the image through, and one of 201 does not."""
    tests = [
        {"kind": "frequency", "frequency": [48, 52], "limits": {"tve": tve, "fe": 1e9, "rfe": 1e9}},
        {"kind": "harmonic", "order": [2, 3, 4], "limits": {"tve": 1000, "fe": 1e9}},
    ]
    estimator = {"algorithm": "fir_flat_top", "length": [201, 15]}
    return spec_of(estimator, tests, trials=10, duration=0.2) | {"class": "M"}


def summary(*options):
    result = cli("report", STORE, "--format", "csv", *options)
    return result.exit_code, pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.slow
def test_a_screened_store_is_complete_and_shows_what_it_skipped():
    assert submit_here(filters(1), STORE, screen=True) == 5 * 10 + 2  # the short filter meets one trial of one test
    status = cli("status", STORE)
    assert status.exit_code == 0
    assert "52 done, 0 failed, 0 missing, 48 skipped because their configuration has failed" in status.stdout
    code, table = summary()
    short = table[(table["length"] == 15) & (table["metric"] == "tve")]
    assert (code, table["missing"].sum()) == (0, 0)
    assert short[["verdict", "skipped"]].values.tolist() == [["fail", 18], ["skipped", 30]]
    assert campaign.summarize(campaign.open_results(STORE)["M/50fps/harmonic"])["skipped"].max() == 30

    code, table = summary("--test", "harmonic")  # which hides the failure
    assert (code, set(table[table["length"] == 15]["verdict"].dropna())) == (0, {"skipped"})
    assert "skipped" in cli("report", STORE, "--test", "harmonic").stdout
    assert submit_here(filters(1), STORE, screen=True) == 0


def test_a_looser_limit_makes_skipped_work_missing():
    submit_here(filters(1), STORE, screen=True)
    submit_here(filters(1000), STORE, screen=True, most_units=0)
    code, table = summary()
    assert (code, table["skipped"].sum(), cli("status", STORE).exit_code) == (3, 0, 3)
    assert set(table[table["length"] == 15]["verdict"].dropna()) == {"incomplete"}
    assert submit_here(filters(1000), STORE, screen=True) == 48


@pytest.mark.slow
def test_a_screen_resumes_and_a_plain_submit_fills_in_the_rest():
    spec = filters(1) | {"search": "all", "acquisition": {"snr_db": 90}}
    first = submit_here(spec, STORE, screen=True, most_units=2)
    assert cli("status", STORE).exit_code == 3
    assert first + submit_here(spec, STORE, screen=True) == 52
    assert cli("status", STORE).exit_code == 0
    assert cli("dashboard", STORE, "--out", "page.html").stdout == "The page is page.html\n"
    assert "skipped, because this configuration has failed" in Path("page.html").read_text("utf-8")
    assert cli("dashboard", STORE, "--test", "harmonic", "--out", "page.html").exit_code == 0
    submit_here(spec, "fresh.zarr")
    cli("report", STORE, "--out", "screened.csv")
    assert cli("compare", "fresh.zarr", "screened.csv").exit_code == 1
    assert submit_here(spec, STORE) == 48
    assert_same_results(STORE, Path("fresh.zarr"))


def test_a_failure_stops_only_its_own_class_and_acquisition():
    """Class P's model is within its own limits in a ramp, but over class M's for RFE at 13 bits."""
    spec = spec_of("reference_p", "ramp", phases=3, acquisition={"adc_bits": [13, 24]}, trials=10)
    submit_here(spec | {"class": ["P", "M"]}, STORE, screen=True)
    table = campaign.summarize(campaign.open_results(STORE))
    by_configuration = table.groupby(["class", "adc_bits"])
    failed = by_configuration["verdict"].agg(lambda verdicts: "fail" in set(verdicts))
    assert failed.to_dict() == {("M", 13): True, ("M", 24): False, ("P", 13): False, ("P", 24): False}
    assert (by_configuration["skipped"].sum() > 0).equals(failed)

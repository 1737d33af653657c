"""A test that has been made easier is a regression, from a store and from a summary alike."""

import itertools
from pathlib import Path

import pandas as pd
import pytest

import campaign
from tests.helpers import cli, spec_of, submit_here

TONE = {"kind": "frequency", "frequency": 50, "duration": 0.2}
RAMP = {"kind": "ramp", "rate": 1, "span": 0.3}
STEP = {"kind": "phase_step", "size": 0.1}
SLOW = {"kind": "phase_modulation", "modulation_frequency": 0.3}
SOUND = {"algorithm": "tltft", "cycles": 3}
NUMBERS = itertools.count()


def stored(test, estimator=SOUND, **keys):
    submit_here(spec_of(estimator, test, trials=1, search="off", **keys), path := Path(f"{next(NUMBERS)}.zarr"))
    return path


def reasons(old, new):
    """The reasons of the regressions, which must be the same if the old store's summary is the baseline."""
    assert cli("report", old, "--out", "baseline.csv").exit_code == 0
    found = [set(campaign.compare(side, new).query("regression")["reason"]) for side in (old, "baseline.csv")]
    assert found[0] == found[1]
    return found[0]


def test_looser_thresholds_do_not_hide_a_slower_response():
    """At the standard's threshold the new filter takes 47.5 ms, over the limit of 40."""
    fir = {"algorithm": "fir_window", "label": "firmware", "window": "hann"}
    old = stored("phase_step", fir | {"length": 41, "reference_frequency": 10}, phases=3)
    looser = {"kind": "phase_step", "thresholds": [5, 0.3, 30]}
    new = stored(looser, fir | {"length": 81, "reference_frequency": 5}, phases=3)
    result = cli("compare", old, new)
    assert (result.exit_code, "looser thresholds" in result.stdout) == (1, True)
    changes = campaign.compare(old, new).set_index("metric")["change"]
    assert changes[["tve_response_time", "fe_response_time", "rfe_response_time"]].tolist() == ["worse"] * 3


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ((STEP, {}), (STEP | {"thresholds": [1, 0.00501, 0.4]}, {}), "looser thresholds"),
        ((STEP, {}), (STEP | {"shifts": 19}, {}), "fewer shifts"),
        ((RAMP, {}), (RAMP | {"exclusion": 0.06}, {}), "longer exclusion"),
        ((RAMP, {}), (RAMP | {"duration": 0.4}, {}), "shorter duration"),
        ((TONE, {}), (TONE | {"duration": 0.1}, {}), "shorter duration"),
        ((SLOW, {}), (SLOW, {"duration": 6}), "shorter duration"),
        (("latency", {"processing_time": 1e-4}), ("latency", {}), "shorter processing_time"),
        ((TONE, {}), (TONE, {"initial_phase": "zero"}), "initial_phase has changed"),
        ((TONE, {}), (TONE, {"phases": 3}), "phases has changed"),
        ((TONE, {"acquisition": {"anti_alias": "none"}}), (TONE, {}), "anti_alias has changed"),
    ],
)
def test_an_easier_test_is_a_regression_and_a_harder_one_is_not(old, new, reason):
    harder, easier = (stored(test, **keys) for test, keys in (old, new))
    assert (reasons(harder, easier), reasons(easier, harder)) == ({reason}, set())


@pytest.mark.parametrize("smaller", [1e-7, 0])
def test_a_smaller_tolerance_is_a_regression(smaller):
    old, new = (stored(TONE, acquisition={"clock_offset": offset}) for offset in (1e-6, smaller))
    assert reasons(old, new) == {"smaller clock offset"}


def test_an_older_baseline_says_that_the_settings_were_not_compared():
    old, new = stored(TONE), stored(TONE | {"duration": 0.1})
    summary = campaign.summarize(campaign.open_results(old))
    summary.drop(columns="settings").to_csv("older.csv", index=False)
    result = cli("compare", "older.csv", new)
    assert (result.exit_code, "they were not compared" in " ".join(result.stdout.split())) == (0, True)
    summary.to_csv("newer.csv", index=False)
    result = cli("compare", "newer.csv", new)
    assert (result.exit_code, "not compared" in result.stdout) == (1, False)


@pytest.mark.parametrize("text", ["{", "[1]", '{"scored": "5"}', '{"shifts": []}'])
def test_settings_that_cannot_be_read_are_refused_with_their_line(text):
    store = stored(TONE)
    cli("report", store, "--out", "baseline.csv")
    pd.read_csv("baseline.csv").assign(settings=text).to_csv("baseline.csv", index=False)
    with pytest.raises(campaign.CampaignError, match=r"line 2.*does not belong in the column settings"):
        campaign.compare("baseline.csv", store)

"""The test stores of formats 3 and 4, and the manifest's list of variables.

Those of format 3 are never written again. format_3/suite holds the whole class P suite under a tolerance, as commit
7f90f46 wrote and reported it. format_4/spec.toml says how to make that store again. format_4/skippable_stamps.zip is
the same store with its stamps where format 3 has them, and is never written again.
"""

import json
import shutil
import tomllib
from dataclasses import replace

import pandas as pd
import pytest

import campaign
from campaign.report.content import Report
from campaign.run.search.pending import pending_searches
from campaign.store.format.layout import MANIFEST
from campaign.store.inventory import Inventory
from campaign.store.reader import Store
from tests.helpers import ROOT, cli, submit_here

STORES = ROOT / "tests/store"


@pytest.mark.parametrize(("number", "archive"), [(3, None), (4, None), (4, "skippable_stamps.zip")])
def test_a_store_opens_whole_with_its_findings(tmp_path, number, archive):
    shutil.copytree(STORES / f"format_{number}", tmp_path, dirs_exist_ok=True)
    if archive:
        shutil.rmtree("store.zarr")
        shutil.unpack_archive(archive)
    found, expected = campaign.summarize(campaign.open_results("store.zarr")), pd.read_csv("summary.csv")
    columns = ["estimator", "snr_db", "metric", "value", "grid_value", "found_by"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-12)
    assert "search" in set(found["found_by"])
    assert submit_here("spec.toml", "store.zarr", most_searches=0) == 0


@pytest.mark.parametrize("name", ["format_3/store.zarr", "format_4/skippable_stamps.zip", "format_4/store.zarr"])
def test_a_stamp_of_either_layout_tells_numbers_of_another_seed(name):
    store = Store(STORES / name)
    conditions = replace(store.manifest.conditions, seed=77)
    reseeded = Store(STORES / name, store.manifest.model_copy(update={"conditions": conditions}))
    assert Inventory(store).done > 0 == Inventory(reseeded).done


def test_a_suite_of_format_3_opens_whole_with_its_verdicts():
    assert cli("report", STORES / "format_3/suite/store.zip", "--out", "found.csv").exit_code == 0
    found, expected = pd.read_csv("found.csv"), pd.read_csv(STORES / "format_3/suite/summary.csv")
    assert list(found.columns[: len(expected.columns)]) == list(expected.columns)
    for ours, theirs in zip(found["scope"].dropna(), expected.pop("scope").dropna(), strict=True):
        assert all(sentence in ours for sentence in theirs.split(". "))
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-12)


def test_a_saved_tree_from_before_an_axis_and_a_condition_is_summarized():
    test = campaign.open_results(STORES / "format_3/store.zarr")["P/50fps/frequency"].to_dataset()
    saved = test.drop_vars("channel_offset").copy()
    del saved.attrs["channel_delay"]
    saved.attrs["latest"] = json.loads(json.dumps(saved.attrs["latest"]).replace(', "channel_offset": 0.0', ""))
    pd.testing.assert_frame_equal(campaign.summarize(saved), campaign.summarize(test))


def suite_of_format_3(folder):
    shutil.unpack_archive(STORES / "format_3/suite/store.zip", folder)
    return STORES / "format_3/suite/spec.toml"


def report_words(store):
    return " ".join(cli("report", store).stdout.split())


def test_only_what_this_release_corrects_is_computed_again(tmp_path):
    """A window of four cycles takes all of class P's latency, so a clock that may be late fails it."""
    spec = suite_of_format_3(tmp_path)
    said = report_words("store.zarr")
    assert "did not try: every point at its own worst corner" in said and "counted the latency of tltft 4c" in said
    assert {unit.blank.acquisition.clock_offset for unit in pending_searches(Store("store.zarr"))} == {2e-6}
    assert submit_here(spec, "store.zarr") == 2  # the latency, under two acquisitions
    verdicts = Report(campaign.open_results("store.zarr")).verdicts
    assert [(one.standing or one.verdict, one.latency) for one in verdicts] == [("compliant", 0.04), ("fail", 0.040002)]
    assert "earlier release" not in report_words("store.zarr")
    assert submit_here(spec, "store.zarr") == 0


def test_a_merge_does_not_take_an_outdated_latency_for_a_new_one(tmp_path):
    spec = suite_of_format_3(tmp_path)
    submit_here(tomllib.loads(spec.read_text()) | {"test": {"kind": "latency"}}, "new.zarr")
    assert cli("merge", "new.zarr", "store.zarr", "--out", "merged.zarr").exit_code == 0
    assert "counted the latency of tltft 4c" in report_words("merged.zarr")
    assert [verdict.verdict for verdict in Report(campaign.open_results("merged.zarr")).verdicts] == ["pass", "fail"]


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_group_lists_the_variables_that_were_written(number):
    root = STORES / f"format_{number}/store.zarr"
    for path, group in Store(root).manifest.groups.items():
        arrays = {file.parent.name: json.loads(file.read_text()) for file in (root / path).glob("*/zarr.json")}
        written = {name for name, array in arrays.items() if array["dimension_names"][2:] == ["point", "trial"]}
        assert {*group.variables, "status"} == written


@pytest.mark.parametrize(
    ("old", "new"), [('"variables":[', '"variables":["later",'), ('{"snr_db":', '{"later":1,"snr_db":')]
)
def test_a_later_releases_variable_or_axis_is_refused(tmp_path, old, new):
    shutil.copytree(STORES / "format_3/store.zarr", tmp_path / "store.zarr")
    root = json.loads((tmp_path / "store.zarr/zarr.json").read_text())
    root["attributes"]["manifest"] = root["attributes"]["manifest"].replace(old, new)
    (tmp_path / "store.zarr/zarr.json").write_text(json.dumps(root))
    for name in (MANIFEST, "_campaign/zarr.json"):
        (tmp_path / "store.zarr" / name).unlink()
    with pytest.raises(campaign.CampaignError, match="has later, which this release does not know; upgrade"):
        campaign.open_results("store.zarr")

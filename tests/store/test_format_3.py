"""The manifest's list of variables, and the test stores of format 3, which are never written again.

format_3/suite holds the whole class P suite under a tolerance, as commit 7f90f46 wrote and reported it.
"""

import json
import shutil

import pandas as pd
import pytest

import campaign
from campaign.store.format.layout import MANIFEST
from campaign.store.reader import Store
from tests.helpers import ROOT, cli, run_here

STORES = ROOT / "tests/store"


def test_a_store_of_format_3_opens_whole_with_its_findings(tmp_path):
    shutil.copytree(STORES / "format_3", tmp_path, dirs_exist_ok=True)
    found, expected = campaign.summarize(campaign.open_results("store.zarr")), pd.read_csv("summary.csv")
    columns = ["estimator", "snr_db", "metric", "value", "grid_value", "found_by"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-12)
    assert "search" in set(found["found_by"])
    assert run_here("spec.toml", "store.zarr", most_searches=0) == 0


def test_a_suite_of_format_3_opens_whole_with_its_verdicts():
    assert cli("report", STORES / "format_3/suite/store.zip", "--out", "found.csv").exit_code == 0
    found, expected = pd.read_csv("found.csv"), pd.read_csv(STORES / "format_3/suite/summary.csv")
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-12)


@pytest.mark.parametrize("number", [1, 2, 3])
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

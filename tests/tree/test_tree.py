import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import campaign
from tests.helpers import assert_same_results, cli, spec_of, submit_here

FORMAT_1 = Path(__file__).parents[1] / "store" / "format_1"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    estimators = [
        {"algorithm": "tltft", "window": ["mir", "hann"], "cycles": [2, 3]},
        {"algorithm": "tft", "order": [1, 2]},
        "reference_m",
    ]
    tests = [
        {"kind": "oob", "interferer": [20, 25]},
        {"kind": "harmonic", "order": [2, 3]},
        "latency",
        {"kind": "phase_step", "shifts": 2},
    ]
    keys = {"class": "M", "sampling_rate": [800, 1600], "acquisition": {"snr_db": [np.inf, 80]}, "duration": 0.1}
    submit_here(spec_of(estimators, tests, **keys), path := tmp_path_factory.mktemp("tree") / "s.zarr")
    return path


def test_selecting_by_any_axis(store):
    group = campaign.open_results(store)["M/50fps/out_of_band"]
    assert group["fe"].dims == ("estimator", "acquisition", "point", "trial")
    assert group["fe"].attrs["units"] == "Hz"
    labels = {"algorithm": "tltft", "window": "mir", "cycles": 3, "sampling_rate": 800}
    for source in (group, group.to_dataset()):
        chosen = source.sel(labels).sel(snr_db=80).sel(interferer=25)["fe"]
        assert chosen["label"].item() == "tltft mir 3c 800Hz"
        np.testing.assert_array_equal(chosen.squeeze(), group["fe"].values[2, 1, 3:])


@pytest.fixture(scope="module")
def tree(store):
    return campaign.open_results(store).load()


OOB = "M/50fps/out_of_band"
LABELS = ["tltft mir 3c 800Hz", "tltft hann 2c 800Hz"]


def records(fe):
    """A plain table with a row per record, and a column per coordinate."""
    names = ["label", "algorithm", "window", "cycles", "sampling_rate", "order", "snr_db", "frequency", "interferer"]
    columns = {name: fe[name].variable.set_dims(fe.sizes).transpose(*fe.dims).values.ravel() for name in names}
    return pd.DataFrame(columns | {"fe": fe.values.ravel()}).sort_values(names, ignore_index=True)


def sources(tree):
    """Each kind of object that is handed out, and the way from it to the FE."""
    yield tree, lambda found: found[OOB]["fe"]
    for source in (tree[OOB], tree[OOB].to_dataset(), tree[OOB].ds):
        yield source, lambda found: found["fe"]
    for source in (tree[OOB]["fe"], tree[OOB].fe.where(True), pickle.loads(pickle.dumps(tree[OOB]["fe"]))):
        yield source, lambda found: found


@pytest.mark.parametrize(
    ("labels", "query"),
    [
        ({"cycles": [3, 2], "algorithm": "tltft"}, "cycles in [2, 3] and algorithm == 'tltft'"),
        ({"window": ["hann"], "interferer": slice(21, 30)}, "window == 'hann' and interferer == 25"),
        ({"snr_db": slice(60, 100), "order": slice(None, 1)}, "snr_db == 80 and order == 1"),
        ({"snr_db": 70, "interferer": 24, "trial": slice(9), "method": "nearest"}, "snr_db == 80 and interferer == 25"),
        ({"cycles": [9], "algorithm": "tltft", "method": "nearest"}, "cycles == 3 and algorithm == 'tltft'"),
        ({"order": 2, "sampling_rate": 800}, "order == 2 and sampling_rate == 800"),
        ({"label": LABELS[0], "cycles": 3, "frequency": 50}, f"label == '{LABELS[0]}' and frequency == 50"),
        ({"estimator": LABELS[0]}, f"label == '{LABELS[0]}'"),
        ({"estimator": LABELS, "snr_db": np.inf}, f"label in {LABELS} and snr_db > 80"),
        ({"estimator": "tft"}, "algorithm == 'tft'"),
    ],
)
def test_a_selection_has_the_records_that_a_table_query_finds(tree, labels, query):
    expected = records(tree[OOB]["fe"]).query(query).reset_index(drop=True)
    assert len(expected)
    for source, fe_of in sources(tree.filter(lambda node: node.name in ("out_of_band", "latency"))):
        pd.testing.assert_frame_equal(records(fe_of(source.sel(**labels))), expected, check_dtype=False)


def test_a_list_gives_the_order_and_a_missing_value_is_named(tree):
    fe = tree[OOB]["fe"]
    assert fe.sel(estimator=LABELS[::-1])["label"].values.tolist() == LABELS[::-1]
    for source in (tree, fe):
        with pytest.raises(KeyError, match="no cycles 99"):
            source.sel(cycles=[2, 99])
        with pytest.raises(KeyError, match="no snr_db 70"):
            source.sel(snr_db=70, method="nearest", tolerance=5)
        with pytest.raises(KeyError, match="did you mean window"):
            source.sel(windw="mir")


def test_the_tree_leaves_out_a_test_that_lacks_the_value(tree):
    mixed = tree.copy()
    mixed[OOB] = tree[OOB].sel(estimator=LABELS[:1])
    assert "out_of_band" not in mixed.sel(estimator=LABELS[1])["M/50fps"].children
    assert mixed.sel(estimator=LABELS)[OOB]["label"].values.tolist() == LABELS[:1]


@pytest.mark.parametrize("keys", [["algorithm", "cycles"], ["window", "snr_db"], ["estimator", "interferer"]])
def test_grouping_by_two_keys(tree, keys):
    small = tree.filter(lambda node: node.name == "out_of_band").sel(sampling_rate=[800], algorithm=["tltft", "tft"])
    table = records(small[OOB]["fe"]).rename(columns={"label": "estimator"})
    for source, fe_of in list(sources(small))[::2]:
        found = fe_of(source.groupby(keys).max(...)).to_series().dropna()
        assert found.reorder_levels(keys).to_dict() == table.groupby(keys)["fe"].max().to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(("save", "engine"), [("to_netcdf", "h5netcdf"), ("to_zarr", "zarr")])
def test_what_is_saved_reads_back_with_the_same_summary(tree, save, engine, tmp_path):
    part = tree.filter(lambda node: node.name == "out_of_band")
    one = tree[OOB].to_dataset().sel(estimator=LABELS[0], snr_db=80)
    for name, source in {"tree": part, "one": one}.items():
        getattr(source, save)(tmp_path / name)
        with xr.open_datatree(tmp_path / name, engine=engine) as back:
            pd.testing.assert_frame_equal(campaign.summarize(back), campaign.summarize(source))
    getattr(tree[OOB]["fe"], save)(tmp_path / "fe")
    with xr.open_dataarray(tmp_path / "fe", engine=engine) as fe:
        assert fe.attrs["units"] == "Hz"
        np.testing.assert_array_equal(fe.sel(label=LABELS[0]), tree[OOB]["fe"].sel(label=LABELS[0]))


def test_unstacking_puts_every_value_in_its_place(store):
    group = campaign.open_results(store)["M/50fps/out_of_band"]
    grid = group.unstack()["tve"]
    assert grid.count() == group["tve"].size
    xr.testing.assert_equal(grid, group["tve"].unstack().transpose(*grid.dims))
    expected = group["tve"].sel(algorithm="reference_m").max()
    assert grid.sel(algorithm="reference_m").max().item() == expected.item()


def test_an_estimators_key_gives_way_to_the_tests_axis(store):
    tree = campaign.open_results(store)
    assert set(tree["M/50fps/harmonic"].sel(order=2, estimator_order=1)["algorithm"].values) == {"tft"}
    assert set(campaign.summarize(tree).query("order == 1")["algorithm"]) == {"tft"}


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_opens_it_with_no_warning(store, consolidated):
    plain, ours = xr.open_datatree(store, engine="zarr", consolidated=consolidated), campaign.open_results(store)
    assert sorted(plain.groups) == sorted(ours.groups)
    for node in ours.leaves:
        for name in {*node.variables} - {"estimator", "acquisition", "point"}:
            expected = node[name].values
            expected = np.where(expected == -np.inf, np.nan, expected) if expected.dtype == float else expected
            np.testing.assert_array_equal(plain[node.path][name].values.astype(expected.dtype), expected)
    assert plain.attrs["format_version"] == 4
    assert plain["M/50fps/out_of_band"].attrs["limits"] == {"tve": 1.3, "fe": 0.01}


def test_a_selection_can_be_summarized(store):
    tree = campaign.open_results(store)
    whole = campaign.summarize(tree).query(
        "test == 'out_of_band' and estimator == 'tltft mir 3c 800Hz' and snr_db == 80"
    )
    group = tree["M/50fps/out_of_band"].sel(algorithm="tltft", window="mir", cycles=3, sampling_rate=800).sel(snr_db=80)
    assert campaign.summarize(group)["value"].tolist() == whole["value"].tolist()
    with pytest.raises(campaign.CampaignError, match="reduced"):
        campaign.summarize(group.max("trial"))


def test_a_store_of_format_1_opens_whole_and_resumes(tmp_path):
    """The store was written by the first release, and is never rewritten. Nor is the CSV of its summary."""
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    tree, expected = campaign.open_results("store.zarr").load(), pd.read_csv("summary.csv")
    found = campaign.summarize(tree)
    for column in ("class", "test", "estimator", "metric", "worst_trial"):
        assert found[column].tolist() == expected[column].tolist()
    np.testing.assert_allclose(found["value"], expected["value"], rtol=1e-12)
    assert all(variable.notnull().all() for node in tree.leaves for variable in node.data_vars.values())
    assert "differ" not in cli("replay", "store.zarr", "--estimator", "own", "--test", "event").stdout
    assert submit_here("spec.toml", "store.zarr") == 0
    assert_same_results(tree, tmp_path / "store.zarr")

    submit_here("spec.toml", "fresh.zarr")  # the same seed still gives the same waveforms
    np.testing.assert_allclose(
        campaign.summarize(campaign.open_results("fresh.zarr"))["value"], expected["value"], rtol=1e-5
    )


def test_a_store_of_format_2_opens_whole_with_its_findings(tmp_path):
    """It was extended, and so cut anew. Neither it nor the CSV of its summary is ever rewritten."""
    shutil.copytree(FORMAT_1.with_name("format_2"), tmp_path, dirs_exist_ok=True)
    found, expected = campaign.summarize(campaign.open_results("store.zarr")), pd.read_csv("summary.csv")
    for column in ("estimator", "snr_db", "metric", "found_by"):
        assert found[column].tolist() == expected[column].tolist()
    assert "search" in set(found["found_by"])
    np.testing.assert_allclose(found[["value", "grid_value"]], expected[["value", "grid_value"]], rtol=1e-12)
    assert submit_here("spec.toml", "store.zarr", most_searches=0) == 0


def test_a_later_format_is_refused(store, tmp_path):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 5
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(campaign.CampaignError, match="upgrade pmu-campaign"):
        campaign.open_results(tmp_path)

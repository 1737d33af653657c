"""What test_declarations.py runs on its copy of the package, which has gain_error and vector_error.

A gain error g at a magnitude of 1 p.u. is a vector error of g, and a TVE of 100 g per cent.
"""

import io
import json
import shutil
import tomllib
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd

import campaign
from campaign.run.search.pending import pending_searches
from campaign.signals.acquisition import Acquisition
from campaign.signals.hardware import Hardware
from campaign.store.change.prepare import prepared
from campaign.store.inventory import Inventory
from campaign.store.reader import Store
from tests.helpers import ROOT, cli, spec_of, submit_here

RELEASED = ROOT / "tests/store/format_2"


def output(*arguments):
    result = cli(*arguments)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


def summary(store):
    return campaign.summarize(campaign.open_results(store))


def check_a_new_store():
    test = {"kind": "frequency", "frequency": [50, 50.1], "limits": {"vector_error": 0.005}}
    gains = {"gain_error": [0, 0.001, 0.008]}
    submit_here(spec_of("tft", test, duration=0.1, search="all", acquisition=gains), "new.zarr")
    group = campaign.open_results("new.zarr")["P/50fps/frequency"]
    assert group["gain_error"].attrs["units"] == "p.u."
    for name in ("vector_error", "vector_error_search"):
        np.testing.assert_allclose(group[name].sel(gain_error=0.008), 0.008, rtol=1e-3)

    for suffix in ("csv", "json", "md", "tex"):
        cli("report", "new.zarr", "--out", f"new.{suffix}")
    output("dashboard", "new.zarr", "--out", "new.html")
    for text in (
        cli("report", "new.zarr").output,
        *(Path(name).read_text("utf-8") for name in ("new.md", "new.tex", "new.html")),
    ):
        assert all(word in text for word in ("gain+0.001", "gain+0.008", "vector error")), text
    rows = pd.read_csv("new.csv").query("metric == 'vector_error'")
    assert rows["verdict"].tolist() == ["pass", "pass", "fail"]
    assert [name for name in rows.columns if name in (*Hardware._fields, "gain_error")][-1] == "gain_error"
    verdicts = json.loads(Path("new.json").read_text())["verdicts"]
    assert {v["gain_error"]: v["verdict"] for v in verdicts} == {0: "pass", 0.001: "pass", 0.008: "fail"}

    output("plot", "new.zarr", "--x", "gain_error", "--metric", "vector_error", "--out", "p.csv", "--out", "p.svg")
    points = pd.read_csv("p.csv")
    np.testing.assert_allclose(points["value"], points["gain_error"], atol=1e-5)
    assert "gain error (p.u.)" in Path("p.svg").read_text("utf-8")

    changes = campaign.compare("new.csv", "new.zarr")
    assert set(changes["change"]) == {"same"} and "gain_error" in changes.columns
    assert set(changes.query("metric == 'vector_error'")["gain_error"]) == {0, 0.001, 0.008}
    assert "Error of the gain." in output("list", "acquisition")


def check_best_and_scope():
    keys = {"phases": 3, "trials": 1, "acquisition": {"gain_error": [0.001, 0.02]}}
    submit_here(spec_of("reference_p", None, **keys), "suite.zarr")
    best = pd.read_csv(io.StringIO(cli("best", "suite.zarr", "--maximise", "gain_error", "--format", "csv").stdout))
    assert best["gain_error"].tolist() == [0.001] and best.columns[-1] == "gain_error"
    assert "Tested with gain error at 0.001 p.u." in output("report", "suite.zarr")


def check_an_older_store_and_baseline():
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    found, released = summary("store.zarr"), pd.read_csv("summary.csv")
    assert found["metric"].tolist() == released["metric"].tolist() and set(found["gain_error"]) == {0}
    np.testing.assert_allclose(found["value"], released["value"], rtol=1e-12)
    assert Inventory(Store("store.zarr")).lacking == 0 and not pending_searches(Store("store.zarr"), release=1)
    output("dashboard", "store.zarr", "--out", "old.html")
    for suffix in ("csv", "json", "md", "tex"):
        assert "ncomplete" not in cli("report", "store.zarr", "--out", f"old.{suffix}").output
    columns, released_columns = list(pd.read_csv("old.csv")), list(pd.read_csv(RELEASED / "../format_3/summary.csv"))
    assert columns[: len(released_columns)] == released_columns and "gain_error" in columns
    assert "gain_error" not in campaign.open_results("store.zarr")["P/50fps/frequency"]["tve"].unstack().dims
    assert "tft 2c" in cli("report", "store.zarr", "--at", "gain_error=0").output
    assert set(campaign.compare("summary.csv", "store.zarr")["change"]) == {"same"}
    assert repr(Acquisition(60.0)) == "Acquisition(snr_db=60.0, adc_bits=inf, jitter=0.0)"  # devices' fingerprints
    limited = campaign.open_results("store.zarr")["P/50fps/frequency"].to_dataset()
    rows = campaign.summarize(limited.assign_attrs(limits={"vector_error": 0.1}))
    assert set(rows.query("metric == 'vector_error'")["verdict"]) == {"incomplete"}

    with redirect_stderr(io.StringIO()) as said:
        assert submit_here("spec.toml", "store.zarr") == 0
    assert "The store predates vector_error. To record it, give it a limit or use another `out`." in said.getvalue()
    spec = tomllib.loads(Path("spec.toml").read_text())
    spec["acquisition"]["gain_error"] = [0, 0.001]
    assert submit_here(spec, "store.zarr", most_searches=0) == 24  # 3 estimators, 2 noise levels, 2 points, 2 trials
    assert not summary("store.zarr")["missing"].any()

    spec["test"][0]["limits"] = {"vector_error": 0.1}
    with prepared(Path("store.zarr"), campaign.load_spec(spec), refresh=False, say=print):
        assert set(summary("store.zarr").query("metric == 'vector_error'")["verdict"]) == {"incomplete"}
    assert submit_here(spec, "store.zarr", most_searches=0) == 48
    assert set(summary("store.zarr").query("metric == 'vector_error'")["verdict"]) == {"pass"}
    changes = campaign.compare("summary.csv", "store.zarr")
    assert set(changes.dropna(subset="old_value")["gain_error"]) == {0}


if __name__ == "__main__":
    check_a_new_store()
    check_best_and_scope()
    check_an_older_store_and_baseline()

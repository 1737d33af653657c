"""A user's script, written against the second release. It prints what it finds as JSON.

It prints no number that the search finds, since a more thorough search may find a worse one.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import campaign


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "campaign", *arguments], capture_output=True).returncode


def rows(table):
    return json.loads(table.to_json(orient="split", index=False, double_precision=15))


def csv_columns(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))


def json_keys(value, path=""):
    if isinstance(value, list):
        return {name for item in value for name in json_keys(item, path)}
    if isinstance(value, dict):
        return {name for key, item in value.items() for name in {f"{path}/{key}", *json_keys(item, f"{path}/{key}")}}
    return set()


# A filter that passes on the grid and fails in the search.
searched = campaign.submit(Path(__file__).with_name("specs") / "between-points.toml", "searched.zarr", workers=1)
out_of_band = searched["M/50fps/out_of_band"]
table = campaign.summarize(searched)

# A small grid, and a baseline in which FE was half as large.
tests = [{"kind": "frequency", "frequency": [48, 49, 50, 51]}, {"kind": "harmonic", "order": [2, 3]}]
tables = {"class": "P", "sampling_rate": 800, "trials": 3, "acquisition": {"snr_db": [60, 80]}, "test": tests}
estimators = [{"algorithm": "tft", "cycles": [2, 3]}, {"algorithm": "reference_p"}]
tree = campaign.submit(tables, "grid.zarr", estimators=estimators, workers=1, screen=False)
test = tree["P/50fps/frequency"]
fe = test["fe"]

test.to_netcdf("saved.nc")
test.to_dataset().to_zarr("saved.zarr")
with xr.open_datatree("saved.nc") as netcdf, xr.open_datatree("saved.zarr", engine="zarr") as zarr:
    saved = [campaign.summarize(copy)["value"].sum() for copy in (netcdf, zarr)]
plain = xr.open_datatree("grid.zarr", engine="zarr")["P/50fps/frequency"]["fe"]

statuses = [command("report", "searched.zarr", "--out", "report.csv", "--require-compliant")]
statuses += [command("report", "searched.zarr", "--out", "report.json")]
report = json.loads(Path("report.json").read_bytes())
baseline = campaign.summarize(tree)
baseline.loc[baseline["metric"] == "fe", "value"] *= 0.5
baseline.to_csv("baseline.csv", index=False)
changes = campaign.compare("baseline.csv", tree, tolerance=0.05, ignore_labels=False)
statuses += [command("compare", "baseline.csv", "grid.zarr", "--out", "changes.json")]

axes = campaign.plot(tree.sel(snr_db=80)["P/50fps/frequency"], "frequency", "fe", ax=Figure().subplots())
curves = [line.get_ydata() for line in axes.lines if len(line.get_xdata()) == 4]

found = {
    "grid_values": rows(table[["test", "estimator", "metric", "unit", "grid_value", "limit", "verdict"]]),
    "failure_found_by": table.loc[table["verdict"] == "fail", "found_by"].tolist(),
    "search_is_worse": bool(out_of_band["fe_search"].max() > out_of_band["fe"].max()),
    "search_dims": out_of_band["fe_search"].dims,
    "verdicts": [[row["estimator"], row["verdict"], row["compliant"]] for row in report["verdicts"]],
    "summary": rows(campaign.summarize(tree).drop(columns="cpu_time")),
    "by_label": fe.sel(estimator="tft 3c").max().item(),
    "by_list_and_slice": fe.sel(cycles=[2, 3], frequency=slice(49, 50), snr_db=60).mean().item(),
    "nearest": fe.sel(algorithm="tft", frequency=48.2, method="nearest").mean().item(),
    "whole_tree": campaign.summarize(tree.sel(estimator="tft 2c"))["value"].sum(),
    "grouped": fe.groupby(["algorithm", "frequency"]).max(...).sel(algorithm="tft", frequency=51).item(),
    "unstacked": fe.sel(estimator="tft 2c").unstack().sel(frequency=48, snr_db=80).max().item(),
    "saved_as_netcdf": saved[0],
    "saved_as_zarr": saved[1],
    "plain": plain.isel(estimator=(plain["algorithm"] == "tft").values).max().compute().item(),
    "changes": rows(changes),
    "curves": len(curves),
    "plotted": float(sum(sum(curve) for curve in curves)),
    "statuses": statuses,
    "columns": {
        "report.csv": csv_columns("report.csv"),
        "report.json": sorted(json_keys(report)),
        "changes.json": sorted(json_keys(json.loads(Path("changes.json").read_bytes()))),
    },
}
print(json.dumps(found))

"""Stores that were copied in the middle of a refresh, or through git."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import campaign
from campaign.store.change import prepare
from campaign.store.inventory import Inventory
from campaign.store.reader import Store
from tests.helpers import assert_same_results, cli, spec_of, submit_here, write

TESTS = [{"kind": "frequency", "frequency": [49, 51]}, {"kind": "ramp", "span": 0.3}]


def own(folder, gain):
    write(folder / "own.py", f"def estimate(x):\n    return {gain} * complex(x[0], x[4]), 50, 0\n")
    return spec_of([{"algorithm": f"{folder}/own.py:estimate", "cycles": 1}, "dft"], TESTS, duration=0.1)


@pytest.mark.parametrize("change", ["seed", "code", "points"])
@pytest.mark.parametrize("copied", ["all", "manifest"])
@pytest.mark.slow
def test_old_numbers_do_not_count_under_a_new_manifest(tmp_path, change, copied):
    store, mirror = tmp_path / "store.zarr", tmp_path / "mirror.zarr"
    total = submit_here(spec := own(tmp_path, 1), store)
    shutil.copytree(store, mirror)
    if change == "points":
        shutil.rmtree(store)
    other_points = {"test": [TESTS[0] | {"frequency": [48, 52]}, TESTS[1]]}
    new = own(tmp_path, 2) if change == "code" else spec | ({"seed": 2} if change == "seed" else other_points)
    submit_here(new, store, refresh=True, most_units=0)
    # As `rsync -a` does, this deletes nothing. It may also have passed the chunks before the refresh began.
    shutil.copytree(store, mirror, dirs_exist_ok=True, ignore=shutil.ignore_patterns("c.0.0.0.0*" * (copied != "all")))
    assert Inventory(Store(mirror)).done == (0 if change == "seed" else total // 2)
    assert campaign.open_results(mirror)["P/50fps/frequency"].tve[0].isnull().all()
    submit_here(new, mirror)
    submit_here(new, store)
    assert_same_results(mirror, store)


def test_an_earlier_formats_numbers_do_not_count_after_a_refresh(tmp_path):
    old = shutil.copytree(Path(__file__).with_name("format_2"), tmp_path / "old")
    mirror = shutil.copytree(old / "store.zarr", tmp_path / "mirror.zarr")
    write(old / "spec.toml", "seed = 77\n" + (old / "spec.toml").read_text().replace("\nseed", "\n# seed"))
    submit_here(old / "spec.toml", old / "store.zarr", refresh=True, most_units=0)
    shutil.copytree(old / "store.zarr", mirror, dirs_exist_ok=True)
    assert Inventory(Store(mirror)).done == 0


def test_plain_zarr_skips_the_stamps(tmp_path):
    submit_here(spec_of("dft", TESTS), tmp_path / "s.zarr")
    plain = xr.open_datatree(tmp_path / "s.zarr", engine="zarr")["P/50fps/ramp"].tve.values
    assert (plain == campaign.open_results(tmp_path / "s.zarr")["P/50fps/ramp"].tve.values).all()


def test_a_refresh_that_is_cut_short_leaves_an_incomplete_store(tmp_path, monkeypatch):
    total = submit_here(spec_of("dft", TESTS), tmp_path / "s.zarr")
    monkeypatch.setattr(prepare, "commit_layout", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        submit_here(spec_of("dft", TESTS, seed=2), tmp_path / "s.zarr", refresh=True)
    result = cli("status", tmp_path / "s.zarr")
    assert (result.exit_code, f"0 done, 0 failed, {total} missing" in result.stdout) == (3, True)


def test_a_clone_with_autocrlf_is_whole(tmp_path):
    submit_here(own(tmp_path, 1) | {"test": [{"kind": "magnitude"}], "search": "all"}, tmp_path / "s.zarr")
    clone = shutil.copytree(tmp_path / "s.zarr", tmp_path / "clone.zarr")
    for file in filter(Path.is_file, clone.rglob("*")):
        if b"\0" not in (content := file.read_bytes()):
            file.write_bytes(content.replace(b"\n", b"\r\n"))
    assert cli("status", clone).exit_code == 0
    assert Store(clone).user_files() == Store(tmp_path / "s.zarr").user_files()
    assert_same_results(clone, tmp_path / "s.zarr")

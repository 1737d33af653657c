import errno
from pathlib import Path

import pytest

import campaign
from campaign.cli.output import replacing
from campaign.store.disk import files
from campaign.store.disk.files import PARTIAL, as_url, make_folder, write_files


def hold_open(monkeypatch, times):
    """As Windows refuses a rename onto a file that a reader has open."""
    replace, left = Path.replace, list(range(times))

    def refusing(old, new):
        if left:
            left.pop()
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(old, new)

    monkeypatch.setattr(Path, "replace", refusing)


def test_a_chunk_is_replaced_once_its_reader_lets_go(tmp_path, monkeypatch):
    make_folder(tmp_path / PARTIAL)
    hold_open(monkeypatch, 3)
    write_files(tmp_path, {"c.0": b"new"})
    assert (tmp_path / "c.0").read_bytes() == b"new"


def test_a_report_is_replaced_once_its_reader_lets_go(tmp_path, monkeypatch):
    hold_open(monkeypatch, 3)
    with replacing(tmp_path / "a.csv") as partial:
        partial.write_text("new")
    assert (tmp_path / "a.csv").read_text() == "new"


def test_a_report_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    (out := tmp_path / "a.csv").write_text("old")
    hold_open(monkeypatch, 1000)
    monkeypatch.setattr(files, "_RENAME_SECONDS", 0.02)
    with pytest.raises(campaign.CampaignError, match="close any program that has it open"), replacing(out) as partial:
        partial.write_text("new")
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "old")


def test_every_folder_that_gains_an_entry_is_synced(tmp_path, monkeypatch):
    synced, root = [], tmp_path / "results/s.zarr"
    monkeypatch.setattr(files, "_sync", synced.append)
    make_folder(root / PARTIAL)
    write_files(root, {"P/50fps/c.0": b""})
    assert set(synced) == {path.parent for path in tmp_path.rglob("*")}


@pytest.mark.parametrize("path", ["C:/results/s.zarr", r"C:\results", "run-12:30/s.zarr", "a/s3://b", "s.zarr"])
def test_a_path_with_a_colon_is_no_url(path):
    assert as_url(path) is None

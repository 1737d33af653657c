import errno
import threading
from pathlib import Path

import pytest

from campaign.errors import WorkError
from campaign.run import plan
from campaign.run.compute import compute
from campaign.store import writer as writer_module
from campaign.store.change.prepare import prepared
from campaign.store.format import whole_chunks
from campaign.store.inventory import Inventory
from campaign.store.writer import Writer
from tests.helpers import assert_same_results, loaded, spec_of, submit_here

STORE = Path("out.zarr")
SPEC = spec_of(["dft", "tft"], {"kind": "frequency", "frequency": [49, 50, 51]}, trials=5, duration=0.2)


@pytest.fixture
def started(monkeypatch):
    """A store, its writer, and the results that would fill it, in chunks of which some are cut by an edge."""
    monkeypatch.setattr("campaign.store.change.extend._best_chunks", lambda *_: (2, 1, 2, 3))
    for module in (plan, whole_chunks):
        monkeypatch.setattr(module, "SMALLEST_WHOLE_CHUNK", 5)
    spec = loaded(SPEC)
    with prepared(STORE, spec, refresh=False, say=print) as (store, inventory):
        planner = plan.Planner(spec, inventory)
        planner.unit_seconds = 0.002
        yield store, Writer(store), [compute(unit).packed(unit) for unit in planner.units()]


def add(writer, results):
    for result in results:
        writer.add(result.blocks, result.failures, result.chunks)


def test_chunks_encoded_by_workers_hold_what_the_submitter_would_write(started):
    _, writer, results = started
    assert sum(len(result.chunks) for result in results) == 3  # the corner has 4 records, which is too few
    add(writer, results)
    writer.flush()
    submit_here(SPEC, "plain.zarr", unit_seconds=1e-9, most_units=99)
    assert_same_results(STORE, Path("plain.zarr"))


def test_the_status_is_written_last(started, monkeypatch):
    _, writer, results = started
    replace, is_status = Path.replace, []
    monkeypatch.setattr(Path, "replace", lambda old, new: is_status.append("status" in new.parts) or replace(old, new))
    add(writer, results)
    writer.flush()
    assert is_status == sorted(is_status) and sum(is_status) == 4


def test_a_slow_disk_holds_the_submitter_back_only_once_a_batch_is_full(started, monkeypatch):
    store, writer, results = started
    replace, disk = Path.replace, threading.Event()
    monkeypatch.setattr(Path, "replace", lambda old, new: disk.wait(30) and replace(old, new))
    for some in (results[:1], results[1:]):
        add(writer, some)
        writer.flush_if_due()
    assert Inventory(store).done == 0
    monkeypatch.setattr(writer_module, "_MOST_PENDING_BYTES", 0)
    threading.Timer(0.05, disk.set).start()
    writer.flush_if_due()
    assert disk.is_set()
    writer.flush()
    assert Inventory(store).done == 30


def test_a_full_disk_in_the_background_is_raised_in_the_submitter(started, monkeypatch):
    store, writer, results = started

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    add(writer, results)
    writer.flush_if_due()
    with pytest.raises(WorkError, match="No space left on device"):
        writer.flush()
    assert Inventory(store).done == 0

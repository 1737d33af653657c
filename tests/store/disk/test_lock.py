import errno
import os
import platform
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import campaign
from campaign.store.disk import claims, lock
from campaign.store.disk.claims import Claim
from campaign.store.disk.files import PARTIAL, PRIVATE, write_files
from campaign.store.disk.lock import locked, writer_of

fcntl = pytest.importorskip("fcntl")

STORE = Path("s.zarr")
OTHER = STORE / PRIVATE / "claim-other"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    (STORE / PARTIAL).mkdir(parents=True)
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_POLL_SECONDS", 0.02)


def lack_locks(monkeypatch, number=errno.ENOSYS):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


def leave_claim(host, process):
    OTHER.write_text(Claim(host=host, process=process, beat=time.time()).model_dump_json())


def test_a_lock_that_holds_on_one_node_only_admits_no_second_writer(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    host = threading.local()
    monkeypatch.setattr(platform, "node", lambda: getattr(host, "name", "node1"))
    with locked(STORE, print):
        host.name = "node2"
        refusal = pytest.raises(campaign.CampaignError, match=f"locked: process {os.getpid()} on node1")
        with refusal, locked(STORE, print):
            pass
        write_files(STORE, {"file": b"the first goes on"})
    assert (STORE / "file").read_bytes() == b"the first goes on"
    assert not list(STORE.glob("*/claim-*"))


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_admits_one_writer(monkeypatch, number):
    lack_locks(monkeypatch, number)
    with locked(STORE, print), pytest.raises(campaign.CampaignError, match="locked"), locked(STORE, print):
        pass


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_run_killed_on_this_host_is_followed_at_once(monkeypatch, has_locks):
    if not has_locks:
        lack_locks(monkeypatch)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        leave_claim(platform.node(), ended.pid)
    assert writer_of(STORE) is None
    said = []
    with locked(STORE, said.append):
        assert (said, OTHER.exists()) == ([], False)


@pytest.mark.parametrize("torn", [False, True])
def test_a_run_killed_on_another_host_is_followed_after_its_silence(monkeypatch, torn):
    leave_claim("node2", 7)
    assert writer_of(STORE) == "process 7 on node2"
    if torn:
        OTHER.write_bytes(b"")
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    said = []
    with locked(STORE, said.append):
        assert not OTHER.exists()
    assert "Waiting up to 0.1 s" in said[0]


def test_a_paused_writer_that_was_replaced_writes_nothing_more():
    with locked(STORE, print):
        write_files(STORE, {"file": b"before"})
        (claim,) = STORE.glob("*/claim-*")
        claim.unlink()
        time.sleep(5 * claims.BEAT_SECONDS)
        with pytest.raises(campaign.CampaignError, match="another run took over"):
            write_files(STORE, {"file": b"after"})
    assert (STORE / "file").read_bytes() == b"before"


def test_a_silent_writer_on_this_host_counts_only_while_it_is_the_same_process(monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0)
    leave_claim(platform.node(), os.getpid())
    assert writer_of(STORE) == f"process {os.getpid()} on {platform.node()}"
    OTHER.write_text(Claim(host=platform.node(), process=os.getpid(), beat=0).model_dump_json())
    assert writer_of(STORE) is None

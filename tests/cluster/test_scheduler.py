"""A scheduler that lacks some of today's calls, as a newer Dask may."""

import pytest
from distributed import Client

from campaign.cluster import scheduler
from campaign.cluster.connection import Connection
from campaign.errors import WorkError
from tests.cluster.test_interruptions import cluster_in_this_process
from tests.processes import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with cluster_in_this_process(2, memory_limit=0) as cluster:
        yield cluster


def count_threads(cluster, monkeypatch, handlers):
    """Count through a scheduler whose `handlers` are replaced, or removed where they are None."""
    with Client(cluster, set_as_default=False) as client, monkeypatch.context() as patch:
        patch.setattr(scheduler, "_POLL_SECONDS", 0.01)
        for call, handler in handlers.items():
            if handler:
                patch.setitem(cluster.scheduler.handlers, call, handler)
            else:
                patch.delitem(cluster.scheduler.handlers, call)
        watched = scheduler.Scheduler(Connection(client), 30, print)
        try:
            return wait_for(lambda: watched.watch() or watched.threads)
        finally:
            watched.close()


@pytest.mark.parametrize(
    "handlers",
    [
        {"ncores": None},
        {"ncores_running": None},
        {"ncores": None, "ncores_running": lambda new_argument: {}},
        {"ncores": None, "identity": lambda: {}},
        {"ncores_running": None, "identity": lambda n_workers: {"workers": {"a": {}}}},
    ],
    ids=" and ".join,
)
def test_another_call_stands_in_for_one_that_is_gone_or_changed(cluster, monkeypatch, handlers):
    assert count_threads(cluster, monkeypatch, handlers) == 2


@pytest.mark.parametrize("handler", [None, lambda **_: ["another form"]], ids=["gone", "changed"])
def test_with_no_usable_call_the_version_of_dask_is_blamed(cluster, monkeypatch, handler):
    with pytest.raises(WorkError, match=r"version of Dask .* is not supported .* Upgrade pmu-campaign, or install"):
        count_threads(cluster, monkeypatch, dict.fromkeys(["ncores", "ncores_running", "identity"], handler))
